"""``python -m spca_mpi`` is the ``spca-mpi`` command."""

from spca_mpi.cli.main import main

main()
