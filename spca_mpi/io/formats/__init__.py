"""One reader a format. Each turns a file into its arrays by name, without reading more than it must."""

import zipfile
from pathlib import Path

from spca_mpi.core.errors import InputError
from spca_mpi.io.formats import hdf5, libsvm, matlab, matrix_market, numpy_files, table
from spca_mpi.io.formats.dialect import TextOptions
from spca_mpi.io.sources import Source
from spca_mpi.io.streams import File

_REFUSED = {
    b"\x80": "a pickle, which is never loaded because it can run code",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"PAR1": "a Parquet file; save it as CSV or HDF5",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; use gzip, bzip2 or xz",
}


def open_file(path: Path, options: TextOptions) -> dict[str, Source]:
    """The arrays in a file, whose format is told by its content. A lone array has the name ""."""
    file = File(path)
    head = file.head()
    if head.startswith(b"PK"):
        with file.open() as stream, zipfile.ZipFile(stream) as archive:
            members = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
        if any(name.endswith(".npy") for name in members):
            return numpy_files.read_archive(file)
        if len(members) != 1:
            kind = (
                "a workbook; save the sheet as CSV" if "mimetype" in members or "[Content_Types].xml" in members else ""
            )
            raise InputError(f"it is {kind or 'a zip archive of several files; unpack it first'}")
        file = numpy_files.member(file, members[0])
        head = file.head()
    if not head.strip():
        raise InputError("it is empty")
    if head.startswith(b"\x93NUMPY"):
        return {"": numpy_files.read_array(file)}
    if any(head[offset:].startswith(b"\x89HDF\r\n\x1a\n") for offset in (0, 512, 1024, 2048)):
        return hdf5.read(file)
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        return matlab.read(file)
    for magic, what in _REFUSED.items():
        if head.startswith(magic) and (magic != b"\x80" or head[1:2] < b"\x06"):
            raise InputError(f"it is {what}")
    if file.encoding() is None or (path.suffix in (".npy", ".npz", ".h5") and not head.isascii()):
        raise InputError("it is damaged, or not NumPy, MATLAB, HDF5, Matrix Market, LIBSVM or a text table")
    if matrix_market.recognises(file):
        return {"": matrix_market.MatrixMarket(file)}
    if libsvm.recognises(file):
        return libsvm.read(file)
    return {"": table.Table(file, options)}
