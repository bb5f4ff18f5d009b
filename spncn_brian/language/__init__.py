"""Brian2's strings, units and names, parsed and checked."""
