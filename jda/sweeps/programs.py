"""Keep a process's compiled programs from piling up over many designs."""

import contextlib
import gc
import threading
from collections.abc import Iterator

import jax
import jax.extend.backend

# Each program holds memory and hundreds of memory maps, and a process that runs out of maps dies.
SPARE_PROGRAMS = 12
PROGRAMS_PER_DEVICE = 4  # about what one design uses


class Programs:
    """Drops JAX's compiled programs once there are too many, at a moment when no design runs."""

    def __init__(self) -> None:
        self._idle = threading.Condition()
        self._running = 0
        self._kept = 0  # programs that outlived the last clearing, since others hold them

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """Enclose one design."""
        with self._idle:
            self._idle.wait_for(lambda: not (self._running and self._crowded()))
            if not self._running and self._crowded():
                jax.clear_caches()
                gc.collect()
                self._kept = count()
            self._running += 1
        try:
            yield
        finally:
            with self._idle:
                self._running -= 1
                self._idle.notify_all()

    def _crowded(self) -> bool:
        return (
            count() - self._kept > SPARE_PROGRAMS + PROGRAMS_PER_DEVICE * jax.local_device_count()
        )


def count() -> int:
    """Return how many compiled programs this process holds."""
    return len(jax.extend.backend.get_backend().live_executables())


PROGRAMS = Programs()
