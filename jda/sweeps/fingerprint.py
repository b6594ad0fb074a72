"""Digests of settings that are the same in every process, and under every version of JAX.

Folders store these digests, so that of a problem or of options must never change. Something new
enters a digest only where it differs from what earlier versions did.
"""

import dataclasses
import hashlib
import re
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

from jda.annealing.options import Annealing
from jda.files import design_file
from jda.files.stored import fields_of
from jda.measuring.evaluation import evaluate
from jda.problems.base import BaseProblem
from jda.problems.objective import FunctionTarget
from jda.problems.problem import Problem

BITS = 40  # of each number: the last few can differ between machines
PROBES, REACH = 4096, 5.0  # where a target function is read: how often, and how many deviations out
FIRST_PROBES = 64  # in a folder of format 1
TOLERANCE = 1e-4  # of a design that is evaluated again, as a share of its distortion
FIRST_OPTIONS = (
    *("t_start", "t_stop", "cooling", "sweeps", "tolerance"),
    *("perturbation", "merge_distance", "slots", "family", "runs"),
)


def fingerprint(value: object) -> str:
    """Return a digest of a problem, or of options made of dataclasses, arrays and plain values."""
    digest = hashlib.sha256()
    for part in _parts(value):
        digest.update(part + b"\0")
    return digest.hexdigest()[:20]


def _parts(value: object) -> Iterator[bytes]:
    if isinstance(value, Problem):
        probed = {"target": _probed(value)} if isinstance(value.target, FunctionTarget) else {}
        yield from _parts(["Problem", fields_of(value) | probed])
    elif isinstance(value, Annealing):
        plain = vars(Annealing())
        options = {k: v for k, v in vars(value).items() if k in FIRST_OPTIONS or v != plain[k]}
        yield from _parts(["Annealing", options])
    elif isinstance(value, np.ndarray | np.number | jax.Array | int | float):
        mantissa, exponent = np.frexp(np.asarray(value, float))
        yield repr(np.shape(value)).encode()
        yield (np.ldexp(np.round(mantissa * 2**BITS), exponent - BITS) + 0.0).tobytes()
    elif isinstance(value, tuple | list):
        yield f"[{len(value)}".encode()
        for item in value:
            yield from _parts(item)
    elif isinstance(value, dict):
        yield from _parts([(key, value[key]) for key in sorted(value)])
    elif dataclasses.is_dataclass(value):
        yield from _parts([type(value).__name__, fields_of(value)])
    elif hasattr(value, "__dict__"):
        yield from _parts([getattr(value, "__name__", type(value).__name__), dict(vars(value))])
    else:
        yield repr(value).encode()


def _probed(problem: Problem) -> np.ndarray:
    """Describe a target function by its values, to seven digits, at evenly scattered points.

    The points are not random, since NumPy may change its draws from one version to the next.
    """
    mean, covariance = problem.source.moments()
    strides = 2 ** (np.arange(1, len(mean) + 1) / (len(mean) + 1))
    shares = np.arange(1, PROBES + 1)[:, None] * strides % 1
    points = mean + REACH * np.sqrt(np.diag(covariance)) * (2 * shares - 1)
    with jax.enable_x64(), np.errstate(over="ignore"):
        return np.nan_to_num(np.asarray(problem.targets(points), np.float32))


def matches_format1(problem: BaseProblem, digest: str, design: Path | None) -> bool:
    """Say whether a digest of format 1, and the design that carries it, are of this problem.

    It holds the text of a jaxpr, so it is the same only while JAX prints as it did. Failing that,
    the design decides. The settings of a folder have none, and leave the verdict to its designs.
    """
    if not (isinstance(problem, Problem) and isinstance(problem.target, FunctionTarget)):
        return False
    with jax.enable_x64():
        return design is None or digest == _format1_digest(problem) or _serves(design, problem)


def _format1_digest(problem: Problem) -> str:
    low, high = problem.source.extent(1e-4)
    points = np.random.default_rng(0).uniform(low, high, (FIRST_PROBES, problem.source.dim))
    program = jax.make_jaxpr(problem.targets)(points)
    values = np.nan_to_num(np.asarray(problem.targets(points), np.float32))
    text = re.sub(r" at 0x[0-9a-f]+", "", str(program))
    traced = [text, [np.asarray(constant) for constant in program.consts], values]
    return fingerprint(fields_of(problem) | {"target": traced})


def _serves(path: Path, problem: Problem) -> bool:
    """Say whether, for `problem`, a design's encoders give its distortion and decoder again."""
    design, blank = design_file.read(path), {"target": FunctionTarget(None)}
    if fingerprint(fields_of(design.problem)) != fingerprint(fields_of(problem) | blank):
        return False
    fresh, old = evaluate(problem, design.encoders), design.decoder
    likeliest = np.argsort(old.density)[-max(old.mesh.size // 20, 1) :]
    columns = np.split(old.mesh.points()[likeliest], np.cumsum(old.dims)[:-1], axis=1)
    received = [part[:, 0] if part.shape[1] == 1 else part for part in columns]
    change = np.mean((fresh.decoder(*received) - old(*received)) ** 2)
    distortion = design.report["distortion"]
    return max(abs(fresh.distortion - distortion), change) < TOLERANCE * distortion
