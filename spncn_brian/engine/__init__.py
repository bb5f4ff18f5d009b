"""Arrays, kernels, event lists, clocks and a schedule, run as generated C++."""
