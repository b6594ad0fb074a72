"""The entry point: from lists of values to a folder of designs."""

import contextlib
import dataclasses
import functools
import os
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from jda.annealing.options import Annealing
from jda.api.logs import as_log
from jda.choices import Progress
from jda.errors import InputError
from jda.measuring.log import Split
from jda.readings import Readings
from jda.readings.columns import as_readings
from jda.runtime.interrupts import at_ctrl_c
from jda.runtime.memory import require_memory
from jda.sweeps import cluster, limits, notebook, table
from jda.sweeps.local import run_locally
from jda.sweeps.neighbours import NeighbourPass
from jda.sweeps.plan import Job, MakeProblem, plan
from jda.sweeps.progress import counting
from jda.sweeps.store import SETTINGS, Store, write_json
from jda.sweeps.study import Study
from jda.sweeps.task import Failure, Log, Made, Runner, Task

TABLE_SECONDS = 30.0  # how often results.csv catches up while a sweep runs

Values = float | Iterable[float]
Powers = float | Iterable[float | Iterable[float]]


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
        return notebook.summary(self.folder, self.rows, self.failures, self.reused)


def sweep(
    make_problem: MakeProblem,
    out: str | os.PathLike[str],
    *,
    rho: Values | None = None,
    csnr: Powers | None = None,
    lam: Powers | None = None,
    bits: int | Iterable[int] | None = None,
    data: ArrayLike | Readings | None = None,
    block_rows: int | None = None,
    method: str | Iterable[str] = ("auto",),
    seed: int | Iterable[int] = (0,),
    effort: str = "normal",
    annealing: Annealing | None = None,
    finish: str | None = None,
    limit: bool = False,
    client: Any = None,
    progress: Progress | bool | None = True,
) -> Sweep:
    """Design a code for every combination of the values, except those that `out` already holds.

    Args:
        make_problem: Such as `jda.side_info`, or a `functools.partial` of it. It is called with
            each point's `rho`, `csnr`, `lam` and `bits`, those that are given, as keywords.
        csnr, lam: An entry may be a pair, with a value for each sender: `csnr=[15, (18, 21)]`.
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
    log = None if data is None else Log(as_readings(data, None, None), block_rows)
    study, store = Study(make_problem, effort, annealing, finish, log), Store(Path(out))
    jobs = plan(rho, csnr, lam, method, seed, bits)
    _check(study, jobs, locally=client is None)
    if limit:
        limits.check(study.problem(jobs[0].point))
    study.check(store)
    with _runner(client) as runner, store.locked():
        store.scan()
        study.check(store)
        if store.settings() is None:
            write_json(store.root / SETTINGS, study.settings(jobs[0].point))
        missing = [job for job in jobs if job not in store.reports]
        stage = functools.partial(_stage, runner, store, progress)
        with _keeping_table(store):
            failures = stage("designs", missing, study.task, store.save)
            if study.refines(jobs[0]) and any(job.method == "auto" for job in jobs):
                last = NeighbourPass(study, store)
                for batch in last.batches():
                    failures += stage("neighbours", batch, last.task, last.settle)
            if limit:
                failures += limits.add(study, store, jobs, progress)
        table.write_plot(store)
    failures.sort(key=lambda failure: failure.job.order)
    reused = len(jobs) - len(missing)
    return Sweep(store.root, table.rows(store, jobs), failures, reused, _warnings(store, jobs))


@contextlib.contextmanager
def _keeping_table(store: Store) -> Iterator[None]:
    """Bring the table up to date, however this block ends."""
    with at_ctrl_c(functools.partial(table.write_table, store)):
        try:
            yield
        finally:
            table.write_table(store)


def _warnings(store: Store, jobs: list[Job]) -> list[str]:
    names: dict[str, list[str]] = {}
    for job in jobs:
        for message in store.reports.get(job, {}).get("warnings", ()):
            names.setdefault(message, []).append(job.name)
    return [
        f"{first}{f' and {len(more)} more' * bool(more)}: {message}"
        for message, (first, *more) in names.items()
    ]


def _check(study: Study, jobs: list[Job], locally: bool) -> None:
    """Refuse all that a design would, before any is made."""
    designers = {task.job.point: task.designer() for task in map(study.task, jobs)}
    if study.log:
        problem = study.problem(jobs[0].point)
        Split.of(as_log(problem, study.log.readings), problem.sequential, study.log.block_rows)
    if locally:  # a cluster's workers check against their own memory
        for point, designer in designers.items():
            try:
                require_memory(designer.memory(study.problem(point)))
            except InputError as error:
                raise InputError(f"at {point.arguments}, {error}") from error


@contextlib.contextmanager
def _runner(client: Any) -> Iterator[Runner]:
    if client is None:
        yield run_locally
    else:
        with cluster.connected(client) as running:
            yield functools.partial(cluster.run_on_cluster, running)


def _stage(
    runner: Runner,
    store: Store,
    progress: Progress | bool | None,
    name: str,
    jobs: list[Job],
    make_task: Callable[[Job], Task],
    keep: Callable[[Made], None],
) -> list[Failure]:
    """Run these jobs, saving each outcome as it arrives, and return the failures."""
    failures: list[Failure] = []
    if not jobs:
        return failures
    written = time.monotonic()
    outcomes = runner(map(make_task, jobs))
    with contextlib.closing(outcomes), counting(progress, name, len(jobs)) as show:
        for done, outcome in enumerate(outcomes, 1):
            if isinstance(outcome, Failure):
                store.save_failure(outcome)
                failures.append(outcome)
            else:
                keep(outcome)
            if time.monotonic() - written > TABLE_SECONDS:
                table.write_table(store)
                written = time.monotonic()
            show(done)
    return failures
