"""Chunks of numbers from files that hold arrays: NumPy's, MATLAB's and WAV."""

import io
import math
import struct
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jda.errors import InputError
from jda.readings.names import choose, label
from jda.readings.source import Account, Chunk

Variable = np.ndarray | dict[str, "Variable"] | str | float

MAX_MATLAB_NUMBERS = 125_000_000
MAX_WAV_BYTES = 1_000_000_000

_EXTENSIBLE = 0xFFFE  # the kind of WAV file that states its valid bits
_CHUNK_ROWS = 65_536
_MAX_COLUMNS_OVER_ROWS = 100


class Columns(NamedTuple):
    """The names of a file's columns if it has any, the columns, and notes on the file."""

    header: Sequence[str]
    arrays: list[np.ndarray]
    notes: Sequence[str] = ()


class Arrays:
    """The chosen ones among some columns."""

    def __init__(self, found: Columns, columns: Sequence[str] | None, keys: Sequence[str]) -> None:
        header, every, notes = found
        self.indices, key_indices = choose(columns, keys, header, len(every))
        self.names = tuple(label(header, i) for i in self.indices)
        self.header, self.account = header, Account(assumed=list(notes), counts="row")
        self._columns = [every[i] for i in self.indices]
        self._keys = [every[i] for i in key_indices]
        for name, column in zip(self.names, self._columns, strict=True):
            if column.dtype.kind not in "fiu" or column.ndim != 1:
                raise InputError(f"{name!r} holds {column.dtype}, not one real number a row.")
        lengths = {len(every[i]): label(header, i) for i in self.indices + key_indices}
        if len(lengths) > 1:
            listed = ", ".join(f"{name!r} has {length:,}" for length, name in lengths.items())
            raise InputError(f"the columns differ in length: {listed}. Choose some that match.")

    def chunks(self, keep_empty: bool) -> Iterator[Chunk]:
        """The values in file order. An array has no empty rows to keep or drop."""
        for start in range(0, len(self._columns[0]), _CHUNK_ROWS):
            rows = slice(start, start + _CHUNK_ROWS)
            parts = [np.asarray(column[rows], dtype=np.float64) for column in self._columns]
            yield Chunk(np.column_stack(parts), [key[rows] for key in self._keys])


def numpy_columns(path: Path, transpose: bool) -> Columns:
    """The columns of a memory-mapped vector, matrix or record array."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise InputError(
            f"the array is damaged or holds Python objects ({error}). Save it as floats."
        ) from None
    header = array.dtype.names or ()
    if array.ndim not in (1, 2) or (header and array.ndim != 1):
        raise InputError(f"the array has shape {array.shape}. Save it as (rows, columns).")
    if not array.size:
        raise InputError("the array is empty.")
    return Columns(header, [array[name] for name in header] or _split(array, transpose))


def matlab_columns(path: Path, transpose: bool) -> Columns:
    """Each vector under its name, each column of a matrix M as ``M_1``, and fields as ``s.a``."""
    from scipy.io import loadmat, whosmat

    try:
        with path.open("rb") as file:
            size = sum(math.prod(shape) for _, shape, _ in whosmat(file))
            content = {} if size > MAX_MATLAB_NUMBERS else loadmat(file, simplify_cells=True)
    except NotImplementedError:
        raise InputError("this is a MATLAB 7.3 file. Save it with save(..., '-v7').") from None
    except Exception as error:  # SciPy reports damage by many kinds of error.
        raise InputError(f"the MATLAB file is damaged ({error}).") from None
    if size > MAX_MATLAB_NUMBERS:
        raise InputError(f"the file is past the limit of {MAX_MATLAB_NUMBERS:,} numbers.")
    found: dict[str, np.ndarray] = {}
    arrays = dict(_variables(content))
    for name, array in arrays.items():
        if array.ndim == 1:
            found[name] = array
        elif len(arrays) == 1 or not _lies_across(array.T if transpose else array):
            found |= {f"{name}_{k}": c for k, c in enumerate(_split(array, transpose), 1)}
    if not found:
        raise InputError(
            "the file holds no vector, and no matrix with a column for each sensor. "
            "Save a MATLAB table with writetable or parquetwrite."
        )
    return Columns(list(found), list(found.values()))


def _variables(content: dict[str, Variable], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in content.items():
        if isinstance(value, dict):
            yield from _variables(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and not name.startswith("__"):
            usable = value.ndim in (1, 2) and value.size and not value.dtype.names
            if usable:
                yield prefix + name, value


def _lies_across(array: np.ndarray) -> bool:
    return array.ndim == 2 and array.shape[1] > _MAX_COLUMNS_OVER_ROWS * len(array)


def _split(array: np.ndarray, transpose: bool) -> list[np.ndarray]:
    table = array.T if transpose else array
    if _lies_across(table):
        fix = "Leave out" if transpose else "If a row holds one sensor, give"
        raise InputError(f"the array has shape {array.shape}. {fix} --transpose.")
    return list(np.atleast_2d(table.T))


def wav_columns(path: Path, transpose: bool) -> Columns:
    """A column for each channel."""
    from scipy.io import wavfile

    if transpose:
        raise InputError("a WAV file has a column for each channel. Leave out --transpose.")
    if path.stat().st_size > MAX_WAV_BYTES:
        raise InputError(f"the WAV file is past the limit of {MAX_WAV_BYTES / 1e9:g} GB.")
    try:
        bits, end = _wav_layout(path)
        with path.open("rb") as file, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            samples = wavfile.read(io.BytesIO(file.read(end)) if end else file)[1]
    except Exception as error:  # SciPy reports damage by many kinds of error.
        raise InputError(f"the WAV file is damaged or compressed ({error}).") from None
    if not samples.size:
        raise InputError("the WAV file holds no samples.")
    spare = 8 * samples.itemsize - bits if samples.dtype.kind in "iu" and bits else 0
    # The valid bits belong at the top, but some recorders put them at the bottom.
    while spare > 0 and (samples & (2**spare - 1)).any():
        spare -= 1
    samples = samples >> spare if spare > 0 else samples
    cut = any("EOF" in str(each.message) for each in caught)
    notes = ["the WAV file is cut short, and is read as far as it goes"] if cut else []
    return Columns((), list(np.atleast_2d(samples.T)), notes)


def _wav_layout(path: Path) -> tuple[int, int | None]:
    """The valid bits of a sample, and the end of the last whole frame if the next one is cut."""
    with path.open("rb") as file:
        order = ">" if file.read(12)[:4] == b"RIFX" else "<"
        while True:
            name, size = struct.unpack(f"{order}4sI", file.read(8))
            start = file.tell()
            if name == b"data":
                break
            if name == b"fmt ":
                fields = file.read(min(size, 20)).ljust(20, b"\0")
                kind, frame, bits, valid = struct.unpack(f"{order}H10x2H2xH", fields)
            file.seek(start + size + size % 2)
    rest = path.stat().st_size - start
    held = rest if size == 0xFFFFFFFF else min(size, rest)
    end = start + held - held % frame if held % frame else None
    return valid if kind == _EXTENSIBLE and valid else bits, end
