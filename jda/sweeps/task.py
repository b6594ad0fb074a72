"""One piece of work, and how this machine runs it. It is plain data, so any machine can."""

import dataclasses
import importlib.metadata
import traceback
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import jax
import psutil
from msgspec import structs

from jda.annealing.options import Annealing
from jda.api import designing
from jda.designers.base import Designer
from jda.designers.choice import designer_for
from jda.files import design_file
from jda.measuring.report import Record, Report
from jda.measuring.solution import Solution
from jda.problems.base import BaseProblem, OneReceiver
from jda.readings import Readings
from jda.runtime.memory import SHARE, memory_limit
from jda.sweeps.plan import Job, Power


class Stamp(Record, kw_only=True):
    """What `sweep.json` holds: the options, and the digest of the problem at one point."""

    format: int = 1
    effort: str
    annealing: str
    point: dict[str, int | float | Power]
    problem: str
    finish: str | None = None
    data: str | None = None


class DesignStamp(Stamp, kw_only=True):
    """What a report carries under "sweep", so that the file alone says what it is.

    Attributes:
        analog: The numbers of a network's senders that have a CSNR, from 1.
        linear_snr_db: Where a network has several receivers, that of each under linear coding.
    """

    csnr_db: float | None
    tried: list[str]
    analog: list[int] | None = None
    linear_snr_db: dict[str, float] | None = None
    device: str | None = None
    jda_version: str | None = None
    jax_version: str | None = None


class StampedReport(Report, kw_only=True):
    sweep: DesignStamp


@dataclasses.dataclass(frozen=True)
class Options:
    """What all designs of a sweep are asked for. Any `readings` take the place of the source."""

    effort: str
    annealing: Annealing | None
    finish: str | None
    readings: Readings | None
    block_rows: int | None


@dataclasses.dataclass(frozen=True)
class Task:
    """A design to make, or with `starts` to improve.

    Attributes:
        starts: The content of the design files to refine.
        seconds: The time that the design has already taken.
    """

    job: Job
    problem: BaseProblem
    options: Options
    stamp: DesignStamp
    starts: tuple[bytes, ...] = ()
    seconds: float = 0.0

    def designer(self) -> Designer[BaseProblem]:
        """Return the designer of this task, or refuse it as `jda.design` would."""
        from_readings = self.options.readings is not None
        request = designing.request_of(from_readings=from_readings, **self._keywords())
        return designer_for(self.problem, request)

    def design(self) -> Solution:
        readings, block_rows = self.options.readings, self.options.block_rows
        if readings is None or not isinstance(self.problem, OneReceiver):
            return designing.design(self.problem, **self._keywords())
        return designing.design_for_readings(self.problem, readings, block_rows, **self._keywords())

    def _keywords(self) -> dict[str, Any]:
        return {
            "method": "refine" if self.starts else self.job.method,
            "effort": self.options.effort,
            "seed": self.job.seed,
            "start": [design_file.read(Path("a neighbour"), start) for start in self.starts],
            "annealing": self.options.annealing,
            "finish": self.options.finish,
        }


@dataclasses.dataclass(frozen=True)
class Made:
    """A design's report, and the content of its file."""

    job: Job
    report: StampedReport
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


def perform(task: Task, device: jax.Device | None = None) -> Outcome:
    """Do a task on `device`, or on the default one. An error comes back as a `Failure`."""
    device = device or jax.default_device.value
    try:
        with jax.default_device(device):
            design = task.design()
            linear = task.stamp.linear_snr_db or _linear_snr_db(task, design)
        stamp = structs.replace(
            task.stamp,
            linear_snr_db=linear,
            device=str(device or jax.local_devices()[0]),
            jda_version=importlib.metadata.version("jda"),
            jax_version=jax.__version__,
        )
        report = design.report | {
            "requested_method": task.job.method,
            "seconds": round(task.seconds + design.report["seconds"], 3),
            "sweep": stamp.as_dict(),
        }
        content = design_file.content(dataclasses.replace(design, report=report))
        return Made(task.job, StampedReport.of(report), content)
    except Exception as error:
        return Failure.of(task.job, error)


def _linear_snr_db(task: Task, design: Solution) -> dict[str, float] | None:
    if len(design.report.get("receivers", ())) < 2:
        return None
    if design.report["method"] != "linear":
        effort, seed = task.options.effort, task.job.seed
        design = designing.design(task.problem, method="linear", effort=effort, seed=seed)
    return {name: own["snr_db"] for name, own in design.report["receivers"].items()}


def memory_budget() -> float:
    """Return the bytes that the designs in progress may take together."""
    return SHARE * min(psutil.virtual_memory().available, memory_limit().size)


def run_locally(tasks: Iterable[Task]) -> Generator[Outcome, None, None]:
    """Yield each task's outcome as it ends. Each device runs one, as far as memory allows."""
    free = list(jax.local_devices())
    if len(free) == 1 or jax.default_device.value:
        yield from map(perform, tasks)  # in the caller's thread, which a KeyboardInterrupt reaches
        return
    budget = memory_budget()
    running: dict[Future[Outcome], tuple[jax.Device, float]] = {}

    def next_outcome() -> Outcome:
        future = wait(running, return_when=FIRST_COMPLETED).done.pop()
        free.append(running.pop(future)[0])
        return future.result()

    pool = ThreadPoolExecutor(len(free))
    try:
        for task in tasks:
            needed = task.designer().memory(task.problem)
            while running and (not free or needed + sum(n for _, n in running.values()) > budget):
                yield next_outcome()
            device = free.pop(0)
            running[pool.submit(perform, task, device)] = device, needed
        while running:
            yield next_outcome()
    finally:
        pool.shutdown(wait=False)
