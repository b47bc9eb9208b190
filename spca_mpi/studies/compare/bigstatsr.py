"""R's bigstatsr as a peer on genotypes. It is timed inside R, at its own tolerance.

It always fits on folds, and keeps only each fold's best point. With two folds it solves two paths on half of the people
each, side by side, which is about the work of one path on all.
"""

import math
import shutil
import subprocess
from pathlib import Path

from spca_mpi.studies.compare.timing import Timing

#: What starting R, and converting the calls to its own file, may take.
_START_UP_SECONDS = 120

_SCRIPT = """
suppressMessages(library(bigsnpr))
given <- as.numeric(commandArgs(TRUE))
A <- snp_fastImputeSimple(snp_attach(snp_readBed("genotypes.bed"))$genotypes, "mean2")
b <- read.table("traits.txt", header = TRUE)$height
cat(system.time(big_spLinReg(A, b, K = 2, ncores = 2, power_scale = 0, nlambda = given[1], nlam.min = given[1],
                             lambda.min.ratio = given[2], warn = FALSE))[["elapsed"]])
"""


def time_path(folder: Path, points: int, ratio: float, patience: float) -> dict[str, Timing]:
    """On the files that ``generate genotypes`` has written there. Empty unless bigstatsr and bigsnpr are installed."""
    probe = ["Rscript", "-e", "library(bigsnpr)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        return {}
    (folder / "path.R").write_text(_SCRIPT)
    command, limit = ["Rscript", "path.R", str(points), str(ratio)], patience + _START_UP_SECONDS
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True, check=True, timeout=limit)
        return {"bigstatsr": Timing(float(done.stdout), True)}
    except subprocess.TimeoutExpired:
        return {"bigstatsr": Timing(patience, False)}
    except subprocess.CalledProcessError:
        return {"bigstatsr": Timing(math.nan, False)}
