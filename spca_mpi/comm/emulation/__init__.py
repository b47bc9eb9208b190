"""Any number of ranks in one process, with a prediction of their time on real cores."""
