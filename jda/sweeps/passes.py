"""The passes over a sweep's finished designs: starts from their neighbours, and their limits."""

import collections
import dataclasses
import itertools
import math
from collections.abc import Generator, Hashable, Iterable, Iterator, Sequence

from msgspec import structs

from jda.api.limit import TOLERANCE, limit
from jda.bounds.converse import adapters
from jda.errors import DesignError, InputError
from jda.files.design_file import read
from jda.problems.base import BaseProblem
from jda.problems.network import Network
from jda.problems.problem import Problem
from jda.sweeps.plan import Job
from jda.sweeps.store import FAILURE, LIMIT, TURN, Folder, read_json, write_json
from jda.sweeps.study import Study
from jda.sweeps.task import Failure, Made, Task

GAIN_DB = 0.002  # a smaller gain is not worth passing on to the neighbours


class NeighbourPass:
    """Each finished `auto` design tries the designs at the next powers or numbers as starts.

    Designs take turns so that no two neighbours change at once. The result then does not depend on
    the order in which tasks end, on the number of workers, or on where the pass was interrupted.
    """

    def __init__(self, study: Study, folder: Folder) -> None:
        self.study, self.folder = study, folder
        self.below: dict[Job, list[Job]] = collections.defaultdict(list)
        self.around: dict[Job, list[Job]] = collections.defaultdict(list)
        jobs = [job for job in folder.reports if job.method == "auto"]
        for weaker, stronger in adjacent(jobs):
            self.below[stronger].append(weaker)
        for one, other in [*adjacent(jobs), *adjacent_numbers(jobs)]:
            self.around[other].append(one)
            self.around[one].append(other)
        self.turn: dict[Job, int] = {}
        for job in sorted(self.around, key=lambda job: (_strength(job), job.order)):
            taken = {self.turn.get(other) for other in self.around[job]}
            self.turn[job] = next(turn for turn in itertools.count() if turn not in taken)

    def batches(self) -> Iterator[list[Job]]:
        """Yield designs that can be refined side by side, until none has a new start to try.

        Each batch must be done before the next is asked for. A design that fails drops out.
        """
        marker, turns = self.folder.root / TURN, max(self.turn.values(), default=-1) + 1
        turn, idle = read_json(marker, int) or 0, 0
        failed: set[Job] = set()
        while idle < turns:
            due = (job for job, own in self.turn.items() if own == turn % turns)
            batch = [job for job in due if job not in failed and self._untried(job)]
            if batch:
                write_json(marker, turn)
                yield batch
                failed.update(job for job in batch if self._untried(job))
            turn, idle = turn + 1, 0 if batch else idle + 1
        marker.unlink(missing_ok=True)

    def task(self, job: Job) -> Task:
        task, old = self.study.task(job), self.folder.reports[job]
        tried = sorted(self._version(other) for other in self.around[job])
        return dataclasses.replace(
            task,
            stamp=structs.replace(task.stamp, tried=tried, linear_snr_db=old.sweep.linear_snr_db),
            starts=tuple(self.folder.path(other).read_bytes() for other in self._untried(job)),
            seconds=old.seconds,
        )

    def settle(self, made: Made) -> None:
        """Keep a refinement that is clearly better, or at all better where the curve falls."""
        reports = self.folder.reports
        old, new = reports[made.job], made.report
        gain = 10 * math.log10((old.cost or old.distortion) / (new.cost or new.distortion))
        falls = any(reports[other].snr_db > old.snr_db for other in self.below[made.job])
        if gain > (0 if falls else GAIN_DB):
            self.folder.save(made)
        else:
            self.folder.save_tried(made)

    def _untried(self, job: Job) -> list[Job]:
        tried = self.folder.tried(job)
        return [other for other in self.around[job] if self._version(other) not in tried]

    def _version(self, job: Job) -> str:
        return f"{job.name} at D = {self.folder.reports[job].distortion!r}"


def adjacent(jobs: Iterable[Job]) -> Iterator[tuple[Job, Job]]:
    """Yield pairs of jobs that differ in power alone, with none between them, the weaker first.

    With a power for each sender, the stronger job gives neither sender less.
    """
    curves = collections.defaultdict(list)
    for job in jobs:
        point = job.point
        powers = [(len(each), each[2:]) for each in (point.csnr or (), point.lam or ())]
        curves[point.rho, point.bits, point.varied, job.seed, *powers].append(job)
    for curve in curves.values():
        curve.sort(key=_strength)
        for i, weaker in enumerate(curve):
            floor, ceiling = _strength(weaker)[1], math.inf
            for stronger in curve[i + 1 :]:
                second = _strength(stronger)[1]
                if floor <= second < ceiling:
                    yield weaker, stronger
                    ceiling = second
                if ceiling == floor:
                    break


def adjacent_numbers(jobs: Iterable[Job]) -> Iterator[tuple[Job, Job]]:
    """Yield pairs of jobs that differ in one number of a description, with none between them."""
    curves = collections.defaultdict(list)
    for job in sorted(jobs, key=lambda job: job.order):
        for path, _ in job.point.varied:
            if not path.endswith(".bits"):  # a code for other words is no start
                others = tuple(each for each in job.point.varied if each[0] != path)
                curves[path, others, job.point.csnr, job.seed].append(job)
    for curve in curves.values():
        yield from itertools.pairwise(curve)


def _strength(job: Job) -> tuple[float, ...]:
    """Return two numbers that rise with the senders' powers. A shared power has only the first."""
    values = job.point.csnr or tuple(-price for price in job.point.lam or ())
    return (*values, 0.0, 0.0)[:2]


def check_limit(problem: BaseProblem) -> None:
    """Refuse a problem that has no zero-delay limit, before anything is designed."""
    if isinstance(problem, Network):  # where one has none, its design says so
        return
    others = "it covers only codes for single readings"
    if obstacle := adapters.obstacle(problem) if isinstance(problem, Problem) else others:
        raise InputError(f"the zero-delay limit does not serve this problem: {obstacle}")


def limits(
    study: Study, folder: Folder, jobs: Sequence[Job]
) -> Generator[Failure | None, None, None]:
    """Keep each design's limit, which is found once for each problem. Yield as each is done."""

    def key(job: Job) -> Hashable:
        """Under lambda each design has a power of its own, and each seed fits its own law."""
        if getattr(study.problem(job.point), "lam", None) is not None:
            return job
        return job.point if study.options.readings is None else (job.point, job.seed)

    known = {key(job): db for job in folder.reports if (db := folder.limit(job)) is not None}
    for job in jobs:
        try:
            # A design above a known limit is searched again, and fails if it stays above.
            if known.get(key(job), -math.inf) < folder.reports[job].snr_db - TOLERANCE:
                design, asked = read(folder.path(job)), study.problem(job.point)
                problem = design.problem
                if isinstance(asked, Problem):  # a file holds no function
                    problem = dataclasses.replace(problem, target=asked.target)
                found = limit(design, effort=study.options.effort, problem=problem)
                known[key(job)] = found.limit_snr_db
        except (InputError, DesignError) as error:
            yield Failure.of(job, error)
        else:
            write_json(folder.path(job, LIMIT), known[key(job)])
            folder.path(job, FAILURE).unlink(missing_ok=True)
            yield None
