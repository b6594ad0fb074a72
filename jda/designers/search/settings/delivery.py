"""From a search's best candidate to a design, with its figures and its rival's."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from jda import bounds
from jda.codes.code import Code
from jda.codes.memoryless import MemorylessCode
from jda.designers.base import Request
from jda.designers.finishing.candidate import Candidate
from jda.designers.search.baselines.linear import affine_encoders
from jda.designers.search.settings.methods import OR_LINEAR, SettingSearch
from jda.measuring.evaluation import Evaluation, evaluate
from jda.measuring.margins import fragility, with_linear_decoder
from jda.measuring.solution import Solution
from jda.problems.problem import Problem

TIE = 2e-4  # in log cost (0.001 dB): a code must beat the linear one by this to be preferred
CLOSE = 0.02  # a linear code further behind on the design grid cannot be that near


def deliver(search: SettingSearch, best: Candidate, request: Request) -> Solution[Problem]:
    """Measure `best`. Where the method allows, the linear code is delivered unless beaten."""
    problem, line = search.problem, search.linear
    sets = [best.encoders] + ([best.unfinished] if best.unfinished else [])
    result, *before = search.workers.map("evaluating", functools.partial(evaluate, problem), sets)

    @functools.cache
    def plain() -> Evaluation:
        return result if best is line else evaluate(problem, line.encoders)

    cost, may_yield = np.log(result.cost(problem)), request.method in OR_LINEAR
    if may_yield and line.cost < cost + CLOSE and np.log(plain().cost(problem)) < cost + TIE:
        best, result, before = line, plain(), []
    rival, theirs = _rival(search, result, plain)
    code, history = MemorylessCode(problem, result.encoders, result.decoder), best.history
    margins = fragility(code, rival, result.distortion, theirs)
    report = request.report(problem, best.method, result.distortion, result.sent_powers, theirs)
    opta = bounds.opta_distortion(rival.problem)
    report.opta_snr_db, report.fragility = problem.snr_db(opta) if opta else None, margins
    report.finish, report.status = request.finish, history.status if history else None
    report.snr_before_finish_db = problem.snr_db((before or [result])[0].distortion)
    report.critical_temperatures = history.critical_temperatures if history else []
    if problem.lam is not None:
        report.lam, report.cost = problem.lam.tolist(), result.cost(problem)
    return Solution.of(code, report, history.trace if history else None)


def _rival(
    search: SettingSearch, result: Evaluation, plain: Callable[[], Evaluation]
) -> tuple[Code[Problem], float]:
    """Return the linear code at the design's power, and its distortion."""
    problem = _at_equal_power(search.problem, result)
    if not bounds.is_gaussian(problem):
        own = plain() if problem is search.problem else evaluate(problem, search.linear.encoders)
        return MemorylessCode(problem, own.encoders, own.decoder), own.distortion
    matrices, distortion = bounds.best_linear(problem)
    lines = tuple(affine_encoders(search.fine, matrices))
    return with_linear_decoder(MemorylessCode(problem, lines, result.decoder)), distortion


def _at_equal_power(problem: Problem, result: Evaluation) -> Problem:
    """Return the problem on which rivals are compared: under a price, at the power really used."""
    if problem.lam is None or not problem.cost.homogeneous:
        return problem
    each = problem.csnr_db(result.sent_powers)
    csnr = [problem.mean_csnr_db(each)] if np.ptp(problem.lam) == 0 else each
    return dataclasses.replace(problem, lam=None, csnr=np.array(csnr))
