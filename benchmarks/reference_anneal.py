"""Algorithm 1 in NumPy, on top of `benchmarks.reference`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from benchmarks import reference
from benchmarks.reference import Array, Encoder, Problem


@dataclass(frozen=True)
class Schedule:
    """The parameters of Algorithm 1. Temperatures are multiples of the linear code's distortion.

    Attributes:
        t_max: The first temperature.
        t_min: Cooling stops below this temperature.
        alpha: The cooling factor.
        sweeps: Sweeps at each temperature.
        slots: The most local models that a sender may have.
        perturbation: The deviation of the kick to each line's height and slope, over sqrt(P).
        merge_distance: Lines closer than this where they carry mass are merged, over sqrt(P).
        min_mass: Models with less probability than this are dropped.
        power_gain: Each sweep multiplies lambda by (P / target) to this power; 0 fixes lambda.
        final_sweeps: Sweeps of the zero-entropy iteration.
        refinement: The zero-entropy iteration divides the source step by this.
    """

    t_max: float = 3.0
    t_min: float = 1e-3
    alpha: float = 0.95
    sweeps: int = 20
    slots: int = 32
    perturbation: float = 0.2
    merge_distance: float = 0.05
    min_mass: float = 1e-6
    power_gain: float = 0.1
    final_sweeps: int = 100
    refinement: int = 4

    def __post_init__(self) -> None:
        if not (0 < self.alpha < 1 and 0 < self.t_min <= self.t_max):
            raise ValueError("the schedule needs 0 < alpha < 1 and 0 < t_min <= t_max")

    def temperatures(self) -> Array:
        steps = int(np.log(self.t_min / self.t_max) / np.log(self.alpha))
        return self.t_max * self.alpha ** np.arange(steps + 1.0)


class PiecewiseAffine(NamedTuple):
    """A deterministic encoder on the real line: M sorted breaks and M + 1 lines between them."""

    breaks: Array
    weights: Array

    def __call__(self, x: Array) -> Array:
        lines = self.weights[np.searchsorted(self.breaks, x)]
        return lines[..., 0] + lines[..., 1] * x

    def with_power(self, power: float) -> "PiecewiseAffine":
        """Return the map scaled to the given power under a standard Gaussian source."""
        x = reference.uniform_nodes(8.0, 1e-4)
        actual = np.average(self(x) ** 2, weights=np.exp(-0.5 * x**2))
        return PiecewiseAffine(self.breaks, self.weights * np.sqrt(power / actual))


class State(NamedTuple):
    """The random encoders and their multipliers at one absolute temperature."""

    temperature: float
    encoders: list[Encoder]
    lam: Array


def duplicate(encoder: Encoder, marginal: Array, slots: int) -> Encoder:
    """Copy as many models as there are free slots, heaviest first (step 1)."""
    weights, p = encoder
    chosen = np.argsort(-(marginal @ p))[: max(slots - len(weights), 0)]
    p = p.copy()
    p[:, chosen] /= 2
    return Encoder(np.vstack([weights, weights[chosen]]), np.hstack([p, p[:, chosen]]))


def perturb(
    encoder: Encoder, x: Array, marginal: Array, size: float, rng: np.random.Generator
) -> Encoder:
    """Shift each line, and tilt it about the centre of its cell (step 2)."""
    weights, p = encoder
    centre = (marginal * x) @ p / (marginal @ p)
    shift, tilt = size * rng.standard_normal((2, len(weights)))
    kick = np.stack([shift - tilt * centre, tilt], axis=1)
    return Encoder(weights + kick.astype(weights.dtype), p)


def equilibrate(
    problem: Problem, state: State, sweeps: int, power: Sequence[float], power_gain: float
) -> State:
    """Sweep at the state's temperature while lambda steers towards the target power (step 3)."""
    temperature, encoders, lam = state
    for _ in range(sweeps):
        encoders = reference.sweep(problem, encoders, lam, temperature)
        lam = lam * (reference.powers(problem, encoders) / np.asarray(power)) ** power_gain
    return State(temperature, encoders, lam)


def merge(encoder: Encoder, x: Array, marginal: Array, distance: float, min_mass: float) -> Encoder:
    """Give each close or nearly empty model's probability to a heavier one (step 4)."""
    weights, p = encoder
    moments = (np.vander(x.astype(float), 3, increasing=True).T * marginal) @ p
    m0, m1, m2 = moments[:, :, None] + moments[:, None, :]
    a, b = (weights[:, None] - weights).transpose(2, 0, 1)
    gaps = (a * a * m0 + 2 * a * b * m1 + b * b * m2) / np.maximum(m0, 1e-300)
    p = p.copy()
    heaviest, *others = np.argsort(-moments[0])
    kept = [heaviest]
    for k in others:
        nearest = kept[gaps[k, kept].argmin()]
        if gaps[k, nearest] < distance**2 or moments[0, k] <= min_mass:
            p[:, nearest] += p[:, k]
        else:
            kept.append(k)
    return Encoder(weights[kept], p[:, kept])


def harden(problem: Problem, state: State) -> list[PiecewiseAffine]:
    """Give every x its best model, with breaks where the interpolated local costs cross."""
    maps = []
    for i, x in enumerate(problem.nodes[: problem.senders]):
        costs = reference.local_costs(problem, i, state.encoders, state.lam[i]).astype(float)
        best = costs.argmin(1)
        edges = np.flatnonzero(np.diff(best))
        left, right = best[edges], best[edges + 1]
        before = costs[edges, right] - costs[edges, left]
        after = costs[edges + 1, left] - costs[edges + 1, right]
        breaks = x[edges] + np.diff(x)[edges] * before / (before + after)
        lines = state.encoders[i].weights[np.append(best[0], right)]
        maps.append(PiecewiseAffine(breaks, lines.astype(float)))
    return maps


def refine(problem: Problem, state: State, factor: int) -> tuple[Problem, State]:
    """Return the problem on finer source grids, and the hardened state on them at T = 0."""
    nodes, encoders = list(problem.nodes), []
    for i, (breaks, weights) in enumerate(harden(problem, state)):
        count = len(nodes[i])
        places = np.arange((count - 1) * factor + 1) / factor
        nodes[i] = np.interp(places, np.arange(count), nodes[i])
        p = np.eye(len(weights), dtype=problem.dtype)[np.searchsorted(breaks, nodes[i])]
        encoders.append(Encoder(weights.astype(problem.dtype), p))
    return replace(problem, nodes=(nodes[0], nodes[1])), State(0.0, encoders, state.lam)


def anneal(
    problem: Problem,
    power: Sequence[float],
    schedule: Schedule | None = None,
    *,
    lam: Sequence[float] | None = None,
    seed: int = 0,
    callback: Callable[[State], None] | None = None,
) -> list[PiecewiseAffine]:
    """Design one deterministic encoder for each sender.

    Args:
        problem: The problem and its grids.
        power: Each sender's target power, met exactly. When `schedule.power_gain` is 0, it sets
            only the first line and the units of the schedule.
        schedule: The parameters of the algorithm.
        lam: The first multipliers; by default, those at which the linear code has `power`.
        seed: Seeds the perturbations.
        callback: Called with the state after the merge at each temperature. `harden` turns that
            state into deterministic encoders.
    """
    if len(power) != problem.senders or not all(value > 0 for value in power):
        raise ValueError(f"expected {problem.senders} positive power(s), not {power}")
    schedule = schedule or Schedule()
    rng = np.random.default_rng(seed)
    unit, slopes = reference.linear_code(problem, power)
    senders = list(zip(problem.x, problem.marginals, np.sqrt(power), strict=True))
    encoders = [reference.linear_encoder(problem, i, value) for i, value in enumerate(power)]
    state = State(np.inf, encoders, slopes if lam is None else np.asarray(lam, float))

    for temperature in unit * schedule.temperatures():
        encoders = [
            perturb(duplicate(e, px, schedule.slots), x, px, schedule.perturbation * scale, rng)
            for e, (x, px, scale) in zip(state.encoders, senders, strict=True)
        ]
        state = State(float(temperature), encoders, state.lam)
        state = equilibrate(problem, state, schedule.sweeps, power, schedule.power_gain)
        encoders = [
            merge(e, x, px, schedule.merge_distance * scale, schedule.min_mass)
            for e, (x, px, scale) in zip(state.encoders, senders, strict=True)
        ]
        state = state._replace(encoders=encoders)
        if callback is not None:
            callback(state)

    fine, state = refine(problem, state, schedule.refinement)
    maps = harden(fine, equilibrate(fine, state, schedule.final_sweeps, power, schedule.power_gain))
    if schedule.power_gain == 0:
        return maps
    return [g.with_power(value) for g, value in zip(maps, power, strict=True)]
