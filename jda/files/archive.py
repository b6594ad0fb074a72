"""Read an `.npz` archive that may be damaged. Each size is checked before it is allocated."""

import contextlib
import io
import json
import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.lib import format as npy

from jda.errors import InputError

MOST_BYTES = 2**30  # of all entries together, unpacked
MOST_TEXT_BYTES = 2**22  # of one JSON entry, at four bytes for each character
METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # zipfile unpacks the others without a bound
HEADERS = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0}
DAMAGE = (
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


class NewerFormatError(InputError):
    """A file is sound for all we know, but a later jda wrote it."""

    @classmethod
    def of(cls, path: Path, version: float, known: int) -> Self:
        return cls(
            f"{path} has format version {version}, newer than the {known} that this jda reads: "
            "upgrade jda"
        )


class Archive:
    """The entries of an open archive. Each can be read once, so none can multiply."""

    def __init__(self, entries: zipfile.ZipFile) -> None:
        size = sum(entry.file_size for entry in entries.infolist())
        if size > MOST_BYTES:
            raise ValueError(f"it unpacks to {size:,} bytes, and the limit is {MOST_BYTES:,}")
        self._entries = entries
        self._taken: set[str] = set()

    def array(self, name: str) -> np.ndarray:
        """Return an entry of finite numbers."""
        array = self._read(name, "fiu", MOST_BYTES)
        if array.size and not np.isfinite([array.min(), array.max()]).all():
            raise ValueError(f"{name} holds a value that is not finite")
        return array

    def json(self, name: str) -> Any:
        """Return the value of an entry of strict JSON text."""
        text = self._read(name, "U", MOST_TEXT_BYTES).item()
        return json.loads(text, parse_float=_finite, parse_constant=_finite)

    def _read(self, name: str, kinds: str, most: int) -> np.ndarray:
        if name in self._taken:
            raise ValueError(f"it names {name} more than once")
        self._taken.add(name)
        try:
            entry = self._entries.getinfo(f"{name}.npy")
        except KeyError:
            raise ValueError(f"it has no entry {name}") from None
        if entry.compress_type not in METHODS:
            raise ValueError(f"{name} is compressed in a way that NumPy does not write")
        if entry.file_size > most:
            raise ValueError(f"{name} takes {entry.file_size:,} bytes, and the limit is {most:,}")
        with self._entries.open(entry) as file:
            shape, _, dtype = HEADERS[npy.read_magic(file)](file)
            if dtype.kind not in kinds or (dtype.kind != "U" and dtype.itemsize not in (4, 8)):
                raise ValueError(f"{name} holds values of the type {dtype}")
            if math.prod(shape) * dtype.itemsize != entry.file_size - file.tell():
                raise ValueError(f"{name} claims the shape {shape}, which is not what it holds")
            file.seek(0)
            return npy.read_array(file, allow_pickle=False)


@contextlib.contextmanager
def opened(path: Path, kind: str, content: bytes | None = None) -> Iterator[Archive]:
    """Open the file, or its `content`, as a `kind`. Damage seen in the block is an InputError."""
    try:
        with path.open("rb") if content is None else io.BytesIO(content) as file:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is no .npz archive")
            with zipfile.ZipFile(file) as entries:
                yield Archive(entries)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    except MemoryError as error:
        raise InputError(f"cannot read {path}: it does not fit in memory") from error
    except DAMAGE as error:
        raise InputError(f"{path} is damaged, or is not a {kind}: {error}") from error


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(f"its JSON holds {text}, which is not finite")
    return value
