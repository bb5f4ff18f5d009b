"""The fast back end: Brian2's generated statements inside dense, vectorised, event-driven loops."""
