"""LASSO and its relatives on column blocks: STELA, the working-set method, paths and basis pursuit."""
