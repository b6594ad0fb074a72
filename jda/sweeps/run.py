"""The entry point: from lists of values to a folder of designs."""

import contextlib
import dataclasses
import functools
import os
import sys
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike
from tqdm import tqdm

from jda.annealing.options import Annealing
from jda.api.logs import as_log
from jda.choices import Progress
from jda.errors import InputError
from jda.measuring.log import Split
from jda.readings import Readings
from jda.readings.columns import as_readings
from jda.runtime.interrupts import ending_with
from jda.runtime.memory import require_memory
from jda.sweeps import cluster, passes, table
from jda.sweeps.plan import Job, MakeProblem, Powers, networks, plan
from jda.sweeps.store import PLOT, SETTINGS, Folder, write_json
from jda.sweeps.study import Study
from jda.sweeps.task import Failure, Made, Options, Outcome, run_locally

if TYPE_CHECKING:
    from distributed import Client

TABLE_SECONDS = 30.0  # how often results.csv catches up while a sweep runs
BAR = "{desc:<11}{bar:30} {n_fmt}/{total_fmt} [{elapsed}, {remaining} left]"
LINE = "{desc} {n_fmt}/{total_fmt} [{elapsed}, {remaining} left]"
LINE_SECONDS = 30.0


@dataclasses.dataclass(frozen=True)
class Sweep:
    """What a sweep gave.

    Attributes:
        rows: One for each finished design that was asked for, in the order of the arguments, with
            the columns of `results.csv`. `jda.load(row["path"])` opens the design.
        failures: What failed in this run. The next run tries these again.
        reused: How many of the rows were in the folder already.
        warnings: Those in the rows' reports, each once, after the name of its first design.
    """

    folder: Path
    rows: list[table.Row] = dataclasses.field(repr=False)
    failures: list[Failure]
    reused: int
    warnings: list[str] = dataclasses.field(default_factory=list, repr=False)

    def _repr_html_(self) -> str:
        """Show the result as a table in a notebook."""
        return table.as_html(self.folder, self.rows, self.failures, self.reused)


def sweep(
    make_problem: MakeProblem | str | os.PathLike[str] | Mapping[str, object],
    out: str | os.PathLike[str],
    *,
    rho: float | Iterable[float] | None = None,
    csnr: Powers | None = None,
    lam: Powers | None = None,
    bits: int | Iterable[int] | None = None,
    vary: Mapping[str, float | Iterable[float]] | None = None,
    data: ArrayLike | Readings | None = None,
    block_rows: int | None = None,
    method: str | Iterable[str] = ("auto",),
    seed: int | Iterable[int] = (0,),
    effort: str = "normal",
    annealing: Annealing | None = None,
    finish: str | None = None,
    limit: bool = False,
    client: "Client | str | None" = None,
    progress: Progress | bool | None = True,
) -> Sweep:
    """Design a code for every combination of the values, except those that `out` already holds.

    Args:
        make_problem: Such as `jda.side_info`, or a `functools.partial` of it. It is called with
            each point's `rho`, `csnr`, `lam` and `bits`, those that are given, as keywords. Or else
            a network's description, as a file or a dict.
        csnr, lam: An entry may be a pair, with a value for each sender: `csnr=[15, (18, 21)]`.
        vary: Numbers of that description, by their paths: `{"senders.relay.power": [3, 10]}`.
        data, block_rows: Readings that take the place of the source, and of `rho`. Each design is
            made and judged as by `jda.design_from_data`.
        limit: Whether to add `jda.limit` to the rows and the plot.
        client: A Dask `Client`, or a scheduler's address. By default, this machine's devices.
        progress: Whether to show progress on standard error, or a callback as for `jda.design`.

    Returns:
        A record with the `folder`, the `rows` of `results.csv`, the `failures` and the number
        `reused`. In Jupyter it shows as a table.

    Raises:
        InputError: The request is not valid, or `out` holds a sweep with other settings.
        DesignError: The scheduler was lost. A design that fails raises nothing: see `failures`.
    """
    if data is None and block_rows is not None:
        raise InputError("block_rows goes with data")
    if data is not None and rho is not None:
        raise InputError("rho cannot go with data, which sets the source")
    if isinstance(make_problem, str | os.PathLike | Mapping):
        if data is not None:
            raise InputError("a network is designed for its source's law, and takes no data")
        make_problem = networks(make_problem)
    elif vary is not None:
        raise InputError("vary needs a network's description, as a file or a dict")
    readings = None if data is None else as_readings(data, None, None)
    study = Study(make_problem, Options(effort, annealing, finish, readings, block_rows))
    jobs = plan(rho, csnr, lam, method, seed, bits, vary)
    folder = Folder(Path(out), vary or ())
    _check(study, jobs, locally=client is None)
    if limit:
        passes.check_limit(study.problem(jobs[0].point))
    study.check(folder)
    runner = contextlib.nullcontext(run_locally) if client is None else cluster.runner(client)
    with runner as run, folder.locked():
        folder.scan()
        study.check(folder)
        if folder.stamp() is None:
            write_json(folder.root / SETTINGS, study.stamp(jobs[0].point))
        missing = [job for job in jobs if job not in folder.reports]
        stage = functools.partial(_stage, folder, progress)
        with ending_with(functools.partial(table.write_table, folder)):
            failures = stage("designs", len(missing), run(map(study.task, missing)), folder.save)
            if study.refines(jobs[0]) and any(job.method == "auto" for job in jobs):
                last = passes.NeighbourPass(study, folder)
                for batch in last.batches():
                    outcomes = run(map(last.task, batch))
                    failures += stage("neighbours", len(batch), outcomes, last.settle)
            if limit:
                due = [job for job in jobs if job in folder.reports and folder.limit(job) is None]
                found = passes.limits(study, folder, due)
                failures += stage("limits", len(due), found, folder.save)
        if folder.reports and not (folder.root / PLOT).exists():
            from jda.sweeps.figure import write_plot  # matplotlib is slow to import

            write_plot(folder)
    failures.sort(key=lambda failure: failure.job.order)
    reused = len(jobs) - len(missing)
    return Sweep(folder.root, table.rows(folder, jobs), failures, reused, _warnings(folder, jobs))


def _check(study: Study, jobs: list[Job], locally: bool) -> None:
    """Refuse all that a design would, before any is made."""
    designers = {task.job.point: task.designer() for task in map(study.task, jobs)}
    if (readings := study.options.readings) is not None:
        problem = study.problem(jobs[0].point)
        Split.of(as_log(problem, readings), problem.sequential, study.options.block_rows)
    if locally:  # a cluster's workers check against their own memory
        for point, designer in designers.items():
            try:
                require_memory(designer.memory(study.problem(point)))
            except InputError as error:
                raise InputError(f"at {point.arguments}, {error}") from error


def _stage(
    folder: Folder,
    progress: Progress | bool | None,
    name: str,
    total: int,
    outcomes: Generator[Outcome | None, None, None],
    keep: Callable[[Made], None],
) -> list[Failure]:
    """Save each outcome as it arrives, and return the failures."""
    failures: list[Failure] = []
    if not total:
        return failures
    written = time.monotonic()
    with contextlib.closing(outcomes), _counting(progress, name, total) as show:
        for done, outcome in enumerate(outcomes, 1):
            if isinstance(outcome, Failure):
                folder.save_failure(outcome)
                failures.append(outcome)
            elif outcome:
                keep(outcome)
            if time.monotonic() - written > TABLE_SECONDS:
                table.write_table(folder)
                written = time.monotonic()
            show(done)
    return failures


@contextlib.contextmanager
def _counting(progress: Progress | bool | None, stage: str, total: int) -> Iterator[Callable]:
    """Yield the function to call with the number done: it feeds a callback, a bar or a log."""
    if callable(progress):
        progress(stage, 0, total)
        yield lambda done: progress(stage, done, total)
    elif not progress:
        yield lambda done: None
    elif sys.stderr.isatty():
        with tqdm(desc=stage, total=total, leave=False, smoothing=0, bar_format=BAR) as bar:
            yield lambda done: bar.update(done - bar.n)
    else:
        began = shown = time.monotonic()

        def show(done: int) -> None:
            nonlocal shown
            if done in (1, total) or time.monotonic() - shown > LINE_SECONDS:
                shown = time.monotonic()
                line = tqdm.format_meter(done, total, shown - began, prefix=stage, bar_format=LINE)
                print(line, file=sys.stderr, flush=True)

        yield show


def _warnings(folder: Folder, jobs: list[Job]) -> list[str]:
    names: dict[str, list[str]] = {}
    for job in (job for job in jobs if job in folder.reports):
        for message in folder.reports[job].warnings or ():
            names.setdefault(message, []).append(job.name)
    return [
        f"{first} and {len(more)} more: {message}" if more else f"{first}: {message}"
        for message, (first, *more) in names.items()
    ]
