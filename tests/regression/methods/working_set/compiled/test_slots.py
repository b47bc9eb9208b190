"""The compiled iterations choose their working set by the general one's rule."""

import numpy as np
import pytest

from spca_mpi.comm.group import Group
from spca_mpi.regression.blocks.dense.block import DenseBlock
from spca_mpi.regression.kernels.selection import admitted
from spca_mpi.regression.methods.working_set.compiled.state import LISTED, USED, assign_slots
from spca_mpi.regression.methods.working_set.compiled.workspace import Workspace
from spca_mpi.regression.methods.working_set.selection import select
from spca_mpi.regression.model.penalties.base import Form
from spca_mpi.regression.model.penalties.l1 import L1


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("spread", [0.4, 2.0], ids=["few candidates", "too many"])
def test_both_iterations_choose_the_same_columns(positive, spread):
    random, rows, width, held = np.random.default_rng(0), 100, 1000, 40
    A = random.standard_normal((rows, width)) * random.lognormal(0, 1, width)
    lengths, penalty = np.linalg.norm(A, axis=0), L1(random.uniform(1, 2, width), np.zeros(width), Form(positive))
    s = Workspace(A.T.copy(), np.zeros(rows), np.empty((264, 264)), lengths, penalty).state
    s.g[:] = spread * penalty.l1 * random.standard_normal(width)
    s.g[:held] = -penalty.l1[:held] * random.uniform(0.8, 1, held)
    s.x[held - 10 : held + 10] = 1.0  # half of the support has no slot yet, as after a warm start
    s.slot_of[:held], s.listed[:], s.counts[USED], s.counts[LISTED] = np.arange(held), np.arange(width), held, width

    general = select(Group(), DenseBlock(A), s.x, s.g, lengths, penalty, s.slot_of >= 0, admitted(s.admission, 20))
    assign_slots(s, 1.0)
    assert np.array_equal((s.slot_of >= 0).nonzero()[0], general.columns)
    assert np.array_equal(s.ids[s.slot_of[general.columns]], general.columns)
