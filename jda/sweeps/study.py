"""The settings that all designs in one folder share."""

import functools
from pathlib import Path

import numpy as np
from msgspec import structs

from jda.annealing.options import Annealing
from jda.errors import InputError
from jda.problems.base import BaseProblem
from jda.problems.network import Network
from jda.sweeps.fingerprint import fingerprint, matches_format1
from jda.sweeps.plan import Job, MakeProblem, Point
from jda.sweeps.store import FORMAT_VERSION, Folder
from jda.sweeps.task import DesignStamp, Options, Stamp, Task


class Study:
    """Everything about a sweep but its axes. It makes tasks, and knows its own results."""

    def __init__(self, make_problem: MakeProblem, options: Options) -> None:
        if not callable(make_problem):
            raise InputError("make_problem must be a function like jda.side_info, or a description")
        if not isinstance(options.annealing, Annealing | None):
            raise InputError(f"annealing must be a jda.Annealing, not {options.annealing!r}")
        self.options, self._data = options, None
        if (log := options.readings) is not None:
            # The readings take the place of the source, so any correlation will do.
            make_problem = functools.partial(make_problem, rho=0.0)
            values = [np.nan_to_num(log.series), np.isnan(log.series)]
            self._data = fingerprint([log.names, *values, log.times, options.block_rows])
        self._annealing = fingerprint(options.annealing or Annealing())
        self.problem = functools.cache(functools.partial(Point.problem, make_problem=make_problem))
        self._digest = functools.cache(lambda point: fingerprint(self.problem(point)))

    def refines(self, job: Job) -> bool:
        """Say whether designs may start from their neighbours. Those saw a log's later rows."""
        if self.options.finish == "none" or self._data:
            return False
        return self.task(job).designer().refines(self.problem(job.point))

    def stamp(self, point: Point) -> Stamp:
        """Describe the study. Its problem at any one point stands for `make_problem`."""
        return Stamp(
            format=FORMAT_VERSION,
            effort=self.options.effort,
            annealing=self._annealing,
            point=point.arguments,
            problem=self._digest(point),
            finish=self.options.finish,
            data=self._data,
        )

    def check(self, folder: Folder) -> None:
        """Refuse a folder whose settings, or any of whose scanned designs, are of another study."""
        if (theirs := folder.stamp()) is None:
            return
        stamps: dict[Path | None, Stamp] = {None: theirs}
        stamps |= {folder.path(job): report.sweep for job, report in folder.reports.items()}
        for design, stamp in stamps.items():
            if stamp.effort != self.options.effort:
                other = f"the effort {stamp.effort!r}"
            elif stamp.annealing != self._annealing:
                other = "other annealing options"
            elif stamp.finish != self.options.finish:
                other = "another finish"
            elif stamp.data != self._data:
                other = "other readings, or other blocks held out"
            elif not self._made(stamp, design):
                other = "another problem"
            else:
                continue
            raise InputError(
                f"{folder.root} holds a sweep with other settings ({other}): choose another folder"
            )

    def task(self, job: Job) -> Task:
        problem, shared = self.problem(job.point), structs.asdict(self.stamp(job.point))
        stamp = DesignStamp(**shared, csnr_db=_mean_csnr(problem), tried=[])
        if isinstance(problem, Network):
            stamp.analog = [k for k, s in enumerate(problem.transmitters, 1) if not s.bits]
        return Task(job, problem, self.options, stamp)

    def _made(self, stamp: Stamp, design: Path | None) -> bool:
        try:
            point = Point.of(**stamp.point)
            if self._digest(point) == stamp.problem:
                return True
            return stamp.format == 1 and matches_format1(self.problem(point), stamp.problem, design)
        except (InputError, TypeError, OverflowError):
            return False


def _mean_csnr(problem: BaseProblem) -> float | None:
    if (limits := getattr(problem, "csnr", None)) is None:
        return None
    csnr = np.atleast_1d(np.asarray(limits, float)).tolist()
    return csnr[0] if np.ptp(csnr) == 0 else problem.mean_csnr_db(csnr)
