"""The working-set method: the paper's Algorithm 2 with a much better approximate function."""
