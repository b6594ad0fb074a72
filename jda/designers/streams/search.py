"""Find the maps of one sensor that keeps nothing, for a filter on a grid.

Sawtooths are tuned first, and then maps are annealed against the filter's own prediction.
"""

import dataclasses
import functools
import statistics
from collections.abc import Callable, Sequence
from typing import cast

import jax
import numpy as np

from jda.choices import Progress
from jda.codes.encoders import Polyline
from jda.codes.stream import StreamCode
from jda.codes.stream_encoder import StreamEncoder
from jda.designers.base import Request
from jda.designers.finishing.candidate import Candidate as SideInfoCode
from jda.designers.search.settings.designer import AnnealedDesigner
from jda.designers.streams import maps
from jda.designers.streams.fitting import fit_scales
from jda.designers.streams.race import Race, StreamCandidate
from jda.designers.streams.scenarios import LINE, Scenario
from jda.errors import TooLargeError
from jda.problems.distributions import gaussian_mixture
from jda.problems.stream import Stream
from jda.runtime.workers import Workers

# The periods of one cycle. A wrong fold of one sawtooth does not fit the next, which exposes a
# slip. Two periods have near common multiples, on which a filter stays for dozens of steps. The
# first pattern has none within 24 folds: every wrong track loses over two nats a step.
# A line ends a slip for certain, which readings with jumps need.
PATTERNS = (
    (1.37, 1.01, 1.42, 1.08, 1.25, 1),
    (LINE, 1.5, 1.22, 1),
    (LINE, 1.3, 1),
    (LINE, 1),
)
FIRST_PERIOD = 8.2  # in deviations of a step
FIRST_WIDTH = 5.0  # of a clipped line, in deviations of a reading
COARSE, FINE = 1.15, 1.05  # the ratios between the sizes that are tried
CLOSE = 10 ** (0.5 / 10)  # annealing does not make up for more than this
FOLD = 7.8  # an annealed fold is about so many deviations of the prediction's error wide
MOST_SPREAD = 0.9  # of the prediction's error, in deviations of a reading
LEAST_SPREAD = 0.7  # of a component of that error, in rms errors: a narrow one makes fine grids
ANNEALED_SPAN = 3.5  # deviations: past them annealing sees too little mass to place folds
FORECAST_SCRIPTS = 4  # behind the shape of the prediction's error


@dataclasses.dataclass(frozen=True, eq=False)
class AnnealedFolds:
    """A side-information code, and the width of the folds that it was made for, in deviations."""

    code: SideInfoCode
    fold: float

    def stretched(self, span: float, narrowest: float) -> Callable[[float], Polyline]:
        """Return the maker of copies with other periods, which reach out to `span` about 0."""
        shape, fold = cast(Polyline, self.code.encoders[0]), self.fold
        if 2 * fold < ANNEALED_SPAN:  # there are enough folds to measure and to repeat
            fold = maps.fold_width(shape, fold, fold)
            shape = maps.continued(shape, ANNEALED_SPAN, span * fold / narrowest, fold)
        return lambda period: shape.moved(period / fold, 0)


@dataclasses.dataclass(frozen=True)
class Cycle:
    """A plan of maps that take turns, after a line at step 0. Without periods it is that line.

    Attributes:
        width: Of the line, in deviations of a reading. None leaves it unclipped.
        widening: That of the filter.
        periods: In deviations of a step.
        annealed: Gives the folds their shape. Without it they are sawtooths.
    """

    width: float | None
    widening: float
    periods: tuple[float, ...] = ()
    annealed: AnnealedFolds | None = None

    def sized(self, size: float) -> "Cycle":
        return dataclasses.replace(self, periods=tuple(size * each for each in self.periods))

    def candidate(self, scenario: Scenario) -> StreamCandidate:
        problem = cast(Stream, scenario.first_order)
        source = problem.source
        mean, span = float(source.mean), float(source.span)
        periods = tuple(each * float(source.step_deviation) for each in self.periods)
        ramp = maps.line(problem, self.width * float(source.deviation) if self.width else 2 * span)
        if not periods:
            line = maps.at_full_power(problem, ramp, [scenario.readings()])
            encoder, method = StreamEncoder((scenario.at_gain(line),)), "linear"
        elif self.annealed:
            copy = self.annealed.stretched(span, min(periods))
            encoder = _encoder(scenario, ramp, periods, lambda p: copy(p).moved(1, mean))
            method = self.annealed.code.method
        else:
            encoder = _encoder(scenario, ramp, periods, functools.partial(maps.sawtooth, problem))
            method = "sawtooth"
        decoder = maps.filter_for(problem, encoder, self.widening)
        code = StreamCode(scenario.problem, (encoder,), decoder)
        history = self.annealed.code.history if self.annealed else None
        return StreamCandidate(code, method, (periods or (LINE,),), history)


def resized(race: Race, plan: Cycle, ratio: float) -> Cycle:
    """Return the plan with its folds at their best size nearby."""
    return race.climbed(lambda size: [plan.sized(size)], ratio, 1)


def best_line(race: Race) -> Cycle:
    """Return the line, clipped where that leaves more of the link to the usual readings."""
    problem, best = race.scenario.problem, Cycle(None, race.scenario.widenings[0])
    reach = np.sqrt(problem.power) * problem.source.span / problem.source.deviation
    if problem.bits or reach >= problem.channel.useful_peak():
        best = dataclasses.replace(best, width=FIRST_WIDTH)
        for ratio in (COARSE**2, FINE):
            best = race.climbed(functools.partial(_widths, best), ratio)
    return best_filter(race, best)


def best_filter(race: Race, plan: Cycle) -> Cycle:
    """Return the plan with the filter that decodes it best."""
    plans = [dataclasses.replace(plan, widening=each) for each in race.scenario.widenings]
    return race.best(plans) if len(plans) > 1 else plan


def folded(
    race: Race, line: Cycle, plain: float, method: str, rounds: int, progress: Progress
) -> tuple[list[Cycle], list[str]]:
    """Return the tuned sawtooths, then the annealed maps that `method` asks for; and warnings.

    `plain` is the distortion of the best code without folds.
    """
    source, warnings = cast(Stream, race.scenario.first_order).source, []
    first = min(FIRST_PERIOD, float(source.span / source.step_deviation))
    starts = [Cycle(line.width, race.scenario.widenings[0], each).sized(first) for each in PATTERNS]
    progress("tuning sawtooths", 0, 2)
    saws = race.climbed(lambda size: [each.sized(size) for each in starts], COARSE)
    progress("tuning sawtooths", 1, 2)
    saws = resized(race, saws, FINE)
    progress("tuning sawtooths", 2, 2)
    if race.candidate(saws.sized(1 / COARSE)) is None:
        warnings.append("finer folds may gain more, but their filter would have too many nodes")
    found = [saws]
    folds = saws.periods[-1] * source.step_deviation < 2 * ANNEALED_SPAN * source.deviation
    promising = folds and race.distortion(saws) < CLOSE * plain
    if method == "lattice" or (method == "auto" and promising):
        try:
            methods = ["lattice", *["refine"] * (method == "auto")]
            found.append(_annealed(race, saws, methods, rounds, progress))
        except TooLargeError:
            if method == "lattice":
                raise
            warnings.append("the maps are not annealed, as that would not fit in memory")
    return found, warnings


def _widths(line: Cycle, size: float) -> list[Cycle]:
    return [dataclasses.replace(line, width=cast(float, line.width) * size)]


def _encoder(
    scenario: Scenario,
    ramp: Polyline,
    periods: Sequence[float],
    fold: Callable[[float], Polyline],
) -> StreamEncoder:
    """Return the encoder that opens with the line, and then takes a map of each period in turn."""
    problem, samples = scenario.problem, scenario.stretches()
    line = maps.at_full_power(problem, ramp, samples)
    cycle = (
        line if period == LINE else maps.at_full_power(problem, fold(period), samples, share)
        for period, share in zip(periods, maps.power_shares(periods), strict=True)
    )
    return StreamEncoder((line, *cycle), lead=1)


def _annealed(
    race: Race, start: Cycle, methods: Sequence[str], rounds: int, progress: Progress
) -> Cycle:
    """Design a map for the filter's prediction by each method, judge it by the filter, and repeat.

    A side-information problem counts a wrong fold once, and a stream pays for it until it has
    recovered. So the map is designed for a prediction that is worse than the filter's, by what
    keeps its folds as wide as the filter wants them: at first, as in the tuned sawtooths. Copies
    of it, stretched to their periods, take the sawtooths' turns.
    """
    stage, latest, found = "annealing", start, []
    for done in range(rounds):
        progress(stage, done, rounds)
        candidate = race.candidate(latest) or latest.candidate(race.scenario)  # or its error
        designed = _design_maps(race, candidate, methods)
        same = race.best([dataclasses.replace(latest, annealed=each) for each in designed])
        latest = resized(race, same, FINE)
        found.append(latest)
        if latest == same:  # the next round would meet the same problem
            break
    progress(stage, rounds, rounds)
    return race.best(found)


def _design_maps(race: Race, start: StreamCandidate, methods: Sequence[str]) -> list[AnnealedFolds]:
    """Design maps for readings of unit variance, and a prediction z that suits the periods.

    The law of x - z has the shape of the filter's errors of prediction, less the slips among them.
    """
    scenario, errors = race.scenario, race.prediction_errors(start.code, FORECAST_SCRIPTS)
    problem = cast(Stream, scenario.first_order)
    deviation = float(problem.source.deviation)
    period = statistics.geometric_mean(each for each in start.periods[0] if each != LINE)
    usual = errors[np.abs(errors) <= np.quantile(np.abs(errors), 0.999)]
    weights, spreads = fit_scales(usual, min(len(problem.source.weights), 2), LEAST_SPREAD)
    spread = min(period / FOLD / deviation, MOST_SPREAD)
    spreads *= spread / np.sqrt(weights @ spreads**2)
    covariances = 1 - spread**2 + spreads[:, None, None] ** 2 * np.diag([1.0, 0.0])
    law = gaussian_mixture(weights, np.zeros((len(weights), 2)), covariances)
    predicted = dataclasses.replace(problem.one_step, source=law)
    saw = maps.at_full_power(problem, maps.sawtooth(problem, period), [scenario.readings()])
    saw = saw.moved(1 / deviation, -float(problem.source.mean) / deviation)
    starts = [SideInfoCode((saw,), "sawtooth+refine")]  # only "refine" begins there
    with jax.enable_x64():  # the filter judges the maps, so they need no report of their own
        search = AnnealedDesigner().search(predicted, Request(effort="quick", seed=scenario.seed))
    codes = Workers(search.plan.threads).map("", lambda m: search.best(m, True, starts), methods)
    return [AnnealedFolds(code, FOLD * spread) for code in codes]
