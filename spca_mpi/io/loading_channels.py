"""Each rank's users or draws of the wireless problems, from files. Every public function is collective."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.comm.partition import edges_of, share_of
from spca_mpi.core.channel_axes import USUAL, Axes, in_words, joined_shape, require_axes, shared_axis
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.checksums import spread_checksum
from spca_mpi.io.containers import Container, listed
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.loading import are_emulated, read_once
from spca_mpi.io.sources import Seekable, Source, Transposed, dense_columns
from spca_mpi.io.streams import reading
from spca_mpi.io.vectors import read_vector
from spca_mpi.runtime import memory

NETWORK = ("phi", "noise", "circuit_power", "p_min", "p_max")


@dataclass(frozen=True)
class OwnChannels:
    """This rank's share of H, which starts at the user or draw `first`."""

    H: Array | list[Array]  #: a list if the file has an array for each place along the first axis
    first: int
    lengths: dict[str, int]  #: of the whole H, by axis
    reading: str  #: how the file was understood

    @property
    def shared(self) -> int:
        """The place of the axis that the ranks share out."""
        return list(self.lengths).index(shared_axis(tuple(self.lengths)))

    def checksum(self, group: Group) -> str:
        if not isinstance(self.H, list):
            return spread_checksum(group, np.moveaxis(self.H, self.shared, 0), self.first)
        if self.shared == 0:
            return spread_checksum(group, self.H, self.first)
        slices = zip(*(np.moveaxis(item, self.shared - 1, 0) for item in self.H), strict=True)
        return spread_checksum(group, (np.concatenate(parts, axis=None) for parts in slices), self.first)


def load_channels(group: Group, spec: str, topology: str, axes: Axes = USUAL) -> OwnChannels:
    shared = axes.index(shared_axis(axes))
    if are_emulated(group):
        whole = read_once(group, lambda alone: load_channels(alone, spec, "colocated", axes))
        mine = share_of(whole.lengths[axes[shared]], group.rank, group.size, topology)
        return replace(whole, H=_sliced(whole.H, shared, mine), first=mine.start)

    with group.together():
        container = Container(spec, TextOptions())
        with reading(container.path):
            items = _items(container, len(axes))
            sources = [container.named(name) for name in items] or [_whole(container, len(axes))]
            shapes = [source.shape for source in sources]
            shape = joined_shape(shapes, axes) if items else shapes[0]
            require_axes(shape, axes)
    lengths, mine = dict(zip(axes, shape, strict=True)), share_of(shape[shared], group.rank, group.size, topology)
    if not items:
        return OwnChannels(
            _along(group, container, sources[0], shared, topology), mine.start, lengths, in_words(lengths)
        )

    if shared:
        H = [_along(group, container, source, shared - 1, topology) for source in sources]
    else:
        with group.together(), reading(container.path):
            H = [source.read() for source in sources[mine]]
    fewest = min(shape[axes.index("receive") - 1] for shape in shapes) if axes[0] == "user" else None
    return OwnChannels(H, mine.start, lengths, f"{in_words(lengths, fewest)}, from {listed(items, 6)}")


def _whole(container: Container, ndim: int) -> Source:
    """An array with other axes than these is taken too, if it is the only likely one, so that its shape is refused."""
    fitting = [name for name, array in container.arrays.items() if array.ndim == ndim]
    return container.choose("H", fitting or [name for name, H in container.arrays.items() if H.ndim > 2], ("h",))


def _items(container: Container, ndim: int) -> list[str]:
    """The names of the arrays that make up H, if there are several: by their numbers, or else in the file's order.

    They are those of the wanted cell array or group; or the only set that differs just in numbers; or all alike.
    """
    arrays, wanted = container.arrays, container.wanted
    variables = [array for array in arrays.values() if not array.by_name_only]
    if wanted:
        prefix = wanted.strip("/").replace(".", "/") + "/"
        names = [] if container.has(wanted) else [name for name in arrays if name.startswith(prefix)]
    elif len(arrays) == len(variables) == 1 or any(array.ndim == ndim for array in variables):
        names = []
    else:
        names = _numbered(container) or _all_alike(container, ndim - 1)
    numbers = {name: [int(number) for number in re.findall("[0-9]+", name)] for name in names}
    if sum(len(set(column)) > 1 for column in zip(*numbers.values(), strict=False)) > 1:
        raise InputError(
            f"its arrays, from {names[0]} to {names[-1]}, are numbered along several axes. Join them into one array, "
            "or into one for each user, and name the --axes"
        )
    return sorted(names, key=numbers.__getitem__)


def _all_alike(container: Container, ndim: int) -> list[str]:
    """All names, unless an array has other axes, or seems to be the whole H or a part of a complex one."""
    for name, array in container.arrays.items():
        if array.ndim != ndim or re.fullmatch(r"(.*/)?h|.*(real|imag|_re|_im)", name, re.IGNORECASE):
            return []
    return list(container.arrays)


def _numbered(container: Container) -> list[str]:
    sets: dict[str, list[str]] = {}
    for name in container.arrays:
        sets.setdefault(re.sub("[0-9]+", "#", name), []).append(name)
    found = [names for names in sets.values() if len(names) > 1 or container.arrays[names[0]].by_name_only]
    if len(found) > 1:
        found = [names for names in found if re.match(r"(.*/)?h[\W_\d]", names[0], re.IGNORECASE)] or found
    if len(found) > 1:
        raise container.refusal("several sets of numbered arrays could be H")
    return found[0] if found else []


def _sliced(H: Any, axis: int, part: slice) -> Any:
    if isinstance(H, list):
        return [_sliced(item, axis - 1, part) for item in H] if axis else H[part]
    return H[(slice(None),) * axis + (part,)]


def _along(group: Group, container: Container, source: Source, axis: int, topology: str) -> Array:
    """This rank's share along an axis. Unless that is stored first, the ranks read bands and trade their parts."""
    if isinstance(source, Transposed):
        return _along(group, container, source.source, source.ndim - 1 - axis, topology).T
    mine = share_of(source.shape[axis], group.rank, group.size, topology)
    band = share_of(source.shape[0], group.rank, group.size, topology)
    with group.together(), reading(container.path):
        own = source.leading(band) if isinstance(source, Seekable) else _sliced(source.read(), axis, mine).copy()
    if axis == 0 or not isinstance(source, Seekable):
        return own
    shares = pairwise(edges_of(source.shape[axis], group.size, topology).tolist()) if len(own) else ()
    parcels = {
        rank: (band.start, _sliced(own, axis, slice(start, stop)))
        for rank, (start, stop) in enumerate(shares)
        if stop > start
    }
    parts = [part for _, part in sorted(group.exchange(parcels), key=lambda parcel: parcel[0])]
    return np.concatenate(parts) if parts else np.empty((*source.shape[:axis], 0, *source.shape[axis + 1 :]), own.dtype)


def load_weights(group: Group, spec: str, users: int) -> Array:
    """Those of all users, on every rank. Rank 0 reads them."""
    weights = None
    with group.together():
        if group.is_root:
            if re.fullmatch(r"[-+.\de ]+(,[-+.\de ]+)+", spec):
                raise InputError(f"--weights takes a file: write {spec} into one")
            weights = read_vector(spec, "weights", TextOptions())
            if len(weights) != users:
                raise InputError(f"{spec} has {len(weights):,} weights, and H has {users:,} users")
    return group.announce(weights)


def load_network(group: Group, spec: str, topology: str) -> tuple[dict[str, Any], int]:
    """The arguments of `energy_efficiency` with this rank's rows or draws of w, and the first one's index."""
    if are_emulated(group):
        arrays, _ = read_once(group, lambda alone: load_network(alone, spec, "colocated"))
        mine = share_of(len(arrays["w"]), group.rank, group.size, topology)
        return {**arrays, "w": arrays["w"][mine]}, mine.start
    with group.together():
        container = Container(spec, TextOptions())
        prefix = f"{container.wanted}/" if container.wanted else ""
        with reading(container.path):
            w = container.named(prefix + "w")
            arrays = {name: container.named(prefix + name).read() for name in NETWORK}
            _require_network(w.shape, arrays)
            mine = share_of(w.shape[0], group.rank, group.size, topology)
            if w.ndim == 2:
                memory.fits("this rank's rows of w", 16 * w.shape[0] * (mine.stop - mine.start))
                arrays["w"] = dense_columns(Transposed(w), mine, w.dtype).T
    if w.ndim == 3:
        arrays["w"] = _along(group, container, w, 0, topology)
    return arrays, mine.start


def _require_network(shape: tuple[int, ...], arrays: dict[str, Array]) -> None:
    if len(shape) not in (2, 3) or shape[-2] != shape[-1]:
        raise InputError(f"w must be square, with a row for each user and any draws first; it has shape {shape}")
    users = shape[-1]
    if arrays["circuit_power"].size != 1:
        raise InputError(f"circuit_power has {arrays['circuit_power'].size} entries, and must be one number")
    for name, array in arrays.items():
        is_by_draw = len(shape) == 3 and array.shape == (shape[0], users)
        if array.size not in (1, users) and not is_by_draw:
            raise InputError(f"{name} has {array.size} entries, and there are {users} users")
