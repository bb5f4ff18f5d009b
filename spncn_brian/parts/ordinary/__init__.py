"""Brian2's own kinds of part: groups of any neurons, and sparse synapses between them."""
