"""Run tasks through Dask's distributed scheduler. Results travel back, so no disk is shared."""

from __future__ import annotations

import contextlib
import functools
import itertools
import logging
import pickle
import queue
import time
import uuid
from collections.abc import Generator, Iterable, Iterator
from typing import TYPE_CHECKING

from jda.errors import DesignError, InputError, TooLargeError
from jda.runtime.memory import GB, LEAST_MEMORY, SHARE
from jda.sweeps.plan import Job
from jda.sweeps.task import Failure, Outcome, Runner, Task, perform

if TYPE_CHECKING:
    from distributed import Client, Future

CONNECT_SECONDS = 5
POLL_SECONDS = 2.0
BACKLOG = 32  # tasks sent beyond two for each thread; an adaptive cluster grows on seeing them
ADVICE = "Start the workers with a larger --memory-limit, such as 4GB."
LOST = "the scheduler went away or cancelled the work. What finished is saved: run the sweep again"

log = logging.getLogger(__name__)


@contextlib.contextmanager
def runner(client: Client | str) -> Iterator[Runner]:
    """Yield what runs tasks there. A client that is made from an address is closed afterwards."""
    try:
        from distributed import Client
        from distributed.comm import resolve_address
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'jda[cluster]'") from None
    if isinstance(client, Client):
        if client.status != "running" or client.asynchronous:
            raise InputError("the Dask client must be running, and not asynchronous")
        yield functools.partial(_run, client)
        return
    if not isinstance(client, str) or not client.strip():
        raise InputError(f"give a Dask Client or a scheduler's address, not {client!r}")
    try:
        resolve_address(client)  # a Client that fails on this instead hangs the process's exit
        own = Client(client, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {client}: {error}") from error
    with contextlib.closing(own):
        yield functools.partial(_run, own)


def _run(client: Client, tasks: Iterable[Task]) -> Generator[Outcome, None, None]:
    """Yield each task's outcome as it ends. Dask runs the tasks of a lost worker again."""
    import cloudpickle

    waiting = iter(tasks)
    sent: dict[Future, Job] = {}
    ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
    threads, next_poll, notice = 0, 0.0, None
    try:
        while True:
            if time.monotonic() >= next_poll:
                threads = _threads(client)
                before, notice = notice, _hold_up(client)
                next_poll = time.monotonic() + POLL_SECONDS
                if notice and notice != before:
                    log.warning(notice)
            for task in itertools.islice(waiting, max(2 * threads + BACKLOG - len(sent), 0)):
                key = f"design-{uuid.uuid4().hex}"
                future = client.submit(_perform_pickled, cloudpickle.dumps(task), key=key)
                sent[future] = task.job
                future.add_done_callback(ended.put)
            if not sent:
                return
            try:
                future = ended.get(timeout=POLL_SECONDS)
            except queue.Empty:
                continue
            outcome = _outcome(client, future, sent.pop(future))
            future.release()
            yield outcome
    finally:
        for future in sent:
            future.release()


def _perform_pickled(task: bytes) -> Outcome:
    """Unpickle inside the task, so that a module which a worker lacks fails that design alone."""
    return perform(pickle.loads(task))


def _outcome(client: Client, future: Future, job: Job) -> Outcome:
    try:
        return future.result()
    except Exception as error:
        if future.cancelled() or client.status != "running":
            raise DesignError(LOST) from error
        return Failure.of(job, error)


def _threads(client: Client) -> int:
    if client.status != "running":
        raise DesignError(LOST)
    try:
        return sum(client.nthreads().values())
    except OSError as error:
        raise DesignError(LOST) from error


def _hold_up(client: Client) -> str | None:
    """Return what keeps all workers from taking a task, if anything does.

    Raises:
        TooLargeError: No worker has room for any design. Loading JAX alone could kill one.
    """
    facts = client.scheduler_info(n_workers=-1)
    workers = facts.get("workers", {}).values() if facts else ()
    if not workers:
        return "The scheduler has no workers. Waiting for one to join."
    largest = max(worker["memory_limit"] or float("inf") for worker in workers)
    if SHARE * largest < LEAST_MEMORY:
        raise TooLargeError(
            f"the largest Dask worker may use {largest / GB:.3g} GB of memory, and the smallest "
            f"design needs a limit of {LEAST_MEMORY / SHARE / GB:.3g} GB. {ADVICE}"
        )
    if all(worker["status"] == "paused" for worker in workers):
        return (
            "Every Dask worker is paused, because it is near its memory limit. "
            f"Waiting for one to resume or join. {ADVICE}"
        )
    return None
