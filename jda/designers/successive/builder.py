"""From a plan of periods and powers to encoders and their decoder, and the senders' order."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jda import bounds
from jda.codes.encoders import Polyline
from jda.codes.memoryless import MemorylessCode
from jda.codes.successive import JointLinearDecoder, Stage, SuccessiveDecoder
from jda.designers import waves
from jda.designers.successive import maps
from jda.designers.successive.folds import FoldPlan, Model
from jda.designers.successive.source import JointSource
from jda.problems.problem import Problem

GOLDEN = (5**0.5 - 1) / 2
LEAST_SHARE = 1e-4  # of its limit, for a sender that the best linear code leaves unused
CSNR_STEP_DB = 1.0  # senders whose limits are this close are modelled as one
MOST_STATES = 8  # it bounds the decoder's work for one sender
LEAST_CORRELATION = 1e-3  # between past and future, for a direction to be worth a state
LEAST_INNOVATION = 1e-9


class Step(NamedTuple):
    """How one reading follows from the state, and changes it: see `Stage`."""

    observation: np.ndarray
    innovation_variance: np.ndarray
    transition: np.ndarray
    noise_gain: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Builder:
    """Makes a problem's codes from the `shape` of one period. `backoff` flattens the lines."""

    problem: Problem
    source: JointSource
    shape: Polyline
    guards_silence: bool
    backoff: float = 1.0

    @functools.cached_property
    def model(self) -> Model:
        """The senders, in their own order."""
        problem, deviation = self.problem, self.source.deviation
        fit = np.asarray(problem.targets(np.diag(deviation)))
        limited = problem.csnr is not None and not problem.channel.saturates
        trade = limited and problem.shared_power
        csnr = float(problem.power_limits()[0] / problem.noise_variance) if trade else 0.0
        noises = self._line_sizes[1], self._fold_sizes[1]
        return Model(
            self.source.correlation,
            fit * problem.weights @ fit.T,
            *noises,
            csnr,
            limited,
            self.guards_silence,
        )

    @functools.cached_property
    def linear_plan(self) -> FoldPlan:
        """Lines, with the best linear code's split of the power."""
        periods, shares = self.model.lines()
        if self.model.csnr:
            slopes = np.ravel(bounds.best_linear(self.problem)[0])
            shares = np.maximum((slopes * self.source.deviation) ** 2 / self._limits, LEAST_SHARE)
        return FoldPlan(periods, shares / shares.mean())

    def linear(self, gains: np.ndarray | float = 1.0) -> MemorylessCode:
        """Return lines times `gains`, with the joint linear decoder wherever the link is linear."""
        problem, source = self.problem, self.source
        periods, shares = self.linear_plan.periods, self.linear_plan.shares * gains**2
        if not problem.channel.additive or problem.channel.saturates:
            order = ordered(source.correlation, self.model.line_noise, 0)
            return self.code(order, FoldPlan(periods, shares[order]))
        rms = np.sqrt(self._limits * shares)
        link = rms[:, None] * source.correlation
        precision = np.linalg.inv(link * rms + problem.noise_variance * np.eye(len(rms)))
        weights = precision @ link * source.deviation
        bias = problem.noise.moments()[0][0] * weights.sum(0)
        decoder = JointLinearDecoder(source.mean - bias, weights, precision, self._summed)
        return self._code([self._line.scaled(each) for each in rms], decoder)

    def code(self, order: np.ndarray, plan: FoldPlan) -> MemorylessCode:
        """Return the code of a plan, whose entries are in this decoding order."""
        source, channel = self.source, self.problem.channel
        lines, stages = {}, []
        steps = self._steps(tuple(order))
        for sender, period, share, step in zip(order, *plan, steps, strict=True):
            folds = bool(np.isfinite(period))
            part, lines[sender] = self._map(sender, period, share)
            period = np.array(period if folds else 1.0)
            stages.append(Stage(maps.lookups(part, channel, folds), period, *step, folds))
        decoder = SuccessiveDecoder(
            tuple(stages),
            source.mean,
            source.deviation,
            maps.FADING_GAINS if channel.fades else None,
            tuple(map(int, order)),
            self._summed,
        )
        return self._code([lines[sender] for sender in range(len(order))], decoder)

    @functools.cached_property
    def _steps(self) -> Callable[[tuple[int, ...]], list[Step]]:
        """Gives the state-space form for an order, and remembers it."""
        correlation = self.source.correlation
        return functools.cache(lambda order: state_space(correlation[np.ix_(order, order)]))

    def _code(
        self, lines: list[Polyline], decoder: SuccessiveDecoder | JointLinearDecoder
    ) -> MemorylessCode:
        encoders = tuple(map(Polyline.moved, lines, self.source.deviation, self.source.mean))
        return MemorylessCode(self.problem, encoders, decoder)

    @property
    def _summed(self) -> bool:
        return len(self.problem.weights) == 1

    @property
    def _line(self) -> Polyline:
        return waves.ramp().moved(2 * self.source.reach, 0).scaled(self.source.reach)

    @functools.cached_property
    def _limits(self) -> np.ndarray:
        return self.problem.power_limits()

    def _map(self, sender: int, period: float, share: float) -> tuple[Polyline, Polyline]:
        """Return the part of a sender's map that repeats, and all of it."""
        channel, reach, folds = self.problem.channel, self.source.reach, bool(np.isfinite(period))
        size = (self._fold_sizes if folds else self._line_sizes)[0][sender]
        if channel.symbols and not folds:  # interleaved thresholds tell more together
            lag = (sender * GOLDEN + 0.5) % 1 - 0.5
            line = maps.quantizer(channel, size / self.backoff, lag, reach)
            return line, line

        def whole(part: Polyline) -> Polyline:
            return waves.repeated(part, period, reach) if folds else part

        part = self.shape if folds else self._line
        size = size if folds else size * self.backoff
        if not channel.symbols:
            gain = size * np.sqrt(share / self.source.power(sender, whole(part)))
            part = maps.within_peak(part.scaled(gain), channel)
        return part.moved(period, 0) if folds else part, whole(part)

    @functools.cached_property
    def _line_sizes(self) -> np.ndarray:
        """Each sender's rms input, or its quantizer's width, and the noise that a line adds."""
        channel = self.problem.channel
        if not channel.symbols:
            return self._sizes(self._line, False)
        noises = [
            maps.noise_of(maps.quantizer(channel, width, 0, self.source.reach), channel, False)
            for width in maps.QUANTIZER_WIDTHS
        ]
        best = [maps.QUANTIZER_WIDTHS[np.argmin(noises)], min(noises)]
        return np.outer(best, np.ones(self.problem.senders))

    @functools.cached_property
    def _fold_sizes(self) -> np.ndarray:
        channel = self.problem.channel
        if channel.symbols:
            best = [1, maps.noise_of(self.shape, channel, True)]
            return np.outer(best, np.ones(self.problem.senders))
        rms = np.sqrt(np.mean(self.shape(np.linspace(-0.5, 0.5, 1001)) ** 2))
        return self._sizes(self.shape.scaled(1 / rms), True)

    def _sizes(self, part: Polyline, folds: bool) -> np.ndarray:
        channel, limits = self.problem.channel, np.sqrt(self._limits)
        groups = np.round(20 * np.log10(limits / limits[0]) / CSNR_STEP_DB)
        found = np.zeros((2, len(limits)))
        for group in np.unique(groups):
            own = groups == group
            limit = limits[own].min()
            rms = maps.best_rms(part, limit, channel, folds)
            noise = maps.noise_of(maps.within_peak(part.scaled(rms), channel), channel, folds)
            found[0, own], found[1, own] = limits[own] if rms == limit else rms, noise
        return found


def ordered(correlation: np.ndarray, noise: np.ndarray, first: int) -> np.ndarray:
    """Return the order in which each next reading is the one that noisy earlier ones tell best."""
    left, order = correlation.copy(), [first]
    while len(order) < len(left):
        last = order[-1]
        left -= np.outer(left[last], left[last]) / (left[last, last] + noise[last])
        covariance = left.diagonal().round(9)
        covariance[order] = np.inf
        order.append(int(covariance.argmin()))
    return np.array(order)


def state_space(correlation: np.ndarray) -> list[Step]:
    """Return a state-space form of readings in this order.

    The state keeps the directions of the past that correlate most with the future. One direction
    is exact for equal correlations or a Markov chain, and `MOST_STATES` for twice as many senders.
    """
    return _state_space(correlation, max(_state_space(correlation, MOST_STATES)[1], 1))[0]


def _state_space(correlation: np.ndarray, rank: int) -> tuple[list[Step], int]:
    whiten = np.linalg.inv(np.linalg.cholesky(correlation[::-1, ::-1]))[::-1, ::-1]
    known, found, needed = np.zeros((len(correlation), rank)), [], 0
    for k, column in enumerate(correlation):
        observation = known[k]
        innovation_variance = max(1 - observation @ observation, LEAST_INNOVATION)
        known = np.column_stack([known, (column - known @ observation) / innovation_variance**0.5])
        future = whiten[k + 1 :, k + 1 :] @ known[k + 1 :]
        strength, directions = np.linalg.eigh(future.T @ future)
        needed = max(needed, int((strength[1:] > LEAST_CORRELATION**2).sum()))
        kept = directions[:, 1:]
        found.append(
            Step(
                observation,
                np.array(innovation_variance),
                kept[:-1].T.copy(),
                kept[-1] / innovation_variance**0.5,
            )
        )
        known = known @ kept
    return found, needed
