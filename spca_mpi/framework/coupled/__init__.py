"""`jacobi`: blocks of variables, each on its own rank, that are coupled through a sum."""
