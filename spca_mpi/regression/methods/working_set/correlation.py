"""What the cost model needs to know before the first iteration: the cores, and how the columns are correlated."""

import math

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression import tuning
from spca_mpi.regression.blocks import Block
from spca_mpi.regression.blocks.matrix import MatrixBlock
from spca_mpi.regression.methods.working_set.cost_model import Design, Machine
from spca_mpi.regression.model.problem import Problem
from spca_mpi.regression.rows import row_sizes

#: The strongest candidates are looked for among the first so many columns.
_SEARCHED = 16384


def describe(problem: Problem, block: MatrixBlock) -> tuple[Machine, Design]:
    """Columns count as correlated unless a sample shows that they are not. Collective."""
    if problem.data.by_rows:
        return _describe_bands(problem, block)
    group = problem.job.group
    threads = problem.job.team.size * (block.width > 0)
    is_telling = not block.sparse and block.rows >= tuning.FEWEST_SAMPLED_ROWS and block.width >= 2
    sample = (1, _squared_cosine(problem), _common_share(block)) if is_telling else (0, 0.0, 0.0)
    own = np.array([block.width > 0, threads, threads * group.is_root, not block.can_sweep, *sample], float)
    owners, cores, root_cores, without_sweeps, samples, cosines, shares = group.allreduce("setup", own).tolist()
    machine = Machine(group.size, int(owners), int(cores), max(int(root_cores), 1))
    correlated, common_factor = cosines >= tuning.CORRELATED * samples, shares > tuning.COMMON_FACTOR * samples
    return machine, Design(block.rows, block.sparse, correlated, not without_sweeps, common_factor)


def _describe_bands(problem: Problem, block: MatrixBlock) -> tuple[Machine, Design]:
    """The band of most rows sets the pace. Panels would cost it as much as the Gram matrix, so it has none."""
    band = problem.band
    rows, cores = band.largest(np.array([block.rows, problem.job.team.size])).tolist()
    return Machine(1, 1, cores, cores, band.group.size), Design(rows, block.sparse, False, False, False)


def _squared_cosine(problem: Problem) -> float:
    """The mean between this rank's strongest candidates."""
    norms, count = problem.norms[:_SEARCHED], min(problem.block.width, tuning.SAMPLED_COLUMNS)
    scores = row_sizes(problem.correlation[:_SEARCHED]) / np.sqrt(np.where(norms > 0, norms, 1))
    cosines = np.abs(_cosines(problem.block, scores.argpartition(-count)[-count:]))
    return float(np.square(cosines).sum() - np.square(cosines.diagonal()).sum()) / (count * (count - 1))


def _common_share(block: Block) -> float:
    """What the largest eigenvalue of the cosines has beyond that of independent columns, for each column."""
    count = min(block.width, tuning.SAMPLED_COLUMNS)
    cosines = _cosines(block, np.arange(count) * block.width // count)
    by_chance = (1 + math.sqrt(count / min(block.rows, tuning.SAMPLED_ROWS))) ** 2
    return float(np.linalg.eigvalsh(cosines)[-1] - by_chance) / count


def _cosines(block: Block, columns: Array) -> Array:
    sample = block.columns(columns, slice(tuning.SAMPLED_ROWS))
    products = sample @ sample.conj().T
    lengths = np.maximum(np.sqrt(products.diagonal().real), 1e-300)
    return products / lengths / lengths[:, None]
