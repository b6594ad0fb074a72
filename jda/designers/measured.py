"""From measured rows to a design of any kind, judged on rows that it has not seen."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from msgspec import UNSET

from jda.annealing.options import Annealing
from jda.designers.base import Contender, Designer, Fit, Request
from jda.designers.trial import Trial, choose
from jda.errors import DataWarning, DesignError, InputError, ScheduleWarning
from jda.measuring import cautions, scoring
from jda.measuring.log import Log, Split, latest, quarters
from jda.measuring.report import Data, Rejected, Verdict
from jda.measuring.solution import Solution
from jda.measuring.wording import PERIODS
from jda.problems.base import OneReceiver
from jda.problems.stream import Stream

MOST_RECHECKED = 50_000  # fitted rows
P = TypeVar("P", bound=OneReceiver)
Fitter = Callable[[Log], Fit[P]]
Refit = Callable[[Log, Log, int], tuple[Trial[P], Contender[P]]]


def design_for_log(
    designer: Designer[P], asked: P, log: Log, split: Split, request: Request
) -> Solution[P]:
    """Design for `asked`, with the rows in place of its source, and judge the code on others.

    The fitted rows choose the code. The held-out rows can only replace it by a plainer one.
    """
    fitted, unseen, seed = log[~split.held], log[split.held], request.seed
    fitter = functools.partial(designer.fit, asked, request=request)
    fit = _checked_fit(fitter, asked, fitted, unseen, "outside the held-out rows")
    request.tell("scoring held-out rows", 0, 1)
    trial, chosen = Trial(fit, unseen, split.block, seed), choose(fit, fitted, seed)
    winner = trial.guarded(chosen)
    held = trial.full_verdict(winner)
    held.fell_back = winner is not chosen
    if not asked.sequential and winner is not fit.linear:
        # The fitted rows flatter the code, but they are more, and hold more of its rare errors.
        flattered = Trial(fit, fitted[:MOST_RECHECKED], split.block, seed).compared(winner)
        held.gain_interval_db[0] = min(held.gain_interval_db[0], flattered.gain_interval_db[0])
    if winner is not fit.best and fit.best.method != "linear":
        held.rejected = Rejected(fit.best.method, trial.scored(fit.best.code).score.snr_db)
    request.tell("scoring held-out rows", 1, 1)

    solution = winner.solution()
    report, data = solution.record, _data(solution.problem, log, split)
    targets = data.targets or []
    gave_way = winner.method == "linear" and request.method != "linear"
    said = cautions.held_out_warnings(asked, held, gave_way, targets)
    refit = _same_kind(designer, asked, request, fit, winner)
    if asked.sequential:  # its held-out rows are the latest
        held.first_row = int(split.held.argmax()) + 1
        earlier = [_period(refit, log, k, split.block, request, said) for k in range(2)]
        report.periods = [*earlier, held]
        said += cautions.period_warnings(asked, report.periods, targets)
    else:
        held.block_rows, late = split.block, latest(len(log))
        try:
            trial_again, code = refit(log[~late], log[late], split.block)
            report.later = trial_again.verdict(code)
            said += cautions.later_warnings(asked, held, report.later, targets)
        except (InputError, DesignError) as error:
            report.later = None
            said.append(
                f"no design from the earlier rows was scored on the latest quarter: {error}"
            )
    said += [*log.remarks, *fit.warnings]
    for message in said:
        warnings.warn(message, DataWarning, stacklevel=3)
    report.requested_method, report.opta_snr_db = request.method, None
    report.convention, report.seconds = scoring.CONVENTION, request.seconds
    report.columns, report.data = list(log.names), data
    report.held_out, report.warnings = held, said + (report.warnings or [])
    return dataclasses.replace(solution, report=report.as_dict(), excerpt=trial.excerpt(winner))


def _checked_fit(fitter: Fitter[P], asked: P, fitted: Log, unseen: Log, where: str) -> Fit[P]:
    fitted.check_spread(where)
    scoring.total_variance(asked, unseen.values)
    return fitter(fitted)


def _same_kind(
    designer: Designer[P], asked: P, request: Request, first: Fit[P], winner: Contender[P]
) -> Refit[P]:
    """Return what fits a code of the winner's kind to earlier rows, and tries it on later ones.

    Nothing guards that code, so a loss on those rows shows.
    """
    folds = winner.method != "linear"
    if not folds:
        request = dataclasses.replace(
            request, method="linear", starts=(), annealing=Annealing(), finish=None, progress=None
        )
    fitter = first.again if folds else None
    fitter = fitter or functools.partial(designer.fit, asked, request=request)

    def refit(earlier: Log, later: Log, block: int) -> tuple[Trial[P], Contender[P]]:
        with warnings.catch_warnings(action="ignore", category=ScheduleWarning):
            fit = _checked_fit(fitter, asked, earlier, later, "in those rows")
        plain = {first.linear_encoder: fit.linear_encoder, first.linear: fit.linear}
        code = plain.get(winner) or fit.best
        return Trial(fit, later, block, request.seed), code

    return refit


def _period(
    refit: Refit[P], log: Log, index: int, block: int, request: Request, said: list[str]
) -> Verdict | None:
    """Score a stream's second or third quarter, or add to what is `said` why that cannot be."""
    start, stop = quarters(log)[index : index + 2]
    request.tell("scoring earlier quarters", index, 2)
    try:
        trial, code = refit(log[:start], log[start:stop], block)
        verdict = trial.full_verdict(code)
    except (InputError, DesignError) as error:
        name = PERIODS[index]
        said.append(f"no design from the earlier rows was scored on the {name} quarter: {error}")
        return None
    verdict.first_row = int(start) + 1
    return verdict


def _data(problem: OneReceiver, log: Log, split: Split) -> Data:
    stream = problem if isinstance(problem, Stream) else None
    return Data(
        rows=len(log),
        fitted_rows=len(log[~split.held].values),
        wild_rows=log.wild_rows,
        stray_rows=log.stray_rows,
        skipped_rows=None if stream else log.skipped,
        missing_rows=log.skipped if stream else None,
        missing_codes=list(log.codes),
        targets=problem.target_names(log.names),
        resolution=log.resolution(),
        faults=list(log.faults),
        own_past=log.own_past if problem.estimates_readings else None,
        rho=float(np.mean(stream.source.rho)) if stream else None,
        interval_seconds=log.interval if stream else UNSET,
    )
