"""Small cohorts that bed-reader writes, and PLINK as a second opinion."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

from support import execute


def calls(people=61, variants=90, seed=0, missing=0.05):
    """Counts of the first allele, with NaN for a missing call. Neighbours are correlated."""
    random = np.random.default_rng(seed)
    counts = random.binomial(2, random.uniform(0.03, 0.9, variants), (people, variants)).astype(float)
    for k in range(1, variants):
        counts[:, k] = np.where(random.random(people) < 0.4, counts[:, k - 1], counts[:, k])
    return np.where(random.random(counts.shape) < missing, np.nan, counts)


def imputed(counts):
    means = np.nansum(counts, axis=0) / np.maximum((~np.isnan(counts)).sum(axis=0), 1)
    return np.where(np.isnan(counts), means, counts)


def write_bed(path, counts, first=0, **properties):
    """Variant k is rs<k> with the alleles A and G, and person i is F<i> P<i>."""
    people, variants = range(len(counts)), range(first, first + counts.shape[1])
    usual = {
        "fid": [f"F{i}" for i in people],
        "iid": [f"P{i}" for i in people],
        "sid": [f"rs{k}" for k in variants],
        "chromosome": [str(1 + k // 40) for k in variants],
        "bp_position": [1000 + 10 * k for k in variants],
        "allele_1": ["A"] * len(variants),
        "allele_2": ["G"] * len(variants),
    }
    to_bed(Path(path), np.ascontiguousarray(counts), usual | properties, num_threads=1)


def traits(counts, seed=1):
    """A table of people, with two phenotypes and two covariates."""
    random, people = np.random.default_rng(seed), len(counts)
    frame = pd.DataFrame({"FID": [f"F{i}" for i in range(people)], "IID": [f"P{i}" for i in range(people)]})
    frame["age"], frame["site"] = random.integers(20, 80, people), random.choice(["Kiel", "Bonn", "Ulm"], people)
    genetic = imputed(counts)[:, ::9] @ random.standard_normal(-(-counts.shape[1] // 9))
    frame["height"] = 170 + genetic + 0.1 * frame.age + 2 * (frame.site == "Ulm") + random.standard_normal(people)
    frame["ill"] = 1 + (genetic + random.standard_normal(people) > np.median(genetic))
    return frame


def write_table(path, frame, **options):
    frame.to_csv(path, **{"sep": "\t", "index": False, "na_rep": "NA", **options})


def design(counts, frame):
    """A, as a command with ``--covar FILE:age,site`` makes it; and its penalty weights."""
    A = np.column_stack([imputed(counts), frame.age, frame.site == "Kiel", frame.site == "Ulm"]).astype(float)
    return A, np.append(np.ones(counts.shape[1]), np.zeros(3))


def plink(arguments):
    if not shutil.which("plink2"):
        pytest.skip("plink2 is not installed")
    done = execute(["plink2", "--threads", "1", "--memory", "1000", *arguments.split()])
    assert done.returncode == 0, done.stdout + done.stderr


def plink_scores(files, score):
    plink(f"{files} --score {score} header cols=+scoresums --out scored")
    return pd.read_csv("scored.sscore", sep="\t").SCORE1_SUM.to_numpy()
