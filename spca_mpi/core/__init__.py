"""The paper's loop, step rules, stopping and result type. No MPI, no files, no machine."""
