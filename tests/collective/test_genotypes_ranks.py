import numpy as np
import pytest

from spca_mpi import Genotypes, lasso_path, read_genotypes
from spca_mpi.comm.group import Group
from spca_mpi.io.genotypes.loading import load_genotypes
from spca_mpi.io.inputs import GeneticOptions, Inputs
from spca_mpi.studies.cohorts import SimulatedCohort
from spca_mpi.studies.instances import write_genotypes

from cohort import calls, design, imputed, traits, write_bed, write_table
from support import uneven

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("topology", ["central", "colocated"])
@pytest.mark.parametrize("variants", [2, 30])
def test_each_rank_reads_its_own_variants(comm, tmp_path, topology, variants):
    counts, folder = calls(37, variants), comm.bcast(tmp_path)
    frame, bed, table = traits(counts), str(folder / "g.bed"), str(folder / "t.txt")
    if comm.rank == 0:
        write_bed(bed, counts)
        write_table(table, frame[1:])
    comm.barrier()
    inputs = Inputs(bed, target="height", genetic=GeneticOptions(table, f"{table}:age,site"))
    share, _ = load_genotypes(Group(comm), inputs, topology)
    parts = [part.toarray() for part in comm.allgather(share.A) if part is not None]
    np.testing.assert_allclose(np.hstack(parts), design(counts[1:], frame[1:])[0])
    np.testing.assert_allclose(np.hstack(comm.allgather(read_genotypes(bed, comm).toarray())), imputed(counts))


@pytest.mark.parametrize(("method", "topology"), [("working-set", "colocated"), ("quasi-newton", "central")])
def test_a_validated_path_on_uneven_blocks(comm, method, topology):
    counts = calls(120, 70)
    frame = traits(counts)
    A, weights = design(counts, frame)
    G = Genotypes.of_counts(counts).with_covariates(A[:, 70:])
    options = {"points": 8, "intercept": True, "penalty_weight": weights, "validate": np.arange(40), "tol": 1e-9}
    own = G[:, uneven(73, comm, topology)]
    found = lasso_path(own, frame.height, comm=comm, method=method, topology=topology, **options)
    np.testing.assert_allclose(found.validation_r2, lasso_path(A, frame.height, **options).validation_r2, atol=1e-3)


def test_a_generated_cohort_is_the_same_on_any_ranks(comm, tmp_path):
    cohort = SimulatedCohort(21, 600, 0.1, 3)
    together = write_genotypes(Group(comm), comm.bcast(tmp_path / "together"), False, cohort)
    if comm.rank == 0:
        alone = write_genotypes(Group(), tmp_path / "alone", False, cohort)
        assert [path.read_bytes() for path in together] == [path.read_bytes() for path in alone]
