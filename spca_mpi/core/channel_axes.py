"""The names of the axes of a broadcast channel H, which its reader and its solver share."""

from collections.abc import Sequence
from typing import Any

from spca_mpi.core import checks
from spca_mpi.core.errors import InputError

Axes = tuple[str, ...]
AXES = ("draw", "subcarrier", "user", "receive", "transmit")
USUAL = AXES[2:]
LABELS = dict(zip(AXES, ("draws", "subcarriers", "users", "receive antennas", "transmit antennas"), strict=True))


def named_axes(axes: Any) -> Axes:
    """The argument `axes`: None, a sequence of names, or one text with commas."""
    if axes is None:
        return USUAL
    if not isinstance(axes, list | tuple):
        axes = str(axes).split(",")
    names = tuple(checks.choice("each of the axes", str(name).strip().lower(), AXES) for name in axes)
    if twice := [name for name in AXES if names.count(name) > 1]:
        raise InputError(f"the axes name {twice[0]} twice")
    if lacking := [name for name in USUAL if name not in names]:
        raise InputError(
            f"the axes lack {lacking[0]}: only draw and subcarrier may be left out, so give H an axis of length 1"
        )
    return names


def shared_axis(axes: Axes) -> str:
    """The one that the ranks share out."""
    return "draw" if "draw" in axes else "user"


def require_axes(shape: tuple[int, ...], axes: Axes) -> None:
    """Only the shared axis may be empty, as it is on an idle rank."""
    if len(shape) != len(axes):
        expected = ", ".join(LABELS[axis] for axis in axes)
        hint = f". Name its axes (--axes, or axes=) among {','.join(AXES)}" * (len(USUAL) <= len(shape) <= len(AXES))
        raise InputError(f"H must have shape ({expected}); it has {shape}{hint}")
    for axis, length in zip(axes, shape, strict=True):
        if length == 0 and axis != shared_axis(axes):
            raise InputError(f"H has no {LABELS[axis]}: its shape is {shape}")


def joined_shape(shapes: Sequence[tuple[int, ...]], axes: Axes) -> tuple[int, ...]:
    """That of a list of arrays along the first axis. Users may differ in their receive antennas, and the most count."""
    item, *others = axes
    for place, shape in enumerate(shapes):
        if len(shape) != len(others):
            raise InputError(f"H is a list, so {item} {place} needs the axes {','.join(others)}; its shape is {shape}")
        for axis, length, first in zip(others, shape, shapes[0], strict=True):
            if (item, axis) == ("user", "receive"):
                if length == 0:
                    raise InputError(f"user {place} has no receive antennas: its shape is {shape}")
            elif length != first:
                raise InputError(f"{item} {place} has {length} {LABELS[axis]}, and {item} 0 has {first}")
    return (len(shapes), *map(max, zip(*shapes, strict=True)))


def in_words(lengths: dict[str, int], fewest: int | None = None) -> str:
    """Such as "20 users × 4 receive antennas × 5 transmit antennas". `fewest` is the least number of those four."""
    parts = {axis: f"{length:,} {LABELS[axis][: -1 if length == 1 else None]}" for axis, length in lengths.items()}
    if fewest is not None and fewest < lengths["receive"]:
        parts["receive"] = f"{fewest} to {parts['receive']}"
    return " × ".join(parts.values())
