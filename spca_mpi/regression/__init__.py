"""LASSO and its relatives on column blocks. The entries are here, above the methods, the model and the blocks."""
