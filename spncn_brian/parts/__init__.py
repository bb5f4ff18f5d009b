"""The frozen parts of a circuit, and the graph that they form."""
