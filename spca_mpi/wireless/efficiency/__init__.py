"""Energy efficiency: its entry, iteration, kernels and baseline."""
