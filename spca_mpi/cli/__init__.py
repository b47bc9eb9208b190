"""The ``spca-mpi`` command: one thin module a subcommand."""
