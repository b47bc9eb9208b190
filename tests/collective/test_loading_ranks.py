import numpy as np
import pytest
import scipy.sparse
from sklearn.datasets import dump_svmlight_file

from spca_mpi.comm.group import Group
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.loading import load_regression

from support import problem

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("topology", ["central", "colocated"])
@pytest.mark.parametrize("kind", ["table", "libsvm"])
def test_ranks_parse_parts_and_exchange_columns(comm, tmp_path, topology, kind):
    A, b, _ = problem(50, 2, fill=0.7)  # some ranks get no column
    path = comm.bcast(str(tmp_path / "data"))
    if comm.rank == 0 and kind == "table":
        np.savetxt(path, np.column_stack([A, b]), delimiter=",")
    elif comm.rank == 0:
        dump_svmlight_file(A, b, path)
    comm.barrier()
    share = load_regression(Group(comm), Inputs(path, target="-1" if kind == "table" else None), topology)
    blocks = [scipy.sparse.csc_array(block).toarray() for block in comm.allgather(share.A) if block is not None]
    np.testing.assert_allclose(np.column_stack([*blocks, share.b]), np.column_stack([A, b]), rtol=1e-15)
