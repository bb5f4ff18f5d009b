"""The plan: a circuit as groups, connections, variables and operations, for the back ends."""
