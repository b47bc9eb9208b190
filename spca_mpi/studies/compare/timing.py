"""Fair timing: a warm-up, medians, the loosest tolerance that is accurate enough, and a limit on patience."""

import logging
import math
import multiprocessing
import os
import statistics
import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from spca_mpi.studies.tables import Row

#: A peer's own tolerances, from loose to tight, in steps of half a decade.
TOLERANCES = [10 ** (-half / 2) for half in range(2, 31)]
#: A solver is not timed again once its runs have taken this long.
ENOUGH_SECONDS = 5
#: A peer's run of so many seconds gains nothing from a warm-up, and is timed once.
_WORTH_REPEATING = 2
_WARM_UP_COLUMNS = 20


class Timing(NamedTuple):
    seconds: float
    reached: bool  #: if not, `seconds` is what it was given, or what its last try took
    tolerance: float = math.nan  #: a peer's own, at which it was timed

    def cell(self) -> float | str:
        if math.isnan(self.seconds):
            return "failed"
        return self.seconds if self.reached else f"over {self.seconds:.3g}"


def installed(modules: dict[str, str]) -> list[str]:
    """The names of the peers whose modules are present."""
    return [name for name, module in modules.items() if find_spec(module)]


def median_seconds(run: Callable[[], Any], repeats: int, tick: Callable[[], Any] = lambda: None) -> float:
    """Long runs are repeated less, since they vary less."""
    time.sleep(0.15)  # let BLAS threads that are still spinning go to sleep
    samples: list[float] = []
    while len(samples) < repeats and sum(samples) < ENOUGH_SECONDS:
        tick()
        started = time.perf_counter()
        run()
        samples.append(time.perf_counter() - started)
    return statistics.median(samples)


def time_ours(solvers: dict[str, Callable[[], Any]], good: Callable[[Any], bool], repeats: int) -> dict[str, Timing]:
    """After a warm-up, several of ours take turns, so that a slow phase of the machine falls on all of them."""
    reached = {name: good(solve()) for name, solve in solvers.items()}
    turns, each = (repeats, 1) if len(solvers) > 1 else (1, repeats)
    samples: dict[str, list[float]] = {name: [] for name in solvers}
    for _ in range(turns):
        for name, solve in solvers.items():
            if sum(samples[name]) < ENOUGH_SECONDS:
                samples[name].append(median_seconds(solve, each))
    return {name: Timing(statistics.median(samples[name]), reached[name]) for name in solvers}


def time_peer(
    solve: Callable[[float], Any],
    good: Callable[[Any], bool],
    repeats: int,
    patience: float,
    tolerances: Iterable[float] = TOLERANCES,
) -> Timing:
    """Time ``solve(tolerance)`` at the loosest tolerance whose answer is `good`, which is found by bisection."""
    untried, found, failed = list(tolerances), None, Timing(math.nan, False)
    while untried:
        middle = len(untried) // 3  # tight ones take long, so it leans to the loose side
        timing = time_forked(solve, untried[middle], good, 0, patience)
        if timing.reached:
            found, untried = timing, untried[:middle]
        elif timing.seconds == patience:
            failed, untried = timing, untried[:middle]
        else:
            failed, untried = failed if failed.seconds == patience else timing, untried[middle + 1 :]
    if found and found.seconds < _WORTH_REPEATING:
        again = time_forked(solve, found.tolerance, good, repeats, patience)
        return again if again.reached else found
    return found or failed


def time_forked(
    solve_to: Callable[[float], Any], tolerance: float, good: Callable[[Any], bool], repeats: int, patience: float
) -> Timing:
    """In a process of its own, since most peers cannot be stopped any other way. With `repeats`, after a warm-up."""
    solve = partial(solve_to, tolerance)
    receive, send = multiprocessing.Pipe(duplex=False)

    def measure() -> None:
        warnings.simplefilter("ignore")
        logging.disable()
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # some peers print, and standard output may be JSON
        timing = Timing(math.nan, False)
        with suppress(Exception, KeyboardInterrupt):
            started = time.perf_counter()
            answer = solve()
            took = time.perf_counter() - started
            send.send(None)
            timing = Timing(took, good(answer), tolerance)
            if timing.reached and repeats:
                timing = Timing(median_seconds(solve, repeats, lambda: send.send(None)), True, tolerance)
        send.send(timing)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about forking with threads, which are idle here
        child = multiprocessing.get_context("fork").Process(target=measure, daemon=True)
        child.start()
    send.close()
    try:
        while receive.poll(patience + 0.5):
            if timing := receive.recv():
                return timing
        return Timing(patience, False)
    except EOFError:
        return Timing(math.nan, False)
    finally:
        child.kill()
        child.join()


def time_peers(
    names: list[str],
    solve: Callable[..., Any],
    A: Any,
    b: Any,
    mu: Any,
    good: Callable[[Any], bool],
    repeats: int,
    patience: float,
) -> dict[str, Timing]:
    """``solve(name, A, b, mu, tolerance)``. Once one has finished, the others are given up when clearly slower."""
    timings: dict[str, Timing] = {}
    for name in names:
        limit = min([patience, *(0.2 + 1.5 * timing.seconds for timing in timings.values() if timing.reached)])
        with warnings.catch_warnings(), suppress(Exception):  # compile here, so that the forked runs need not
            warnings.simplefilter("ignore")
            if name != "adelie":
                solve(name, A[:, :_WARM_UP_COLUMNS], b, mu * 1e-3, 1e-2 * min(np.min(mu) / len(b), 1))
        timings[name] = time_peer(partial(solve, name, A, b, mu), good, repeats, limit)
    return timings


def versus(name: str, ours: dict[str, Timing], peers: dict[str, Timing]) -> Row:
    """A row of seconds, with the ratio of the fastest peer that was accurate enough to the first of ours."""
    row: Row = {"case": name, **{solver: timing.cell() for solver, timing in (ours | peers).items()}}
    finished = [timing.seconds for timing in peers.values() if timing.reached]
    times = finished or [timing.seconds for timing in peers.values() if timing.seconds > 0]
    first = next(iter(ours.values()))
    return {**row, "ratio": min(times) / first.seconds} if times and first.reached else row
