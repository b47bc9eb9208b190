"""R's glmnet as a peer on paths. It is timed inside R, so that starting R and passing the data do not count."""

import math
import shutil
import statistics
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from spca_mpi.core.checks import Array
from spca_mpi.studies.compare.timing import ENOUGH_SECONDS, Timing

#: Its own tolerances are on squared changes. The tightest has so many digits.
_TIGHTEST = 24
FAMILIES = ("gaussian", "binomial", "multinomial", "grouped multinomial", "cox", "tweedie")
#: What starting R and reading the data may take.
_START_UP_SECONDS = 10

_SCRIPT = """
suppressMessages(library(glmnet))
given <- commandArgs(TRUE)
numbers <- function(name) readBin(name, "double", file.size(name) / 8)
rows <- numbers("shape")[1]
b <- numbers("b")
family <- sub("grouped ", "", given[1])
grouping <- if (family == given[1]) "ungrouped" else "grouped"
if (family == "cox") b <- cbind(time = b[1:rows], status = b[-(1:rows)])
if (family == "tweedie") family <- statmod::tweedie(var.power = 1.5, link.power = 0)
A <- if (file.exists("indptr")) {
  sparseMatrix(i = numbers("indices"), p = numbers("indptr"), x = numbers("data"),
               index1 = FALSE, dims = numbers("shape"))
} else matrix(numbers("data"), rows)
lambda <- numbers("mus") / rows
glmnet.control(fdev = 0, devmax = 1, pmin = 0, epsnr = as.numeric(given[2]), mxitnr = 100)
fit <- function(A) glmnet(A, b, family, lambda = lambda, thresh = as.numeric(given[2]), standardize = FALSE,
                          intercept = as.logical(given[4]), maxit = 1e9,
                          type.multinomial = grouping)
for (warm_up in 1:3) fit(A[, 1:2])
for (run in seq_len(as.integer(given[3]))) {
  started <- Sys.time()
  beta <- fit(A)$beta
  cat(as.numeric(Sys.time() - started, units = "secs"), "")
}
if (is.list(beta)) beta <- do.call(rbind, beta)[order(rep(seq_len(ncol(A)), length(beta))), ]
writeBin(as.numeric(t(as.matrix(summary(beta)))), "found")
"""


@cache
def is_installed() -> bool:
    command = ["Rscript", "-e", "library(glmnet)"]
    return bool(shutil.which("Rscript")) and subprocess.run(command, capture_output=True).returncode == 0


def time_path(
    A: Any,
    b: Array,
    mus: Array,
    family: str,
    good: Callable[[Any], bool],
    repeats: int,
    patience: float,
    intercept: bool = False,
    loosest: int = 10,
) -> dict[str, Timing]:
    """At the loosest threshold whose sparse (K·classes, points) coefficients are `good`, from `loosest` digits on.

    It is empty if glmnet is not installed.
    """
    if not is_installed():
        return {}
    classes = len(np.unique(b)) if "multinomial" in family else 1
    with tempfile.TemporaryDirectory() as name:
        folder, took = Path(name), math.nan
        parts = (
            {"data": A.T}
            if isinstance(A, np.ndarray)
            else {key: getattr(A, key) for key in ("data", "indices", "indptr")}
        )
        for key, array in {**parts, "shape": A.shape, "b": b.T, "mus": mus}.items():
            np.asarray(array, float).tofile(folder / key)
        (folder / "path.R").write_text(_SCRIPT)

        def run(threshold: float, times: int) -> float:
            command = ["Rscript", "path.R", family, str(threshold), str(times), str(intercept).upper()]
            limit = times * patience + _START_UP_SECONDS
            done = subprocess.run(command, cwd=folder, capture_output=True, check=True, timeout=limit)
            return statistics.median(map(float, done.stdout.split()))

        try:
            for threshold in (10.0**-digits for digits in range(loosest, _TIGHTEST + 1)):
                took = run(threshold, 1)
                rows, points, values = np.fromfile(folder / "found").reshape(-1, 3).T
                places = (rows.astype(int) - 1, points.astype(int) - 1)
                if good(scipy.sparse.csc_array((values, places), shape=(A.shape[1] * classes, len(mus)))):
                    again = min(repeats, int(ENOUGH_SECONDS / took))
                    return {"glmnet": Timing(run(threshold, again) if again > 1 else took, True)}
        except subprocess.TimeoutExpired:
            return {"glmnet": Timing(patience, False)}
        except subprocess.CalledProcessError:
            took = math.nan
    return {"glmnet": Timing(took, False)}
