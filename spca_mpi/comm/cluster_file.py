"""The TOML file that describes a `Cluster`."""

import codecs
import difflib
import os
import tomllib
from dataclasses import fields
from typing import Any

from spca_mpi.comm.cluster import Cluster
from spca_mpi.comm.network import Network
from spca_mpi.core import checks
from spca_mpi.core.errors import InputError

#: Past these, a figure is surely in other units: microseconds for seconds, or gigabytes for bytes.
_LONGEST_LATENCY, _LEAST_BANDWIDTH = 1.0, 1e3
_LARGEST_FILE = 2**20


def read_cluster(path: str | os.PathLike[str]) -> Cluster:
    try:
        with open(path, "rb") as stream:
            return _cluster(tomllib.loads(_decoded(stream.read(_LARGEST_FILE))))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not TOML: {error}. Numbers are written like 12.5e9, without units") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def cluster_text(cluster: Cluster, remarks: list[str], digits: int = 3) -> str:
    """The file's content, under these comments."""
    lines = [f"# {remark}" for remark in remarks]
    lines.append(f"ranks_per_node = {cluster.ranks_per_node}")
    if cluster.memory_bandwidth:
        lines.append(f"memory_bandwidth = {cluster.memory_bandwidth:.{digits}g}  # bytes a second, of a whole node")
    if cluster.cache:
        lines.append(f"cache = {cluster.cache:.{digits}g}  # bytes, of a whole node")
    for name, link in (("within_node", cluster.within_node), ("between_nodes", cluster.between_nodes)):
        lines += ["", f"[{name}]", f"latency = {link.latency:.{digits}g}  # seconds"]
        lines.append(f"bandwidth = {link.bandwidth:.{digits}g}  # bytes a second")
    return "\n".join(lines) + "\n"


def _decoded(content: bytes) -> str:
    """Only comments can hold more than ASCII, so their code page does not matter."""
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if is_wide else "utf-8-sig", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")


def _cluster(table: dict[str, Any]) -> Cluster:
    _refuse_unknown(table, Cluster, "")
    ranks = _number(table, "ranks_per_node", "")
    ranks = checks.count("ranks_per_node", int(ranks) if ranks.is_integer() else ranks, 1)
    between = _link(table, "between_nodes")
    return Cluster(
        ranks_per_node=ranks,
        memory_bandwidth=_rate(table, "memory_bandwidth", "") if "memory_bandwidth" in table else None,
        cache=_number(table, "cache", "") if "cache" in table else 0.0,
        within_node=_link(table, "within_node") if ranks > 1 or "within_node" in table else between,
        between_nodes=between,
    )


def _link(table: dict[str, Any], name: str) -> Network:
    if not isinstance(link := table.get(name), dict):
        raise InputError(f"it needs a table [{name}], with a latency and a bandwidth")
    place = f" in [{name}]"
    _refuse_unknown(link, Network, place)
    if (latency := _number(link, "latency", place)) > _LONGEST_LATENCY:
        raise InputError(f"latency{place} is in seconds, so two microseconds are 2e-6; got {latency:g}")
    return Network(latency, _rate(link, "bandwidth", place))


def _rate(table: dict[str, Any], key: str, place: str) -> float:
    if (rate := _number(table, key, place)) < _LEAST_BANDWIDTH:
        raise InputError(f"{key}{place} is in bytes a second, so 12.5 GB/s are 12.5e9; got {rate:g}")
    return rate


def _number(table: dict[str, Any], key: str, place: str) -> float:
    if key not in table:
        raise InputError(f"{key} is missing{place}")
    if type(table[key]) not in (int, float):
        raise InputError(f"{key}{place} must be a number, without quotes or units; got {table[key]!r}")
    return checks.number(key + place, table[key], zero=True)


def _refuse_unknown(table: dict[str, Any], kind: Any, place: str) -> None:
    known = [field.name for field in fields(kind)]
    for key in (key for key in table if key not in known):
        if key in Cluster.__dataclass_fields__:
            raise InputError(f"{key} must stand above the first table, not{place}")
        close = difflib.get_close_matches(key.lower(), known, n=1)
        hint = f"did you mean {close[0]}?" if close else f"the keys are {', '.join(known)}"
        raise InputError(f"{key!r}{place} is not known; {hint}")
