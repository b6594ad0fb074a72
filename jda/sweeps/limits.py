"""The zero-delay limit beside a sweep's designs."""

import dataclasses
from collections.abc import Hashable, Sequence

from jda.api.limit import TOLERANCE, limit
from jda.bounds.converse import adapters
from jda.choices import Progress
from jda.errors import DesignError, InputError
from jda.files.design_file import read
from jda.problems.base import BaseProblem
from jda.problems.problem import Problem
from jda.sweeps.plan import Job
from jda.sweeps.progress import counting
from jda.sweeps.store import FAILURE, LIMIT, Store, write_json
from jda.sweeps.study import Study
from jda.sweeps.task import Failure


def check(problem: BaseProblem) -> None:
    """Refuse a problem that has no limit, before anything is designed."""
    others = "it covers only codes for single readings, with one receiver"
    if obstacle := adapters.obstacle(problem) if isinstance(problem, Problem) else others:
        raise InputError(f"the zero-delay limit does not serve this problem: {obstacle}")


def add(
    study: Study, store: Store, jobs: Sequence[Job], progress: Progress | bool | None
) -> list[Failure]:
    """Find the limit for each of these designs that has none, once for each problem."""

    def key(job: Job) -> Hashable:
        """Under lambda each design has a power of its own, and each seed fits its own law."""
        if study.problem(job.point).lam is not None:
            return job
        return job.point, study.log and job.seed

    known = {key(job): db for job in store.reports if (db := store.limit(job)) is not None}
    missing = [job for job in jobs if job in store.reports and store.limit(job) is None]
    failures = []
    with counting(progress if missing else None, "limits", len(missing)) as show:
        for done, job in enumerate(missing, 1):
            try:
                # A design above a known limit is searched again, and fails if it stays above.
                if known.get(key(job), -1e9) < store.reports[job]["snr_db"] - TOLERANCE:
                    known[key(job)] = _limit(study, store, job)
                write_json(store.path(job, LIMIT), known[key(job)])
                store.path(job, FAILURE).unlink(missing_ok=True)
            except (InputError, DesignError) as error:
                failures.append(Failure.of(job, error))
                store.save_failure(failures[-1])
            show(done)
    return failures


def _limit(study: Study, store: Store, job: Job) -> float:
    design = read(store.path(job))
    problem = dataclasses.replace(design.problem, target=study.problem(job.point).target)
    return limit(design, effort=study.effort, problem=problem).limit_snr_db
