"""Formats that are known and not read: what each is, and how to go on."""

import re

_FROM_PANDAS = "in Python, pandas.{}(FILE).to_parquet(OUT) converts it"
_UNPACK = "unpack it first"
_KNOWN = {
    rb"\x80[\x00-\x05]": "a pickle, which is never loaded because it can run code",
    rb"RD[ABX][23]\n": "R data. In R, load() it and write.csv() the table, or Matrix::writeMM() a sparse matrix",
    rb"[XB]\n\x00\x00\x00[\x02\x03]": "R data. In R, write.csv(readRDS(FILE), OUT) converts a table",
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\x00": "a Stata file; " + _FROM_PANDAS.format("read_stata"),
    rb"\$FL[23]": "an SPSS file; " + _FROM_PANDAS.format("read_spss"),
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file; " + _FROM_PANDAS.format("read_sas"),
    rb"ORC[\x00-\x1f]": "an ORC file; " + _FROM_PANDAS.format("read_orc"),
    rb"FEA1": "Feather of version 1; " + _FROM_PANDAS.format("read_feather"),
    rb"\s*(\[\s*[\[{]|\{\s*\")": "JSON; " + _FROM_PANDAS.format("read_json"),
    rb"Obj\x01": "an Avro file; save it as Parquet or CSV",
    rb"CDF[\x01\x02\x05]": "classic netCDF; nccopy -k netCDF-4 makes HDF5 of it",
    rb"SIMPLE  =": "a FITS file; save its array with astropy and numpy.save",
    rb"SQLite format 3": "an SQLite database; sqlite3 -csv -header writes a table of it",
    rb"\x6c\x1b": "a PLINK genotype file, which lasso, path and predict read as their A, with no conversion",
    rb"(?s:.{16})bgen": "a BGEN file; plink2 --make-pgen erase-dosage converts it",
    rb"##fileformat=VCF|BCF\x02": "a VCF or BCF file; plink2 --make-bed converts it",
    rb"%PDF-": "a PDF document; save the table as CSV",
    rb"(?i:\s*<(!doctype html|html))": "a web page, as a failed download leaves; fetch the data again",
    rb"version https://git-lfs": "a Git LFS pointer; git lfs pull fetches the data",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard; use gzip, bzip2 or xz",
    rb"7z\xbc\xaf": f"a 7-Zip archive; {_UNPACK}",
    rb"Rar!\x1a": f"a RAR archive; {_UNPACK}",
    rb"(?s:.{257})ustar[\x00 ]": f"a tar archive; {_UNPACK}",
}


def described(head: bytes) -> str | None:
    return next((what for pattern, what in _KNOWN.items() if re.match(pattern, head)), None)
