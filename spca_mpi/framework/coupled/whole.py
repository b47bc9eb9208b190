"""What the ranks' blocks make together: the shape of their sum, and the whole x that results and snapshots hold."""

from dataclasses import replace

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.comm.job import Job
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.monitor import Snapshot
from spca_mpi.framework.variables import Variables


def common_sum(group: Group, image: Array | None) -> Variables:
    """The shape and type of z, from the image on each rank that has variables. Collective."""
    owners, is_complex = group.spans(
        None if image is None else group.rank, image is not None and image.dtype == complex
    )
    first = int(owners.low)
    shape = group.tell(None if image is None else image.shape, source=first)
    with group.together():
        if image is not None and image.shape != shape:
            raise InputError(
                f"block.image on rank {group.rank} returned shape {image.shape}, and on rank {first} shape {shape}"
            )
    return Variables(shape, bool(is_complex.high))


class Whole:
    """The blocks joined along their first axis if the other axes agree, else flattened. Every method is collective."""

    def __init__(self, job: Job, x0: Array) -> None:
        self.job, self.x0 = job, x0
        (is_complex,) = job.group.spans(np.iscomplexobj(x0))
        self.dtype = complex if is_complex.high else float
        rows = set(job.group.hear(x0.shape[1:] if x0.size else None)) - {None}
        self.row = rows.pop() if len(rows) == 1 else ()  #: on rank 0

    def joined(self, step: str, x: Array) -> Array:
        """The whole x on rank 0."""
        return self.job.gather(step, x.astype(self.dtype).ravel()).reshape(-1, *self.row)

    def resumed(self, resume: Snapshot | None) -> tuple[Snapshot | None, Array]:
        """Rank 0's snapshot on every rank, and this rank's start."""
        group, x0 = self.job.group, self.x0
        with group.together():
            resume = self._flattened(resume) if resume is not None and group.is_root else None
        if not (resume := self.job.snapshot(resume)):
            return None, x0
        x = resume.arrays["x"].reshape(x0.shape)
        with group.together():
            if x.imag.any() and not np.iscomplexobj(x0):
                raise InputError(f"the snapshot is complex, and x0 on rank {group.rank} is real")
        return resume, (x if np.iscomplexobj(x0) else x.real).astype(x0.dtype)

    def _flattened(self, resume: Snapshot) -> Snapshot:
        if not isinstance(resume, Snapshot):
            raise InputError(f"resume must be a Snapshot; got {type(resume).__name__}")
        x, total = np.asarray(resume.arrays.get("x", ())), self.job.layout.total
        if x.size != total or (self.row and x.shape[1:] not in ((), self.row)):
            shape = (total // int(np.prod(self.row)), *self.row)
            raise InputError(f"the snapshot belongs to another problem: it lacks x of shape {shape}")
        return replace(resume, arrays={**resume.arrays, "x": x.ravel()})
