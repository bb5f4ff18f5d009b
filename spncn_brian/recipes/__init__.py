"""Functions that return the parts of the paper's networks."""
