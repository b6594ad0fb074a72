"""Read and write `design.npz`. `docs/formats.md` describes it.

A file may be damaged, so each size is checked before it is allocated.
"""

import contextlib
import dataclasses
import io
import json
import math
import os
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
from numpy.lib import format as npy

from jda.errors import InputError
from jda.files.stored import STORED, built, check_design, check_part, fields_of
from jda.measuring.report import Report
from jda.measuring.solution import Solution, require_design
from jda.problems.objective import FunctionTarget
from jda.runtime.atomic import deliver

FORMAT_VERSION = 4
FILE_NAME = "design.npz"
R = TypeVar("R", bound=Report)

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


def save(design: Solution, path: str | os.PathLike[str], *, force: bool = False) -> None:
    """Write `design` to the file `path`, atomically. An existing file needs `force`."""
    require_design(design)
    deliver({Path(path): content(design)}, force)


def content(design: Solution) -> bytes:
    """Return the file of `design`, in the earliest version of the format that holds it."""
    arrays: dict[str, Any] = {"format_version": 1}
    names = ["problem", "encoders", "decoder", "trace"]
    if design.excerpt:
        names.append("excerpt")
    layout = {name: _packed(getattr(design, name), name, arrays) for name in names}
    arrays |= {"layout": json.dumps(layout), "report": json.dumps(design.report, allow_nan=False)}
    file = io.BytesIO()
    np.savez_compressed(file, **arrays)
    return file.getvalue()


def read(path: Path, content: bytes | None = None) -> Solution:
    """Open a design from its file or folder, or from the file's `content`."""
    path = path / FILE_NAME if path.is_dir() else path
    with _opened(path, content) as archive:
        parts = {name: _unpacked(part, archive) for name, part in archive.json("layout").items()}
        design = Solution(report=archive.json("report"), **parts)
        check_design(design)
        return design


def read_report(path: Path, kind: type[R]) -> R:
    """Return only the report of a design file, which must be of this `kind`."""
    with _opened(path) as archive:
        return kind.of(archive.json("report"))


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
def _opened(path: Path, content: bytes | None = None) -> Iterator[Archive]:
    """Open a design file, or its `content`. Damage seen in the block is an InputError."""
    try:
        with path.open("rb") if content is None else io.BytesIO(content) as file:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is no .npz archive")
            with zipfile.ZipFile(file) as entries:
                archive = Archive(entries)
                version = archive.array("format_version").item()
                if version < 1 or version != int(version):
                    raise ValueError(f"there is no format version {version}")
                if version > FORMAT_VERSION:
                    raise NewerFormatError.of(path, version, FORMAT_VERSION)
                yield archive
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    except MemoryError as error:
        raise InputError(f"cannot read {path}: it does not fit in memory") from error
    except DAMAGE as error:
        raise InputError(f"{path} is damaged, or is not a jda design: {error}") from error


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(f"its JSON holds {text}, which is not finite")
    return value


def _packed(value: Any, key: str, arrays: dict[str, Any]) -> Any:
    """Return `value` as JSON, with each array moved into `arrays` under its path."""
    if isinstance(value, FunctionTarget):
        value = FunctionTarget(None)
    if dataclasses.is_dataclass(value):
        if not (form := STORED.get(type(value))):
            raise InputError(
                f"a {type(value).__name__} cannot be stored: describe it with jda.from_density "
                "or jda.channel_from_density"
            )
        fields = fields_of(value)
        versions = [form.later.get(name, form.version) for name in fields]
        arrays["format_version"] = max(arrays["format_version"], form.version, *versions)
        return {"type": form.name, **_packed(fields, key, arrays)}
    if isinstance(value, dict):
        return {name: _packed(item, f"{key}.{name}", arrays) for name, item in value.items()}
    if isinstance(value, tuple):
        return [_packed(item, f"{key}.{i}", arrays) for i, item in enumerate(value)]
    if hasattr(value, "shape"):
        arrays[key] = np.asarray(value)
        return {"array": key}
    return value


def _unpacked(value: Any, archive: Archive) -> Any:
    if isinstance(value, list):
        return tuple(_unpacked(item, archive) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return archive.array(value["array"])
    fields = {name: _unpacked(item, archive) for name, item in value.items() if name != "type"}
    if "type" not in value:
        return fields
    try:
        part = built(value["type"], fields)
    except InputError as error:  # it is the file that is at fault
        raise ValueError(error) from None
    check_part(part)
    return part
