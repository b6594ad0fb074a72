"""The designer of streams, and the closed forms that its codes are compared with."""

import dataclasses
import functools

import numpy as np

from jda.bounds.opta import water_filling
from jda.codes.kalman_filter import KalmanFilter
from jda.codes.stream import StreamCode
from jda.designers.base import Contender, Designer, Fit, Request
from jda.designers.streams.fitting import fit_law
from jda.designers.streams.race import StreamCandidate, StreamPlan
from jda.designers.streams.scenarios import LINE, LogScenario, ModelScenario, Scenario
from jda.designers.streams.search import Found, retuned, searched
from jda.errors import InputError
from jda.measuring import scoring
from jda.measuring.log import Log
from jda.measuring.margins import fragility
from jda.measuring.solution import Solution
from jda.measuring.streams import StreamMeter
from jda.measuring.wording import WIDE_DB
from jda.problems.base import BaseProblem
from jda.problems.distributions import is_normal
from jda.problems.markov import Autoregression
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
RIVALS = 3  # and that of a rival, which gets no interval
FRESH = 2  # added to the seed, for draws that no search has seen
NARROW_DB = 0.28  # the width of an interval that needs no more steps
FEW_SENSORS = 4  # more get fewer steps
SETTLED = 4096  # steps after which a Kalman filter's variance no longer changes


@dataclasses.dataclass(frozen=True)
class Budget:
    """The sizes of a design's runs.

    Attributes:
        training: Steps that judge one candidate. At 30,000, neighbours differ by more than chance.
        rounds: Of annealing against the prediction. A second seldom adds 0.05 dB.
        simulated: Steps behind the report's SNR.
        trials: Of each upset. 200 show a 99th percentile.
        extensions: How often the simulated steps are run again, while their interval is wide.
    """

    training: int
    rounds: int
    simulated: int
    trials: int
    extensions: int = 0

    def shared_by(self, sensors: int) -> "Budget":
        """Return the budget for so many sensors. Each adds to the evidence, and to the cost."""
        share = min(FEW_SENSORS / sensors, 1)
        steps = {name: int(share * getattr(self, name)) for name in ("training", "simulated")}
        trials, extensions = -(-self.trials // sensors), int(share**2 * self.extensions)
        return dataclasses.replace(self, trials=trials, extensions=extensions, **steps)


BUDGETS = {
    "quick": Budget(training=10_000, rounds=1, simulated=100_000, trials=100),
    "normal": Budget(training=30_000, rounds=1, simulated=300_000, trials=200, extensions=9),
    "thorough": Budget(training=120_000, rounds=3, simulated=1_600_000, trials=2000, extensions=4),
}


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
        return _solution(scenario, found, found.best, request)

    def fit(self, problem: Stream, log: Log, request: Request) -> Fit[Stream]:
        budget = BUDGETS[request.effort].shared_by(problem.columns)
        problem = dataclasses.replace(problem, source=fit_law(log))
        scenario = LogScenario(problem, budget.training, request.seed, log)
        found = searched(scenario, request.method, budget.rounds, request.tell)
        return _fit(scenario, found, request)


def _fit(scenario: LogScenario, found: Found, request: Request) -> Fit[Stream]:
    """Return the codes that were found for a log, with the rival that keeps a reading."""
    problem = scenario.problem

    def amplified(plan: StreamPlan, gains: np.ndarray) -> StreamCode:
        return plan.candidate(scenario.amplified(gains)).code

    @functools.cache
    def contender(plan: StreamPlan) -> Contender[Stream]:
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
        emphasis=None if problem.bits else functools.partial(amplified, found.keeping),
        dpcm=dpcm if problem.bits else None,
        again=again,
    )


def _solution(
    scenario: Scenario, found: Found, plan: StreamPlan, request: Request
) -> Solution[Stream]:
    """Return one of the codes found, with its figures and its rivals' on the problem's own law."""
    problem, seed, best = scenario.problem, request.seed + FRESH, plan.candidate(scenario)
    budget, code = BUDGETS[request.effort].shared_by(problem.columns), best.code.with_state()
    steps = budget.simulated // (FITTED if scenario.measured else 1)
    request.tell("simulating", 0, 2)
    meter = StreamMeter(code, problem, steps, seed)
    request.tell("simulating", 1, 2)

    def distortion(rival: StreamPlan) -> float:
        other = best if rival == plan else rival.candidate(scenario)
        if exact := closed_form(other):
            return exact
        if rival == plan:
            return meter.tally.distortion
        if rival == found.sawtooth and found.sawtooth_ratio:
            return found.sawtooth_ratio * meter.tally.distortion
        return StreamMeter(other.code, problem, steps // RIVALS, seed).tally.distortion

    line, plain = found.linear.candidate(scenario).code, distortion(found.linear)
    margin = functools.partial(fragility, code, line, distortion(plan), plain)
    with Workers(cores()).beside(margin) as wait:
        meter.upset(budget.trials)
        if not (scenario.measured or closed_form(best)):
            _narrow(meter, budget)
        keeping, margins = problem.snr_db(distortion(found.keeping)), wait()
    ours, result = distortion(plan), meter.result()
    plain = ours if plan == found.linear else plain
    report = request.report(problem, best.method, ours, best.powers(scenario).mean(1), plain)
    report.convention, report.warnings, report.fragility = CONVENTION, list(found.warnings), margins
    if not scenario.measured:
        opta = opta_distortion(problem)
        report.opta_snr_db = opta and problem.snr_db(opta)
        if best.method == "linear" and request.method != "linear":
            report.warnings.append(GAVE_WAY)
    report.dpcm_snr_db, report.emphasis_snr_db = (
        (keeping, None) if problem.bits else (None, keeping)
    )
    report.sawtooth_snr_db = problem.snr_db(distortion(found.sawtooth)) if found.sawtooth else None
    report.snr_interval_db, report.steps = list(result.interval_db), result.samples
    report.slips, report.slip_rate = result.slips, result.slip_rate
    report.slip_threshold, report.recovery_steps = result.slip_threshold, result.recovery_steps
    report.memory, report.fold_widths = problem.memory, _fold_widths(best)
    report.emphasis = [float(each.emphasis[-1]) for each in code.encoders]
    report.critical_temperatures = best.history.critical_temperatures if best.history else []
    request.tell("simulating", 2, 2)
    return Solution.of(code, report, best.history.trace if best.history else None)


def _narrow(meter: StreamMeter, budget: Budget) -> None:
    """Go on until the interval is narrow enough. Bursts and several sensors may leave it wider."""
    simple = meter.conditions.columns == 1 and meter.burst <= 1
    for _ in range(budget.extensions):
        if np.ptp(meter.result().interval_db) <= (NARROW_DB if simple else WIDE_DB):
            break
        meter.run()


def _fold_widths(candidate: StreamCandidate) -> list[float | list[float | None] | None]:
    """Return a cycle's periods, with None for a line. Several sensors have a list each."""
    widths = [[None if each == LINE else each for each in own] for own in candidate.periods]
    return [*widths] if len(widths) > 1 else [*widths[0]]


def closed_form(candidate: StreamCandidate) -> float | None:
    """Return Kalman's distortion, if it is the code's: all linear and Gaussian, and none lost."""
    problem, decoder = candidate.code.problem, candidate.code.decoder
    source, law = problem.source, Autoregression.of(problem.source)
    channel = problem.channel
    ideal = channel.additive and is_normal(problem.noise) and not problem.link.loss
    pairs = zip(candidate.code.encoders, np.ravel(source.span), strict=True)
    straight = all(
        len(line.x) == 2 and np.ptp(line.x) > 1.999 * span for e, span in pairs for line in e.maps
    )
    if law.weights.shape[1] > 1 or not (ideal and straight):
        return None
    if isinstance(decoder, KalmanFilter):
        return float(np.sum(decoder.track(*np.zeros((law.sensors, SETTLED))).variance[-1]))
    csnr = problem.power / problem.noise_variance
    return float(problem.signal) * kalman_distortion(float(source.rho), csnr)


def kalman_distortion(rho: float, power: float) -> float:
    """Return the steady error of a linear encoder and Kalman's filter, at unit variances.

    >>> round(float(-10 * np.log10(kalman_distortion(0.99, 100))), 2)
    21.37
    """
    half = (1 - rho**2) * (1 + power) / 2
    return float((1 - rho**2) / (half + np.sqrt(half**2 + power * rho**2 * (1 - rho**2))))


def opta_distortion(problem: Stream) -> float | None:
    """Return a Gauss-Markov stream's least distortion at any delay, by reverse water-filling.

    Several sensors are taken as one, with all their readings and links.
    """
    law, capacity = Autoregression.of(problem.source), problem.link.capacity(problem.power)
    if capacity is None or law.order > 1:
        return None
    rho, place = abs(float(law.rho.ravel()[0])), (np.arange(20_000) + 0.5) / 20_000
    angle, weights = np.pi * place**3, place**2  # the spectrum's peak is narrow
    modes = np.linalg.eigvalsh(law.step_covariance)[:, None]
    spectrum = modes / (1 - 2 * rho * np.cos(angle) + rho**2)
    shares = np.tile(weights / weights.sum() / len(modes), len(modes))
    return float(problem.signal * water_filling(spectrum.ravel(), capacity, shares))
