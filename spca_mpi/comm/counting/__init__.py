"""The ledger for communication that is not ours: an mpi4py communicator that counts, and `measure`."""
