import pytest

from spca_mpi import InputError
from spca_mpi.runtime.memory import fits


def test_the_refusal_gives_the_size():
    with pytest.raises(InputError, match=r"A needs 2\.5 PB of memory"):
        fits("A", 2.5e15)
