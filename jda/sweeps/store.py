"""A sweep's folder. Each file is replaced atomically, and one sweep writes at a time."""

import contextlib
import json
import logging
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeVar

import filelock

from jda.errors import InputError
from jda.files.design_file import FILE_NAME, NewerFormatError, read_report
from jda.measuring.report import Record, converted
from jda.runtime.atomic import check_writable, clear_leftovers, replace
from jda.sweeps.plan import Job, Point
from jda.sweeps.task import Failure, Made, Stamp, StampedReport

SETTINGS, TABLE, PLOT, TURN = "sweep.json", "results.csv", "results.png", "turn.json"
FAILURE, TRIED, LIMIT = "failure.txt", "tried.json", "limit.json"
FORMAT_VERSION = 2

T = TypeVar("T")
log = logging.getLogger(__name__)


class Versioned(Record):
    """What `sweep.json` has in every version but the first."""

    format: int


class Folder:
    """The files of one sweep. A design is finished exactly when its `design.npz` exists.

    Attributes:
        reports: The report of each finished design in the folder, after `scan`.
        paths: The numbers of a description that this run varies, in the order given.
    """

    def __init__(self, root: Path, paths: Iterable[str] = ()) -> None:
        self.root, self.paths = root, list(paths)
        self.reports: dict[Job, StampedReport] = {}

    def path(self, job: Job, name: str = FILE_NAME) -> Path:
        return self.root / "designs" / job.name / name

    def stamp(self) -> Stamp | None:
        """Return the folder's stamp, or None if it is new. Refuse one that cannot be used."""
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
        if (version := read_json(path, Versioned)) and version.format > FORMAT_VERSION:
            raise NewerFormatError.of(path, version.format, FORMAT_VERSION)
        stamp = read_json(path, Stamp)
        if stamp is None:
            raise InputError(f"{path} is damaged, or is not a sweep's: choose another folder")
        return stamp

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
                point = Point.of(**report.sweep.point)
                job = Job(point, report.requested_method, report.seed or 0)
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
        return read_json(self.path(job, LIMIT), float)

    def tried(self, job: Job) -> set[str]:
        """Return the starts that a design has had: those that won, and those that did not."""
        lost = read_json(self.path(job, TRIED), list[str]) or []
        return {*self.reports[job].sweep.tried, *lost}

    def save_tried(self, made: Made) -> None:
        """Note the starts of a refinement that is not kept."""
        write_json(self.path(made.job, TRIED), made.report.sweep.tried)
        self.path(made.job, FAILURE).unlink(missing_ok=True)


def write_json(path: Path, value: float | list[str] | Stamp) -> None:
    replace(path, json.dumps(value, indent=2, default=Record.as_dict).encode() + b"\n")


def read_json(path: Path, kind: type[T]) -> T | None:
    """Return a file's value, or None if it is absent or does not fit the type `kind`."""
    try:
        return converted(json.loads(path.read_bytes()), kind, path.name)
    except (FileNotFoundError, ValueError, RecursionError):
        return None
