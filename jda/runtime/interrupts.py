"""Ctrl-C ends a command at once, wherever it is.

A KeyboardInterrupt would not: a callback of the garbage collector swallows it, an extension that is
being loaded can crash on it, and it waits for XLA to finish compiling. So a thread of its own hears
the signal, tidies up and ends the process. This module loads first, and must stay light.
"""

import contextlib
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator

GRACE_SECONDS = 2.0

# Held while files take their places, so that Ctrl-C comes before all of them or after all.
held_off = threading.RLock()
# Set once a command's files are in place. It is then about to end, and is given the time.
delivered = threading.Event()
_duties: list[Callable[[], object]] = []


def stop_on_ctrl_c() -> None:
    """From now on, let Ctrl-C end this process. Only a command may call this."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:  # as in a script's background job
        return
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.set_wakeup_fd(told.detach())
    signal.signal(signal.SIGINT, lambda number, frame: None)
    threading.Thread(target=_listen, args=(heard,), name="jda-ctrl-c", daemon=True).start()


@contextlib.contextmanager
def ending_with(duty: Callable[[], object]) -> Iterator[None]:
    """Have `duty` done however this block ends, even by Ctrl-C, after which no `finally` runs."""
    with held_off:
        _duties.append(duty)
    try:
        yield
    finally:
        try:
            duty()
        finally:
            with held_off:
                _duties.remove(duty)


def _listen(heard: socket.socket) -> None:
    while heard.recv(1)[0] != signal.SIGINT:
        continue
    with held_off:
        if not delivered.is_set():
            _abort()
    time.sleep(GRACE_SECONDS)
    with held_off:
        _abort()


def _abort() -> None:
    for duty in _duties[::-1]:
        with contextlib.suppress(Exception):
            duty()
    with contextlib.suppress(OSError):
        os.write(2, b"\nAborted!\n")
    os._exit(1)
