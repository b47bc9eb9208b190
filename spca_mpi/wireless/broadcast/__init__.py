"""MIMO broadcast capacity: its entry, iteration, kernels and baseline, and the way back to the downlink."""
