"""Which files are the parts of one table: those in a folder, those that match a pattern, or several arguments."""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from spca_mpi.core.errors import InputError


def stands_for_parts(path: Path) -> bool:
    """Whether it is a folder, or a pattern that matches something."""
    return path.is_dir() or (not path.exists() and next(glob.iglob(str(path)), None) is not None)


def part_files(path: Path) -> list[Path]:
    """Those that a folder or a pattern stands for."""
    return in_order(path.iterdir() if path.is_dir() else map(Path, glob.glob(str(path))))


def in_order(paths: Iterable[Path]) -> list[Path]:
    """With part.2 before part.10, and without the files that Spark and Dask write beside the parts."""
    parts = sorted((path for path in paths if not _is_bookkeeping(path)), key=_natural_key)
    if folder := next((path for path in parts if path.is_dir()), None):
        if "=" not in folder.name:
            raise InputError(
                f"it holds the folder {folder.name}; name the parts by a quoted pattern, such as 'DIR/*.csv'"
            )
        raise InputError(
            f"it is partitioned into folders such as {folder.name}, so the column {_key_of(folder.name)!r} is in "
            "none of its files. Write it without partitioning, or go without that column by a quoted pattern: "
            f"'{folder.parent}/*/*'"
        )
    if not parts:
        raise InputError("it holds no part files")
    seen: set[Path] = set()
    for path in parts:
        if path.resolve() in seen:
            raise InputError(f"{path} is given twice")
        seen.add(path.resolve())
    return parts


def partition_keys(parts: Sequence[Path]) -> list[str]:
    """The columns that only the names of the parts' folders hold, as ``key=value``."""
    folders = {folder for name in part_names(parts) for folder in Path(name).parent.parts}
    return sorted({_key_of(folder) for folder in folders if "=" in folder})


def part_names(parts: Sequence[Path]) -> list[str]:
    """What messages call them."""
    common = os.path.commonpath([path.absolute().parent for path in parts])
    return [str(path.absolute().relative_to(common)) for path in parts]


def pattern_of(names: Sequence[str]) -> str:
    """What messages call these files together."""
    start = _common_start(names)
    return f"{start}*{_common_start([name.removeprefix(start)[::-1] for name in names])[::-1]}"


def are_named_as_parts(names: Sequence[str]) -> bool:
    """As Spark and Dask name them: ``part-00000-…``, ``part.0.parquet``, ``0.part``."""
    return all(
        re.fullmatch(r"part[-._]?\d+\b.*|\d+\.part\b.*", Path(name).name) and Path(name).is_file() for name in names
    )


def _is_bookkeeping(path: Path) -> bool:
    return path.name.startswith(("_", ".")) or path.suffix == ".crc"


def _common_start(names: Sequence[str]) -> str:
    return os.path.commonprefix(list(names))  # noqa: RUF071  (by characters is what is meant)


def _key_of(folder: str) -> str:
    return folder.partition("=")[0]


def _natural_key(path: Path) -> tuple[list[str | int], str]:
    runs = re.split(r"([0-9]+)", str(path))
    return [int(run) if place % 2 else run for place, run in enumerate(runs)], str(path)
