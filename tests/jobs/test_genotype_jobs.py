import numpy as np
import pytest

from support import assert_refused, run, solved

JOB = "path genotypes.bed --pheno traits.txt --target height --covar covariates.txt --validate people.txt --points 12"


@pytest.mark.slow
def test_sixteen_ranks_fit_what_one_process_does_and_refuse_a_short_file_once(call, tmp_path):
    call("generate genotypes --people 600 --variants 900")
    call(f"{JOB} --tol 1e-9 --out alone")
    assert solved(*JOB.split(), "--tol", 1e-9, "--out", "ranks", ranks=16)["converged"]
    np.testing.assert_allclose(np.load("ranks/validation_r2.npy"), np.load("alone/validation_r2.npy"), atol=1e-4)

    (tmp_path / "genotypes.bed").write_bytes((tmp_path / "genotypes.bed").read_bytes()[:-100])
    assert_refused(run(*JOB.split(), ranks=3), "cut short")
