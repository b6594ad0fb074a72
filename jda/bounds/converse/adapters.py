"""From a problem to what the converse reads: one sender's source, and its channel's table."""

import numpy as np

from jda.bounds.converse import link
from jda.bounds.converse.source import SenderSource
from jda.problems.channels import Channel
from jda.problems.problem import Problem

STEP = 2 / 3  # between coarse inputs, and between outputs, in the channel's detail
ROUGH_STEP = 1 / 8  # between outputs, for a noise whose density has an edge or a kink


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
