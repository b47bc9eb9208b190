"""One reader a format. Each turns a file into its arrays by name, without reading more than it must."""

import zipfile
from pathlib import Path

from spca_mpi.core.errors import InputError
from spca_mpi.io.formats import (
    arff,
    arrow_frames,
    hdf5,
    libsvm,
    matlab,
    matrix_market,
    numpy_files,
    table,
    unread,
    workbook,
)
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.sources import Source
from spca_mpi.io.streams import File


def open_file(path: Path, options: TextOptions, wanted: str | None = None) -> dict[str, Source]:
    """The arrays in a file, whose format is told by its content. A lone array has the name "".

    Of a workbook, only the `wanted` sheet is opened.
    """
    file = File(path)
    head = file.head()
    is_workbook = head.startswith(b"\xd0\xcf\x11\xe0")
    if head.startswith((b"PK\x03", b"PK\x05")):
        with file.open() as stream, zipfile.ZipFile(stream) as archive:
            members = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
        if any(name.endswith(".npy") for name in members):
            return numpy_files.read_archive(file)
        is_workbook = "mimetype" in members or "[Content_Types].xml" in members
        if not is_workbook:
            file = numpy_files.member(file, _only_member(members))
            head = file.head()
    if is_workbook:
        return {wanted or "": workbook.read(file, options, wanted)}
    if not head.strip():
        raise InputError("it is empty")
    if head.startswith(b"\x93NUMPY"):
        return {"": numpy_files.read_array(file)}
    if head.startswith(arrow_frames.PARQUET_MARK):
        return {"": arrow_frames.Parquet(file, options)}
    if head.startswith(b"ARROW1\x00"):
        return {"": arrow_frames.Feather(file, options)}
    if hdf5.recognises(file):
        return hdf5.read(file)
    if matlab.recognises(head):
        return matlab.read(file)
    if what := unread.described(head):
        raise InputError(f"it is {what}")
    if file.encoding() is None or (path.suffix in (".npy", ".npz", ".h5") and not head.isascii()):
        raise InputError(
            "it is damaged, or not NumPy, MATLAB, HDF5, Parquet, Feather, a workbook, Matrix Market, LIBSVM, ARFF "
            "or a text table"
        )
    if matrix_market.recognises(file):
        return {"": matrix_market.MatrixMarket(file)}
    if arff.recognises(file):
        return {"": arff.Arff(file, options)}
    if libsvm.recognises(file):
        return libsvm.read(file, options)
    return {"": table.Table(file, options)}


def _only_member(members: list[str]) -> str:
    if any(name.endswith("/data.pkl") for name in members):
        raise InputError("it is a PyTorch file, which holds pickles; save the tensors with numpy.save")
    if len(members) != 1:
        raise InputError("it is a zip archive of several files; unpack it first")
    return members[0]
