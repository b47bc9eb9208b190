"""A matrix whose file must be read once before its shape is known."""

from abc import abstractmethod
from typing import Any

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array
from spca_mpi.io.sources import Source


class Surveyed(Source):
    """A matrix whose shape is known only after a `survey`. Reading it before makes one in this process alone.

    A `divisible` one can be pickled before its survey, and every rank then takes part.
    """

    dtype = np.dtype(float)
    ndim = 2
    by_rows = False  #: whether each rank keeps to itself what the survey finds for each row
    rows: slice  #: those for which this rank has the `response`
    _height: int | None = None
    _response: Array

    @abstractmethod
    def survey(self, group: Group, first: int) -> None:
        """Read the file on the ranks from `first` on, or on that one alone. Collective."""

    def survey_by_rows(self, group: Group, first: int) -> None:
        """A `survey` after which each rank can read its own `rows`, if the matrix is still `divisible`. Collective."""
        self.by_rows = True
        self.survey(group, first)

    def reads_alone(self, count: int, axis: int = 1) -> bool:
        return self.divisible and self.by_rows and axis == 0

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.require_survey(), self.width

    @property
    def response(self) -> Array:
        self.require_survey()
        return self._response

    def spelling(self) -> dict[str, Any]:
        """What the reader has worked out about the file, under the names that a schema has for it."""
        return {}

    def require_survey(self) -> int:
        """Returns the number of rows."""
        if self._height is None:
            self.divisible = False  # this process has seen it all, and others nothing
            self.survey(Group(), 0)
        return self._height or 0
