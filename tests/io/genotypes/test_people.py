"""Joining phenotypes and covariates to the genotypes' people."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spca_mpi import InputError
from spca_mpi.comm.group import Group
from spca_mpi.io.genotypes.loading import load_genotypes
from spca_mpi.io.inputs import GeneticOptions, Inputs
from spca_mpi.io.tables.cleaning import Cleaning

from cohort import calls, design, traits, write_bed, write_table

COUNTS = calls(30, 12)
FRAME = traits(COUNTS)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_bed("g.bed", COUNTS)
    write_table("t.txt", FRAME)


def load(target="height", pheno="t.txt", covar=None, keep=None, **options):
    inputs = Inputs("g.bed", target=target, genetic=GeneticOptions(pheno, covar, keep))
    return load_genotypes(Group(), replace(inputs, **options), "colocated")


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda frame: frame, {"sep": " "}),
        (lambda frame: frame, {"sep": ",", "lineterminator": "\r\n", "encoding": "utf-8-sig"}),
        (lambda frame: frame, {"sep": ";", "decimal": ","}),
        (lambda frame: frame, {"compression": "gzip"}),
        (lambda frame: frame, {"quoting": 2, "sep": " "}),
        (lambda frame: frame.rename(columns={"FID": "#FID"}), {}),
        (lambda frame: frame.drop(columns="FID").rename(columns={"IID": "#IID"}), {}),
        (lambda frame: frame.drop(columns="FID").rename(columns={"IID": "eid"}), {}),
        (lambda frame: frame.assign(FID=0), {}),
        (lambda frame: frame.iloc[:, ::-1], {}),
        (lambda frame: frame, {"sep": " ", "index": True, "index_label": False}),
    ],
)
def test_people_are_joined_by_id_however_the_table_is_written(change, options):
    stranger = FRAME.iloc[:1].assign(FID="X", IID="Y")
    write_table("t.txt", change(pd.concat([FRAME, stranger]).sample(frac=1, random_state=0)), **options)
    share, _ = load(covar="t.txt:age,site")
    np.testing.assert_allclose(share.b, FRAME.height)
    np.testing.assert_allclose(share.A.toarray(), design(COUNTS, FRAME)[0])
    assert share.names[-4:] == ["rs11", "age", "site=Kiel", "site=Ulm"]
    assert any("1 of its rows" in note for note in share.notes)


def test_each_person_who_is_left_out_has_one_reason_and_means_are_over_the_others():
    frame = FRAME.astype({"age": float})
    frame.loc[[1, 2], "height"], frame.loc[[2, 3], "age"], frame.loc[4, "site"] = (np.nan, -9), np.nan, None
    write_table("t.txt", frame.drop(index=5))
    write_table("keep.txt", frame.iloc[1:, :2], header=False)
    share, study = load(covar="t.txt:age,site", keep="keep.txt")
    reasons = {"not in --keep": 1, "not in t.txt": 1, "with no height": 2, "with no age": 1, "with no site": 1}
    assert study.record["people_left_out"] == reasons and "24 of 30 people are used" in " ".join(share.notes)
    np.testing.assert_allclose(share.A.toarray(), design(COUNTS[6:], FRAME[6:])[0])


def test_the_phenotype_may_be_in_the_fam_file_or_in_a_table_without_a_header():
    write_bed("g.bed", COUNTS, pheno=FRAME.height.astype(str).tolist())
    np.testing.assert_allclose(load(None, None)[0].b, FRAME.height)
    write_table("t.txt", FRAME[["FID", "IID", "ill", "height"]], header=False)
    np.testing.assert_allclose(load("2")[0].b, FRAME.height)


def test_a_zero_among_cases_and_controls_is_missing_but_not_among_counts():
    write_table("t.txt", FRAME.assign(ill=[0, *FRAME.ill[1:]], other=FRAME.ill - 1))
    assert load("ill", cleaning=Cleaning(classes=True))[0].b.tolist() == FRAME.ill[1:].tolist()
    assert len(load("ill", counts=True)[0].b) == len(load("other")[0].b) == 30


def test_the_target_is_no_covariate_of_itself():
    assert load(covar="t.txt", exclude=("ill",))[0].names[12:] == ["age", "site=Kiel", "site=Ulm"]


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda frame: frame.assign(IID="Q" + frame.IID), {}, "no people in common"),
        (lambda frame: pd.concat([frame, frame[2:3]]), {}, "'F2 P2' is repeated, on lines 4 and 32"),
        (lambda frame: frame.assign(height=np.nan), {}, "no people are left: 30 with no height"),
        (lambda frame: frame.assign(height=["1.7m", *frame.height[1:]]), {}, "for 'F0 P0', the column 'height'"),
        (lambda frame: frame.assign(site="s" + frame.IID), {"covar": "t.txt:site"}, "30 levels"),
        (lambda frame: frame, {"target": "weight"}, "no column 'weight'"),
        (lambda frame: frame, {"target": None}, "choose the phenotype with --target"),
        (lambda frame: frame, {"target": "site"}, "holds text"),
        (lambda frame: frame, {"target": None, "pheno": None}, "holds no phenotype"),
        (lambda frame: frame, {"covar": "absent.txt"}, "absent.txt"),
    ],
)
def test_bad_tables_are_refused(change, options, cause):
    write_table("t.txt", change(FRAME))
    with pytest.raises(InputError, match=cause):
        load(**options)


def test_iids_that_several_families_have_need_their_fids():
    write_bed("g.bed", COUNTS, iid=["1"] * 30)
    write_table("t.txt", FRAME.assign(IID=1)[::-1])
    np.testing.assert_allclose(load()[0].b, FRAME.height)
    Path("t.txt").write_text("IID height\n1 170\n")
    with pytest.raises(InputError, match="needs its FIDs too"):
        load()


def test_one_column_of_numbers_as_ids_is_not_mistaken_for_another():
    numbers = [str(number) for number in range(1, 31)]
    write_bed("g.bed", COUNTS, fid=numbers, iid=numbers)
    write_table("t.txt", FRAME.assign(ID=numbers)[["ID", "ill", "height"]])
    np.testing.assert_allclose(load()[0].b, FRAME.height)


def test_the_first_cell_of_a_table_without_a_header_may_be_empty():
    frame = FRAME.assign(height=[np.nan, *FRAME.height[1:]])
    write_table("t.txt", frame[["FID", "IID", "ill", "height"]], header=False, na_rep="")
    np.testing.assert_allclose(load("2")[0].b, FRAME.height[1:])


def test_cases_are_the_second_class_whatever_they_are_called():
    write_table("t.txt", FRAME.assign(ill=np.where(FRAME.ill == 2, "Case", "control")))
    share, _ = load("ill", cleaning=Cleaning(classes=True))
    assert share.b.tolist() == FRAME.ill.tolist() and f"{(FRAME.ill == 2).sum()} cases (2)" in " ".join(share.notes)


def test_a_column_may_mark_those_held_out_and_a_likely_marker_is_noted():
    write_table("t.txt", FRAME.assign(held=1 * (FRAME.age > 50), height=[-999, *FRAME.height[1:]]))
    share, _ = load(validate="t.txt:held")
    assert share.vectors["validate"].tolist() == (FRAME.age > 50).tolist() and "-999" in share.notes[0]
