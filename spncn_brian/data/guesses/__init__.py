"""Guesses about what a file means. The user gets each, with the option that overrules it."""
