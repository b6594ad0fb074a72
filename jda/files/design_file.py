"""Read and write `design.npz`. `docs/formats.md` describes it."""

import dataclasses
import io
import json
import os
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from jda.errors import InputError
from jda.files.archive import Archive, NewerFormatError, opened
from jda.files.consistency import check_design, check_part
from jda.files.stored import STORED, built, fields_of
from jda.measuring.report import Report
from jda.measuring.solution import Solution, require_design
from jda.problems.objective import FunctionTarget
from jda.runtime.atomic import deliver

FORMAT_VERSION = 4
FILE_NAME, KIND = "design.npz", "jda design"
R = TypeVar("R", bound=Report)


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
    with opened(path, KIND, content) as archive:
        _check_version(archive, path)
        parts = {name: _unpacked(part, archive) for name, part in archive.json("layout").items()}
        design = Solution(report=archive.json("report"), **parts)
        check_design(design)
        return design


def read_report(path: Path, kind: type[R]) -> R:
    """Return only the report of a design file, which must be of this `kind`."""
    with opened(path, KIND) as archive:
        _check_version(archive, path)
        return kind.of(archive.json("report"))


def _check_version(archive: Archive, path: Path) -> None:
    version = archive.array("format_version").item()
    if version < 1 or version != int(version):
        raise ValueError(f"there is no format version {version}")
    if version > FORMAT_VERSION:
        raise NewerFormatError.of(path, version, FORMAT_VERSION)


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
