"""A study's figures as JSON Lines for Extra-P, which fits scaling models to them.

Extra-P refuses a file whose call paths differ in their rank counts. So series that have the same counts share a
file, and the best such group gets the name ``extrap.jsonl``. Its models only grow with the ranks, so that of a strong
study is fitted to ``rank_seconds``, the time multiplied by them.
"""

import json
from collections import defaultdict
from pathlib import Path

from spca_mpi.io.atomic import replacing
from spca_mpi.studies.scaling.summary import by_series
from spca_mpi.studies.tables import Row

#: Extra-P needs so many rank counts to choose among its models.
_ENOUGH = 5

_Series = dict[int, dict[str, float]]  #: the metrics, by the ranks


def write_extrap(folder: Path, measured: list[Row], predicted: list[Row]) -> None:
    """Oversubscribed points are left out, and so are predicted ones that stopped before the end."""
    groups: dict[tuple[int, ...], dict[str, _Series]] = defaultdict(dict)
    for kind, rows in (("measured", measured), ("predicted", predicted)):
        for label, members in by_series(rows).items():
            if series := {row["ranks"]: _metrics(row) for row in members if row["speed_up"]}:
                groups[tuple(series)][f"{kind}: {label}".replace("->", "to")] = series

    def merit(ranks: tuple[int, ...]) -> tuple[bool, bool, int]:
        is_measured = any(callpath.startswith("measured") for callpath in groups[ranks])
        return len(ranks) >= _ENOUGH, is_measured, len(ranks) * len(groups[ranks])

    for stale in folder.glob("extrap-[0-9]*.jsonl") if groups else ():
        stale.unlink()
    for number, ranks in enumerate(sorted(groups, key=merit, reverse=True), 1):
        _write(folder / ("extrap.jsonl" if number == 1 else f"extrap-{number}.jsonl"), groups[ranks])


def _metrics(row: Row) -> dict[str, float]:
    """Of the whole solve; in a weak study, of one iteration."""
    if row["mode"] == "strong":
        return {"time": row["seconds"], "bytes": row["bytes"]}
    if "ms_an_iteration" in row:
        return {"time": row["ms_an_iteration"] / 1e3, "bytes": row["bytes_an_iteration"]}
    iterations = max(row["iterations"], 1)
    return {"time": row["seconds"] / iterations, "bytes": row["bytes"] / iterations}


def _write(path: Path, group: dict[str, _Series]) -> None:
    lines = [
        json.dumps({"params": {"p": ranks}, "callpath": callpath, "metric": metric, "value": value})
        for callpath, series in group.items()
        for ranks, metrics in series.items()
        for metric, value in {**metrics, "rank_seconds": ranks * metrics["time"]}.items()
    ]
    with replacing(path) as draft:
        draft.write_text("\n".join(lines) + "\n")
