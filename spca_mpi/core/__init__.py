"""The paper's loop, step rules and result type, and the means to compute. No MPI, no user files."""
