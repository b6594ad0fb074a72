"""From a problem to the tables that the converse reads, and to its bound for one sender or two."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from jda.bounds.converse import link, source
from jda.bounds.converse.bound import Bound, converse
from jda.bounds.converse.link import InputPower, Inputs, Line
from jda.bounds.converse.source import SenderSource
from jda.problems.channels import Channel
from jda.problems.problem import Problem

STEP = 2 / 3  # between coarse inputs, and between outputs, in the channel's detail
ROUGH_STEP = 1 / 8  # between outputs, for a noise whose density has an edge or a kink
REACH = 6.0  # the table's inputs, in rms of the input plus deviations of the noise
ESCAPED = 3e-4  # if more of the inputs would lie beyond it, the table is widened
PASSES = 3  # at most, to find the table's span or the split of a shared power


def obstacle(problem: Problem) -> str | None:
    """Return why the converse does not serve this problem, or None if it does."""
    if problem.target.input_share or problem.cost.free_slope:
        return "it does not cover a cost or target that mixes reading and input, as Witsenhausen's"
    if len(problem.ports) > 2:
        return "it does not cover many senders"
    if problem.senders > 1 and problem.setting != "function":
        return "with several senders, it covers only a function of two sources"
    if problem.access.interfere and not problem.channel.additive:
        return "on a shared channel, it needs a receiver that can subtract one sender's signal"
    if problem.link.loss_rate:
        return "it does not cover lost packets"
    if not problem.scalar or problem.source.dim > 2:
        return "it needs scalar sources and side information, and one channel use for each"
    return None


def source_of(problem: Problem, sender: int) -> SenderSource:
    """Return this sender's source, with any other sender's reading given to the decoder."""
    scales, loss = np.sqrt(np.asarray(problem.weights)), float(problem.side.loss)
    return SenderSource(problem.law, sender, lambda v: scales * problem.targets(v), loss)


def link_of(problem: Problem, span: float) -> link.LinkTable:
    """Return the channel's table, for inputs up to about `span`."""
    channel = problem.channel
    if channel.symbols:
        y, gain, weight = channel.outputs(channel.symbols, 1.0)
        k = weight * channel.likelihood(y, gain, np.arange(float(channel.symbols))[:, None])
        return link.discrete(k, np.zeros(channel.symbols))

    detail, peak = channel.detail(), np.inf if channel.peak is None else float(channel.peak)
    span = min(span, peak)
    while span > 4 * detail and _saturated(channel, span / 2):
        span /= 2
    # Whole steps, so that every input puts a noise with edges on the same number of outputs.
    whole = 2 * detail * np.ceil(span / (2 * detail))
    step = detail * (STEP if problem.noise.smooth else ROUGH_STEP) * (1 + 1e-9)
    y, gain, weight = channel.outputs(whole, step)

    def probabilities(u: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return weight[columns] * channel.likelihood(y[columns], gain[columns], u[:, None])

    beyond = whole < peak and not _saturated(channel, whole)
    return link.continuous(probabilities, len(y), min(whole, peak), STEP * detail, beyond)


def _saturated(channel: Channel, span: float) -> bool:
    """Say whether the receiver cannot tell any larger input from one at ±`span`."""
    if not channel.saturates or (channel.peak is not None and span >= channel.peak):
        return False
    y, gain, weight = channel.outputs(span, channel.detail())
    ends = np.array([[-span], [span]])
    near, far = (weight * channel.likelihood(y, gain, u) for u in (ends, 1e15 * ends))
    return bool(np.abs(near - far).sum() < 1e-7)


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
    own, noise = source_of(problem, sender), problem.noise_variance
    rough = source.survey(own)
    if rough.known:
        return Bound(Line(0.0, 0.0), 0.0, 0.0, False)
    guess, reach = power.limit or noise, REACH
    if power.price:  # where a distortion of the form c / (1 + P) would settle
        c = rough.slope * rough.tooth**2
        guess = max(np.sqrt(c * noise / power.price) - noise, 0.1 * noise)
    for _ in range(PASSES):
        table = link_of(problem, reach * (np.sqrt(guess) + np.sqrt(noise)))
        inputs = Inputs(table, power, guess)
        bound = converse(source.tabulate(own, rough, inputs.information()), inputs, *search)
        if power.price and bound.power > 2 * guess:
            guess = bound.power
        elif bound.escaped > ESCAPED:
            reach *= 2.5
        else:
            break
    return bound
