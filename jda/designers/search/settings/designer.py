"""The designer that anneals on grids, and runs the baselines there."""

import dataclasses

import jax
import numpy as np

from jda.annealing.pure import check_models
from jda.annealing.result import Annealed
from jda.choices import EFFORTS, FINISHED_BY_DEFAULT
from jda.core.models import Affine
from jda.core.system import check_grid, discretize
from jda.designers.base import Contender, Designer, Fit, Request
from jda.designers.finishing.candidate import Candidate
from jda.designers.finishing.refiner import Refiner
from jda.designers.gaussian import LEAST_VARIANCE
from jda.designers.search.baselines.structured import FAMILIES
from jda.designers.search.settings import rivals
from jda.designers.search.settings.delivery import deliver
from jda.designers.search.settings.methods import SettingSearch
from jda.designers.search.settings.plan import memory_needed, plan
from jda.designers.search.skeleton import advised, hardened, in_numpy, refined_name
from jda.errors import InputError, TooLargeError
from jda.grids.settings.planning import target_variances
from jda.measuring.log import Log
from jda.measuring.scoring import total_variance
from jda.measuring.solution import Solution
from jda.problems.base import BaseProblem
from jda.problems.problem import CSNR_LIMITS, Problem
from jda.runtime.memory import require_memory
from jda.runtime.workers import Workers

NEED_AMPLITUDES = ("affine", "polynomial", "random", "greedy", "ncr", "quantizer")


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
