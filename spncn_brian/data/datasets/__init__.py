"""The data sets that are loaded by name."""
