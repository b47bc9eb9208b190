"""Vectors as short integers: packed into words (`lanes`), and added up over the ranks (`sums`)."""
