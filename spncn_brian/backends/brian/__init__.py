"""The plan as ordinary NeuronGroups and Synapses, on Brian2's own devices."""
