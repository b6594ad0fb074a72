"""Files that are either whole or absent, and that no other writer replaces unasked."""

import contextlib
import glob
import os
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

from jda.errors import InputError
from jda.runtime import interrupts

# A file's bytes, what writes them to a given path, or None for a file that must not be there.
Content = bytes | Callable[[Path], object] | None


def deliver(files: Mapping[Path, Content], force: bool) -> None:
    """Write a user's files, none of which takes its place until all are whole.

    Writers of one file take turns, so without `force` the second is refused.
    """
    for path in files:
        check_writable(path, force)
    locks = {path.parent.resolve() / f".{path.name.casefold()}.lock": path for path in files}
    with contextlib.ExitStack() as stack:
        for lock, path in sorted(locks.items()):
            with naming(path):
                path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(_locked(lock))
        for path in files:
            check_writable(path, force)
            clear_leftovers(path.parent, glob.escape(path.name))
        with _staged(files) as temporaries, interrupts.held_off:
            # So that old files never stand beside new ones, even if the process is killed.
            for path in [*files][1:]:
                path.unlink(missing_ok=True)
            _move_in(temporaries)
            interrupts.delivered.set()


def replace(path: Path, content: bytes) -> None:
    """Write a file of jda's own, in place of any earlier one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with _staged({path: content}) as temporaries, interrupts.held_off:
        _move_in(temporaries)


def leftovers(folder: Path, pattern: str) -> list[Path]:
    """Return the temporary files for the names that match `pattern`."""
    return [*folder.glob(f".{pattern}.{'[0-9a-f]' * 8}.tmp")]


def clear_leftovers(folder: Path, pattern: str) -> None:
    """Delete the temporary files that a killed writer left. No live one may be at work."""
    for path in leftovers(folder, pattern):
        _discard(path)


@contextlib.contextmanager
def naming(target: Path | str) -> Iterator[None]:
    """Let a failure of the system within this block name what was being written."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, f"cannot write {target}: {error.strerror or error}") from error


def check_writable(path: Path, force: bool) -> None:
    """Refuse a file that exists without `force`, or that could not be written. Creates nothing."""
    try:
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if path.exists() and not force:
            raise InputError(f"{path} exists: give --force (force=True) to replace it")
        nearest = next(folder for folder in path.absolute().parents if os.path.lexists(folder))
        if not nearest.is_dir():
            raise InputError(f"cannot write {path}: {nearest} is not a folder")
        with tempfile.NamedTemporaryFile(dir=nearest):
            pass
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


@contextlib.contextmanager
def _staged(files: Mapping[Path, Content]) -> Iterator[dict[Path, Path]]:
    """Write each file to a temporary one beside it, and yield these."""
    temporaries = {}
    with contextlib.ExitStack() as stack:
        for path, content in files.items():
            if content is None:
                continue
            temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
            temporaries[path] = temporary
            stack.enter_context(interrupts.ending_with(partial(_discard, temporary)))
            with naming(path):
                if isinstance(content, bytes):
                    temporary.write_bytes(content)
                else:
                    content(temporary)
                with temporary.open("rb+") as file:
                    os.fsync(file.fileno())
        yield temporaries


def _move_in(temporaries: Mapping[Path, Path]) -> None:
    for path, temporary in temporaries.items():
        with naming(path):
            temporary.replace(path)


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Hold a lock, where the file system has them. Its file goes while it is still held."""
    import filelock

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):
            stack.enter_context(filelock.FileLock(path))
        with interrupts.ending_with(partial(_discard, path)):
            yield


def _discard(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
