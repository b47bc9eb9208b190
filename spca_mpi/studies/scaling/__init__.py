"""Scaling studies: points on real and on emulated ranks, their tables and their plots."""
