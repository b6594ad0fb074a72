"""Recognise a target function in a folder of format 1, whose digests hold the text of a jaxpr."""

import re
from pathlib import Path

import jax
import numpy as np

from jda.files import design_file
from jda.files.stored import fields_of
from jda.measuring.evaluation import evaluate
from jda.problems.objective import FunctionTarget
from jda.problems.problem import Problem
from jda.sweeps.fingerprint import fingerprint

PROBES = 64
TOLERANCE = 1e-4  # as a share of the distortion


def is_for(problem: Problem, digest: str, design: Path | None) -> bool:
    """Say whether a digest of format 1, and the design that carries it, are of this problem.

    The digest comes out the same only while JAX prints the function as it did. Failing that, the
    design decides. The settings of a folder have none, and leave the verdict to its designs.
    """
    if not isinstance(problem.target, FunctionTarget):
        return False
    with jax.enable_x64():
        return design is None or digest == _digest(problem) or _serves(design, problem)


def _digest(problem: Problem) -> str:
    low, high = problem.source.extent(1e-4)
    points = np.random.default_rng(0).uniform(low, high, (PROBES, problem.source.dim))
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
