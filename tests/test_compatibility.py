"""The manual's table of what goes together is found by trying it. ``python tests/test_compatibility.py`` prints it."""

import numpy as np
import pytest

from spca_mpi import InputError, lasso

from models import MORE_LOSSES, model
from support import ROOT

#: Each letter of a cell stands for all of its runs.
WAYS = {
    "S": [{"method": "stela"}],
    "Q": [{"method": "quasi-newton"}],
    "W": [{"method": "working-set"}],
    "R": [{"split": "rows"}],
    "B": [{"method": method} for method in ("fista", "admm", "sparsa", "greedy-bcd", "flexa")],
    "C": [{"method": method, "wire": "compact"} for method in ("stela", "quasi-newton", "working-set")],
}
PENALTIES = {
    "ℓ₁, elastic net": [{}, {"l1_ratio": 0.5}],
    "`positive`": [{"positive": True}],
    "bounds": [{"lower": -0.2, "upper": 0.3}],
    "groups": [{"groups": np.arange(6) // 2, "group_weight": [1, 2, 1]}],
    "MCP, SCAD, capped": [{"penalty": penalty} for penalty in ("mcp", "scad", "capped")],
    "`refit`": [{"refit": True}],
}
LOSSES = {f"`{loss}`": (loss, {}) for loss in ("squared", "logistic", "poisson", "huber", *MORE_LOSSES)}
LOSSES |= {"`multinomial`, grouped": ("multinomial", {"grouped": True})}
LOSSES |= {"tasks": ("squared", {}), "tasks, not grouped": ("squared", {"grouped": False})}


def works(A, b, options):
    """What is not refused must converge."""
    try:
        assert lasso(A, b, mu_ratio=0.5, tol=1e-3, **options).converged, options
    except InputError:
        return False
    return True


def row(name):
    loss, options = LOSSES[name]
    A, b = model(loss, rows=40, columns=6)
    b = np.column_stack((b, b[::-1])) if name.startswith("tasks") else b
    cells = []
    for penalties in PENALTIES.values():
        letters = ""
        for letter, ways in WAYS.items():
            (is_taken,) = {works(A, b, {"loss": loss} | options | way | one) for way in ways for one in penalties}
            letters += letter * is_taken
        cells.append(letters or "—")
    return line([name, *cells])


def line(cells):
    return f"| {' | '.join(cells)} |"


HEAD = line(["loss", *PENALTIES]) + "\n" + "|---" * (1 + len(PENALTIES)) + "|"


@pytest.mark.parametrize("name", LOSSES)
def test_the_manuals_table_is_true(name):
    table = (ROOT / "docs" / "models.md").read_text("utf-8").split(HEAD)[1].split("\n\n")[0]
    assert row(name) in table.splitlines()


if __name__ == "__main__":
    print(HEAD, *map(row, LOSSES), sep="\n")
