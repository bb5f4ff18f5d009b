"""Reads a Brian2 network as parts. What is not read exactly is refused by name."""
