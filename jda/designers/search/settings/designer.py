"""The designer of the named settings: from a request, through the search, to a design."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import numpy as np

from jda import bounds
from jda.annealing.pure import check_models
from jda.annealing.result import Annealed
from jda.choices import EFFORTS, FINISHED_BY_DEFAULT
from jda.codes.code import Code
from jda.codes.memoryless import MemorylessCode
from jda.core.models import Affine
from jda.core.system import check_grid, discretize
from jda.designers.base import Contender, Designer, Fit, Request
from jda.designers.finishing.candidate import Candidate
from jda.designers.finishing.refiner import Refiner
from jda.designers.search.baselines.frame import affine_encoders
from jda.designers.search.baselines.structured import FAMILIES
from jda.designers.search.settings import rivals
from jda.designers.search.settings.methods import OR_LINEAR, SettingSearch
from jda.designers.search.settings.plan import memory_needed, plan
from jda.designers.search.settings.rivals import LEAST_VARIANCE
from jda.designers.search.skeleton import advised, hardened, in_numpy, refined_name
from jda.errors import InputError, TooLargeError
from jda.grids.settings.planning import target_variances
from jda.measuring.evaluation import Evaluation, evaluate
from jda.measuring.log import Log
from jda.measuring.margins import fragility, with_linear_decoder
from jda.measuring.scoring import total_variance
from jda.measuring.solution import Solution
from jda.problems.base import BaseProblem
from jda.problems.problem import CSNR_LIMITS, Problem
from jda.runtime.memory import require_memory
from jda.runtime.workers import Workers

NEED_AMPLITUDES = ("affine", "polynomial", "random", "greedy", "ncr", "quantizer")
TIE = 2e-4  # in log cost (0.001 dB): a code must beat the linear one by this to be preferred
CLOSE = 0.02  # a linear code further behind on the design grid cannot be that near


class AnnealedDesigner(Designer[Problem]):
    """Serves every problem whose joint law and outputs fit in tables."""

    def serves(self, problem: BaseProblem, request: Request) -> bool:
        return isinstance(problem, Problem)

    def check(self, problem: Problem, request: Request) -> None:
        method = request.method
        if request.starts and method not in ("auto", "refine"):
            raise InputError(f'a start goes with the method "auto" or "refine", not "{method}"')
        if method == "refine" and not request.starts:
            raise InputError('the method "refine" needs a design to start from')
        if request.annealing.family and method != "polynomial":
            raise InputError('a degree or family of local models needs the method "polynomial"')
        if request.from_readings and problem.senders > 2:
            raise InputError(
                f"a shared channel takes the readings of 2 senders, not {problem.senders}"
            )
        if method in NEED_AMPLITUDES:
            check_models(problem, Affine())
        family = FAMILIES.get("sawtooth" if method == "quantizer" else method)
        if family and not family.suits(problem):
            raise InputError(f"the {method} serves {family.serves}")
        if method == "quantizer" and problem.channel.peak is not None:
            raise InputError("the quantizer's values have no peak limit")
        if method == "quantizer" and problem.csnr is None:
            raise InputError("the quantizer needs its power as a CSNR, not as lambda")
        for start in request.starts:
            if not isinstance(start.problem, Problem):
                raise InputError(f"a {start.problem.setting}'s design cannot be the start of this")
            if _shape(start.problem) != _shape(problem):
                raise InputError(
                    f"the start's encoders have the dimensions {_shape(start.problem)}, "
                    f"but this problem needs {_shape(problem)}"
                )

    def memory(self, problem: Problem) -> float:
        return memory_needed(problem)

    def refines(self, problem: Problem) -> bool:
        return len(problem.ports) <= 2  # at a nearby power, more may be decoded successively

    def design(self, problem: Problem, request: Request) -> Solution[Problem]:
        method = request.method
        finish = request.finish or ("full" if method in FINISHED_BY_DEFAULT else "none")
        with jax.enable_x64():
            search = self.search(problem, request)
            starts = [Candidate(each.encoders, refined_name(each)) for each in request.starts]
            best = search.best(method, finish == "full", starts)
            found = deliver(search, best, dataclasses.replace(request, finish=finish))
        return advised(found) if request.annealing.sets_schedule else found

    def finish(self, problem: Problem, annealed: Annealed, request: Request) -> Solution[Problem]:
        """Harden one anneal, refine it and measure it."""
        check_grid("finish", problem, annealed.grid)
        annealed = in_numpy(annealed)
        assert annealed.grid
        with jax.enable_x64():
            search = self.search(problem, request)
            raw = hardened(Refiner(discretize(search.problem, annealed.grid)), annealed)
            request = dataclasses.replace(request, method=raw.method, finish="full")
            found = deliver(search, search.finished([raw]), request)
        found.report["seed"] = None
        return advised(found)

    def search(self, problem: Problem, request: Request) -> SettingSearch:
        """Plan a design, if it fits in memory. This needs float64 enabled."""
        problem = jax.tree.map(lambda leaf: np.asarray(leaf, float), problem)
        require_memory(self.memory(problem))
        if not problem.target.input_share and target_variances(problem)[0] == 0:
            raise InputError("the target is constant, so there is nothing to send")
        own = plan(problem, EFFORTS[request.effort])
        workers = Workers(own.threads, request.progress)
        return SettingSearch(problem, own, workers, request.annealing, request.seed)

    def fit(self, problem: Problem, log: Log, request: Request) -> Fit[Problem]:
        from jda.designers.search.settings.density import (
            fit_density,  # scikit-learn is slow to import
        )

        rows = log.values
        signal = np.array(total_variance(problem, rows))
        problem = dataclasses.replace(
            problem, source=fit_density(rows, request.seed), signal=signal
        )
        try:
            best = self.design(problem, request)
        except TooLargeError as error:
            raise TooLargeError(_too_large(log, error)) from None
        if problem.lam is not None:  # the rivals get the power really used
            used = best.report["mean_csnr_db" if np.ptp(problem.lam) == 0 else "csnr_db"]
            problem = problem.with_power(csnr=np.clip(used, *CSNR_LIMITS))
        plain = Request(method="linear", effort=request.effort, seed=request.seed)
        line = self.design(dataclasses.replace(problem, source=rivals.normal_law(rows)), plain)
        linear = Contender.of(line, rivals.linear_coding(line, rows))
        same = best.problem.lam is None and best.report["method"] == "linear"
        line = best if same else self.design(problem, plain)
        linear_encoder = Contender.of(line, rivals.amplified(line))
        caution = (
            f"the columns' correlation is past {1 - LEAST_VARIANCE:g}, the most that the model "
            "resolves: a plain regression may beat both this code and the linear one shown"
        )
        too_close = abs(np.corrcoef(rows.T)[0, 1]) > 1 - LEAST_VARIANCE
        code = linear_encoder if same else Contender.of(best)
        return Fit(code, linear, linear_encoder, warnings=(caution,) if too_close else ())


def _too_large(log: Log, error: TooLargeError) -> str:
    """Return the guard's figures, and what in the readings asks for a grid so fine or so wide."""
    columns = log.values.T
    spans = " and ".join(
        f"{name!r} runs from {column.min():.6g} to {column.max():.6g} with half its readings "
        f"within {np.ptp(np.quantile(column, [0.25, 0.75])):.3g}"
        for name, column in zip(log.names, columns, strict=True)
    )
    return (
        f"these readings make the grid too large at this power: {spans}, and their correlation is "
        f"{np.corrcoef(columns)[0, 1]:.5f}. So {str(error).rpartition(': ')[0] or error}. Lower "
        "the CSNR, or if an extreme value stands for a missing reading, name it with --missing"
    )


def _shape(problem: Problem) -> str:
    words = f" of {problem.channel.symbols} words" if problem.channel.symbols else ""
    return " and ".join(f"{each.dim}:{each.uses}{words}" for each in problem.terminals)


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
