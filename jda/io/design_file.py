"""Read and write `design.npz`. `docs/formats.md` describes it."""

import dataclasses
import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from jda.codes.decoder import Decoder
from jda.codes.design import Design
from jda.codes.encoders import Patchwork, Polyline
from jda.codes.simulation import transmit
from jda.core.mesh import Mesh
from jda.errors import InputError
from jda.io.atomic import check_writable, replacing
from jda.problems.distributions import GaussianMixture, Laplace, NoisyCopy, Uniform
from jda.problems.problem import Problem
from jda.problems.tabulated import Tabulated
from jda.problems.targets import FunctionTarget, LinearTarget

FORMAT_VERSION = 1
FILE_NAME = "design.npz"
# These names, and the fields of these classes, are part of the format.
TYPES: dict[str, type] = {
    "problem": Problem,
    "gaussian_mixture": GaussianMixture,
    "laplace": Laplace,
    "uniform": Uniform,
    "noisy_copy": NoisyCopy,
    "tabulated": Tabulated,
    "linear_target": LinearTarget,
    "function_target": FunctionTarget,
    "mesh": Mesh,
    "polyline": Polyline,
    "patchwork": Patchwork,
    "decoder": Decoder,
}
DAMAGE = (ValueError, KeyError, TypeError, IndexError, AttributeError, EOFError, RuntimeError)


def save(design: Design, path: str | os.PathLike[str], *, force: bool = False) -> None:
    """Write `design` to the file `path`, atomically. An existing file needs `force`."""
    path = Path(path)
    check_writable(path, force)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as temporary:
        write(design, temporary)


def write(design: Design, path: Path) -> None:
    """Write `design` straight to `path`."""
    arrays: dict[str, Any] = {}
    names = ("problem", "encoders", "decoder", "trace")
    layout = {name: _packed(getattr(design, name), name, arrays) for name in names}
    arrays |= {"layout": json.dumps(layout), "report": json.dumps(design.report, allow_nan=False)}
    with path.open("wb") as file:
        np.savez_compressed(file, format_version=FORMAT_VERSION, **arrays)


def load(path: str | os.PathLike[str]) -> Design:
    """Open a design from its file, or from the folder that holds `design.npz`."""
    path = Path(path)
    path = path / FILE_NAME if path.is_dir() else path
    try:
        with path.open("rb") as file:
            if not zipfile.is_zipfile(file):
                raise InputError(
                    f"{path} is damaged, or is not a jda design: it is no .npz archive"
                )
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                return _read(archive, path)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    except (*DAMAGE, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is damaged, or is not a jda design: {error}") from error


def _read(archive: Any, path: Path) -> Design:
    version = int(archive["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} that this jda "
            "reads: upgrade jda"
        )
    if version < 1:
        raise ValueError(f"there is no format version {version}")
    layout = json.loads(str(archive["layout"]))
    parts = {name: _unpacked(part, archive) for name, part in layout.items()}
    design = Design(report=json.loads(str(archive["report"])), **parts)
    _check(design)
    return design


def _check(design: Design) -> None:
    """Make sure that the parts fit together, which the archive's checksums cannot tell."""
    decoder, problem = design.decoder, design.problem
    sizes = [(decoder.mesh.size, len(decoder.density)), (decoder.mesh.size, len(decoder.estimates))]
    for encoder in design.encoders:
        sizes.append(
            (len(encoder.x) if isinstance(encoder, Polyline) else encoder.mesh.size, len(encoder.u))
        )
    if len(design.encoders) != problem.senders or any(a != b for a, b in sizes):
        raise ValueError("its tables do not fit together")
    repr(design)
    v = problem.source.moments()[0][None]
    if not np.isfinite(transmit(design, v, np.zeros((1, sum(problem.channel_dims))))[0]).all():
        raise ValueError("its decoder gives no number")


def _packed(value: Any, key: str, arrays: dict[str, Any]) -> Any:
    """Return `value` as JSON, with each array moved into `arrays` under its path."""
    if isinstance(value, FunctionTarget):
        value = FunctionTarget(None)
    if dataclasses.is_dataclass(value):
        names = [name for name, kind in TYPES.items() if type(value) is kind]
        if not names:
            raise InputError(f"a {type(value).__name__} cannot be stored: use jda.from_density")
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"type": names[0], **_packed(fields, key, arrays)}
    if isinstance(value, dict):
        return {name: _packed(item, f"{key}.{name}", arrays) for name, item in value.items()}
    if isinstance(value, tuple):
        return [_packed(item, f"{key}.{i}", arrays) for i, item in enumerate(value)]
    if hasattr(value, "shape"):
        arrays[key] = np.asarray(value)
        return {"array": key}
    return value


def _unpacked(value: Any, archive: Any) -> Any:
    if isinstance(value, list):
        return tuple(_unpacked(item, archive) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        array = archive[value["array"]]
        if not np.isfinite(array).all():
            raise ValueError(f"{value['array']} holds a value that is not finite")
        return array
    fields = {name: _unpacked(item, archive) for name, item in value.items() if name != "type"}
    return TYPES[value["type"]](**fields) if "type" in value else fields
