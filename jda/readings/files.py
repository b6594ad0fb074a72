"""One file of any kind, which its first bytes tell."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from jda.errors import InputError
from jda.readings.array import Arrays, matlab_columns, numpy_columns, wav_columns
from jda.readings.jsontext import json_records
from jda.readings.packing import check_packing, open_bytes
from jda.readings.records import Records, line_protocol
from jda.readings.source import Account, Chunk, FileHints, OpenFile, Rows
from jda.readings.table import Table, Transposed
from jda.readings.text import Text, TextFile
from jda.readings.workbook import WorkbookRows

MAX_ROWS = 20_000_000
MAX_BYTES = 4_000_000_000

_TOO_LARGE = "Use a part of it: a design gains nothing from so many readings."

HEAD_BYTES = 520

NUMPY = re.compile(rb"\x93NUMPY")
PARQUET = re.compile(rb"PAR1")
WAV = re.compile(rb"(RIFF|RIFX|RF64)....WAVE", re.DOTALL)
WORKBOOK = re.compile(rb"PK\x03\x04|\xd0\xcf\x11\xe0")
# Version 4 has no mark. It begins with five integers, in either byte order: the type, the rows,
# the columns, whether the numbers are complex, and the length of the name that follows.
MATLAB = re.compile(
    rb"MATLAB (5\.0|7\.3) MAT"
    rb"|([\x00-\x34]\0\0\0.{8}[\0\x01]\0\0\0[\x02-\x7f]\0\0\0"
    rb"|\0\0[\x03\x04].{9}\0\0\0[\0\x01]\0\0\0[\x02-\x7f])[A-Za-z_][!-~]*\0",
    re.DOTALL,
)
_ARRAYS = {NUMPY: numpy_columns, MATLAB: matlab_columns, WAV: wav_columns}

_ARCHIVES = {
    "a tar archive": rb".{257}ustar(\0| +\0)",
    "a 7-Zip archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a",
    "a NumPy .npz archive": rb"PK\x03\x04.{26}[ -~]+\.npy",
    "compressed with Zstandard": rb"\x28\xb5\x2f\xfd",
    "compressed with LZ4": rb"\x04\x22\x4d\x18",
    "compressed with LZMA": rb"\x5d\0\0..\xff{8}",
    "compressed with lzip": rb"LZIP\x01",
    "compressed with Unix compress": rb"\x1f\x9d",
}
_SOUNDS = {
    "a FLAC file": rb"fLaC[\0\x80]",
    "an Ogg file": rb"OggS\0",
    "an MP3 file": rb"ID3[\x02-\x04]\0",
    "an AIFF file": rb"FORM....AIF[FC]",
}
_OTHERS = {
    "an HDF5 or NetCDF-4 file": rb"\x89HDF\r\n",
    "an HDF4 file": rb"\x0e\x03\x13\x01",
    "a NetCDF file": rb"CDF[\x01\x02\x05]",
    "an SQLite database": rb"SQLite format 3\0",
    "a DuckDB database": rb".{8}DUCK.\0",
    "an Access database": rb"\0\x01\0\0Standard (Jet|ACE) DB",
    "an Arrow or Feather file": rb"ARROW1\0|FEA1\0",
    "an Avro file": rb"Obj\x01",
    "an ORC file": rb"ORC[\0-\x08\x11]",
    "a LabVIEW TDMS file": rb"TDSm.\0",
    "an ASAM MDF file": rb"(MDF     |UnFinMF )\d\.\d",
    "an EDF or BDF recording": rb"(0 {7}|\xffBIOSEMI)[ -~]{160}(\d\d\.\d\d\.\d\d){2}",
    "a FITS file": rb"SIMPLE  = {20}T",
    "a GRIB file": rb"GRIB...[\x01\x02]",
    "a ROS bag": rb"#ROSBAG V",
    "an MCAP file": rb"\x89MCAP",
    "a PX4 ULog file": rb"ULog\x01\x12\x35",
    "a Garmin FIT file": rb"[\x0c\x0e].{7}\.FIT",
    "a packet capture (pcap)": rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n....\x4d\x3c\x2b\x1a",
    "a Python pickle": rb"\x80([\x04\x05]\x95|[\x02\x03][c\]}(])",
    "an R data file": rb"(RDX[23]\n)?X\n\0\0\0[\x02\x03]",
    "a Stata file": rb"<stata_dta>",
    "an SPSS file": rb"\$FL[23]@",
    "a PDF document": rb"%PDF-\d",
    "a PNG image": rb"\x89PNG",
    "a JPEG image": rb"\xff\xd8\xff",
    "a GIF image": rb"GIF8[79]a",
    "a TIFF image": rb"II\*\0|MM\0\*",
    "an MP4 or QuickTime file": rb"\0...ftyp",
}
_REFUSED = (
    (_ARCHIVES, "Unpack it first."),
    (_SOUNDS, "Convert it to WAV."),
    (_OTHERS, "Export its readings as CSV or Parquet."),
)


def open_file(
    path: Path, columns: Sequence[str] | None, hints: FileHints, keys: Sequence[str] = ()
) -> OpenFile:
    """The chosen columns of a file, and the columns ``keys`` unparsed."""
    with blaming(path):
        if columns is not None and (isinstance(columns, str) or len(columns) == 0):
            raise InputError("give the columns as a list of one or more names.")
        if path.exists() and not path.is_file():
            raise InputError("this is a folder or a pipe. Give the path of a saved file.")
        packed = check_packing(path)
        with open_bytes(path) as file:
            head = file.read(HEAD_BYTES)
        _refuse_other_formats(head)
        if packed and any(mark.match(head) for mark in (*_ARRAYS, PARQUET, WORKBOOK)):
            raise InputError("only text is read while compressed. Unpack the file first.")
        for mark, load in _ARRAYS.items():
            if mark.match(head):
                return Arrays(load(path, hints.transpose), columns, keys)
        if PARQUET.match(head):
            from jda.readings.parquet import Parquet

            if hints.transpose:
                raise InputError("a Parquet file is read by its columns. Leave out --transpose.")
            return Parquet(path, columns, keys)
        asked = [*(columns or ()), *keys]
        rows: Rows
        if WORKBOOK.match(head):
            rows = WorkbookRows(path, asked, hints)
        else:
            text = Text(path, asked, hints)
            if form := line_protocol(text) or json_records(text, asked, hints.sheet):
                return Records(form, columns, keys, hints)
            rows = TextFile(text, asked, hints)
        return Table(Transposed(rows) if hints.transpose else rows, columns, keys, hints)


def file_chunks(path: Path, source: OpenFile, whole: bool) -> Iterator[Chunk]:
    """The chunks, with NaN for all that is not finite.

    A file that is read ``whole`` has limits on its size, and drops its empty rows.
    """
    with blaming(path, source.account):
        if whole and path.stat().st_size > MAX_BYTES:
            raise InputError(f"the file is past the limit of {MAX_BYTES / 1e9:g} GB. {_TOO_LARGE}")
        rows = 0
        has_numbers = np.zeros(len(source.names), dtype=bool)
        for values, keys, lines in source.chunks(keep_empty=not whole):
            finite = np.isfinite(values)
            rows += len(values)
            if whole and rows > MAX_ROWS:
                raise InputError(f"the file is past the limit of {MAX_ROWS:,} rows. {_TOO_LARGE}")
            has_numbers |= finite.any(axis=0)
            yield Chunk(np.where(finite, values, np.nan), keys, lines)
        if not rows:
            raise InputError("there are no rows of readings.")
        if not has_numbers.all():
            raise InputError(f"{source.names[int(has_numbers.argmin())]!r} holds no numbers.")


@contextmanager
def blaming(path: Path, account: Account | None = None) -> Iterator[None]:
    """Turn every failure to read into an `InputError` that starts with the file's name.

    It ends with the first assumption in the `account`, which may be the true cause.
    """
    try:
        yield
    except InputError as error:
        assumed = f" Note that {account.assumed[0]}." if account and account.assumed else ""
        raise InputError(f"{path}: {error}{assumed}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error}).") from None
    except UnicodeError as error:
        raise InputError(f"{path}: cannot be decoded ({error}). Check --encoding.") from None


def _refuse_other_formats(head: bytes) -> None:
    """Refuse, by its name, a format that is known and is not read."""
    for formats, remedy in _REFUSED:
        for name, mark in formats.items():
            if re.match(mark, head, re.DOTALL):
                raise InputError(f"this is {name}, which jda does not read. {remedy}")
