"""Run tasks on this machine: one at a time on each JAX device, as far as memory allows."""

from collections.abc import Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any

import jax
import psutil

from jda.runtime.memory import SHARE, memory_limit
from jda.sweeps.task import Outcome, Task, perform


def memory_budget() -> float:
    """Return the bytes that the designs in progress may take together."""
    return SHARE * min(psutil.virtual_memory().available, memory_limit().size)


def run_locally(tasks: Iterable[Task]) -> Generator[Outcome, None, None]:
    """Yield each task's outcome as it ends."""
    free = list(jax.local_devices())
    if len(free) == 1 or jax.default_device.value:
        yield from map(perform, tasks)  # in the caller's thread, where Ctrl-C reaches it
        return
    budget = memory_budget()
    running: dict[Future[Outcome], tuple[Any, float]] = {}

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
