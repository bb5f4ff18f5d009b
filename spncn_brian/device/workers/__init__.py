"""A folder for the path of the processes that a script starts."""
