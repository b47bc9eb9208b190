"""Sparse blocks, with their sweep, their Gram matrices and their other kernels."""
