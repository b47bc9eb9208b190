"""Scaling studies: running the points, summarising them, and the model that predicts beyond them."""
