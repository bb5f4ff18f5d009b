"""Reads a Brian2 network as parts. Nothing here changes the network."""
