"""The designer of streams."""

import dataclasses
import functools

import numpy as np

from jda.codes.stream import StreamCode
from jda.designers.base import Contender, Designer, Fit, Request
from jda.designers.streams import rivals
from jda.designers.streams.autoregression import fit_law
from jda.designers.streams.budget import BUDGETS
from jda.designers.streams.families import Found, retuned, searched
from jda.designers.streams.race import Candidate, Plan
from jda.designers.streams.scenarios import LINE, LogScenario, ModelScenario, Scenario
from jda.errors import InputError
from jda.measuring import scoring
from jda.measuring.log import Log
from jda.measuring.margins import fragility
from jda.measuring.montecarlo import Tally
from jda.measuring.solution import Solution
from jda.measuring.streams import Undisturbed, runs
from jda.problems.base import BaseProblem
from jda.problems.stream import Stream
from jda.runtime.memory import LEAST_MEMORY
from jda.runtime.workers import Workers, cores

METHODS = ("auto", "lattice", "sawtooth", "linear")
CONVENTION = (
    "SNR = 10 log10(variance of the readings / mean square error over all steps, lost ones too); "
    "CSNR = 10 log10(mean power for each step / noise variance)."
)
GAVE_WAY = "folding does not pay for this stream, so the linear code is delivered"
AGAIN = 3  # a fit of earlier rows runs so many times fewer steps
FITTED = 2  # and so does the simulation of a fitted law, since the log gives the verdict
RIVALS = 4  # and that of a rival, which gets no interval
FRESH = 2  # added to the seed, for draws that no search has seen


class StreamDesigner(Designer[Stream]):
    """Tunes each family of codes against the filter that decodes it, and delivers the best."""

    def serves(self, problem: BaseProblem, request: Request) -> bool:
        return isinstance(problem, Stream)

    def check(self, problem: Stream, request: Request) -> None:
        request.allow_only("a stream's design", METHODS)
        if request.method == "lattice" and problem.columns > 1:
            raise InputError("only one sensor's maps are annealed: choose auto, sawtooth or linear")

    def memory(self, problem: Stream) -> float:
        return LEAST_MEMORY

    def refines(self, problem: Stream) -> bool:
        return False

    def design(self, problem: Stream, request: Request) -> Solution[Stream]:
        budget = BUDGETS[request.effort].shared_by(problem.columns)
        scenario = ModelScenario(problem, budget.training, request.seed)
        found = searched(scenario, request.method, budget.rounds, request.tell)
        solution = _solution(scenario, found, found.best, request)
        opta = rivals.opta_distortion(problem)
        solution.report["opta_snr_db"] = opta and problem.snr_db(opta)
        gave_way = solution.report["method"] == "linear" != request.method
        solution.report["warnings"] += [GAVE_WAY] * gave_way
        return solution

    def fit(self, problem: Stream, log: Log, request: Request) -> Fit[Stream]:
        budget = BUDGETS[request.effort].shared_by(problem.columns)
        problem = dataclasses.replace(problem, source=fit_law(log))
        scenario = LogScenario(problem, budget.training, request.seed, log)
        found = searched(scenario, request.method, budget.rounds, request.tell)
        return _fit(scenario, found, request)


def _fit(scenario: LogScenario, found: Found, request: Request) -> Fit[Stream]:
    """Return the codes that were found for a log, with the rival that keeps a reading."""
    problem, key = scenario.problem, _keeping_key(scenario.problem)

    def amplified(plan: Plan, gains: np.ndarray) -> StreamCode:
        return plan.candidate(scenario.amplified(gains)).code

    @functools.cache
    def contender(plan: Plan) -> Contender[Stream]:
        own, solution = plan.candidate(scenario), functools.partial(_solution, scenario, found)
        later = functools.partial(solution, plan, request), functools.partial(amplified, plan)
        return Contender(own.code, own.method, *later)

    def dpcm(unseen: Log) -> float:
        code, steps = contender(found.keeping).code, scoring.SAMPLES // 4
        return scoring.score(code, unseen.rows, problem, request.seed, steps).distortion

    def again(log: Log) -> Fit[Stream]:
        refitted = dataclasses.replace(problem, source=fit_law(log, scenario.law.order))
        shorter = LogScenario(refitted, scenario.steps // AGAIN, request.seed, log)
        return _fit(shorter, retuned(shorter, found), request)

    return Fit(
        contender(found.best),
        contender(found.linear),
        contender(found.keeping) if problem.memory and found.best != found.linear else None,
        rivals={} if problem.bits else {key: functools.partial(amplified, found.keeping)},
        references={key: dpcm} if problem.bits else {},
        again=again,
    )


def _keeping_key(problem: Stream) -> str:
    return "dpcm_snr_db" if problem.bits else "emphasis_snr_db"


def _solution(scenario: Scenario, found: Found, plan: Plan, request: Request) -> Solution[Stream]:
    """Return one of the codes found, with its figures and its rivals' on the problem's own law."""
    problem, seed, best = scenario.problem, request.seed + FRESH, plan.candidate(scenario)
    budget, code = BUDGETS[request.effort].shared_by(problem.columns), best.code.with_state()
    steps = budget.simulated // (FITTED if scenario.measured else 1)
    request.tell("simulating", 0, 2)
    calm = Undisturbed(code, problem, seed).run(steps)
    request.tell("simulating", 1, 2)

    def distortion(rival: Plan) -> float:
        other = best if rival == plan else rival.candidate(scenario)
        if exact := rivals.closed_form(other):
            return exact
        if rival == plan:
            return calm.tally.distortion
        if rival == found.sawtooth and found.sawtooth_ratio:
            return found.sawtooth_ratio * calm.tally.distortion
        return Tally.of(runs(other.code, problem, steps // RIVALS, seed)).distortion

    ours, plain = distortion(plan), distortion(found.linear)
    report = request.report(problem, best.method, ours, best.powers(scenario).mean(1), plain)
    report.convention, report.warnings = CONVENTION, list(found.warnings)
    line = found.linear.candidate(scenario).code
    # A sensor that keeps a reading answers larger steps with more power, so it has no such margin.
    steady = not any(each.emphasis.any() for each in code.encoders)
    margin = functools.partial(fragility, code, line, ours, plain) if steady else lambda: None
    with Workers(cores()).beside(margin) as wait:
        result = calm.with_upsets(budget.trials)
        report.sawtooth_snr_db = (
            problem.snr_db(distortion(found.sawtooth)) if found.sawtooth else None
        )
        setattr(report, _keeping_key(problem), problem.snr_db(distortion(found.keeping)))
        report.fragility = wait()
    report.snr_interval_db, report.steps = list(result.interval_db), result.samples
    report.slips, report.slip_rate = result.slips, result.slip_rate
    report.slip_threshold, report.recovery_steps = result.slip_threshold, result.recovery_steps
    report.memory, report.fold_widths = problem.memory, _fold_widths(best)
    report.emphasis = [float(each.emphasis[-1]) for each in code.encoders]
    report.critical_temperatures = best.history.critical_temperatures if best.history else []
    report.seconds = request.seconds
    request.tell("simulating", 2, 2)
    return Solution.of(code, report, best.history.trace if best.history else None)


def _fold_widths(candidate: Candidate) -> list[float | list[float | None] | None]:
    """Return a cycle's periods, with None for a line. Several sensors have a list each."""
    widths = [[None if each == LINE else each for each in own] for own in candidate.periods]
    return [*widths] if len(widths) > 1 else [*widths[0]]
