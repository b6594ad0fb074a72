"""How much memory a design may take here."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

from jda.errors import TooLargeError

GB = 2**30
MOST_MEMORY = 12 * GB  # on a larger machine too: past it a design takes hours
LEAST_MEMORY = GB // 2  # what the smallest design takes, with Python and JAX
SHARE = 0.8  # of a limit: estimates are rough, and Dask pauses a worker there
PROCESS = Path("/proc/self")
CGROUP_FILES = {"cgroup": ("memory.limit_in_bytes",), "cgroup2": ("memory.max", "memory.high")}

Limits = Iterator[tuple[float, str]]


class MemoryLimit(NamedTuple):
    """A number of bytes, and what sets it."""

    size: float
    source: str


def memory_limit() -> MemoryLimit:
    """Return the tightest of the limits on this process."""
    machine = psutil.virtual_memory().total, "this machine's memory"
    return MemoryLimit(*min([machine, *_cgroups(), *_slurm(), *_ulimits(), *_dask_worker()]))


def require_memory(needed: float) -> None:
    """Refuse work that needs this many bytes if they would not fit."""
    limit = memory_limit()
    allowed = min(MOST_MEMORY, SHARE * limit.size)
    if needed <= allowed:
        return
    origin = f" ({SHARE:.0%} of {limit.source})" if allowed < MOST_MEMORY else ""
    remedy = "lower the dimensions, the CSNR or |rho|"
    if needed <= MOST_MEMORY:
        remedy = (
            f"allow more memory, or {remedy}" if allowed > LEAST_MEMORY else "allow more memory"
        )
    raise TooLargeError(
        f"this problem's grids would need about {needed / GB:,.3g} GB of memory, and the limit "
        f"here is {allowed / GB:.3g} GB{origin}: {remedy}"
    )


def _cgroups() -> Limits:
    """Yield the limits of the process's control group and of those above it, in v1 and v2."""
    own = {}
    for controllers, path in _found("cgroup", r"^\d+:([^:\n]*):(.*)$"):
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = path
    for root, place, kind in _found("mountinfo", r"^\S+ \S+ \S+ (\S+) (\S+) .*? - (\S+)"):
        if kind not in own:
            continue
        # A container mounts its own group, and may still name it by the host's path.
        group = PurePosixPath(own[kind])
        inner = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
        for folder in (inner, *inner.parents):
            for name in CGROUP_FILES[kind]:
                with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                    size = int(Path(place, folder, name).read_text())
                    yield size, "the limit of this container or control group"


def _found(name: str, line: str) -> list[tuple[str, ...]]:
    """Return the groups of each line that matches, in a file that may be absent, empty or odd."""
    try:
        return re.findall(line, os.fsdecode((PROCESS / name).read_bytes()), re.MULTILINE)
    except OSError:
        return []


def _slurm() -> Limits:
    def number(name: str) -> int:
        value = os.environ.get(f"SLURM_{name}", "")
        return int(value) if value.isdecimal() else 0

    if megabytes := number("MEM_PER_NODE") or number("MEM_PER_CPU") * number("CPUS_ON_NODE"):
        yield megabytes * 2**20, "the SLURM job's memory"


def _ulimits() -> Limits:
    if sys.platform != "win32":
        import resource

        for kind, flag in ((resource.RLIMIT_AS, "-v"), (resource.RLIMIT_DATA, "-d")):
            if (size := resource.getrlimit(kind)[0]) > 0:  # none is -1, or huge
                yield size, f"ulimit {flag}"


def _dask_worker() -> Limits:
    if distributed := sys.modules.get("distributed"):
        with contextlib.suppress(ValueError):  # this is no worker's task
            if size := distributed.get_worker().memory_manager.memory_limit:
                yield size, "the Dask worker's --memory-limit"
