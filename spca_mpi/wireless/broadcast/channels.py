"""The user's H, with its axes in one order and all users padded to the same number of antennas."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.comm.job import Job
from spca_mpi.core import checks
from spca_mpi.core.channel_axes import AXES, LABELS, Axes, joined_shape, require_axes, shared_axis
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.wireless.experiment import checksum_of

OUT_OF_RANGE = "power·max|H|² must lie between 1e-100 and 1e15 for float64 to resolve the noise"


@dataclass(frozen=True)
class Channels:
    """This rank's draws, if H has that axis, and otherwise its users."""

    H: Array  #: along all `AXES`. One that the user's H lacks has length 1
    antennas: Array  #: each user's own number; its further rows of H are zero
    axes: Axes  #: of the user's H

    @property
    def owned(self) -> int:
        return self.H.shape[AXES.index(shared_axis(self.axes))]

    def details(self, total: int) -> dict[str, Any]:
        """How the user's H was read, where the ranks own so many draws or users in all."""
        lengths = dict(zip(AXES, self.H.shape, strict=True)) | {shared_axis(self.axes): total}
        return {"shape": [lengths[axis] for axis in self.axes], "axes": {axis: lengths[axis] for axis in self.axes}}

    def equal_powers(self, weights: Array, antennas: float) -> Array:
        """The start: a budget of 1, spread over all subcarriers and the `antennas` of all users with a weight."""
        _, subcarriers, _, receive, _ = self.H.shape
        is_used = (np.arange(receive) < self.antennas[:, None]) & (weights > 0)[:, None]
        Q = is_used[:, None, :] * np.eye(receive, dtype=complex) / (subcarriers * antennas)
        return np.tile(Q, (subcarriers, 1, 1, 1))

    def as_given(self, by_subcarrier: Array) -> Array:
        """An array without its first axis, unless the user's H has subcarriers."""
        return by_subcarrier if "subcarrier" in self.axes else by_subcarrier[0]


def resolves_noise(power: float, peak: Any) -> Any:
    """Whether channels whose largest entry is `peak` are within the range of `OUT_OF_RANGE`. Zeros are."""
    with np.errstate(divide="ignore"):
        exponent = math.log10(power) + 2 * np.log10(peak)
    return (peak == 0) | ((exponent > -100) & (exponent < 15))


def own_channels(H: Any, axes: Axes) -> Channels:
    """This rank's H. Only draws may hold NaN, since a bad one spoils no other."""
    if H is None or (isinstance(H, list | tuple) and not H):
        H = np.empty([0 if axis == shared_axis(axes) else 1 for axis in axes])
    if isinstance(H, Mapping):
        raise InputError("H is a container: pass one of its arrays, or a list with each user's")
    antennas = None
    if isinstance(H, list | tuple) or (isinstance(H, np.ndarray) and H.dtype == object and H.ndim == 1 and len(H)):
        H, antennas = _stacked(H, axes)
    H = checks.numeric("H", H) if "draw" in axes else checks.finite("H", H, real=False)
    require_axes(H.shape, axes)
    H = H.transpose([axes.index(axis) for axis in AXES if axis in axes])
    H = np.expand_dims(H, [place for place, axis in enumerate(AXES) if axis not in axes])
    antennas = np.full(H.shape[2], H.shape[3]) if antennas is None else antennas
    return Channels(np.ascontiguousarray(H, complex), antennas, axes)


def _stacked(items: Any, axes: Axes) -> tuple[Array, Array | None]:
    """One array for a list of them, and the users' numbers of receive antennas if those differ."""
    items = [checks.numeric(f"H[{place}]", item) for place, item in enumerate(items)]
    shapes = [item.shape for item in items]
    if len(set(shapes)) == 1:
        return np.array(items), None
    _, *shape = joined_shape(shapes, axes)
    receive = axes.index("receive") - 1
    padded = [_widened(item, receive, shape[receive]) for item in items]
    return np.array(padded), np.array(shapes)[:, receive]


def _widened(array: Array, axis: int, length: int) -> Array:
    if array.shape[axis] == length:
        return array
    return np.pad(array, [(0, length - old if place == axis else 0) for place, old in enumerate(array.shape)])


def agreed(group: Group, own: Channels) -> Channels:
    """With the same lengths on all ranks, but for the axis that they share out. Collective."""
    shared = shared_axis(own.axes)
    spans = dict(zip(AXES, group.spans(*(length if own.owned else None for length in own.H.shape)), strict=True))
    if not spans[shared].given:
        raise InputError(f"H has no {LABELS[shared]}")
    for axis, span in spans.items():
        if span.varies and axis != shared and (axis, shared) != ("receive", "user"):
            raise InputError(f"the ranks' numbers of {LABELS[axis]} differ: from {span.low:.0f} to {span.high:.0f}")
    H = np.empty([0 if axis == shared else int(span.high) for axis, span in spans.items()], complex)
    if own.owned:
        H = _widened(own.H, AXES.index("receive"), H.shape[3])
    antennas = of_first_owner(group, own, "numbers of antennas", own.antennas) if shared == "draw" else own.antennas
    return Channels(H, antennas, own.axes)


def of_first_owner(group: Group, channels: Channels, what: str, vector: Array) -> Array:
    """A vector on which the ranks that own draws must agree, on every rank. Collective."""
    own = (group.rank, checksum_of([vector])) if channels.owned else (None, None)
    owners, checksums = group.spans(*own)
    if checksums.varies:
        raise InputError(f"the ranks' {what} differ, and every draw needs the same")
    return group.tell(vector, source=int(owners.low))


def as_one_draw(job: Job, channels: Channels) -> Channels:
    """The users of all ranks, as a draw that rank 0 owns. Collective."""
    H = job.gather("setup", channels.H[0].swapaxes(0, 1)).swapaxes(0, 1)
    antennas = job.wire.join("setup", channels.antennas)
    draws = H[None].copy() if job.group.is_root else np.empty((0, len(H), len(antennas), *H.shape[2:]), complex)
    return Channels(draws, antennas, ("draw", *channels.axes))
