"""One sender's map, a line or a periodic map, and what its channel's output says of it.

Readings are standardised here. A shape is one period of a map, from -1/2 to 1/2.
"""

import dataclasses
from typing import cast

import jax
import numpy as np

from jda.codes.encoders import Polyline
from jda.codes.lookup import Lookup
from jda.designers.base import Request
from jda.designers.search.baselines import structured
from jda.designers.search.settings.designer import AnnealedDesigner
from jda.problems import settings
from jda.problems.channels import Channel
from jda.problems.problem import Problem

REACH = 6.5  # deviations that a map covers, at least
SHAPE_KNOTS = 13
CORE_RHO = (0.97, 0.995)  # below, the core may not fold; above, its shape stays the same
CORE_CSNR = (3.0, 30.0)  # above, the best shape is straight
MOST_OUTPUTS = 40  # a link with more gets a lookup at chosen outputs only
POINTS = (256, 16384)  # of a lookup's quadrature
FADING_GAINS = np.geomspace(0.03, 2.4, 14)
BACKOFFS = 2 ** -np.arange(0, 3, 0.25)  # of a map's amplitude, on a link that saturates
OVERDRIVE = 2.0  # the highest rms that is tried, in useful ones
QUANTIZER_WIDTHS = np.linspace(2.0, 9.0, 15)
LEAST_VARIANCE = 1e-12
LEAST_EXPLAINED = 1e-4  # the share of a reading's variance that a line's output is taken to remove


def annealed_shape(problem: Problem, variance: float, effort: str, seed: int) -> Polyline | None:
    """Return the middle period of the core's code for a reading foretold to this `variance`."""
    if problem.csnr is None:
        return None
    csnr = float(np.median(problem.csnr))
    if not CORE_CSNR[0] <= csnr <= CORE_CSNR[1]:
        return None
    pair = settings.side_info(np.clip(np.sqrt(max(1 - variance, 0)), *CORE_RHO).round(3), csnr=csnr)
    pair = dataclasses.replace(pair, channel=problem.channel)
    with jax.enable_x64():
        search = AnnealedDesigner().search(pair, Request(effort=effort, seed=seed))
        (members,) = structured.scan(search.fine, "sawtooth", search.workers)
        (line,) = cast(tuple[Polyline], search.finished([members[0].candidate]).encoders)
    pieces = line.pieces()[1:-1]
    if not pieces:
        return None
    x, u = min(pieces, key=lambda piece: abs(piece[0][[0, -1]].mean()))
    phase = np.sin(np.linspace(-np.pi / 2, np.pi / 2, SHAPE_KNOTS)) / 2
    values = np.interp(phase, (x - x[0]) / np.ptp(x) - 0.5, u[:, 0])
    values = values - values[::-1]
    return Polyline(phase, values[:, None] / values[-1]) if values[-1] else None


def quantizer(channel: Channel, width: float, lag: float, reach: float) -> Polyline:
    """Return the line of a digital link. Its thresholds are moved by `lag` steps."""
    symbols = channel.symbols or 1
    edges = (np.arange(1, symbols) + lag - symbols / 2) * width / symbols
    reach = max(reach, width)
    return Polyline.of_steps(np.r_[-reach, edges, reach], np.arange(symbols))


def within_peak(line: Polyline, channel: Channel) -> Polyline:
    return line if channel.peak is None else line.clipped(float(channel.peak))


def lookups(line: Polyline, channel: Channel, folds: bool) -> tuple[Lookup, ...]:
    """Return the Gaussians that stand for the likelihood, over a line or over one period."""
    found = []
    for gain in FADING_GAINS if channel.fades else [1.0]:
        y = _knots(line, channel, gain)
        _, place, variance = _posterior(line, channel, y, np.array(gain), folds)
        if not folds:  # the filter has its own prior, so this one is divided out
            explained = np.maximum(1 - variance, LEAST_EXPLAINED)
            place, variance = place / explained, variance / explained
        found.append(Lookup(y, place, variance))
    return tuple(found)


def noise_of(line: Polyline, channel: Channel, folds: bool) -> float:
    """Return the variance of the added noise that would tell as much as the channel's output."""
    span = float(np.abs(line.u).max())
    y, gain, weight = channel.outputs(span, max(channel.detail(), span / 40), 1e-4)
    mass, _, variance = _posterior(line, channel, y, gain[:, None], folds)
    error = float(np.average(variance, weights=mass * weight))
    return error if folds else error / max(1 - error, LEAST_EXPLAINED)


def best_rms(line: Polyline, rms: float, channel: Channel, folds: bool) -> float:
    """Return the best rms input, up to `rms`, for a map whose own is 1."""
    if not channel.saturates:
        return rms
    tried = min(rms, OVERDRIVE * float(channel.useful_rms())) * BACKOFFS
    noises = [noise_of(within_peak(line.scaled(r), channel), channel, folds) for r in tried]
    return float(tried[np.argmin(noises)])


def _knots(line: Polyline, channel: Channel, gain: float) -> np.ndarray:
    """Return the outputs near which the estimate bends."""
    if channel.symbols:
        return np.arange(float(channel.symbols))
    u, unit = gain * np.asarray(line.u[:, 0]), float(channel.unit)
    ends = np.add.outer([u.min(), u.max()], unit * np.array([-5, -3, -2, -1, 1, 2, 3, 5]))
    wanted = np.unique(np.r_[u, ends.ravel(), np.linspace(u.min(), u.max(), 9)].round(9))
    if channel.additive or channel.fades:
        return wanted
    y = np.sort(channel.outputs(np.abs(u).max(), channel.detail() / 2, 1e-6).y)
    if len(y) <= MOST_OUTPUTS:
        return y
    evenly = np.linspace(1, len(y) - 2, MOST_OUTPUTS // 2).astype(int)
    return y[np.unique(np.r_[0, -1, evenly, np.searchsorted(y[:-1], wanted)] % len(y))]


def _posterior(
    line: Polyline, channel: Channel, y: np.ndarray, gain: np.ndarray, folds: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the mass, mean and variance of the reading: even on a period, Gaussian on a line."""
    low, high = line.x[0], line.x[-1]
    climb = np.diff(line.u[:, 0]) / np.maximum(np.diff(line.x), 1e-300) * (np.diff(line.x) > 0)
    count = 4 * np.abs(climb).max() * (high - low) / channel.detail() + 32 * (channel.symbols or 0)
    count = int(np.clip(count, *POINTS))
    x = low + (np.arange(count) + 0.5) * (high - low) / count
    near = channel.plausible(y[:, None], gain, np.abs(line.u).max())
    weight = np.asarray(channel.likelihood(near, gain, line(x))) + 1e-200
    weight = weight if folds else weight * np.exp(-np.minimum(x**2 / 2, 200))
    mass = weight.sum(1)
    mean = weight @ x / mass
    return mass, mean, np.maximum(weight @ x**2 / mass - mean**2, LEAST_VARIANCE)
