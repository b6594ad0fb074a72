"""Digests of settings that are the same in every process."""

import dataclasses
import hashlib
import re
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jda.problems.problem import Problem
from jda.problems.targets import FunctionTarget

BITS = 40  # of each number: the last few can differ between machines
PROBES = 64


def fingerprint(value: Any) -> str:
    """Return a digest of a problem, or of options made of dataclasses, arrays and plain values."""
    digest = hashlib.sha256()
    for part in _parts(value):
        digest.update(part + b"\0")
    return digest.hexdigest()[:20]


def _parts(value: Any) -> Iterator[bytes]:
    if isinstance(value, Problem) and isinstance(value.target, FunctionTarget):
        value = vars(value) | {"target": _traced(value)}
    if isinstance(value, np.ndarray | np.number | jax.Array | int | float):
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
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        yield from _parts([type(value).__name__, fields])
    elif hasattr(value, "__dict__"):
        yield from _parts([getattr(value, "__name__", type(value).__name__), dict(vars(value))])
    else:
        yield repr(value).encode()


def _traced(problem: Problem) -> list[Any]:
    """Describe a target function by its program, its constants and some of its values.

    The values stand for the constants of inner programs, which a jaxpr's text leaves out.
    """
    low, high = problem.source.extent(1e-4)
    points = np.random.default_rng(0).uniform(low, high, (PROBES, problem.source.dim))
    with jax.enable_x64():
        program = jax.make_jaxpr(problem.targets)(points)
        values = np.nan_to_num(np.asarray(problem.targets(points), np.float32))
    text = re.sub(r" at 0x[0-9a-f]+", "", str(program))
    return [text, [np.asarray(constant) for constant in program.consts], values]
