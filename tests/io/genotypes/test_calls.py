import tempfile
from pathlib import Path

import numpy as np
import pgenlib
import pytest
from bed_reader import open_bed
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi import InputError, emulate, read_genotypes

from cohort import calls, imputed, plink, write_bed

COUNTS = calls()


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_bed("g.bed", COUNTS)


@given(st.integers(1, 140), st.integers(1, 9), st.integers(0, 99), st.sampled_from([0, 0.1, 0.9]), st.booleans())
def test_any_people_of_any_file_are_read_as_bed_reader_reads_them(people, variants, seed, missing, keeps_some):
    kept = np.random.default_rng(seed).random(people) < (0.6 if keeps_some else 1)
    kept[seed % people] = True
    with tempfile.TemporaryDirectory() as name:
        path, keep = Path(name) / "g.bed", Path(name) / "keep.txt"
        write_bed(path, calls(people, variants, seed, missing))
        keep.write_text("".join(f"F{i} P{i}\n" for i in kept.nonzero()[0][::-1]))
        G, expected = read_genotypes(path, keep=keep), open_bed(path).read(dtype=float, num_threads=1)[kept]
    np.testing.assert_allclose(G.toarray(), imputed(expected), rtol=1e-15)
    assert G.people[:, 1].tolist() == [f"P{i}" for i in kept.nonzero()[0]]


@pytest.mark.parametrize("ranks", [1, 3, 128])
def test_ranks_get_the_variants_of_several_files_in_their_order(ranks):
    for number, (start, stop) in enumerate([(0, 40), (40, 41), (41, 90)], 1):
        write_bed(f"chr{number}.bed", COUNTS[:, start:stop], first=start)
    parts = emulate(ranks, lambda comm: read_genotypes("chr*.bed", comm))
    np.testing.assert_allclose(np.hstack([part.toarray() for part in parts]), imputed(COUNTS))
    assert [name for part in parts for name in part.variants] == [f"rs{k}" for k in range(90)]


@pytest.mark.parametrize("modifier", ["", "vzs", "psam-cols=sex"])
def test_a_pgen_file_gives_the_counts_of_its_alt_alleles(modifier):
    plink(f"--bfile g --make-pgen {modifier} --out p")
    G = read_genotypes("p.pgen")
    np.testing.assert_allclose(G.toarray(), imputed(COUNTS))
    assert set(G.alleles) == {"A"} and G.people[3, 1] == "P3"


@pytest.mark.parametrize(("maf", "max_missing"), [(0.2, 1), (0, 0.05), (0.25, 0.025), (0.1, 0)])
def test_filters_leave_the_variants_that_plink_leaves(maf, max_missing):
    write_bed("g.bed", COUNTS, father=["0"] * 50 + ["P1"] * 11)  # who are no founders
    Path("keep.txt").write_text("".join(f"F{i}\tP{i}\n" for i in range(21, 61)))
    Path("wanted.txt").write_text("".join(f"rs{k}\n" for k in range(5, 200)))
    plink(f"--bfile g --keep keep.txt --extract wanted.txt --maf {maf} --geno {max_missing} --write-snplist --out left")
    G = read_genotypes("g.bed", keep="keep.txt", extract="wanted.txt", maf=maf, max_missing=max_missing)
    assert G.variants.tolist() == Path("left.snplist").read_text().split() and len(G.variants) < 85


def write_pgen(alts, write, **options):
    Path("p.psam").write_text("#IID\n" + "".join(f"P{i}\n" for i in range(4)))
    lines = (f"1\t{k + 1}\trs{k}\tG\t{alt}\n" for k, alt in enumerate(alts))
    Path("p.pvar").write_text("#CHROM\tPOS\tID\tREF\tALT\n" + "".join(lines))
    with pgenlib.PgenWriter(b"p.pgen", 4, variant_ct=len(alts), **options) as writer:
        write(writer)


def test_dosages_are_refused_by_name():
    dosages = np.array([[0, 1, 2, 1], [0, 0.5, 2, 1]], np.float32)
    write_pgen("AA", lambda writer: writer.append_dosages_batch(dosages), dosage_present=True)
    with pytest.raises(InputError, match=r"'rs1' has dosages.*erase-dosage"):
        read_genotypes("p.pgen")


def test_a_variant_with_three_alleles_is_refused_by_name_unless_it_is_left_out():
    Path("m.vcf").write_text(
        "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\tP1\tP2\tP3\n"
        "1\t1\trs0\tG\tA,T\t.\t.\t.\tGT\t0/2\t1/1\t0/0\n1\t2\trs1\tG\tA\t.\t.\t.\tGT\t0/1\t1/1\t./.\n"
    )
    plink("--vcf m.vcf --make-pgen --out p")
    with pytest.raises(InputError, match="'rs0' has more than two alleles"):
        read_genotypes("p.pgen")
    Path("wanted.txt").write_text("rs1\n")
    assert read_genotypes("p.pgen", extract="wanted.txt").toarray().ravel().tolist() == [1, 2, 1.5]


def without_last_lines(count):
    return lambda content: b"".join(content.splitlines(keepends=True)[:-count])


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("g.bed", lambda content: content[:-1], "cut short"),
        ("g.bed", lambda content: b"", "damaged"),
        ("g.bed", lambda content: b"xx" + content[2:], "damaged"),
        ("g.bed", lambda content: content[:2] + b"\0" + content[3:], "person by person"),
        ("g.bim", without_last_lines(1), "89 variants"),
        ("g.bim", lambda content: content + b"9 rs999 0 5 A G\n", "91 variants"),
        ("g.bim", lambda content: content.replace(b"rs7\t", b"rs8\t"), "'rs8' is repeated"),
        ("g.bim", lambda content: content.replace(b"1010", b"far"), "line 2 is not"),
        ("g.fam", without_last_lines(1), "60 people"),
        ("g.fam", lambda content: content + b"F P 0 0 0 0\n" * 2, "'F P' is repeated, on lines 62 and 63"),
        ("g.fam", lambda content: b"", "no people"),
    ],
)
def test_damaged_files_are_refused(name, damage, cause):
    Path(name).write_bytes(damage(Path(name).read_bytes()))
    with pytest.raises(InputError, match=cause):
        read_genotypes("g.bed")


def test_a_fam_file_that_is_short_within_the_last_byte_is_refused():
    write_bed("g.bed", calls(people=64))
    Path("g.fam").write_bytes(without_last_lines(1)(Path("g.fam").read_bytes()))
    with pytest.raises(InputError, match=r"more people than the 63"):
        read_genotypes("g.bed")


def test_a_fam_file_that_is_long_within_the_last_byte_is_refused():
    Path("g.fam").write_bytes(Path("g.fam").read_bytes() + b"F P 0 0 0 0\n")
    with pytest.raises(InputError, match=r"fewer people than the 62"):
        read_genotypes("g.bed")


@pytest.mark.parametrize(("suffix", "cause"), [("pgen", "p.pgen"), ("pvar", "90 variants"), ("psam", "61 people")])
def test_a_pgen_file_set_that_is_cut_short_is_refused(suffix, cause):
    plink("--bfile g --make-pgen --out p")
    path = Path(f"p.{suffix}")
    path.write_bytes(path.read_bytes()[:-9] if suffix == "pgen" else without_last_lines(1)(path.read_bytes()))
    with pytest.raises(InputError, match=cause):
        read_genotypes("p.pgen")


def test_file_sets_must_be_whole_and_of_the_same_people():
    write_bed("h.bed", COUNTS, first=90, iid=[f"P{i}" for i in range(61)][::-1])
    with pytest.raises(InputError, match="person 1 is 'F0 P0' and 'F0 P60'"):
        read_genotypes(["g.bed", "h.bed"])
    with pytest.raises(InputError, match="given twice"):
        read_genotypes(["g.bed", "./g.bed"])
    Path("g.bim").unlink()
    with pytest.raises(InputError, match=r"needs g\.bim beside it"):
        read_genotypes("g.bed")
