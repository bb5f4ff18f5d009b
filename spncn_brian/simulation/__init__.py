"""Runs a circuit: its state and clock, the samples that it is fed, and its recordings."""
