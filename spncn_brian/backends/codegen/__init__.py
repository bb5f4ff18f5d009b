"""Turns a plan's equations into Brian2's abstract code, once for all back ends."""
