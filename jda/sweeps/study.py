"""The settings that all designs in one folder share, and the digests by which they are known.

A digest is the same in every process, and under every version of JAX. Folders store them, so that
of a problem or of options must never change. Something new enters a digest only where it differs
from what earlier versions did.
"""

import dataclasses
import functools
import hashlib
import re
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
from msgspec import structs

from jda.annealing.options import Annealing
from jda.errors import InputError
from jda.files import design_file
from jda.files.stored import fields_of
from jda.measuring.evaluation import evaluate
from jda.problems.base import BaseProblem
from jda.problems.network import Network
from jda.problems.objective import FunctionTarget
from jda.problems.problem import Problem
from jda.sweeps.plan import Job, MakeProblem, Point
from jda.sweeps.store import FORMAT_VERSION, Folder
from jda.sweeps.task import DesignStamp, Options, Stamp, Task

BITS = 40  # of each number: the last few can differ between machines
PROBES, REACH = 4096, 5.0  # where a target function is read: how often, and how many deviations out
FIRST_PROBES = 64  # in a folder of format 1
TOLERANCE = 1e-4  # of a design that is evaluated again, as a share of its distortion
FIRST_OPTIONS = (
    *("t_start", "t_stop", "cooling", "sweeps", "tolerance"),
    *("perturbation", "merge_distance", "slots", "family", "runs"),
)


class Study:
    """Everything about a sweep but its axes. It makes tasks, and knows its own results."""

    def __init__(self, make_problem: MakeProblem, options: Options) -> None:
        if not callable(make_problem):
            raise InputError("make_problem must be a function like jda.side_info, or a description")
        if not isinstance(options.annealing, Annealing | None):
            raise InputError(f"annealing must be a jda.Annealing, not {options.annealing!r}")
        self.options, self._data = options, None
        if (log := options.readings) is not None:
            # The readings take the place of the source, so any correlation will do.
            make_problem = functools.partial(make_problem, rho=0.0)
            values = [np.nan_to_num(log.series), np.isnan(log.series)]
            self._data = fingerprint([log.names, *values, log.times, options.block_rows])
        self._annealing = fingerprint(options.annealing or Annealing())
        self.problem = functools.cache(functools.partial(Point.problem, make_problem=make_problem))
        self._digest = functools.cache(lambda point: fingerprint(self.problem(point)))

    def refines(self, job: Job) -> bool:
        """Say whether designs may start from their neighbours. Those saw a log's later rows."""
        if self.options.finish == "none" or self._data:
            return False
        return self.task(job).designer().refines(self.problem(job.point))

    def stamp(self, point: Point) -> Stamp:
        """Describe the study. Its problem at any one point stands for `make_problem`."""
        return Stamp(
            format=FORMAT_VERSION,
            effort=self.options.effort,
            annealing=self._annealing,
            point=point.arguments,
            problem=self._digest(point),
            finish=self.options.finish,
            data=self._data,
        )

    def check(self, folder: Folder) -> None:
        """Refuse a folder whose settings, or any of whose scanned designs, are of another study."""
        if (theirs := folder.stamp()) is None:
            return
        stamps: dict[Path | None, Stamp] = {None: theirs}
        stamps |= {folder.path(job): report.sweep for job, report in folder.reports.items()}
        for design, stamp in stamps.items():
            if stamp.effort != self.options.effort:
                other = f"the effort {stamp.effort!r}"
            elif stamp.annealing != self._annealing:
                other = "other annealing options"
            elif stamp.finish != self.options.finish:
                other = "another finish"
            elif stamp.data != self._data:
                other = "other readings, or other blocks held out"
            elif not self._made(stamp, design):
                other = "another problem"
            else:
                continue
            raise InputError(
                f"{folder.root} holds a sweep with other settings ({other}): choose another folder"
            )

    def task(self, job: Job) -> Task:
        problem, shared = self.problem(job.point), structs.asdict(self.stamp(job.point))
        stamp = DesignStamp(**shared, csnr_db=_mean_csnr(problem), tried=[])
        if isinstance(problem, Network):
            stamp.analog = [k for k, s in enumerate(problem.transmitters, 1) if not s.bits]
        return Task(job, problem, self.options, stamp)

    def _made(self, stamp: Stamp, design: Path | None) -> bool:
        try:
            point = Point.of(**stamp.point)
            if self._digest(point) == stamp.problem:
                return True
            return stamp.format == 1 and _matches_format1(
                self.problem(point), stamp.problem, design
            )
        except (InputError, TypeError, OverflowError):
            return False


def _mean_csnr(problem: BaseProblem) -> float | None:
    if (limits := getattr(problem, "csnr", None)) is None:
        return None
    csnr = np.atleast_1d(np.asarray(limits, float)).tolist()
    return csnr[0] if np.ptp(csnr) == 0 else problem.mean_csnr_db(csnr)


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


def _matches_format1(problem: BaseProblem, digest: str, design: Path | None) -> bool:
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
