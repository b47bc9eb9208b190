"""The command line's one callback: progress, checkpoints and signals.

SIGUSR1 asks for a checkpoint. Ctrl-C and SIGTERM ask for a clean stop, and a second one ends the process.
Launchers pass signals to every rank; only rank 0's count, since only its callback runs.
"""

import math
import signal
import time
from pathlib import Path
from typing import Any

from spca_mpi.cli import display
from spca_mpi.cli.progress import Progress
from spca_mpi.core.monitor import Iteration, Request, Snapshot
from spca_mpi.io import checkpoints


class Watch:
    """Make it after MPI has started, since MPICH sets its own handler for SIGUSR1."""

    progress: Progress
    identity: dict[str, Any]

    def __init__(self, out: Path | None, every: float | None) -> None:
        self.out, self.every = out, math.inf if every is None else every
        self.due = math.inf if every is None else 0.0
        self.stop_asked = self.checkpoint_asked = self.written = self._warned = False
        signal.signal(signal.SIGUSR1, self._ask_checkpoint)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._ask_stop)

    def __call__(self, seen: Iteration) -> int:
        if seen.snapshot:
            self._write(seen.snapshot)
            return 0
        self.progress.update(seen)
        stop = self.stop_asked
        if self.checkpoint_asked and not self.out:
            self.checkpoint_asked = False
            display.note("no checkpoint was written, since there is no --out")
        ending = (stop or seen.cut_short) and math.isfinite(seen.objective) and not seen.error <= self.progress.tol
        wanted = self.out is not None and (ending or self.checkpoint_asked or time.monotonic() >= self.due)
        return Request.STOP * stop + Request.SNAPSHOT * wanted

    def _write(self, snapshot: Snapshot) -> None:
        assert self.out is not None
        asked, self.checkpoint_asked = self.checkpoint_asked, False
        try:
            checkpoints.write_checkpoint(self.out / checkpoints.NAME, snapshot, self.identity)
            self.written = True
            if asked:
                display.note(f"checkpoint written at iteration {snapshot.iteration}")
        except OSError as error:
            if not self._warned:
                display.note(f"cannot write a checkpoint ({error.strerror or error}); the run goes on")
            self._warned = True
        self.due = time.monotonic() + self.every

    def _ask_checkpoint(self, number: int, frame: Any) -> None:
        self.checkpoint_asked = True

    def _ask_stop(self, number: int, frame: Any) -> None:
        # One request may arrive twice in a moment: from the terminal or the scheduler, and from the launcher.
        if self.stop_asked and time.monotonic() - self._asked_at > 1:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        if not self.stop_asked:
            self.stop_asked, self._asked_at = True, time.monotonic()

    _asked_at = 0.0
