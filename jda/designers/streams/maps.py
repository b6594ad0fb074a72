"""Structured maps for a stream, and the filter that goes with any maps."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from jda.codes.encoders import Polyline
from jda.codes.filter import Filter
from jda.codes.stream_encoder import Encoder
from jda.designers import waves
from jda.designers.finishing.candidate import Candidate as SideInfoCode
from jda.errors import TooLargeError
from jda.grids.settings.planning import round_size
from jda.problems.markov import Markov
from jda.problems.stream import Stream

ANNEALED_SPAN = 3.5  # deviations: past them annealing sees too little mass to place folds
ONE_FOLD = 0.3  # a price on the shift, so that two folds are not taken for one
CELL = 0.5  # in deviations of a step
MOST_CELL = 0.25  # in deviations of a reading
NODE_RISE = 1.4  # details of the channel from node to node: sums over a Gaussian then err by 1e-4
NODES_PER_SYMBOL = 8
MOST_NODES = 1 << 15
REACH = 7.0  # in deviations of a step's widest component
MOST_REACH = 64  # cells
# Restarts seed far folds, which now and then outlive the true one. Twenty times as many cost
# 0.1 dB, and shorten a recovery by one step.
RESTART = 5e-5  # times a step's share of the variance


def line(problem: Stream, width: float) -> Polyline:
    """Return a ramp over `width` about the mean, and level outside it. Its size is arbitrary."""
    return waves.ramp(problem.channel.symbols).moved(width, float(problem.source.mean))


def sawtooth(problem: Stream, period: float) -> Polyline:
    """Return a sawtooth over the source's span. Its size is arbitrary."""
    teeth = waves.repeated(waves.ramp(problem.channel.symbols), period, float(problem.source.span))
    return teeth.moved(1, float(problem.source.mean))


@dataclasses.dataclass(frozen=True, eq=False)
class AnnealedFolds:
    """A side-information code, and the width of the folds that it was made for, in deviations."""

    code: SideInfoCode
    fold: float

    def stretched(self, span: float, narrowest: float) -> Callable[[float], Polyline]:
        """Return the maker of copies with other periods, which reach out to `span` about 0."""
        shape, fold = cast(Polyline, self.code.encoders[0]), self.fold
        if 2 * fold < ANNEALED_SPAN:  # there are enough folds to measure and to repeat
            fold = fold_width(shape, fold, fold)
            shape = continued(shape, ANNEALED_SPAN, span * fold / narrowest, fold)
        return lambda period: shape.moved(period / fold, 0)


def fold_width(shape: Polyline, end: float, guess: float) -> float:
    """Return the shift, near `guess`, under which the fold that ends at `end` best repeats."""
    x, shifts = end - guess * np.linspace(0, 1, 200), guess * np.geomspace(0.6, 2.0, 600)
    misfit = np.abs(shape(x - shifts[:, None]) - shape(x)).mean(1)
    return float(shifts[np.argmin(misfit + ONE_FOLD * misfit.mean() * shifts / guess)])


def continued(shape: Polyline, reach: float, end: float, fold: float) -> Polyline:
    """Return `shape` up to `reach` on each side of 0, with its last folds repeated up to `end`."""
    for _ in range(2):
        width = fold_width(shape, reach, fold)
        last, count = shape.within(reach - width, reach), math.ceil((end - reach) / width)
        parts = [
            shape.within(float(shape.x[0]), reach),
            *(last.moved(1, k * width + width) for k in range(count)),
        ]
        shape = Polyline.of_pieces([(np.asarray(each.x), np.asarray(each.u)) for each in parts])
        shape = shape.moved(-1, 0)
    return shape


def at_full_power(
    problem: Stream, shape: Polyline, samples: Sequence[np.ndarray], share: float = 1.0
) -> Polyline:
    """Return `shape` as large as the peak and this share of the power allow, on each sample."""
    if problem.bits is not None:
        return shape
    power = max(np.mean(shape(x) ** 2) for x in samples)
    peak = problem.channel.useful_peak()
    gain = min(np.sqrt(share * problem.power / max(power, 1e-300)), peak / np.abs(shape.u).max())
    return Polyline(shape.x, np.clip(shape.u * gain, -peak, peak))


def _cell(source: Markov) -> float:
    return min(CELL * source.step_deviation, MOST_CELL * float(source.deviation))


def _split(problem: Stream, maps: Sequence[Polyline]) -> int:
    """Return how many nodes in each cell resolve the steepest of `maps`."""
    source, density, usual = cast(Markov, problem.source), 0.0, NODE_RISE * problem.channel.detail()
    for each in maps:
        width, rise = np.diff(each.x), np.abs(np.diff(each.u[:, 0]))
        x = (each.x[:-1] + width / 2)[width > 0]
        width, rise = width[width > 0], rise[width > 0]
        own = NODES_PER_SYMBOL / width if problem.bits else rise / width / usual
        mass = width * np.exp(-0.5 * ((x - source.mean) / source.deviation) ** 2) + 1e-300
        density = max(density, np.quantile(own, 0.9, weights=mass, method="inverted_cdf"))
    return round_size(density * _cell(source), least=1)


def filter_for(problem: Stream, encoder: Encoder, widening: float = 1.0) -> Filter:
    """Return the filter for `encoder`, on a grid that follows from the steps and the slopes.

    It expects steps that are `widening` times the source's.

    Raises:
        TooLargeError: The maps are too fine for a filter of a useful speed.
    """
    source = cast(Markov, problem.source)
    cell = _cell(source)
    cells = 2 * math.ceil(source.span / cell)
    split = _split(problem, encoder.maps)
    if cells * split > MOST_NODES:
        raise TooLargeError(
            f"this stream's filter would need {cells * split:,} nodes, and the limit is "
            f"{MOST_NODES:,}: lower the CSNR or the bits"
        )
    start = -cell * (cells - 1 / split) / 2
    nodes = source.mean + start + np.arange(cells * split) * (cell / split)
    inputs = np.stack([each(nodes) for each in encoder.maps]).reshape(-1, cells, split)
    reach = min(math.ceil(REACH * source.spreads.max() / cell), MOST_REACH, cells - 1)
    restart = RESTART * (1 - source.rho**2)
    first, width, chance = (np.array(value) for value in (start, cell, restart))
    believed = dataclasses.replace(source, spreads=widening * source.spreads)
    return Filter(believed, problem.channel, first, width, inputs, chance, encoder.lead, reach)


def power_shares(periods: Sequence[float]) -> list[float]:
    """Return each map's power in a cycle, as a share of the limit. A line's period is infinite.

    A folded map's error goes as period^2 / power, so the sum is least with powers as the periods.

    >>> power_shares([math.inf, 3, 1])
    [1.0, 1.5, 0.5]
    """
    folded = [each for each in periods if each < math.inf]
    return [each * len(folded) / sum(folded) if each < math.inf else 1.0 for each in periods]
