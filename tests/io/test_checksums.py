"""Checksums by bands are those of the whole, which released checkpoints hold."""

import zlib

import numpy as np
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from spca_mpi import emulate
from spca_mpi.comm.band import Band
from spca_mpi.comm.group import Group
from spca_mpi.io.checksums import band_checksum, columns_checksum, spread_checksum

from support import problem


@settings(max_examples=30)
@given(
    cuts=st.lists(st.integers(0, 300), max_size=5).map(sorted),
    dtype=st.sampled_from([np.float32, float, complex]),
    layout=st.sampled_from([np.asfortranarray, scipy.sparse.csc_array]),
)
def test_any_bands_give_the_checksum_of_the_whole(cuts, dtype, layout):
    A, edges = problem(300, 4, fill=0.5)[0].astype(dtype), [0, *cuts, 300]

    def by_bands(comm):
        band = Band(Group(comm), slice(*edges[comm.rank : comm.rank + 2]), 300)
        return columns_checksum(band, layout(A[band.rows]).T), band_checksum(band, A[band.rows])

    whole = spread_checksum(Group(), layout(A).T, 0), f"checksum {zlib.crc32(A.astype(complex).tobytes()):08x}"
    assert set(emulate(len(edges) - 1, by_bands)) == {whole}
