"""Why a cluster's workers might not get on with a sweep."""

from typing import Any

from jda.errors import TooLargeError
from jda.runtime.memory import GB, LEAST_MEMORY, SHARE

ADVICE = "Start the workers with a larger --memory-limit, such as 4GB."


def hold_up(client: Any) -> str | None:
    """Return what keeps all workers from taking a task, if anything does.

    Raises:
        TooLargeError: No worker has room for any design. Loading JAX alone could kill one.
    """
    workers = (client.scheduler_info(n_workers=-1) or {}).get("workers", {}).values()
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
