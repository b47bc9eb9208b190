"""The docs' ``sh`` and ``python`` examples run, page by page; ``console`` blocks are not run. Links lead somewhere."""

import os
import re
import sys

import pytest

from spca_mpi.studies.launcher import find_mpiexec

from support import ROOT, execute

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples(tmp_path, page):
    path = {"PATH": os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]}
    for language, code in examples(page):
        words = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        launcher = [find_mpiexec(), "-n", "3"] if language == "python" and "mpi4py" in code else []
        done = execute([*launcher, *words], path, cwd=tmp_path)
        assert done.returncode == 0, f"{code}\n{done.stderr}"


def anchors(page):
    """Those that GitHub gives the page's headings."""
    prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)
    headings = re.findall(r"^#+ (.+)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    broken = []
    for link in re.findall(r"\]\((?!http)([^)]+)", page.read_text("utf-8")):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"]({page.relative_to(ROOT).as_posix()})" not in readme] == []
