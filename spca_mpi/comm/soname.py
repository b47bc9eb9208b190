"""Debian and Ubuntu call MPICH's library libmpich.so.12, and mpi4py's wheels are linked against libmpi.so.12.

The loader reads its search path only as a process starts, so it is too late for a symbolic link. But it does accept a
library that is already loaded and has the right soname. So we load one without any code, which depends on the real one.
"""

import ctypes
import os
import struct
import sys
import tempfile

_DEBIANS, _WANTED = "libmpich.so.12", "libmpi.so.12"
# The layouts and numbers of 64-bit ELF, as in elf(5).
_HEADER, _SEGMENT, _ENTRY = struct.Struct("16sHHIQQQIHHHHHH"), struct.Struct("IIQQQQQQ"), struct.Struct("qQ")
_ELF64, _ET_DYN, _READ_WRITE, _SYMBOL_SIZE = b"\x7fELF\x02", 3, 6, 24
_PT_LOAD, _PT_DYNAMIC, _PT_GNU_STACK = 1, 2, 0x6474E551
_DT_NULL, _DT_NEEDED, _DT_STRTAB, _DT_SYMTAB, _DT_SONAME = 0, 1, 5, 6, 14


def alias_debians_mpich() -> bool:
    """Load it under the name that mpi4py wants, unless ``MPI4PY_LIBMPI`` names another. Returns whether that worked."""
    library = os.environ.get("MPI4PY_LIBMPI", _DEBIANS)
    if not os.path.basename(library).startswith("libmpich.so"):
        return False
    try:
        with open(sys.executable, "rb") as python:
            native_header = python.read(_HEADER.size)
        if not native_header.startswith(_ELF64):
            return False
        with tempfile.NamedTemporaryFile(buffering=0) as alias:
            alias.write(_empty_library(_WANTED, library, native_header))
            ctypes.CDLL(alias.name)
    except OSError:
        return False
    return True


def _empty_library(soname: str, needed: str, native_header: bytes) -> bytes:
    """A shared library for the processor of `native_header`: a header, segments, dynamic entries, a symbol, strings."""
    identity, _, machine, version, _, _, _, flags, *_ = _HEADER.unpack(native_header)
    segment_count, entry_count = 3, 5
    entries_at = _HEADER.size + segment_count * _SEGMENT.size
    symbols_at = entries_at + entry_count * _ENTRY.size
    strings_at = symbols_at + _SYMBOL_SIZE
    strings = os.fsencode(f"\0{soname}\0{needed}\0")

    def segment(kind: int, start: int, end: int) -> bytes:
        return _SEGMENT.pack(
            kind, _READ_WRITE, start, start, start, end - start, end - start, os.sysconf("SC_PAGESIZE")
        )

    sizes = (_HEADER.size, _SEGMENT.size, segment_count, 0, 0, 0)  # it has no sections
    parts = [
        _HEADER.pack(identity, _ET_DYN, machine, version, 0, _HEADER.size, 0, flags, *sizes),
        segment(_PT_LOAD, 0, strings_at + len(strings)),
        segment(_PT_DYNAMIC, entries_at, symbols_at),
        segment(_PT_GNU_STACK, 0, 0),  # or the loader would make the stack executable
        _ENTRY.pack(_DT_SONAME, 1),
        _ENTRY.pack(_DT_NEEDED, len(soname) + 2),
        _ENTRY.pack(_DT_SYMTAB, symbols_at),
        _ENTRY.pack(_DT_STRTAB, strings_at),
        _ENTRY.pack(_DT_NULL, 0),
        bytes(_SYMBOL_SIZE),
        strings,
    ]
    return b"".join(parts)
