"""What `lasso`, `path` and `basis-pursuit` share: loading A and b, and the tables that they write."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from spca_mpi.cli.groups import Running, VectorFiles
from spca_mpi.cli.solving import Loaded, run
from spca_mpi.comm.group import Group
from spca_mpi.core.result import Result
from spca_mpi.io.checkpoints import checksum, spread_checksum
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.labels import read_labels
from spca_mpi.io.loading import Share, load_regression
from spca_mpi.io.results import Table, in_parts
from spca_mpi.io.vectors import read_vector
from spca_mpi.regression.methods.registry import default_topology
from spca_mpi.regression.rows import nonzero_rows
from spca_mpi.regression.solve import lasso

_PATH_COLUMNS = {
    "mu": "mus",
    "objective": "objectives",
    "gap": "gaps",
    "nonzeros": "support_sizes",
    "intercept": "intercepts",
    "cv_mean": "cv_mean",
    "cv_standard_error": "cv_standard_error",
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
    topology = options["topology"] or default_topology(options["method"])
    inputs = replace(inputs, sample_weight=vector_files.sample_weight, offset=vector_files.offset)
    if "loss" in options:
        inputs = replace(inputs, tasks=True, cleaning=replace(inputs.cleaning, classes=options["loss"] == "logistic"))

    def load(group: Group) -> Loaded:
        vectors = {}
        with group.together():
            if group.is_root and vector_files.penalty_weight:
                text = replace(inputs.text, infinite=True, totals=None)
                vectors["penalty_weight"] = read_vector(vector_files.penalty_weight, "penalty_weight", text)
            if group.is_root and vector_files.x0:
                vectors["x0"] = read_vector(vector_files.x0, "x0", replace(inputs.text, totals=None), tasks=True)
        share = load_regression(group, inputs, topology)
        if vector_files.groups:
            with group.together():
                if group.is_root:
                    text = replace(inputs.text, notes=share.notes, header=None, totals=None)
                    vectors["groups"] = read_labels(vector_files.groups, "groups", text, share.width)
        return loaded(group, share, solver, vectors | share.vectors, total)

    return run(load, running, {**options, "topology": topology})


def loaded(
    group: Group, share: Share, solver: Callable[..., Result], vectors: dict[str, Any], total: int | None
) -> Loaded:
    def checksums() -> dict[str, Any]:
        return {
            "A": spread_checksum(group, None if share.A is None else share.A.T, share.first),
            "b": checksum(share.b),
            **{name: checksum(vectors.get(name)) for name in ("sample_weight", "penalty_weight", "offset")},
            "groups": checksum(np.unique(vectors["groups"], return_inverse=True)[1] if "groups" in vectors else None),
        }

    def tables(result: Result) -> dict[str, Table]:
        names = [name for part in group.hear(share.names) for name in part or ()]
        if not group.is_root:
            return {}
        if names and "stiff_column" in result.details:
            result.notes.append(f"column {result.stiff_column} is {names[result.stiff_column]!r}")
        support = nonzero_rows(result.x)
        named: Table = {"name": [names[k] for k in support]} if names else {}
        named |= {"group": _plain_labels(vectors["groups"][support])} if "groups" in vectors else {}
        found: dict[str, Table] = {
            "coefficients": {**named, "index": support, **in_parts("coefficient", result.x[support])}
        }
        if result.problem == "path":
            columns = (
                in_parts(name, result.arrays[key]) for name, key in _PATH_COLUMNS.items() if key in result.arrays
            )
            found["path"] = {name: values for column in columns for name, values in column.items()}
        if names:
            result.arrays["column_names"] = np.array(names)
        return found

    def warm_up() -> None:
        tiny = np.eye(2, dtype=float if share.A is None else share.A.dtype)
        b = np.ones(2, np.result_type(tiny, share.b))
        lasso(scipy.sparse.csc_array(tiny) if scipy.sparse.issparse(share.A) else tiny, b)

    details = {"table": share.record} if share.record else {}
    b = np.array(share.classes)[share.b.astype(int)] if share.classes else share.b
    return Loaded(partial(solver, share.A, b, **vectors), warm_up, checksums, tables, share.notes, total, details)


def _plain_labels(labels: Any) -> list[Any]:
    return [int(label) if isinstance(label, float) and label.is_integer() else label for label in labels.tolist()]
