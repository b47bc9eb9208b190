"""What the heuristics need to know before the first round: the cores, and whether the columns are correlated."""

import numpy as np

from spca_mpi.regression.methods.working_set.costs import Machine
from spca_mpi.regression.model.problem import Problem
from spca_mpi.regression.rows import row_sizes

#: Columns count as correlated if the strongest candidates' mean squared cosine is above this.
_CORRELATED = 0.048
#: The candidates and rows that this is measured on, and the fewest rows on which it can be told from chance.
_SAMPLED_COLUMNS, _SAMPLED_ROWS, _TELLING_ROWS = 32, 2048, 256


def take_census(problem: Problem, share_products: bool) -> tuple[Machine, bool]:
    """Columns count as correlated unless a sample shows that they are not. Collective."""
    group, owns, cosine = problem.job.group, problem.block.width > 0, _squared_cosine(problem)
    threads = problem.job.team.size * owns
    own = np.array([owns, threads, threads * group.is_root, cosine is not None, cosine or 0.0])
    owners, cores, root_cores, samples, cosines = group.allreduce("setup", own).tolist()
    machine = Machine(group.size, int(owners), int(cores), max(int(root_cores), 1), share_products)
    return machine, cosines >= _CORRELATED * samples


def _squared_cosine(problem: Problem) -> float | None:
    """The mean between this rank's strongest candidates, on a sample of rows; None where that cannot be told."""
    block = problem.block
    count = min(block.width, _SAMPLED_COLUMNS)
    if block.sparse or block.rows < _TELLING_ROWS or count < 2:
        return None
    scores = row_sizes(problem.correlation) / np.sqrt(np.where(problem.norms > 0, problem.norms, 1))
    sample = block.columns(scores.argpartition(-count)[-count:], slice(_SAMPLED_ROWS))
    sample /= np.maximum(np.linalg.norm(sample, axis=1, keepdims=True), 1e-300)
    cosines = np.abs(sample @ sample.conj().T)
    return float(np.square(cosines).sum() - np.square(cosines.diagonal()).sum()) / (count * (count - 1))
