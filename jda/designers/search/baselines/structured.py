"""Maps with a few parameters: sawtooths, spirals, staircases and staggered folds."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jda.codes.encoders import Encoder, Polyline
from jda.designers import waves
from jda.designers.finishing.candidate import Candidate, ranked
from jda.designers.search.baselines.frame import Frame, gains_free, simplex_search
from jda.problems.problem import Problem
from jda.runtime.workers import Workers

SHORTLIST = 4
Builder = Callable[[np.ndarray], Sequence[Encoder]]
Variants = list[tuple[Builder, np.ndarray]]  # ways to build encoders, and parameters to start from
RETUNING = (-0.45, -0.3, -0.15, 0.0, 0.2, 0.4)  # changes to a first parameter, which is a log


class Member(NamedTuple):
    """A measured map of a family, with the `variant` and the parameters that built it."""

    candidate: Candidate
    variant: int
    theta: np.ndarray


def sawtooths(frame: Frame) -> Variants:
    """The parameters are the log period, the phase, and if several senders fold, their lag."""
    problem, senders = frame.problem, frame.problem.senders
    shortest = min(3 * (problem.law.detail() / frame.deviation)[:senders].max(), 2.0)

    def family(slopes: Sequence[int]) -> Builder:
        def build(theta: np.ndarray) -> list[Encoder]:
            period = max(np.exp(theta[0]), shortest / 2)
            lags = np.cumsum(np.abs(slopes)) - 1 if len(theta) > 2 else np.zeros(senders)
            phases = theta[1] + theta[-1] * lags
            return [
                frame.folded(i, _comb(frame, period, phases[i]), period, slope=slope)
                if slope
                else frame.line(i)
                for i, slope in enumerate(slopes)
            ]

        return build

    periods = np.arange(np.log(shortest), np.log(12), 0.14)
    starts = np.array(list(itertools.product(periods, (0.5, 0.0))))
    if senders == 1:
        return [(family([1]), starts)]
    lagged = np.array(list(itertools.product(periods, [0.5], (0.0, 0.25))))
    if problem.access.interfere:  # folds in step add up to a fold of the sum, or of the difference
        return [(family([1] + [sign] * (senders - 1)), lagged) for sign in (1, -1)]
    one_line = [
        (family(list(1 - row)), starts if senders == 2 else lagged)
        for row in np.eye(senders, dtype=int)
    ]
    return [*one_line[::-1], (family([1] * senders), lagged)]


def staircases(frame: Frame) -> Variants:
    """On a shared channel one sender sends a staircase, and another a sawtooth between its steps.

    The parameters are the log step, the log period, the log share of a step's height that the
    sawtooth fills, and the staircase's phase. Any further senders join the staircase.
    """

    def family(fine: int) -> Builder:
        def build(theta: np.ndarray) -> list[Encoder]:
            step, period, fill = np.exp(theta[:3].clip(-4, 3))
            encoders, height = [], 0.0
            for i in range(frame.problem.senders):
                if i != fine:
                    edges, centres = frame.bins(i, _comb(frame, step, theta[3]), step)
                    stairs = frame.placed(i, Polyline.of_steps(edges, centres))
                    height = float(np.abs(np.diff(stairs.u[:, 0])).max(initial=frame.rms[i] / 100))
                    encoders.append(stairs)
            edges, centres = frame.bins(fine, _comb(frame, period, 0.5), period)
            saw = waves.teeth(edges, centres, fill * height / period)
            encoders.insert(fine, frame.restored(fine, saw.clipped(fill * height / 2)))
            return list(encoders)

        return build

    detail = (frame.problem.law.detail() / frame.deviation).max()
    steps = np.log(np.geomspace(min(3 / frame.rms.min(), 1.0), 2.5, 9))
    periods = np.log([min(5 * detail, 4.0), min(3.5 * detail, 3.0), min(7 * detail, 5.5)])
    starts = np.array(list(itertools.product(steps, periods, np.log([0.7]), (0.5, 0.0))))
    return [(family(fine), starts) for fine in (frame.problem.senders - 1, 0)]


def spirals(frame: Frame) -> Variants:
    """The parameters are the log pitch, the stretch, and for scalar sources the phase."""
    if not frame.scalar_sources:
        starts = itertools.product(np.log(np.geomspace(0.15, 4, 10)), (1.3, 1.8))
        return [(lambda theta: [_nearest_on_spiral(frame, theta)], np.array(list(starts)))]
    senders = frame.problem.senders

    def build(theta: np.ndarray) -> list[Encoder]:
        x = np.sinh(np.linspace(-1, 1, 2001) * np.arcsinh(9 / 0.05)) * 0.05
        angle = np.exp(theta[0]) * np.abs(x) ** np.clip(theta[1], 0.3, 1.5)
        turn = angle + theta[2]
        u = (np.sign(x) * angle)[:, None] * np.c_[np.cos(turn), np.sin(turn)]
        return [frame.placed(i, Polyline(x, own)) for i, own in enumerate(np.split(u, senders, 1))]

    angles = np.log(np.geomspace(0.3, 2 * frame.rms.max() + 2, 10))
    phases = (0.0, 0.8) if senders > 1 else (0.0,)
    return [(build, np.array(list(itertools.product(angles, (0.55, 0.8), phases))))]


def _has_spiral(problem: Problem) -> bool:
    shape = [(each.dim, each.uses) for each in problem.terminals]
    apart = len(problem.ports) == problem.senders
    return apart and not problem.channel.symbols and shape in ([(2, 1)], [(1, 2)], [(1, 1)] * 2)


@dataclasses.dataclass(frozen=True)
class StructuredFamily:
    """A structured baseline, the problems that it `suits`, and the same in words."""

    variants: Callable[[Frame], Variants]
    suits: Callable[[Problem], bool]
    serves: str


FAMILIES = {
    "sawtooth": StructuredFamily(
        sawtooths,
        lambda problem: problem.scalar and not problem.cost.free_slope,
        "scalar sources and channels, and a cost on E U^2",
    ),
    "spiral": StructuredFamily(
        spirals,
        _has_spiral,
        "two scalar senders, and one sender at 2:1 or 1:2, on analog channels of their own",
    ),
    "staircase": StructuredFamily(
        staircases, lambda problem: problem.access.interfere, "a shared channel"
    ),
}


def staggered(frame: Frame) -> list[Candidate]:
    """Return maps that fold in turns, so that each tells the decoder the others' folds."""
    senders = frame.problem.senders
    if len(frame.problem.ports) < 2 or not frame.problem.scalar:
        return []
    detail = np.sqrt(1 - frame.correlations[1] ** 2)
    least = max(detail, 3 * frame.problem.channel.unit / frame.rms.mean())
    found = []
    for count, spacing, zigzag in itertools.product(range(2, 8), (4.5, 6.5, 9.0), (False, True)):
        step = min(spacing * np.sqrt(detail * least), 3.0) * 2 / senders
        jumps = (np.arange(count) - (count - 1) / 2) * step
        if abs(jumps[0]) < 4.5 and count >= senders:
            maps = (
                frame.folded(i, jumps[i::senders], senders * step, zigzag) for i in range(senders)
            )
            found.append(Candidate(tuple(maps), "staggered"))
    return found


def scan(frame: Frame, method: str, workers: Workers, stage: str = "") -> list[list[Member]]:
    """Measure a family at its starts. Returns each variant's members, best first.

    Each value of the first parameter is tried once, and only the best get their other starts.
    """

    def measure(variant: int, build: Builder, theta: np.ndarray) -> Member:
        return Member(frame.refiner.measure(Candidate(tuple(build(theta)), method)), variant, theta)

    scans = []
    for variant, (build, starts) in enumerate(FAMILIES[method].variants(frame)):
        leads = np.unique(starts[:, 0], return_index=True)[1]
        own = functools.partial(measure, variant, build)
        found = sorted(workers.map(stage, own, starts[leads]), key=lambda m: m.candidate.cost)
        rest = np.delete(starts, leads, axis=0)
        rest = rest[np.isin(rest[:, 0], [member.theta[0] for member in found[:SHORTLIST]])]
        scans.append(sorted(found + workers.map(stage, own, rest), key=lambda m: m.candidate.cost))
    return scans


def retuned(frame: Frame, members: Sequence[Member]) -> list[Candidate]:
    """Measure these members on another grid, with their first parameter changed in a few ways."""
    trials = []
    for candidate, variant, theta in members:
        build, _ = FAMILIES[candidate.method].variants(frame)[variant]
        trials += [candidate.changed(build(np.r_[theta[0] + c, theta[1:]])) for c in RETUNING]
    return [frame.refiner.measure(trial) for trial in trials]


def tuned(frame: Frame, method: str, workers: Workers) -> Candidate:
    """Return the best member of a family, by a scan and then a simplex search."""
    variants, senders = FAMILIES[method].variants(frame), frame.problem.senders
    free = senders if gains_free(frame) else 0

    def tune(start: Member) -> Candidate:
        (build, _), theta = variants[start.variant], start.theta

        def member(point: np.ndarray) -> Candidate:
            gains = np.exp(point[len(theta) :]) if free else np.ones(senders)
            encoders = frame.refiner.scaled(build(point[: len(theta)]), gains)
            return frame.refiner.measure(Candidate(tuple(encoders), method))

        first = np.r_[theta, np.zeros(free)]
        options = {"fatol": 1e-5, "xatol": 0.01, "maxfev": 40 * len(first)}
        return simplex_search(member, first, 0.1, options)

    starts = [member for found in scan(frame, method, workers, "scanning") for member in found[:2]]
    return ranked(workers.map("tuning", tune, starts))[0]


def _comb(frame: Frame, period: float, phase: float) -> np.ndarray:
    """Return evenly spaced jumps all over the sources."""
    count = int(np.abs((frame.ends - frame.mean) / frame.deviation).max() / period) + 2
    return (np.arange(-count, count + 1) + phase) * period


def _nearest_on_spiral(frame: Frame, theta: np.ndarray) -> Encoder:
    """Send a power of the angle of the nearest point on a spiral with arms e^theta[0] apart."""
    from scipy import spatial

    form = frame.refiner.forms[0]
    x, pitch = (form.sender.x - frame.mean[:2]) / frame.deviation[:2], np.exp(theta[0]) / np.pi
    t = np.linspace(-1, 1, 40_001)
    angle = np.sqrt(np.abs(t)) * (np.abs(x).max() * 1.5 / pitch + np.pi)
    curve = (np.sign(t) * pitch * angle)[:, None] * np.c_[np.cos(angle), np.sin(angle)]
    nearest = spatial.KDTree(curve).query(x)[1]
    u = (np.sign(t) * angle ** np.clip(theta[1], 0.5, 3))[nearest]
    return form.fitted(form.of_samples(u[:, None]), frame.rms[0], 1.0)
