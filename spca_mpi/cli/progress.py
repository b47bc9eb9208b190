"""Progress on standard error: a live bar on a terminal, and occasional plain lines in a log."""

import math
import sys
from typing import Any, Self

import click

from spca_mpi.cli import display
from spca_mpi.core.monitor import Iteration
from spca_mpi.core.stopwatch import preparing

#: STELA ends within this many iterations on well-conditioned problems.
_SLOW = 500


class Progress:
    """The bar counts iterations if there is a `total`; otherwise digits of the error, down to `tol`."""

    def __init__(self, tol: float, total: int | None, method: str | None, shown: bool) -> None:
        self.tol, self.total, self.shown, self._may_advise = tol, total, shown, method == "stela"
        self._bar: Any = None
        self._first_error, self._next = math.nan, 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar:
            self._bar.stop()

    def update(self, seen: Iteration) -> None:
        if not self.shown:
            return
        slow = seen.iteration >= _SLOW or (seen.iteration >= _SLOW / 5 and (seen.seconds > 30 or seen.cut_short))
        if self._may_advise and slow and not self.total and seen.error > 100 * self.tol:
            self._may_advise = False
            display.note(
                "STELA is making slow progress, as it does on correlated columns. --method quasi-newton makes the same "
                "exchanges in far fewer iterations, and for real data --method working-set is faster still"
            )
        if seen.seconds < self._next:
            return
        if self.total:
            text, done = f"solve {seen.iteration} of {self.total}", seen.iteration / self.total
        else:
            text = f"iteration {seen.iteration}  objective {seen.objective:.9g}  error {seen.error:.1e}"
            self._first_error = self._first_error if self._first_error < math.inf else seen.error
            digits = [math.log(self._first_error / max(error, 1e-300) + 1e-300) for error in (seen.error, self.tol)]
            done = min(max(digits[0] / digits[1], 0.0), 1.0) if digits[1] > 0 and math.isfinite(digits[0]) else 0.0
        if sys.stderr.isatty():
            self._draw(text, done)
            self._next = seen.seconds + 0.1
        else:
            click.echo(f"[{seen.seconds:7.1f} s] {text}", err=True)
            self._next = seen.seconds + min(max(seen.seconds / 2, 2), 60)

    def _draw(self, text: str, done: float) -> None:
        if self._bar is None:
            with preparing():
                from rich import progress
                from rich.console import Console

            columns = (progress.BarColumn(20), progress.TimeElapsedColumn(), "{task.description}")
            self._bar = progress.Progress(*columns, console=Console(stderr=True), transient=True, auto_refresh=False)
            self._task = self._bar.add_task(text, total=1.0)
            self._bar.start()
        self._bar.update(self._task, description=text, completed=done, refresh=True)
