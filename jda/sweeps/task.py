"""One piece of work. It goes in and comes out as plain data, so it can run on any machine."""

import dataclasses
import importlib.metadata
import tempfile
import traceback
from collections.abc import Callable, Generator, Iterable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jda.annealing.options import Annealing
from jda.api import designing
from jda.designers.base import Designer
from jda.designers.choice import designer_for
from jda.files import design_file
from jda.measuring.solution import Solution
from jda.problems.problem import Problem
from jda.readings import Readings
from jda.sweeps.plan import Job


@dataclasses.dataclass(frozen=True)
class Log:
    """The readings that stand in for a problem's source, and the length of the blocks held out."""

    readings: Readings
    block_rows: int | None

    def content(self) -> list[Any]:
        """Return all that a design depends on."""
        series, times = self.readings.series, self.readings.times
        return [
            self.readings.names,
            np.nan_to_num(series),
            np.isnan(series),
            times,
            self.block_rows,
        ]

    def design(self, problem: Problem, **request: Any) -> Solution:
        return designing.design_for_readings(problem, self.readings, self.block_rows, **request)


@dataclasses.dataclass(frozen=True)
class Task:
    """A design to make, or with `starts` to improve.

    Attributes:
        stamp: What the report carries under "sweep", so that the file alone says what it is.
        starts: The content of the design files to refine.
        seconds: The time that the design has already taken.
    """

    job: Job
    problem: Problem
    effort: str
    annealing: Annealing | None
    stamp: dict[str, Any]
    starts: tuple[bytes, ...] = ()
    seconds: float = 0.0
    finish: str | None = None
    log: Log | None = None

    def designer(self) -> Designer[Problem]:
        """Return the designer of this task, or refuse it as `jda.design` would."""
        asked = {"method": self.job.method, "effort": self.effort, "seed": self.job.seed}
        request = designing.request_of(
            None, self.annealing, finish=self.finish, from_readings=bool(self.log), **asked
        )
        return designer_for(self.problem, request)


@dataclasses.dataclass(frozen=True)
class Made:
    """A design's report, and the content of its file."""

    job: Job
    report: dict[str, Any]
    content: bytes


@dataclasses.dataclass(frozen=True)
class Failure:
    """A design that could not be made: the cause in a line, and the traceback."""

    job: Job
    cause: str
    details: str = dataclasses.field(repr=False)

    @classmethod
    def of(cls, job: Job, error: BaseException) -> "Failure":
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        return cls(job, cause, "".join(traceback.format_exception(error)))

    def __str__(self) -> str:
        return f"{self.job.name}: {self.cause}"


Outcome = Made | Failure
Runner = Callable[[Iterable[Task]], Generator[Outcome, None, None]]  # yields as tasks end


def perform(task: Task, device: Any = None) -> Outcome:
    """Do a task on `device`, or on the default one. An error comes back as a `Failure`."""
    job, device = task.job, device or jax.default_device.value
    try:
        with jax.default_device(device):
            make: Callable[..., Solution] = task.log.design if task.log else designing.design
            design = make(
                task.problem,
                method="refine" if task.starts else job.method,
                effort=task.effort,
                seed=job.seed,
                start=[_opened(content) for content in task.starts],
                annealing=task.annealing,
                finish=task.finish,
            )
            maker = {
                "device": str(device or jax.local_devices()[0]),
                "jda_version": importlib.metadata.version("jda"),
                "jax_version": jax.__version__,
            }
            report = design.report | {
                "requested_method": job.method,
                "seconds": round(task.seconds + design.report["seconds"], 3),
                "sweep": task.stamp | maker,
            }
            return Made(
                job, report, design_file.content(dataclasses.replace(design, report=report))
            )
    except Exception as error:
        return Failure.of(job, error)


def _opened(content: bytes) -> Solution:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / design_file.FILE_NAME
        path.write_bytes(content)
        return design_file.read(path)
