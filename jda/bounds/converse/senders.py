"""The least distortion that the converse allows a problem, with one sender or with two."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from jda.bounds.converse import adapters, source
from jda.bounds.converse.bound import Bound, converse
from jda.bounds.converse.link import InputPower, Inputs, Line
from jda.problems.problem import Problem

REACH = 6.0  # the table's inputs, in rms of the input plus deviations of the noise
ESCAPED = 3e-4  # if more of the inputs would lie beyond it, the table is widened
PASSES = 3  # at most, to find the table's span or the split of a shared power


class SliceSearch(NamedTuple):
    effort: float
    seed: int


class Floor(NamedTuple):
    """No code within these `powers` has less `distortion`, nor any code a lower `cost`."""

    distortion: float
    powers: np.ndarray | None
    cost: float | None
    proven: bool


def floor(problem: Problem, search: SliceSearch) -> Floor:
    """Return the bound. Each of two senders is bounded with the other's reading at the decoder."""
    senders, limits = range(problem.senders), problem.power_limits()
    if problem.lam is not None:
        bounds = [
            _alone(problem, i, InputPower(price=float(problem.lam[i])), search) for i in senders
        ]
        line, power, _, proven = max(bounds, key=lambda bound: bound.line.intercept)
        return Floor(line.at(power), np.full(len(senders), power), line.intercept, proven)
    if limits is None:
        bounds = [_alone(problem, i, InputPower(), search) for i in senders]
        return Floor(max(bound.line.intercept for bound in bounds), None, None, bounds[0].proven)
    if problem.senders == 2 and problem.shared_power:
        return Floor(_shared(problem, float(limits.sum()), search), limits, None, False)
    bounds = [_alone(problem, i, InputPower(float(limits[i])), search) for i in senders]
    least = max(bound.line.at(limit) for bound, limit in zip(bounds, limits, strict=True))
    return Floor(least, limits, None, all(bound.proven for bound in bounds))


def _shared(problem: Problem, total: float, search: SliceSearch) -> float:
    """Return the bound at the split of the power that is kindest to the code.

    Each line holds at every power, so lines from a few splits bound them all.
    """
    lines: list[tuple[Line, Line]] = []

    def least(share: float) -> float:
        return max(max(a.at(share * total), b.at((1 - share) * total)) for a, b in lines)

    share = 0.5
    for _ in range(PASSES):
        powers = InputPower(share * total), InputPower((1 - share) * total)
        first, second = (_alone(problem, i, powers[i], search).line for i in range(2))
        lines.append((first, second))
        found = optimize.minimize_scalar(least, bounds=(0, 1), options={"xatol": 1e-9})
        if found.fun > 0.998 * least(share):
            break
        share = float(np.clip(found.x, 1e-3, 1 - 1e-3))
    return float(found.fun)


def _alone(problem: Problem, sender: int, power: InputPower, search: SliceSearch) -> Bound:
    """Return one sender's bound, on tables that are planned again if they prove too small."""
    own, noise = adapters.source_of(problem, sender), problem.noise_variance
    rough = source.survey(own)
    if rough.known:
        return Bound(Line(0.0, 0.0), 0.0, 0.0, False)
    guess, reach = power.limit or noise, REACH
    if power.price:  # where a distortion of the form c / (1 + P) would settle
        c = rough.slope * rough.tooth**2
        guess = max(np.sqrt(c * noise / power.price) - noise, 0.1 * noise)
    for _ in range(PASSES):
        link = adapters.link_of(problem, reach * (np.sqrt(guess) + np.sqrt(noise)))
        inputs = Inputs(link, power, guess)
        bound = converse(source.tabulate(own, rough, inputs.information()), inputs, *search)
        if power.price and bound.power > 2 * guess:
            guess = bound.power
        elif bound.escaped > ESCAPED:
            reach *= 2.5
        else:
            break
    return bound
