"""Everything that touches MPI: start-up, named exchanges, the signaling ledger and partitions."""
