"""A 16-bit copy of a dense block.

A pass over A is limited by memory traffic. The copy holds each column of Ã rounded to 16-bit integers: a quarter of the
traffic, with a known bound on the error. It serves to screen columns and to propose directions, never to certify.
"""

from typing import Any, NamedTuple

from spca_mpi.core.checks import Array


class Quantized(NamedTuple):
    """Row j of `levels`, times ``steps[j]``, is a column of Ã to within half a step in every entry."""

    levels: Any  #: (columns, N) int16, with each row `simd.padded` by zeros; or a narrow block's own entries
    steps: Array
    columns: Array | None = None  #: ascending, if it holds only these

    def places(self, columns: Array) -> Array:
        """The rows that hold these columns."""
        return columns if self.columns is None else self.columns.searchsorted(columns)
