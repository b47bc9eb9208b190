import json
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed
from sklearn.linear_model import Lasso
from sklearn.metrics import r2_score, roc_auc_score

from spca_mpi import InputError, lasso, lasso_path, load_result

from cohort import calls, design, imputed, plink, plink_scores, traits, write_bed, write_table
from support import gap, invoke

COUNTS = calls(150, 90)
FRAME = traits(COUNTS)
A, WEIGHTS = design(COUNTS, FRAME)
FILES = "chr1.bed chr2.bed chr3.bed --pheno t.txt --covar t.txt:age,site"
EUR_SUBSET = Path("/usr/share/doc/bolt-lmm/examples/examples.tar.xz")


@pytest.fixture(autouse=True)
def files(call):
    write_bed("g.bed", COUNTS)
    for number in range(3):
        write_bed(f"chr{number + 1}.bed", COUNTS[:, 30 * number : 30 * number + 30], first=30 * number)
    write_table("t.txt", FRAME.sample(frac=1, random_state=0))
    write_table("held.txt", FRAME.iloc[100:, :2], header=False)


def fitted_out(covariates, *arrays):
    """What is left of each after its best fit by the covariates and an intercept."""
    basis = np.linalg.qr(np.column_stack([covariates, np.ones(len(covariates))]))[0]
    return [array - basis @ (basis.T @ array) for array in arrays]


@pytest.mark.parametrize(
    "flags", ["--method working-set", "--method working-set --emulate 4", "--emulate 100", "--method quasi-newton"]
)
def test_the_solution_is_scikit_learns_with_the_covariates_fitted_out(call, flags):
    call(f"lasso {FILES} --target height --mu 20 --tol 1e-11 --max-iter 100000 {flags} --out run")
    run = load_result("run")
    expected = Lasso(20 / 150, fit_intercept=False, tol=1e-13).fit(*fitted_out(A[:, 90:], A[:, :90], FRAME.height))
    np.testing.assert_allclose(run.x[:90], expected.coef_, atol=1e-4)
    np.testing.assert_allclose(A[:, 90:].T @ (A @ run.x + run.intercept - FRAME.height), 0, atol=1e-2)
    assert run.converged and run.options["intercept"] and run.column_names[-1] == "site=Ulm"


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--target ill --loss logistic", {"loss": "logistic"}),
        ("--target height --l1-ratio 0.5 --standardize", {"l1_ratio": 0.5, "standardize": True}),
        ("--target height --no-intercept", {"intercept": False}),
        ("--target height --cv 3 --emulate 3", {"cv": 3}),
        ("--target height --penalty-weight w.txt", {"penalty_weight": WEIGHTS * (1 + np.arange(93) % 3)}),
        ("--target height --groups w.txt --emulate 2", {"groups": [*(np.arange(90) % 3), 7, 8, 9]}),
        ("--target height --validate held.txt", {"validate": np.arange(100, 150)}),
    ],
)
def test_each_model_is_that_of_the_unpacked_matrix(call, flags, options):
    np.savetxt("w.txt", 1 + np.arange(90) % 3)
    call(f"path {FILES} {flags} --points 5 --min-ratio 0.1 --tol 1e-10 --out run")
    options = {"intercept": True, "penalty_weight": WEIGHTS, **options}
    expected = lasso_path(A, FRAME[flags.split()[1]], points=5, min_ratio=0.1, tol=1e-10, **options)
    np.testing.assert_allclose(load_result("run").objectives, expected.objectives, rtol=1e-8)
    np.testing.assert_allclose(load_result("run").x, expected.x, atol=1e-3)


def test_weights_may_be_for_the_variants_before_the_filters(call):
    np.savetxt("w.txt", 1 + np.arange(90) % 3)
    Path("some.txt").write_text("\n".join(f"rs{k}" for k in range(0, 90, 2)))
    flags = "g.bed --pheno t.txt --target height --extract some.txt --penalty-weight w.txt --json"
    expected = lasso(A[:, :90:2], FRAME.height, intercept=True, penalty_weight=1 + np.arange(0, 90, 2) % 3)
    assert json.loads(call(f"lasso {flags}"))["objective"] == pytest.approx(expected.objective)
    np.savetxt("w.txt", np.ones(7))
    with pytest.raises(InputError, match="files' 90 variants, or of the 45"):
        call(f"lasso {flags}")


def test_names_of_groups_may_be_from_before_the_filters(call):
    Path("genes.txt").write_text("\n".join(["first", *(f"gene{k // 3}" for k in range(1, 90))]))
    Path("some.txt").write_text("\n".join(f"rs{k}" for k in range(89)))
    call("lasso g.bed --pheno t.txt --target height --extract some.txt --groups genes.txt --out run")
    table = pd.read_csv("run/coefficients.csv").query("index > 0")
    assert len(table) and table.group.tolist() == [f"gene{k // 3}" for k in table["index"]]


def test_numeric_ids_join_back_and_plinks_flags_are_explained(call):
    write_bed("n.bed", COUNTS, iid=[str(1000 + i) for i in range(150)])
    call("lasso g.bed --pheno t.txt --target height --out run")
    call("predict run n.bed --out p.csv")
    assert pd.read_csv("p.csv").IID.tolist() == list(range(1000, 1150))
    assert "use --max-missing" in invoke("lasso g.bed --geno 0.1").stderr
    call("path g.bed --pheno t.txt --target height --max-time 0 --out stopped")
    with pytest.raises(InputError, match="before it had solved a point"):
        call("predict stopped g.bed")


def test_a_path_resumes_on_other_ranks_but_not_on_other_people(call):
    flags = f"{FILES} --target height --validate held.txt --points 30 --min-ratio 0.001"
    call(f"path {flags} --out whole")
    call(f"path {flags} --max-iter 1 --tol 1e-13 --checkpoint-every 0 --out run")
    write_table("others.txt", FRAME.iloc[:50, :2], header=False)
    with pytest.raises(InputError, match="other data: validate differs"):
        call(f"path {flags} --validate others.txt --resume --out run")
    call(f"path {flags} --resume --emulate 3 --out run")
    run, whole = load_result("run"), load_result("whole")
    assert run.converged and run.index_best == whole.index_best
    np.testing.assert_allclose(run.x, whole.x, atol=1e-3)


def test_plink_and_predict_score_a_cohort_with_other_variants_alike(call):
    call(f"path {FILES} --target height --validate held.txt --points 20 --out run")
    run = load_result("run")
    absent, swapped = run.x[:90].nonzero()[0][:2]
    new, order = calls(55, 90, seed=5), np.delete(np.arange(90), absent)[::-1]
    stored = np.where(np.arange(90) == swapped, 2 - new, new)[:, order]
    first, second = np.where(order == swapped, [["G"], ["A"]], [["A"], ["G"]])
    write_bed("new.bed", stored, sid=[f"rs{k}" for k in order], allele_1=first, allele_2=second)
    write_table("new.txt", frame := traits(new))

    found = json.loads(call("predict run new.bed --pheno new.txt --covar new.txt --out p.csv --json"))
    table, columns = pd.read_csv("p.csv"), design(new, frame)[0]
    columns[:, absent] = A[:, absent].mean()
    assert (found["absent"], found["swapped"]) == ([f"rs{absent}"], 1) and table.IID[54] == "P54"
    np.testing.assert_allclose(table.score, imputed(new)[:, order] @ run.x[order], atol=1e-12)
    np.testing.assert_allclose(table.prediction, columns @ run.x + run.intercept)
    assert found["r2"] == pytest.approx(r2_score(frame.height, table.prediction))
    np.testing.assert_allclose(plink_scores("--bfile new", "run/score.txt"), table.score, atol=1e-4)


def test_a_logistic_run_on_pgen_predicts_its_own_validation_score(call):
    plink("--bfile g --make-pgen --out p")
    call("path p.pgen --pheno t.txt --target ill --loss logistic --validate held.txt --points 20 --out run")
    call("predict run g.bed --pheno t.txt --out p.csv")
    held_out = pd.read_csv("p.csv")[100:]
    assert load_result("run").validation["best"] == pytest.approx(roc_auc_score(FRAME.ill[100:], held_out.prediction))


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("lasso t.txt --target height --maf 0.1", "--maf goes with .bed or .pgen files"),
        ("lasso g.bed t.txt", "b comes from --pheno"),
        ("lasso t.txt t.txt t.txt", "t.txt is given twice"),
        ("lasso absent.bed --pheno t.txt", "absent.bed: no such file"),
        ("lasso g.bed --pheno t.txt --target height --maf 0.7", "at most 0.5"),
        ("lasso g.bed --pheno t.txt --target height --extract held.txt", "names none of the variants"),
        ("path g.bed --pheno t.txt --target height --validate t.txt", "must leave some to fit"),
        ("convert g.bed g.npy", "PLINK genotype file"),
    ],
)
def test_refusals(call, command, cause):
    with pytest.raises(InputError, match=cause):
        call(command)


def test_the_report_shows_the_validation_curve_and_the_genome_with_ids_as_text(call):
    write_bed("g.bed", COUNTS, sid=[f"$<b>{k}$" for k in range(90)])
    call("path g.bed --pheno t.txt --target height --validate held.txt --points 12 --out run")
    call("report run --out report")
    assert "$&lt;b&gt;" in Path("report/genome-1.svg").read_text() and Path("report/path-1-validation.pdf").exists()
    assert "150 people are used" in Path("report/index.html").read_text()


def test_generated_genotypes_have_linkage_and_their_effects_explain_the_trait(call):
    call("generate genotypes --people 1001 --variants 600 --causal 0.05 --out made")
    counts = open_bed("made/genotypes.bed").read(dtype=float, num_threads=1)
    correlations = np.abs(np.corrcoef(imputed(counts).T))
    assert correlations.diagonal(1).mean() > 0.3 > 0.1 > correlations.diagonal(100).mean()
    assert np.isnan(counts).mean() == pytest.approx(0.01, rel=0.1)
    scores = plink_scores("--bfile made/genotypes", "made/effects.txt")
    assert np.polyfit(scores, pd.read_csv("made/traits.txt", sep="\t").height, 1)[0] == pytest.approx(1, abs=0.15)


@pytest.mark.skipif(not EUR_SUBSET.exists(), reason="Debian's bolt-lmm-example is not installed")
def test_the_whole_job_on_real_genotypes(call):
    with tarfile.open(EUR_SUBSET) as archive:
        for member in archive:
            if member.name.endswith(("subset.bed", "subset.bim", "subset.fam", "subset.pheno.covars")):
                Path(Path(member.name).name).write_bytes(archive.extractfile(member).read())
    bed, table = open_bed("EUR_subset.bed"), "EUR_subset.pheno.covars"
    frame = pd.read_csv(table, sep=r"\s+", na_values=["-9"]).set_index("IID").reindex(bed.iid)
    used = frame.notna().all(axis=1).to_numpy()
    Path("held.txt").write_text("\n".join(frame.index[used][::4]))
    call(f"path EUR_subset.bed --pheno {table} --target PHENO --covar {table} --validate held.txt --out run")

    run, counts = load_result("run"), bed.read(dtype=float, num_threads=1)
    G, frame, train = imputed(counts[used]), frame[used], np.arange(used.sum()) % 4 > 0
    covariates = np.column_stack([frame.QCOV1, frame.QCOV2, frame.CAT_COV == "B"])
    x, z = run.x[: G.shape[1]], np.hstack([G, covariates]) @ run.x + run.intercept
    assert run.genotypes["people"] == used.sum() == 366 and run.validation["peaked"]
    assert gap(*fitted_out(covariates[train], G[train], frame.PHENO[train].to_numpy()), run.mu, x) <= 1e-6
    assert run.validation["best"] == pytest.approx(r2_score(frame.PHENO[~train], z[~train]))
    np.testing.assert_allclose(plink_scores("--bfile EUR_subset", "run/score.txt"), imputed(counts) @ x, atol=1e-5)
