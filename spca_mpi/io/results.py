"""The result folder: ``result.json``, ``x.npy``, ``history.csv``, and the problem's other arrays and tables.

A result is written in full to a hidden folder, and only then moved into place, with ``result.json`` last.
If a crash cuts the move short, the next reader or writer completes it.
"""

import csv
import io
import json
import math
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from spca_mpi.core.errors import InputError
from spca_mpi.core.result import Result
from spca_mpi.io.atomic import replacing, sync, writable_folder
from spca_mpi.io.streams import reading, require_version

FORMAT_VERSION = 1
NAME = "result.json"
TRACE = "trace.json"
SCORES = "score.txt"
USUAL_FILES = (TRACE, SCORES, "x.npy", "history.csv", "coefficients.csv", "path.csv", "users.csv", "draws.csv")
_STAGING, _READY = ".result.partial", ".result.ready"
_ROWS_AT_A_TIME = 2**14
_IN_JSON = [
    field.name for field in fields(Result) if field.name not in ("x", "x_local", "history", "details", "arrays")
]
#: Columns of equal length, by name.
Table = dict[str, Any]

#: Text that a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_LEFT_ALONE = re.compile(
    r"\s*[-=+@＝＋－＠].*|[\t\r\n'].*|[\d\s.,:/%$€()-]+(e[-+]?\d+)?|true|false"
    r"|(jan|feb|mar|march|apr|april|may|jun|june|jul|july|aug|sep|sept|oct|nov|dec)[- ]?\d{1,4}",
    re.IGNORECASE | re.DOTALL,
)


def summary(result: Result) -> dict[str, Any]:
    """The content of ``result.json``."""
    return plain(
        {"format_version": FORMAT_VERSION, **{name: getattr(result, name) for name in _IN_JSON}, **result.details}
    )


def plain(value: Any) -> Any:
    """`value` in strict JSON's types: a number that is not finite becomes null, and a complex one an object."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return {"real": plain(value.real), "imag": plain(value.imag)}
    return (
        None
        if isinstance(value, float) and not math.isfinite(value)
        else str(value)
        if isinstance(value, Path)
        else value
    )


def write_table(path: Path, table: Table) -> None:
    """A CSV file."""
    with open(path, "wb") as stream:
        stream.write(csv_header(table, is_ascii(table)))
        stream.writelines(csv_rows(table))


def is_ascii(table: Table) -> bool:
    return all(value.isascii() for column in table.values() for value in column if isinstance(value, str))


def csv_header(names: Iterable[str], plain_text: bool) -> bytes:
    """Unless the cells are `plain_text`, a byte-order mark tells spreadsheets that they are UTF-8."""
    return (",".join(names) + "\n").encode("utf-8" if plain_text else "utf-8-sig")


def csv_rows(table: Table) -> Iterator[bytes]:
    """Some at a time. Text is quoted, and gets a leading apostrophe where a spreadsheet would interpret it."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return "'" + value if _NOT_LEFT_ALONE.fullmatch(value) else value
        return value.item() if isinstance(value, np.generic) else value

    rows: Iterator[tuple[Any, ...]] = zip(*table.values(), strict=True)
    while batch := list(islice(rows, _ROWS_AT_A_TIME)):
        text = io.StringIO()
        csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(map(cell, row) for row in batch)
        yield text.getvalue().encode()


def plink_lines(table: Table, header: bool = True) -> Iterator[bytes]:
    """With tabs between the cells. PLINK needs each ID as it is, so nothing is quoted or marked as text."""
    rows = zip(*(column.tolist() for column in table.values()), strict=True)
    return (("\t".join(map(str, row)) + "\n").encode() for row in chain([table] * header, rows))


def in_parts(name: str, values: Any) -> Table:
    """One column, or two for complex values; and that for each task of a matrix, counting from 1."""
    if np.ndim(values) == 2:
        tasks = (in_parts(f"{name}_{number}", task) for number, task in enumerate(values.T, 1))
        return {key: column for task in tasks for key, column in task.items()}
    return {f"{name}_real": values.real, f"{name}_imag": values.imag} if np.iscomplexobj(values) else {name: values}


def write_rows(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    """Replace a CSV file with these rows, which may leave keys out."""
    names = dict.fromkeys(name for row in rows for name in row)
    with replacing(path) as draft:
        write_table(draft, {name: [row.get(name) for row in rows] for name in names})


def write_result(folder: Path, result: Result, tables: dict[str, Table]) -> None:
    """Write the folder, and list its files in the result's details."""
    finish_move(folder)
    staging = folder / _STAGING
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir(parents=True)
    try:
        for name, array in {"x": result.x, **result.arrays}.items():
            if scipy.sparse.issparse(array):
                scipy.sparse.save_npz(staging / f"{name}.npz", array)
            else:
                np.save(staging / f"{name}.npy", array)
        for name, table in {"history": result.history, **tables}.items():
            if name == SCORES:
                (staging / name).write_bytes(b"".join(plink_lines(table)))
            else:
                write_table(staging / f"{name}.csv", table)
        if result.trace:
            (staging / TRACE).write_text(json.dumps(result.trace, separators=(",", ":")))
        result.details["files"] = sorted(path.name for path in staging.iterdir())
        (staging / NAME).write_text(json.dumps(summary(result), indent=1) + "\n")
        for path in staging.iterdir():
            sync(path)
        os.replace(staging, folder / _READY)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    finish_move(folder)


def save_result(result: Result, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Write a result folder, which `load_result` and ``spca-mpi report`` open. Off rank 0 this does nothing.

    An earlier result there is replaced only with `overwrite`.
    """
    if not isinstance(result, Result):
        raise InputError(f"result must be a Result; got {type(result).__name__}")
    if result.x is None:
        return
    folder = Path(folder)
    writable_folder(folder)
    finish_move(folder)
    if not overwrite and (found := [name for name in (NAME, *USUAL_FILES) if (folder / name).exists()]):
        raise InputError(f"{folder} already holds {found[0]}; pass overwrite=True to replace it")
    write_result(folder, result, {})


def finish_move(folder: Path) -> None:
    """Put a result that was written in full in the place of the earlier one."""
    ready = folder / _READY
    if not ready.is_dir():
        return
    if (ready / NAME).exists():
        earlier = _listed_files(folder)
        for name in (NAME, *earlier):
            (folder / name).unlink(missing_ok=True)
    for path in sorted(ready.iterdir(), key=lambda path: path.name == NAME):
        os.replace(path, folder / path.name)
    ready.rmdir()
    sync(folder)


def _listed_files(folder: Path) -> list[str]:
    try:
        names = json.loads((folder / NAME).read_text())["files"]
        return [name for name in names if name in (TRACE, SCORES) or re.fullmatch(r"\w+\.(npy|npz|csv)", name)]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Open a result folder that this or any earlier release wrote."""
    folder = Path(folder)
    folder = folder.parent if folder.name == NAME else folder
    with reading(folder / NAME):
        finish_move(folder)
        details = json.loads((folder / NAME).read_bytes())
        require_version(details.pop("format_version"), FORMAT_VERSION)
        stored = {name: details.pop(name) for name in _IN_JSON}
        stored.update({name: math.nan for name in ("objective", "gap") if stored[name] is None})
        details.update({name: _numbers(details[name]) for name in ("intercept", "refit_intercept") if name in details})
    arrays, listed = {}, _listed_files(folder)
    for path in (folder / name for name in {"x.npy", *listed} if name.endswith((".npy", ".npz"))):
        with reading(path):
            arrays[path.stem] = (
                scipy.sparse.load_npz(path) if path.suffix == ".npz" else np.load(path, allow_pickle=False)
            )
    with reading(folder / "history.csv"), open(folder / "history.csv", newline="", encoding="utf-8-sig") as stream:
        names, *rows = csv.reader(stream)
        history = {name: [float(row[k]) for row in rows] for k, name in enumerate(names)}
    x = arrays.pop("x")
    result = Result(**stored, x=x, x_local=x, history=history, details=details, arrays=arrays)
    if TRACE in listed:
        result._defer("trace", partial(_read_trace, folder.absolute() / TRACE))
    return result


def _numbers(stored: Any) -> Any:
    """What `plain` has made of a real or complex number, or of an array of them."""
    if isinstance(stored, list):
        return np.array([_numbers(item) for item in stored])
    return complex(**stored) if isinstance(stored, dict) else stored


def _read_trace(path: Path) -> dict[str, Any]:
    with reading(path):
        trace = json.loads(path.read_bytes())
        if not trace["traceEvents"]:
            raise InputError("it holds no events")
        return trace
