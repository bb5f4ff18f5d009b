"""Statements from equation strings, made once for all back ends."""
