"""Everything between ranks: start-up, named exchanges, the signaling ledger, partitions and emulation."""
