"""The designer of many senders."""

import dataclasses
import functools

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from jda.choices import EFFORTS
from jda.codes.memoryless import MemorylessCode
from jda.designers import waves
from jda.designers.base import Contender, Designer, Fit, Request
from jda.designers.search.settings.plan import goes_in_turn
from jda.designers.search.settings.rivals import fit_gaussian
from jda.designers.successive import search
from jda.designers.successive.builder import Builder
from jda.designers.successive.source import JointSource
from jda.errors import InputError
from jda.measuring.log import Log
from jda.measuring.margins import fragility
from jda.measuring.montecarlo import CONFIDENCE
from jda.measuring.scoring import total_variance
from jda.measuring.solution import Solution
from jda.problems.base import BaseProblem
from jda.problems.problem import Problem
from jda.runtime.memory import LEAST_MEMORY
from jda.runtime.workers import Workers, cores, generator

METHOD = "in-turn"
METHODS = ("auto", METHOD, "linear")
# At normal effort. Draws are counted in readings, since each sender adds to the evidence.
FINAL_READINGS, SILENT_READINGS = 3_200_000, 640_000
LEAST_FINAL_DRAWS, LEAST_SILENT_DRAWS = 20_000, 100
ROWS_PER_COLUMN = 4  # fewer leave the covariance unknown

one_thread = threadpool_limits.wrap(limits=1)  # threads only slow matrices this small


class SuccessiveDesigner(Designer[Problem]):
    """Serves three or more scalar senders on channels of their own, whose tables would not fit."""

    def serves(self, problem: BaseProblem, request: Request) -> bool:
        if not isinstance(problem, Problem):
            return False
        measured = request.from_readings and len(problem.ports) > 2
        return measured or request.method == METHOD or goes_in_turn(problem)

    def check(self, problem: Problem, request: Request) -> None:
        if problem.senders < 3 or not problem.scalar or problem.access.interfere:
            raise InputError(
                "successive decoding needs three or more scalar senders, with a channel each"
            )
        request.allow_only(f"a design for {problem.senders} senders", METHODS)
        if problem.lam is not None:
            raise InputError(f"{problem.senders} senders take their power as a CSNR, not as lambda")
        if problem.channel.fades and {"adc", "channel"} & set(problem.keywords()):
            raise InputError(
                f"{problem.senders} senders take fading without an ADC or a custom channel"
            )

    def memory(self, problem: Problem) -> float:
        return LEAST_MEMORY

    def refines(self, problem: Problem) -> bool:
        return False

    def design(self, problem: Problem, request: Request) -> Solution[Problem]:
        problem = jax.tree.map(lambda leaf: np.asarray(leaf, float), problem)
        return _codes(problem, None, request).best.solution()

    def fit(self, problem: Problem, log: Log, request: Request) -> Fit[Problem]:
        rows = log.values
        if len(rows) < ROWS_PER_COLUMN * problem.senders:
            raise InputError(f"{len(rows)} fitted rows are too few for {problem.senders} columns")
        signal = np.array(total_variance(problem, rows))
        problem = dataclasses.replace(problem, source=fit_gaussian(rows), signal=signal)
        return _codes(problem, rows, request)


@one_thread
def _codes(problem: Problem, rows: np.ndarray | None, request: Request) -> Fit[Problem]:
    """Return the best code that was found and the linear one, measured on fresh draws."""
    source = JointSource(problem, rows, Workers(cores(), request.progress))
    seed, scale = request.seed, EFFORTS[request.effort]
    symbols, senders = problem.channel.symbols, problem.senders
    shape = waves.ramp(symbols)
    builder = Builder(problem, source, shape, request.guard_silence)
    if symbols or problem.channel.saturates:
        builder = search.backed_off(builder, scale, seed)
    linear, folded = builder.linear(), None
    if request.method != "linear":
        folded = search.folded(builder, request.effort, seed)

    @functools.cache
    def figures(code: MemorylessCode) -> tuple[float, tuple[float, float], int]:
        """Return the distortion, the SNR's interval, and the draws behind them."""
        if code is linear and search.is_exact(source):
            distortion = float(builder.model.distortions(builder.linear_plan)[0])
            return distortion, (problem.snr_db(distortion), problem.snr_db(distortion)), 0
        request.tell("simulating", 0, 1)
        count = max(int(scale * FINAL_READINGS / senders), LEAST_FINAL_DRAWS)
        tally = source.tally(code, (folded or code).order, count, generator(seed, search.FINAL))
        return tally.distortion, tally.interval_db(problem), tally.count

    @one_thread
    def solution(code: MemorylessCode, method: str) -> Solution[Problem]:
        (distortion, interval, samples), plain = figures(code), figures(linear)[0]
        count = max(int(scale * SILENT_READINGS / senders), LEAST_SILENT_DRAWS * senders)
        silent = source.silent_snr_db(code, count, generator(seed, search.SILENT))
        margins = fragility(code, linear, distortion, plain)
        report = request.report(problem, method, distortion, source.powers(code.encoders), plain)
        report.finish, report.snr_before_finish_db, report.status = "none", report.snr_db, None
        report.snr_interval_db, report.confidence = list(interval), CONFIDENCE
        report.samples, report.order = samples, list(code.order or range(senders))
        report.silent_snr_db, report.fragility = silent, margins
        request.tell("simulating", 1, 1)
        return Solution.of(code, report)

    plain = Contender(linear, "linear", lambda: solution(linear, "linear"), builder.linear)
    # A folded code must be ahead by more than the simulation can err.
    if folded and figures(folded)[1][0] > problem.snr_db(figures(linear)[0]):
        return Fit(Contender(folded, METHOD, functools.partial(solution, folded, METHOD)), plain)
    return Fit(plain, plain)
