"""Threads for independent tasks, their progress, and their random numbers."""

import contextlib
import dataclasses
import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

from jda.choices import Progress

T = TypeVar("T")
Item = TypeVar("Item")
MOST_THREADS = 8
# JAX keeps these for each thread, so a new thread would not see what the caller has chosen.
INHERITED: tuple[Any, ...] = (
    jax.default_device,
    jax.default_matmul_precision,
    jax.default_prng_impl,
    jax.threefry_partitionable,
)


def cores() -> int:
    """Return how many threads are worth starting."""
    found = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(found or 1, MOST_THREADS)


def generator(seed: int, *task: int) -> np.random.Generator:
    """Return the random numbers of one task, which do not depend on the order of the tasks."""
    return np.random.default_rng([seed, *task])


@dataclasses.dataclass(frozen=True)
class Workers:
    """Runs tasks in float64 on several cores. Products this small gain little from more threads."""

    threads: int = 1
    progress: Progress | None = None

    def run(self, stage: str, tasks: Sequence[Callable[[], T]]) -> list[T]:
        """Return the tasks' results, in their order. A stage with no name is not reported."""
        tick = self.ticker(stage, len(tasks))

        def work(task: Callable[[], T]) -> T:
            result = task()
            tick()
            return result

        pool = ThreadPoolExecutor(self.threads)
        try:
            return list(pool.map(work, map(_inheriting, tasks)))
        finally:
            pool.shutdown(cancel_futures=True)

    def map(self, stage: str, function: Callable[[Item], T], items: Iterable[Item]) -> list[T]:
        """Apply `function` to each item, as `run` does."""
        return self.run(stage, [functools.partial(function, item) for item in items])

    @contextlib.contextmanager
    def beside(self, task: Callable[[], T]) -> Iterator[Callable[[], T]]:
        """Start `task`, and yield the function that waits for it. One thread runs it only then."""
        work = _inheriting(task)
        with ThreadPoolExecutor(1) as pool:
            yield pool.submit(work).result if self.threads > 1 else work

    def ticker(self, stage: str, total: int) -> Callable[[], None]:
        """Start a stage, and return the function that counts one of its steps as done."""
        lock, done = threading.Lock(), iter(range(total + 1))

        def tick() -> None:
            if self.progress and stage:
                with lock:
                    self.progress(stage, next(done, total), total)

        tick()
        return tick


def _inheriting(task: Callable[[], T]) -> Callable[[], T]:
    """Return `task` as any thread can run it: in float64, and under this thread's settings."""
    values = [setting.value for setting in INHERITED]

    def run() -> T:
        with jax.enable_x64(), contextlib.ExitStack() as stack:
            for setting, value in zip(INHERITED, values, strict=True):
                stack.enter_context(setting(value))
            return task()

    return run
