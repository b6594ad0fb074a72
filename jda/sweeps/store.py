"""A sweep's folder. Each file is replaced atomically, and one sweep writes at a time."""

import contextlib
import json
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from jda.errors import InputError
from jda.files.archive import NewerFormatError
from jda.files.design_file import FILE_NAME, read_report
from jda.measuring.report import Record, Report, converted
from jda.runtime.atomic import check_writable, clear_leftovers, replace
from jda.sweeps.plan import Job, Point
from jda.sweeps.task import Failure, Made

SETTINGS, TABLE, PLOT, TURN = "sweep.json", "results.csv", "results.png", "turn.json"
FAILURE, TRIED, LIMIT = "failure.txt", "tried.json", "limit.json"
FORMAT_VERSION = 2

log = logging.getLogger(__name__)


class Versioned(Record):
    """What `sweep.json` has in every version but the first."""

    format: int


class Settings(Record, kw_only=True):
    """What `sweep.json` must hold."""

    format: int = 1
    effort: str
    annealing: str
    point: dict[str, Any]
    problem: str


class Stamp(Settings, kw_only=True):
    """What a design in the folder says of itself."""

    csnr_db: float | None
    tried: list[str]
    jda_version: str | None = None


class StampedReport(Report, kw_only=True):
    sweep: Stamp


class Store:
    """The files of one sweep. A design is finished exactly when its `design.npz` exists.

    Attributes:
        reports: The report of each finished design in the folder, after `scan`.
    """

    def __init__(self, root: Path) -> None:
        self.root = root
        self.reports: dict[Job, dict[str, Any]] = {}

    def path(self, job: Job, name: str = FILE_NAME) -> Path:
        return self.root / "designs" / job.name / name

    def settings(self) -> Any:
        """Return the folder's settings, or None if it is new. Refuse one that cannot be used."""
        path = self.root / SETTINGS
        check_writable(path, force=True)
        taken = [name for name in (TABLE, PLOT, "designs") if (self.root / name).exists()]
        if not path.exists():
            if taken:
                raise InputError(
                    f"{self.root} holds {taken[0]} but no {SETTINGS}, so it is not a sweep's "
                    "folder: choose another"
                )
            return None
        version = read_json(path, {"format": 1}, Versioned)["format"]
        if version > FORMAT_VERSION:
            raise NewerFormatError.of(path, version, FORMAT_VERSION)
        settings = read_json(path, None, Settings)
        if settings is None:
            raise InputError(f"{path} is damaged, or is not a sweep's: choose another folder")
        return settings

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder. The system frees the lock of a process that is killed."""
        self.root.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.root / ".lock")
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            log.warning("Another sweep is using %s. Waiting for it to end.", self.root)
            lock.acquire(poll_interval=0.25)
        except (OSError, NotImplementedError) as error:
            log.warning(
                "%s cannot be locked (%s). Run one sweep at a time in it.", self.root, error
            )
        try:
            yield
        finally:
            lock.release()

    def scan(self) -> None:
        """Read the reports, and clear away the temporary files of a killed sweep."""
        for name in (SETTINGS, TABLE, PLOT, TURN):
            clear_leftovers(self.root, name)
        for folder in self.root.glob("designs/*/"):
            clear_leftovers(folder, "*")
        for path in self.root.glob(f"designs/*/{FILE_NAME}"):
            try:
                report = read_report(path, StampedReport)
                point = Point.of(**report["sweep"]["point"])
                job = Job(point, report["requested_method"], report["seed"])
            except NewerFormatError:
                raise  # making it again would destroy a sound design
            except (InputError, TypeError, OverflowError) as error:
                log.warning("The design in %s counts as missing: %s", path.parent, error)
                continue
            if self.path(job) == path:
                self.reports[job] = report

    def save(self, made: Made) -> None:
        """Keep a design, in place of any earlier one for its job."""
        if made.job not in self.reports:
            self.path(made.job, TRIED).unlink(missing_ok=True)
        self.path(made.job, LIMIT).unlink(missing_ok=True)
        replace(self.path(made.job), made.content)
        self.reports[made.job] = made.report
        self.path(made.job, FAILURE).unlink(missing_ok=True)

    def save_failure(self, failure: Failure) -> None:
        replace(self.path(failure.job, FAILURE), f"{failure.cause}\n\n{failure.details}".encode())

    def limit(self, job: Job) -> float | None:
        """Return the zero-delay limit for a design, if it was ever asked for."""
        return read_json(self.path(job, LIMIT), None, float)

    def tried(self, job: Job) -> set[str]:
        """Return the starts that a design has had: those that won, and those that did not."""
        lost = read_json(self.path(job, TRIED), [], list[str])
        return {*self.reports[job]["sweep"]["tried"], *lost}

    def save_tried(self, made: Made) -> None:
        """Note the starts of a refinement that is not kept."""
        write_json(self.path(made.job, TRIED), made.report["sweep"]["tried"])
        self.path(made.job, FAILURE).unlink(missing_ok=True)


def write_json(path: Path, value: Any) -> None:
    replace(path, json.dumps(value, indent=2).encode() + b"\n")


def read_json(path: Path, default: Any, kind: Any) -> Any:
    """Return a file's value, or `default` if it is absent or does not fit the type `kind`."""
    try:
        value = json.loads(path.read_bytes())
        converted(value, kind, path.name)
    except (FileNotFoundError, ValueError, RecursionError):
        return default
    return value
