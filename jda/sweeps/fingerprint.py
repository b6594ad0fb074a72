"""Digests of settings that are the same in every process, and under every version of JAX.

Folders store these digests, so that of a problem or of options must never change. Something new
enters a digest only where it differs from what earlier versions did.
"""

import dataclasses
import hashlib
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jda.annealing.options import Annealing
from jda.files.stored import fields_of
from jda.problems.objective import FunctionTarget
from jda.problems.problem import Problem

BITS = 40  # of each number: the last few can differ between machines
PROBES, REACH = 4096, 5.0  # where a target function is read: how often, and how many deviations out
FIRST_OPTIONS = (
    *("t_start", "t_stop", "cooling", "sweeps", "tolerance"),
    *("perturbation", "merge_distance", "slots", "family", "runs"),
)


def fingerprint(value: Any) -> str:
    """Return a digest of a problem, or of options made of dataclasses, arrays and plain values."""
    digest = hashlib.sha256()
    for part in _parts(value):
        digest.update(part + b"\0")
    return digest.hexdigest()[:20]


def _options(annealing: Annealing) -> dict[str, Any]:
    plain = vars(Annealing())
    return {k: v for k, v in vars(annealing).items() if k in FIRST_OPTIONS or v != plain[k]}


def _parts(value: Any) -> Iterator[bytes]:
    if isinstance(value, Problem):
        probed = {"target": _probed(value)} if isinstance(value.target, FunctionTarget) else {}
        yield from _parts(["Problem", fields_of(value) | probed])
    elif isinstance(value, Annealing):
        yield from _parts(["Annealing", _options(value)])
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
