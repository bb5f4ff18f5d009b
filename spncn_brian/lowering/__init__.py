"""Lowering, which translates the parts of a circuit into a plan."""
