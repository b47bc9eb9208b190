"""The quasi-Newton method: STELA's exchanges, with an approximate function that remembers. Start at `iteration`."""
