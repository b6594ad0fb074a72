"""Tune the codes that a Kalman filter decodes, one setting after another."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from jda.choices import Progress
from jda.designers.streams.dpcm import LEAK_COST
from jda.designers.streams.plans import MapPlan, SensorPlan
from jda.designers.streams.race import Race
from jda.designers.streams.search import COARSE, PATTERNS
from jda.problems.base import SILENCE

LEAKS = 0.6 ** np.arange(1, 12)  # 1 less the emphasis
NEARER = 1.06 ** np.arange(8, -6, -1)  # factors on that, the fastest recovery first
WIDTHS = np.geomspace(2.0, 16.0, 9)
BENDS = (0.0, 0.25, 0.5, 1.0, 2.0)
BEND_COST = 0.02  # the share of the distortion that a compander must save
WIDENINGS = (0.7, 1.4, 2.0, 3.0)
PERIODS = np.geomspace(2.5, 40.0, 11)  # the middle of a cycle's, in deviations of a step
LONGEST_PERIOD = 5.0  # in deviations of a reading: past it a line does as well
FINE = 1.07 ** np.array([1, -1, 2, -2, 3])
FOLDED_EMPHASES = (0.3, 0.6, 0.9)  # as shares of the best emphasis without folds
# Sensors that move together see one step through periods this far apart, so that no wrong fold fits
# them all. Each sensor goes through that range in this many turns.
SPREAD, TURNS = 3.0, 6
GOLDEN = (3 - 5**0.5) / 2


def best_lines(race: Race) -> MapPlan:
    """Return a line for each sensor."""
    plan = MapPlan((SensorPlan(),) * race.scenario.law.sensors)
    return _best_filter(race, _clipped(race, plan))


def best_emphasis(race: Race, lines: MapPlan) -> MapPlan:
    """Return the linear pre-emphasis: each sensor sends g (x - a kept)."""
    signs = np.where(np.ravel(race.scenario.law.rho) < 0, -1.0, 1.0)
    plans = (
        MapPlan(tuple(s._replace(emphasis=a) for s, a in zip(lines.sensors, own, strict=True)))
        for own in np.outer(1 - LEAKS, signs).tolist()
    )
    plan = _clipped(race, _improved(race, lines, plans))
    return _nearer_emphasis(race, _best_filter(race, plan))


def best_compander(race: Race, emphasis: MapPlan) -> MapPlan:
    """Return the pre-emphasis whose lines are bent, as far as heavy tails make that pay."""
    plan = _first_as_good(race, [emphasis.having(bend=each) for each in BENDS], BEND_COST)
    return plan if plan == emphasis else _clipped(race, plan)


def best_folds(race: Race, plain: MapPlan, progress: Progress) -> list[MapPlan]:
    """Return the best plan that folds, and one with wider folds, in case the first was lucky.

    Some sensors may keep their settings in `plain`. There is no plan if the steps are so large that
    no period is short enough to try.
    """
    law, unfolded = race.scenario.law, plain.having(emphasis=0.0, bend=0.0)
    longest = LONGEST_PERIOD / np.min(law.step_deviation / law.deviation)
    patterns = [_rolled(each, law.sensors) for each in PATTERNS[:3]]
    patterns += [_spread(law.sensors)] * (law.sensors > 1)
    plans = [
        _sized(_with_periods(unfolded, pattern), size)
        for size in PERIODS[longest > PERIODS]
        for pattern in patterns
    ]
    if not plans:
        return []
    rounds: list[Callable[[MapPlan], MapPlan]] = [
        lambda plan: _improved(race, plan, plans),
        lambda plan: _improved(race, plan, _emphasised(plan, plain)),
        lambda plan: _best_filter(race, plan),
        lambda plan: _improved(race, plan, (_sized(plan, size) for size in FINE)),
    ]
    plan = plans[-1]
    for done, improved in enumerate(rounds):
        progress("tuning folds", done, len(rounds))
        plan = improved(plan)
    progress("tuning folds", len(rounds), len(rounds))
    mixed = _improved(race, plan, [plain] * race.scenario.measured)
    best = mixed if mixed.folds else plan
    return [best, _sized(best, FINE[0])]


def retuned(race: Race, plan: MapPlan) -> MapPlan:
    """Return a plan from other rows, with the size of its folds or its emphasis tuned again."""
    if plan.folds:
        return race.climbed(lambda size: [_sized(plan, size)], COARSE, 1)
    return _nearer_emphasis(race, plan) if any(each.emphasis for each in plan.sensors) else plan


def _improved(race: Race, plan: MapPlan, others: Iterable[MapPlan]) -> MapPlan:
    """Return the best of these plans. Measured sensors differ, so each may take its own best."""
    plans = list(dict.fromkeys([plan, *others]))
    if len(plans) == 1:
        return plan
    if race.scenario.measured and len(plan.sensors) > 1:
        winners = race.best_for_each(plans)
        plans.append(MapPlan(tuple(each.sensors[k] for k, each in enumerate(winners))))
    return race.best(plans)


def _best_filter(race: Race, plan: MapPlan) -> MapPlan:
    widenings = WIDENINGS * race.scenario.measured
    return _improved(race, plan, (plan.having(widening=each) for each in widenings))


def _clipped(race: Race, plan: MapPlan) -> MapPlan:
    """On a link that bounds its inputs, clipping the rare values leaves more of it to the rest."""
    channel = race.scenario.problem.channel
    if not (channel.symbols or channel.saturates):
        return plan
    coarse = _improved(race, plan, (plan.having(width=each) for each in WIDTHS))
    nearby = (coarse.each(lambda s, f=f: s._replace(width=s.width * f)) for f in FINE[:4])  # type: ignore[misc]
    return _improved(race, coarse, nearby)


def _nearer_emphasis(race: Race, plan: MapPlan) -> MapPlan:
    """Try the emphases near the plan's. On a log, a little is given up for a faster recovery."""

    def moved(factor: float, setting: SensorPlan) -> SensorPlan:
        size = max(1 - factor * (1 - abs(setting.emphasis)), 0)
        return setting._replace(emphasis=float(np.copysign(size, setting.emphasis)))

    plans = [plan.each(functools.partial(moved, factor)) for factor in NEARER]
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
        MapPlan(tuple(own._replace(emphasis=share * best.emphasis) for own, best in pairs))
        for share in FOLDED_EMPHASES
    ]
    return [_sized(each, size) for each in plans if each != plan for size in (1.0, 0.85)]


def _sized(plan: MapPlan, size: float) -> MapPlan:
    return plan.each(lambda s: s._replace(periods=tuple(size * each for each in s.periods)))


def _with_periods(plan: MapPlan, periods: np.ndarray) -> MapPlan:
    pairs = zip(plan.sensors, periods.tolist(), strict=True)
    return dataclasses.replace(plan, sensors=tuple(s._replace(periods=tuple(p)) for s, p in pairs))


def _rolled(pattern: tuple[float, ...], sensors: int) -> np.ndarray:
    """Return a cycle for each sensor, each one turn behind the last."""
    return np.array([np.roll(pattern, k) for k in range(sensors)])


def _spread(sensors: int) -> np.ndarray:
    places = (np.arange(sensors)[:, None] + 0.5) / sensors + GOLDEN * np.arange(TURNS)
    return SPREAD ** (places % 1 - 0.5)
