"""The search of a stream: which families of codes run, how each is tuned, and which code wins.

A Kalman filter decodes lines, pre-emphasis and the sawtooths of any sensors. A filter on a grid
serves one sensor that keeps nothing, whose maps are then also annealed against its prediction.
"""

import dataclasses
import functools
import statistics
from collections.abc import Callable, Iterable, Sequence
from typing import cast

import jax
import numpy as np

from jda.choices import Progress
from jda.designers import waves
from jda.designers.base import Request
from jda.designers.finishing.candidate import Candidate as SideInfoCode
from jda.designers.search.settings.designer import AnnealedDesigner
from jda.designers.streams.dpcm import LEAK_COST, best_dpcm
from jda.designers.streams.fitting import fit_scales
from jda.designers.streams.plans import (
    ANNEALED_SPAN,
    AnnealedFolds,
    MapPlan,
    SensorPlan,
    at_full_power,
)
from jda.designers.streams.race import Race, StreamCandidate, StreamPlan
from jda.designers.streams.scenarios import LINE, Scenario
from jda.errors import TooLargeError
from jda.problems.base import SILENCE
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
FORECAST_SCRIPTS = 4  # behind the shape of the prediction's error

LEAKS = 0.6 ** np.arange(1, 12)  # 1 less the emphasis
NEARER = 1.06 ** np.arange(8, -6, -1)  # factors on that, the fastest recovery first
WIDTHS = np.geomspace(2.0, 16.0, 9)
BENDS = (0.0, 0.25, 0.5, 1.0, 2.0)
BEND_COST = 0.02  # the share of the distortion that a compander must save
# On a log, a filter may expect steps so many times as wide as its law. Real steps run the same way
# for a while, which a law of the first order does not know. The grid tries its likeliest first.
WIDENINGS, GRID_WIDENINGS = (0.7, 1.4, 2.0, 3.0), (1.6, 1.15, 2.2)
PERIODS = np.geomspace(2.5, 40.0, 11)  # the middle of a cycle's, in deviations of a step
LONGEST_PERIOD = 5.0  # in deviations of a reading: past it a line does as well
NEARBY = 1.07 ** np.array([1, -1, 2, -2, 3])
FOLDED_EMPHASES = (0.3, 0.6, 0.9)  # as shares of the best emphasis without folds
# Sensors that move together see one step through periods this far apart, so that no wrong fold fits
# them all. Each sensor goes through that range in this many turns.
SPREAD, TURNS = 3.0, 6
GOLDEN = (3 - 5**0.5) / 2
FINAL_LENGTH = 2  # the folded finalists are judged again, on a run so many times as long
LEAST_GAIN = 10 ** (0.05 / 10)  # what a code must gain over a simpler one


@dataclasses.dataclass(frozen=True)
class Found:
    """The plan to deliver, its rivals, and what the search had to leave out.

    Attributes:
        keeping: The usual code of a sensor that keeps a reading: pre-emphasis, or with bits DPCM.
        sawtooth_ratio: The sawtooths' distortion over that of `best`, if they met on the same law.
    """

    best: StreamPlan
    linear: StreamPlan
    keeping: StreamPlan
    sawtooth: StreamPlan | None = None
    sawtooth_ratio: float | None = None
    warnings: tuple[str, ...] = ()


def searched(scenario: Scenario, method: str, rounds: int, progress: Progress) -> Found:
    """Return what `method` finds. "linear" does not fold, "auto" may, and the others must."""
    problem, calm = scenario.problem, Race(scenario.for_lines())
    progress("tuning lines", 0, 1)
    line = best_grid_line(calm) if scenario.first_order else None
    plain, settings = _without_folds(calm, line, method)
    progress("tuning lines", 1, 1)
    if method == "linear":
        return plain

    race, bar = Race(scenario), scenario.handicap([LINE]) * calm.distortion(plain.best)
    cycles, warnings = (
        best_grid_folds(race, line, bar, method, rounds, progress) if line else ([], [])
    )
    finalists = [*cycles]
    if method != "lattice" and (not line or (problem.memory and not problem.bits)):
        finalists += best_folds(race, settings, progress)
    if not finalists:
        return plain
    # The winner of many short runs is partly lucky, so a fresh run decides.
    steps, seed = FINAL_LENGTH * scenario.steps, scenario.seed + 1
    fresh, sawtooth = Race(dataclasses.replace(scenario, steps=steps, seed=seed)), finalists[0]
    progress("comparing", 0, 1)
    best = fresh.best(finalists[1:] if method == "lattice" and cycles else finalists)
    if best.on_grid:
        better = best_filter(fresh, best)
        best, sawtooth = better, better if best == sawtooth else sawtooth
    sawtooth, ratio = sawtooth if cycles else best, None
    pays = method != "auto" or LEAST_GAIN * fresh.distortion(best) <= bar
    if pays and not scenario.measured:
        ratio = fresh.distortion(sawtooth) / fresh.distortion(best)
    progress("comparing", 1, 1)
    winner = best if pays else plain.best
    return Found(winner, plain.linear, plain.keeping, sawtooth, ratio, tuple(warnings))


def _without_folds(race: Race, line: MapPlan | None, method: str) -> tuple[Found, MapPlan]:
    """Return the best codes that do not fold, and the best such settings for a Kalman filter."""
    scenario, problem = race.scenario, race.scenario.problem
    settings = best_lines(race)
    lines: list[StreamPlan] = [line] if line else []
    # For a law of the first order the grid is exact, also where the link is not linear.
    linear = race.best(lines if line and scenario.law.order == 1 else [*lines, settings])
    if problem.bits:
        dpcm = best_dpcm(race)
        best = race.best([linear, dpcm]) if problem.memory else linear
        return Found(best, linear, dpcm), settings
    emphasis = best_emphasis(race, settings)
    if not problem.memory:
        return Found(linear, linear, emphasis), settings
    bends = method == "auto" and (scenario.measured or problem.channel.saturates)
    settings = best_compander(race, emphasis) if bends else emphasis
    return Found(race.best([linear, settings]), linear, emphasis), settings


def retuned(scenario: Scenario, start: Found) -> Found:
    """Return the plans of another search, with only their sizes tuned again."""
    race, calm = Race(scenario), Race(scenario.for_lines())

    @functools.cache
    def again(plan: StreamPlan) -> StreamPlan:
        if isinstance(plan, MapPlan):
            return _retuned(race if plan.folds else calm, plan)
        return best_dpcm(calm)

    return Found(again(start.best), again(start.linear), again(start.keeping))


def best_filter(race: Race, plan: MapPlan) -> MapPlan:
    """Return the plan with the filter that decodes it best. A model's own law needs no trial."""
    if not race.scenario.measured:
        return plan
    widenings = GRID_WIDENINGS if plan.on_grid else WIDENINGS
    plans = (plan.of(own._replace(widening=each) for own in plan.sensors) for each in widenings)
    return _improved(race, plan, plans)


def resized(race: Race, plan: MapPlan, ratio: float) -> MapPlan:
    """Return the plan with its folds at their best size nearby."""
    return race.climbed(lambda size: [plan.sized(size)], ratio, 1)


def _retuned(race: Race, plan: MapPlan) -> MapPlan:
    """Return a plan from other rows, with the size of its folds or its emphasis tuned again."""
    if plan.folds:
        return resized(race, plan, COARSE)
    return _nearer_emphasis(race, plan) if plan.keeps else plan


def best_grid_line(race: Race) -> MapPlan:
    """Return the line, clipped where that leaves more of the link to the usual readings."""
    problem = race.scenario.problem
    reach = np.sqrt(problem.power) * problem.source.span / problem.source.deviation
    clips = problem.bits or reach >= problem.channel.useful_peak()
    best = _on_grid(race, FIRST_WIDTH if clips else np.inf)
    if clips:
        for ratio in (COARSE**2, FINE):
            best = race.climbed(functools.partial(_widths, best), ratio)
    return best_filter(race, best)


def best_grid_folds(
    race: Race, line: MapPlan, plain: float, method: str, rounds: int, progress: Progress
) -> tuple[list[MapPlan], list[str]]:
    """Return the tuned sawtooths, then the annealed maps that `method` asks for; and warnings.

    `plain` is the distortion of the best code without folds.
    """
    source, warnings = cast(Stream, race.scenario.first_order).source, []
    first = min(FIRST_PERIOD, float(source.span / source.step_deviation))
    starts = [_on_grid(race, line.sensors[0].width, each).sized(first) for each in PATTERNS]
    progress("tuning sawtooths", 0, 2)
    saws = race.climbed(lambda size: [each.sized(size) for each in starts], COARSE)
    progress("tuning sawtooths", 1, 2)
    saws = resized(race, saws, FINE)
    progress("tuning sawtooths", 2, 2)
    if race.candidate(saws.sized(1 / COARSE)) is None:
        warnings.append("finer folds may gain more, but their filter would have too many nodes")
    found, period = [saws], saws.sensors[0].periods[-1] * source.step_deviation
    folds = period < 2 * ANNEALED_SPAN * source.deviation
    promising = folds and race.distortion(saws) < CLOSE * plain
    if method == "lattice" or (method == "auto" and promising):
        try:
            methods = ["lattice", "refine"] if method == "auto" else ["lattice"]
            found.append(_annealed(race, saws, methods, rounds, progress))
        except TooLargeError:
            if method == "lattice":
                raise
            warnings.append("the maps are not annealed, as that would not fit in memory")
    return found, warnings


def best_lines(race: Race) -> MapPlan:
    """Return a line for each sensor, with a Kalman filter."""
    plan = MapPlan((SensorPlan(),) * race.scenario.law.sensors)
    return best_filter(race, _clipped(race, plan))


def best_emphasis(race: Race, lines: MapPlan) -> MapPlan:
    """Return the linear pre-emphasis: each sensor sends g (x - a kept)."""
    signs = np.where(np.ravel(race.scenario.law.rho) < 0, -1.0, 1.0)
    plans = (
        lines.of(s._replace(emphasis=a) for s, a in zip(lines.sensors, own, strict=True))
        for own in np.outer(1 - LEAKS, signs).tolist()
    )
    plan = _clipped(race, _improved(race, lines, plans))
    return _nearer_emphasis(race, best_filter(race, plan))


def best_compander(race: Race, emphasis: MapPlan) -> MapPlan:
    """Return the pre-emphasis whose lines are bent, as far as heavy tails make that pay."""
    plans = [emphasis.of(own._replace(bend=each) for own in emphasis.sensors) for each in BENDS]
    plan = _first_as_good(race, plans, BEND_COST)
    return plan if plan == emphasis else _clipped(race, plan)


def best_folds(race: Race, plain: MapPlan, progress: Progress) -> list[MapPlan]:
    """Return the best plan that folds, and one with wider folds, in case the first was lucky.

    Some sensors may keep their settings in `plain`. There is no plan if the steps are so large that
    no period is short enough to try.
    """
    law = race.scenario.law
    unfolded = plain.of(own._replace(emphasis=0.0, bend=0.0) for own in plain.sensors)
    longest = LONGEST_PERIOD / np.min(law.step_deviation / law.deviation)
    patterns = [_rolled(each, law.sensors) for each in PATTERNS[:3]]
    if law.sensors > 1:
        patterns.append(_spread(law.sensors))
    plans = [
        _with_periods(unfolded, pattern).sized(size)
        for size in PERIODS[longest > PERIODS]
        for pattern in patterns
    ]
    if not plans:
        return []
    rounds: list[Callable[[MapPlan], MapPlan]] = [
        lambda plan: _improved(race, plan, plans),
        lambda plan: _improved(race, plan, _emphasised(plan, plain)),
        lambda plan: best_filter(race, plan),
        lambda plan: _improved(race, plan, (plan.sized(size) for size in NEARBY)),
    ]
    plan = plans[-1]
    for done, improved in enumerate(rounds):
        progress("tuning folds", done, len(rounds))
        plan = improved(plan)
    progress("tuning folds", len(rounds), len(rounds))
    mixed = _improved(race, plan, [plain]) if race.scenario.measured else plan
    best = mixed if mixed.folds else plan
    return [best, best.sized(NEARBY[0])]


def _improved(race: Race, plan: MapPlan, others: Iterable[MapPlan]) -> MapPlan:
    """Return the best of these plans. Measured sensors differ, so each may take its own best."""
    plans = list(dict.fromkeys([plan, *others]))
    if len(plans) == 1:
        return plan
    if race.scenario.measured and len(plan.sensors) > 1:
        winners = race.best_for_each(plans)
        plans.append(plan.of(each.sensors[k] for k, each in enumerate(winners)))
    return race.best(plans)


def _clipped(race: Race, plan: MapPlan) -> MapPlan:
    """On a link that bounds its inputs, clipping the rare values leaves more of it to the rest."""
    channel = race.scenario.problem.channel
    if not (channel.symbols or channel.saturates):
        return plan
    plans = (plan.of(own._replace(width=each) for own in plan.sensors) for each in WIDTHS)
    coarse = _improved(race, plan, plans)
    return _improved(race, coarse, (each for size in NEARBY[:4] for each in _widths(coarse, size)))


def _nearer_emphasis(race: Race, plan: MapPlan) -> MapPlan:
    """Try the emphases near the plan's. On a log, a little is given up for a faster recovery."""

    def moved(factor: float, setting: SensorPlan) -> SensorPlan:
        size = max(1 - factor * (1 - abs(setting.emphasis)), 0)
        return setting._replace(emphasis=float(np.copysign(size, setting.emphasis)))

    plans = [plan.of(moved(factor, own) for own in plan.sensors) for factor in NEARER]
    return _first_as_good(race, plans, LEAK_COST) if race.scenario.measured else race.best(plans)


def _first_as_good(race: Race, plans: Sequence[MapPlan], tolerance: float) -> MapPlan:
    """Give each sensor the first of its settings that is within a share of its best.

    Without folds the power follows the weather, and a plain mean would tune the code for the
    roughest season. So each stretch of a log counts alike, in dB and at the power that it takes.
    """
    scenario, costs = race.scenario, np.array([race.distortions(each) for each in plans])
    if not scenario.problem.channel.saturates:
        powers = [each.candidate(scenario).powers(scenario) for each in plans]
        costs *= np.exp(np.log(np.maximum(powers, SILENCE)).mean(2))
    firsts = (costs <= (1 + tolerance) * costs.min(0)).argmax(0)
    return MapPlan(tuple(plans[index].sensors[k] for k, index in enumerate(firsts)))


def _emphasised(plan: MapPlan, plain: MapPlan) -> list[MapPlan]:
    """Return the plans that fold the emphasised reading, whose slips also fade sooner."""
    pairs = list(zip(plan.sensors, plain.sensors, strict=True))
    plans = [
        plan.of(own._replace(emphasis=share * best.emphasis) for own, best in pairs)
        for share in FOLDED_EMPHASES
    ]
    return [each.sized(size) for each in plans if each != plan for size in (1.0, 0.85)]


def _with_periods(plan: MapPlan, periods: np.ndarray) -> MapPlan:
    pairs = zip(plan.sensors, periods.tolist(), strict=True)
    return plan.of(own._replace(periods=tuple(cycle)) for own, cycle in pairs)


def _rolled(pattern: tuple[float, ...], sensors: int) -> np.ndarray:
    """Return a cycle for each sensor, each one turn behind the last."""
    return np.array([np.roll(pattern, k) for k in range(sensors)])


def _spread(sensors: int) -> np.ndarray:
    places = (np.arange(sensors)[:, None] + 0.5) / sensors + GOLDEN * np.arange(TURNS)
    return SPREAD ** (places % 1 - 0.5)


def _on_grid(race: Race, width: float, periods: tuple[float, ...] = (LINE,)) -> MapPlan:
    widening = GRID_WIDENINGS[0] if race.scenario.measured else 1.0
    return MapPlan((SensorPlan(width=width, periods=periods, widening=widening),), on_grid=True)


def _widths(plan: MapPlan, size: float) -> list[MapPlan]:
    return [plan.of(own._replace(width=size * own.width) for own in plan.sensors)]


def _annealed(
    race: Race, start: MapPlan, methods: Sequence[str], rounds: int, progress: Progress
) -> MapPlan:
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
    tooth, reach = waves.ramp(problem.channel.symbols), float(problem.source.span) / deviation
    readings = (scenario.readings() - problem.source.mean) / deviation
    saw = at_full_power(problem, waves.repeated(tooth, period / deviation, reach), [readings])
    starts = [SideInfoCode((saw,), "sawtooth+refine")]  # only "refine" begins there
    with jax.enable_x64():  # the filter judges the maps, so they need no report of their own
        search = AnnealedDesigner().search(predicted, Request(effort="quick", seed=scenario.seed))
    codes = Workers(search.plan.threads).map("", lambda m: search.best(m, True, starts), methods)
    return [AnnealedFolds(code, FOLD * spread) for code in codes]
