import pickle

import numpy as np
import pytest
import scipy.sparse

from spca_mpi import InputError, emulate
from spca_mpi.estimators import Lasso

from support import problem

A, b, _ = problem(40, 30)
ALONE = Lasso(0.1).fit(A, b)


def fitted(*blocks, **options):
    return emulate(len(blocks), lambda comm: Lasso(0.1, comm=comm, **options).fit(blocks[comm.rank], b))[-1]


@pytest.mark.parametrize("layout", ["auto", "replicated"])
@pytest.mark.parametrize("copy", [np.asfortranarray(A), np.nextafter(A, 9), A.astype(np.float32)])
def test_copies_that_differ_by_rounding_are_one_x(layout, copy):
    assert fitted(A, copy, layout=layout).coef_ == pytest.approx(ALONE.coef_, abs=1e-5)


def test_sparse_copies_with_other_index_types_are_one_x():
    narrow, wide = scipy.sparse.csc_array(A), scipy.sparse.csr_array(A)
    wide.indices, wide.indptr = wide.indices.astype(np.int64), wide.indptr.astype(np.int64)
    assert fitted(narrow, wide).coef_ == pytest.approx(ALONE.coef_, abs=1e-6)


@pytest.mark.parametrize("blocks", [(A, A * np.resize([1, 1, -1], 30)), (A, A * (1 + 1e-6)), (A, A, A[::-1])])
def test_what_is_in_doubt_is_refused(blocks):
    with pytest.raises(InputError, match="layout='replicated'"):
        fitted(*blocks)
    assert len(fitted(*blocks, layout="partitioned").coef_) == 30 * len(blocks)


@pytest.mark.parametrize("offset", [0, 1e7])
def test_own_columns_are_told_even_under_a_large_offset(offset):
    assert fitted(*np.hsplit(A + offset, 3)).coef_ == pytest.approx(ALONE.coef_, abs=1e-5)


@pytest.mark.parametrize(("layout", "cause"), [("replicated", "X differs"), ("rows", "layout must be")])
def test_a_wrong_layout_is_refused(layout, cause):
    with pytest.raises(InputError, match=cause):
        fitted(*np.hsplit(A, 2), layout=layout)


def test_a_pickle_predicts_from_whole_rows():
    opened = pickle.loads(pickle.dumps(fitted(*np.hsplit(A, 2))))
    assert opened.comm is None and opened.predict(A) == pytest.approx(ALONE.predict(A), abs=1e-5)
