"""Where the ranks are, for a run that cannot go on."""

from collections import defaultdict
from itertools import groupby
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple

_COMM = str(Path(__file__).parents[1])
_PLACES_LISTED, _RANGES_LISTED = 12, 8


class Wait(NamedTuple):
    """What a rank is in."""

    call: str
    details: Any = None  #: pairs of a name and a value

    def __str__(self) -> str:
        details = ", ".join(f"{name} {value}" for name, value in self.details or ())
        return f"{self.call} ({details})" if details else self.call


def whereabouts(waits: list[Wait | str | None], frames: list[FrameType | None]) -> str:
    """A line for each place. A rank without a frame has ended."""
    places = defaultdict(list)
    for rank, (wait, frame) in enumerate(zip(waits, frames, strict=True)):
        places[_place(wait, frame)].append(rank)
    lines = [_sentence(ranks, place) for place, ranks in places.items()]
    if len(lines) > _PLACES_LISTED:
        lines[_PLACES_LISTED - 1 : -1] = [f"  and so on, in {len(lines) - _PLACES_LISTED} more places"]
    return "\n".join(lines)


def _place(wait: Wait | str | None, frame: FrameType | None) -> str:
    """With the line from which this package's communication was called. Empty if none of the user's code is left."""
    while frame and (frame.f_code.co_filename.startswith(_COMM) or frame.f_globals.get("__name__") == "contextlib"):
        frame = frame.f_back
    if frame is None:
        return ""
    call = "the start or end of a solve or a measured block" if wait == "pause" else wait
    return f"in {call} at {frame.f_code.co_filename}, line {frame.f_lineno}"


def _sentence(ranks: list[int], place: str) -> str:
    if len(ranks) == 1:
        return f"  rank {ranks[0]} waits {place}" if place else f"  rank {ranks[0]} has returned"
    return f"  ranks {_ranges(ranks)} wait {place}" if place else f"  ranks {_ranges(ranks)} have returned"


def _ranges(ranks: list[int]) -> str:
    runs = [[rank for _, rank in run] for _, run in groupby(enumerate(ranks), lambda pair: pair[1] - pair[0])]
    shown = [f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs[:_RANGES_LISTED]]
    return ", ".join(shown) + (f" and {sum(map(len, runs[_RANGES_LISTED:]))} more" if runs[_RANGES_LISTED:] else "")
