"""What `lasso`, `path` and `basis-pursuit` share: loading A and b, and the tables that they write."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from spca_mpi.cli.groups import Running, VectorFiles, for_loss
from spca_mpi.cli.identity import checksums
from spca_mpi.cli.solving import Loaded, run
from spca_mpi.cli.splitting import Splitting
from spca_mpi.comm.group import Group
from spca_mpi.core.genotypes import Genotypes
from spca_mpi.core.result import Result
from spca_mpi.io.genotypes.loading import Study
from spca_mpi.io.genotypes.scores import add_variants
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.loading import Share
from spca_mpi.io.problems import ColumnFiles, load_problem, recognise
from spca_mpi.io.results import SCORES, Table, in_parts
from spca_mpi.regression.model.losses.base import Loss
from spca_mpi.regression.rows import nonzero_rows
from spca_mpi.regression.solve import lasso
from spca_mpi.studies.tables import MEASURES

#: `column_names` pads each to the longest, and an ID may spell out an insertion of a thousand letters.
_LONGEST_ID = 40
_PATH_COLUMNS = {
    "mu": "mus",
    "objective": "objectives",
    "gap": "gaps",
    "stationarity": "stationarities",
    "nonzeros": "support_sizes",
    "intercept": "intercepts",
    "cv_mean": "cv_mean",
    "cv_standard_error": "cv_standard_error",
    **{f"validation_{score}": f"validation_{score}" for score in MEASURES},
}


def run_regression(
    solver: Callable[..., Result],
    inputs: Inputs,
    vector_files: VectorFiles,
    running: Running,
    options: dict[str, Any],
    total: int | None = None,
) -> int:
    """`total` is the number of iterations, where that is known beforehand."""
    splitting, files = Splitting(options), vector_files
    of_rows = {name: getattr(files, name) for name in ("sample_weight", "offset", "validate", "folds")}
    inputs = replace(inputs, **of_rows)
    if loss := options.get("loss"):
        inputs = for_loss(inputs, Loss.by_name[loss])

    def load(group: Group) -> Loaded:
        joined, is_genetic = recognise(group, inputs)
        splitting.require_possible(is_genetic)
        column_files = ColumnFiles(*(getattr(files, name) for name in ColumnFiles._fields))
        share, study = load_problem(group, joined, column_files, partial(splitting.load, group, joined, is_genetic))
        problem = loaded(group, share, solver, total, study)
        problem.defaults.update(splitting.settled(share))
        problem.solve = partial(problem.solve, topology=splitting.topology(by_rows=share.band is not None))
        if options.get("intercept", False) is None:
            problem.defaults["intercept"] = bool(group.agree(study is not None))
        if total and files.folds:
            (last,) = group.spans(share.vectors["cv"].max(initial=0))
            problem.total = total * (2 + int(last.high))
        return problem

    settled_by_loading = ("topology", "cv") if files.folds else ("topology",)
    return run(load, running, {name: value for name, value in options.items() if name not in settled_by_loading})


def loaded(
    group: Group, share: Share, solver: Callable[..., Result], total: int | None = None, study: Study | None = None
) -> Loaded:
    b = np.array(share.classes)[share.b.astype(int)] if share.classes else share.b
    return Loaded(
        solve=partial(solver, share.A, b, **share.vectors),
        warm_up=partial(_warm_up, share),
        checksums=partial(checksums, group, share),
        tables=partial(_tables, group, share, study),
        notes=share.notes,
        total=total,
        details={"table": share.record} if share.record else {},
    )


def _warm_up(share: Share) -> None:
    A, b = share.A, np.ones(2, share.b.dtype)
    if isinstance(A, Genotypes):
        lasso(Genotypes.of_counts(np.eye(2)), b)
    else:
        tiny = np.eye(2, dtype=float if A is None else A.dtype)
        lasso(
            scipy.sparse.csc_array(tiny) if scipy.sparse.issparse(A) else tiny,
            b,
            split="rows" if share.band else "columns",
        )


def _tables(group: Group, share: Share, study: Study | None, result: Result) -> dict[str, Table]:
    names = [name for part in group.hear(share.names) for name in part or ()]
    if not group.is_root:
        return {}
    if names and "stiff_column" in result.details:
        column = result.stiff_column
        result.details.setdefault("notes", []).append(f"column {column} is {names[column]!r}")
    support = nonzero_rows(result.x)
    named: Table = {"name": [names[k] for k in support]} if names else {}
    named |= {"group": _plain_labels(share.vectors["groups"][support])} if "groups" in share.vectors else {}
    found: dict[str, Table] = {
        "coefficients": {**named, "index": support, **in_parts("coefficient", result.x[support])}
    }
    if "refit" in result.arrays:
        found["coefficients"] |= in_parts("refit", result.refit[support])
    if result.problem == "path":
        columns = (in_parts(name, result.arrays[key]) for name, key in _PATH_COLUMNS.items() if key in result.arrays)
        found["path"] = {name: values for column in columns for name, values in column.items()}
    if names:
        result.arrays["column_names"] = np.array([name[:_LONGEST_ID] for name in names] if study else names)
    if study:
        found[SCORES] = add_variants(result, study)
    return found


def _plain_labels(labels: Any) -> list[Any]:
    return [int(label) if isinstance(label, float) and label.is_integer() else label for label in labels.tolist()]
