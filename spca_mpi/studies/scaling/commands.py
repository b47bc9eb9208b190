"""A user's own command as the work of a study. Each of its points is a process of its own, real or emulated."""

import hashlib
import os
import shlex
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from modulefinder import ModuleFinder
from pathlib import Path
from typing import Any

from spca_mpi.comm.cluster_file import cluster_text
from spca_mpi.comm.emulation.profile import Profile
from spca_mpi.comm.network import Network
from spca_mpi.core.errors import InputError
from spca_mpi.studies.launcher import run_json
from spca_mpi.studies.scaling.efficiency import load_balance
from spca_mpi.studies.scaling.point import Point, median

#: What follows ``spca-mpi``.
Command = tuple[str, ...]
RANKS = "{ranks}"
#: The bytes at either end of an input file that tell it from another.
_SAMPLE = 2**20


def on_ranks(command: Command, ranks: int) -> Command:
    return tuple(word.replace(RANKS, str(ranks)) for word in command)


def labels(commands: Sequence[Command]) -> dict[Command, str]:
    """A short name for each: what it runs, and those of its words that tell it from the others of that kind."""
    found = {}
    for command in commands:
        rivals = [other for other in commands if _name(other) == _name(command)]
        own = [word for word in command if not all(word in other for other in rivals)]
        found[command] = " ".join([_name(command), *own])
    are_distinct = len(set(found.values())) == len(found)
    return found if are_distinct else {command: shlex.join(command) for command in commands}


def fingerprints(command: Command) -> dict[str, str]:
    """Of the files that the command is known to read, and that are here. A script's arguments may be its output."""
    words = [word.partition("=")[2] or word for word in command[1:]]
    if command[0] == "run":
        words = _with_own_modules(_script(command))
    paths = {path for word in words for path in (word, word.rpartition(":")[0]) if os.path.isfile(path)}
    return {path: _fingerprint(path) for path in sorted(paths) if os.access(path, os.R_OK)}


def run_real(point: Point, launcher: list[str], settings: dict[str, str]) -> dict[str, Any]:
    """The result of the median run, and the times of all."""
    runs = [_run(point, launcher, (), settings) for _ in range(point.repeats)]
    middle = median(runs, lambda run: run["seconds"]["solve"])
    return {**middle, "all_seconds": [run["seconds"]["solve"] for run in runs]}


def run_emulated(point: Point) -> dict[str, Any]:
    """As `emulated.emulate_point` does, but priced for the point's own cluster alone, and with no loop apart."""
    assert point.cluster is not None
    runs, repeats = (point.repeats, 1) if point.kind == "twin" else (1, point.repeats)
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as file:
        file.write(cluster_text(replace(point.cluster, between_nodes=Network()), [], digits=17))
        file.flush()
        flags: Command = ("--emulate", str(point.ranks), "--repeats", str(repeats), "--cluster", file.name)
        link = point.cluster.between_nodes
        flags += ("--latency", repr(link.latency), "--bandwidth", f"{link.bandwidth:f}")
        results = [_run(point, [], flags, {"SPCA_MPI": "off"}) for _ in range(runs)]
    result = median(results, lambda run: run["seconds"]["predicted"])
    parts = result["predicted_parts"]
    profile = Profile(
        local=parts["computing"] + parts["memory"],
        central=parts["central"],
        overhead=parts["imbalance"],
        memory=parts["memory"],
        messages=parts["communication"],
    )
    return {
        **{name: result[name] for name in ("method", "topology", "converged", "iterations", "signaling")},
        "loop_bytes": sum(entry["bytes"] for step, entry in result["signaling"].items() if step != "setup"),
        "load_balance": load_balance(result["per_rank"]),
        "solve": asdict(profile),
        "loop": asdict(profile),
    }


def _run(point: Point, launcher: list[str], flags: Command, settings: dict[str, str]) -> dict[str, Any]:
    name, *words = on_ranks(point.command, point.ranks)
    arguments = ["-m", "spca_mpi", name, "--json", "--quiet", *flags, *words]
    result = run_json(launcher, point.ranks, arguments, point.threads, settings=settings, key="per_rank")
    if result["ranks"] != point.ranks:
        raise InputError(f"the launcher started {result['ranks']} connected ranks, not {point.ranks}")
    if result["stop_reason"] in ("max_time", "interrupted", "diverged"):
        raise InputError(f"the run has ended as {result['stop_reason']}, so its time says nothing")
    return result


def _script(command: Command) -> str:
    """Of ``run``, whose only options in a study are switches."""
    return next(word for word in command[1:] if not word.startswith("-"))


def _with_own_modules(script: str) -> list[str]:
    """Its path, and those of the modules beside it that it imports."""
    finder = ModuleFinder([os.path.dirname(script) or os.curdir])
    with suppress(OSError, SyntaxError, ValueError, ImportError):  # running it says what is wrong
        finder.run_script(script)
    return [script, *(path for module in finder.modules.values() if (path := getattr(module, "__file__", None)))]


def _name(command: Command) -> str:
    return Path(_script(command)).name if command[0] == "run" else command[0]


def _fingerprint(path: str) -> str:
    size = os.path.getsize(path)
    with open(path, "rb") as stream:
        head = stream.read(_SAMPLE)
        stream.seek(max(size - _SAMPLE, 0))
        return f"{size} {hashlib.sha256(head + stream.read(_SAMPLE)).hexdigest()[:16]}"
