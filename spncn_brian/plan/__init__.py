"""A circuit as back ends see it: groups, connections, variables, operations and the state."""
