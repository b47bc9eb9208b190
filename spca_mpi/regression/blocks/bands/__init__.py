"""Blocks of rows. Each has all columns, and its products with vectors of the rows are sums over the ranks."""
