"""A study's folder: ``points.json`` with every finished point, and the two tables that are made from them."""

import csv
import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from spca_mpi.core.errors import InputError
from spca_mpi.io.atomic import replacing
from spca_mpi.io.streams import reading, require_version
from spca_mpi.studies.scaling.monitoring import Matrix
from spca_mpi.studies.scaling.point import Point
from spca_mpi.studies.tables import Row

#: Version 1 has real points only, and their bytes are counted pairwise.
FORMAT_VERSION = 2
NAME = "points.json"

_TEXT = {"kind", "mode", "method", "topology", "count", "problem"}
#: The columns of each table that a report needs, beyond the series and the ranks.
_NEEDED = {
    "measured": "oversubscribed iterations seconds speed_up compute communication waiting bytes model_error_%",
    "predicted": "ms_an_iteration bytes_an_iteration bottleneck",
}

Points = dict[Point, dict[str, Any]]


@dataclass(frozen=True)
class StoredStudy:
    measured: list[Row]
    predicted: list[Row]
    matrices: dict[Point, Matrix]


def write_points(folder: Path, launcher: str | None, done: Points) -> None:
    points = [{"point": asdict(point), "result": result} for point, result in done.items()]
    with replacing(folder / NAME) as partial:
        partial.write_text(json.dumps({"format_version": FORMAT_VERSION, "launcher": launcher, "points": points}))


def read_points(folder: Path) -> tuple[str | None, Points]:
    """The launcher, and the points."""
    with reading(folder / NAME):
        stored = json.loads((folder / NAME).read_bytes())
        require_version(stored["format_version"], FORMAT_VERSION)
        return stored["launcher"], {Point(**entry["point"]): entry["result"] for entry in stored["points"]}


def is_study(folder: Path) -> bool:
    return (folder / NAME).exists()


def load_study(folder: Path) -> StoredStudy:
    """The tables as ``scale`` last wrote them, and the rank-to-rank bytes of the monitored points."""
    _, done = read_points(folder)
    matrices = {point: found["matrix"] for point, found in done.items() if point.kind == "monitored" and point.method}
    return StoredStudy(_read_rows(folder / "measured.csv"), _read_rows(folder / "predicted.csv"), matrices)


def _read_rows(path: Path) -> list[Row]:
    if not path.exists():
        return []
    with reading(path), open(path, newline="", encoding="utf-8-sig") as stream:
        needed = {"mode", "method", "topology", "ranks", *_NEEDED[path.stem].split()}
        try:
            header, *lines = csv.reader(stream)
            rows = [{"count": "pairwise", **dict(zip(header, map(_value, line), strict=True))} for line in lines]
            if all(_is_sound(row, needed) for row in rows):
                return rows
        except ValueError:  # another encoding, or rows of other lengths
            pass
        raise InputError("it is not the table that scale wrote; run the same scale command to write it again")


def _is_sound(row: Row, needed: set[str]) -> bool:
    words = {name for name, value in row.items() if isinstance(value, str)}
    return needed <= row.keys() and words <= _TEXT and row["mode"] in ("strong", "weak") and type(row["ranks"]) is int


def _value(text: str) -> Any:
    """A number, truth value or word."""
    with suppress(ValueError):
        return json.loads(text.lower() or "null")
    return text
