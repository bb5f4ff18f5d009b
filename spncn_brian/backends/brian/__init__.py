"""Runs a plan as ordinary ``NeuronGroup`` and ``Synapses`` objects, on Brian2's own devices."""
