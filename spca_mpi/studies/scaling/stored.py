"""A study's folder: ``points.json`` with every point that has run, and the tables that are made from them."""

import csv
import json
import re
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from spca_mpi.core.errors import InputError
from spca_mpi.io.atomic import replacing
from spca_mpi.io.streams import reading, require_version
from spca_mpi.studies.scaling.monitoring import Matrix
from spca_mpi.studies.scaling.point import Point
from spca_mpi.studies.tables import Row

#: Version 1 has real points only, and their bytes are counted pairwise. Version 2 has no commands and no failures.
FORMAT_VERSION = 3
NAME = "points.json"

_TEXT = {
    "kind",
    "mode",
    "method",
    "topology",
    "count",
    "problem",
    "label",
    "command",
    "largest_loss",
    "point",
    "reason",
}
#: The columns of each table that a report needs.
_NEEDED = {
    "measured": "mode method topology ranks oversubscribed iterations seconds speed_up compute communication waiting "
    "bytes model_error_%",
    "predicted": "mode method topology ranks ms_an_iteration bytes_an_iteration bottleneck",
    "failed": "point ranks reason",
}
_DERIVED = re.compile(r"(measured|predicted|failed|extrap)(-[\w-]+)?\.(csv|jsonl|png|svg|pdf)")


@dataclass
class Record:
    """The content of ``points.json``."""

    launcher: str | None
    done: dict[Point, dict[str, Any]] = field(default_factory=dict)
    failed: dict[Point, str] = field(default_factory=dict)  #: with the reasons
    options: dict[tuple[str, ...], dict[str, Any]] = field(default_factory=dict)  #: with which each command last ran
    stop_reason: str = "finished"  #: or "interrupted", or "max_time" if that has left points untried


@dataclass(frozen=True)
class StoredStudy:
    measured: list[Row]
    predicted: list[Row]
    failed: list[Row]
    matrices: dict[Point, Matrix]


def write_record(folder: Path, record: Record) -> None:
    stored = {
        "format_version": FORMAT_VERSION,
        "launcher": record.launcher,
        "stop_reason": record.stop_reason,
        "points": [{"point": asdict(point), "result": result} for point, result in record.done.items()],
        "failed": [{"point": asdict(point), "reason": reason} for point, reason in record.failed.items()],
        "commands": [{"command": command, "options": options} for command, options in record.options.items()],
    }
    with replacing(folder / NAME) as partial:
        partial.write_text(json.dumps(stored))


def read_record(folder: Path) -> Record:
    with reading(folder / NAME):
        stored = json.loads((folder / NAME).read_bytes())
        require_version(stored["format_version"], FORMAT_VERSION)
        done = {Point.from_dict(entry["point"]): entry["result"] for entry in stored["points"]}
        failed = {Point.from_dict(entry["point"]): entry["reason"] for entry in stored.get("failed", ())}
        options = {tuple(entry["command"]): entry["options"] for entry in stored.get("commands", ())}
        return Record(stored["launcher"], done, failed, options, stored.get("stop_reason", "finished"))


def remove_tables(folder: Path, name: str = "") -> None:
    """All of them, or the one of this `name`; and their plots."""
    for path in folder.iterdir():
        if _DERIVED.fullmatch(path.name) and path.name.startswith(name):
            path.unlink()


def is_study(folder: Path) -> bool:
    return (folder / NAME).exists()


def load_study(folder: Path) -> StoredStudy:
    """The tables as ``scale`` last wrote them, and the rank-to-rank bytes of the monitored points."""
    done = read_record(folder).done
    matrices = {point: found["matrix"] for point, found in done.items() if point.kind == "monitored" and point.method}
    measured, predicted, failed = (_read_rows(folder / f"{name}.csv") for name in _NEEDED)
    counted = [[{"count": "pairwise", **row} for row in rows] for rows in (measured, predicted)]
    return StoredStudy(counted[0], counted[1], failed, matrices)


def _read_rows(path: Path) -> list[Row]:
    if not path.exists():
        return []
    with reading(path), open(path, newline="", encoding="utf-8-sig") as stream:
        needed = set(_NEEDED[path.stem].split())
        try:
            header, *lines = csv.reader(stream)
            rows = [{name: _value(name, text) for name, text in zip(header, line, strict=True)} for line in lines]
            if all(_is_sound(row, needed) for row in rows):
                return rows
        except ValueError:  # another encoding, or rows of other lengths
            pass
        raise InputError("it is not the table that scale wrote; run the same scale command to write it again")


def _is_sound(row: Row, needed: set[str]) -> bool:
    words = {name for name, value in row.items() if isinstance(value, str)}
    is_known = row.get("mode", "strong") in ("strong", "weak")
    return needed <= row.keys() and words <= _TEXT and is_known and type(row["ranks"]) is int


def _value(name: str, text: str) -> Any:
    """A number, truth value or word. `write_table` puts an apostrophe before text that a spreadsheet would read."""
    if name in _TEXT:
        return text.removeprefix("'") or None
    with suppress(ValueError):
        return json.loads(text.lower() or "null")
    return text
