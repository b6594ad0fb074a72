"""The search of a stream as a whole: which families of codes run, and which code wins."""

import dataclasses
import functools

from jda.choices import Progress
from jda.designers.streams import search
from jda.designers.streams.dpcm import best_dpcm
from jda.designers.streams.plans import MapPlan
from jda.designers.streams.race import Race, StreamPlan
from jda.designers.streams.scenarios import LINE, Scenario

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
    line = search.best_grid_line(calm) if scenario.first_order else None
    plain, settings = _without_folds(calm, line, method)
    progress("tuning lines", 1, 1)
    if method == "linear":
        return plain

    race, bar = Race(scenario), scenario.handicap([LINE]) * calm.distortion(plain.best)
    cycles, warnings = (
        search.best_grid_folds(race, line, bar, method, rounds, progress) if line else ([], [])
    )
    finalists = [*cycles]
    if method != "lattice" and (not line or (problem.memory and not problem.bits)):
        finalists += search.best_folds(race, settings, progress)
    if not finalists:
        return plain
    # The winner of many short runs is partly lucky, so a fresh run decides.
    steps, seed = FINAL_LENGTH * scenario.steps, scenario.seed + 1
    fresh, sawtooth = Race(dataclasses.replace(scenario, steps=steps, seed=seed)), finalists[0]
    progress("comparing", 0, 1)
    best = fresh.best(finalists[1:] if method == "lattice" and cycles else finalists)
    if best.on_grid:
        better = search.best_filter(fresh, best)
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
    settings = search.best_lines(race)
    lines: list[StreamPlan] = [line] if line else []
    # For a law of the first order the grid is exact, also where the link is not linear.
    linear = race.best(lines if line and scenario.law.order == 1 else [*lines, settings])
    if problem.bits:
        dpcm = best_dpcm(race)
        best = race.best([linear, dpcm]) if problem.memory else linear
        return Found(best, linear, dpcm), settings
    emphasis = search.best_emphasis(race, settings)
    if not problem.memory:
        return Found(linear, linear, emphasis), settings
    bends = method == "auto" and (scenario.measured or problem.channel.saturates)
    settings = search.best_compander(race, emphasis) if bends else emphasis
    return Found(race.best([linear, settings]), linear, emphasis), settings


def retuned(scenario: Scenario, start: Found) -> Found:
    """Return the plans of another search, with only their sizes tuned again."""
    race, calm = Race(scenario), Race(scenario.for_lines())

    @functools.cache
    def again(plan: StreamPlan) -> StreamPlan:
        if isinstance(plan, MapPlan):
            return search.retuned(race if plan.folds else calm, plan)
        return best_dpcm(calm)

    return Found(again(start.best), again(start.linear), again(start.keeping))
