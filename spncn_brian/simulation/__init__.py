"""Running a circuit: its state and its clock, what it is fed, and what is recorded."""
