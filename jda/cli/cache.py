"""The folder of compiled programs: private, sound and bounded.

JAX writes an entry in place and never replaces one, so a full disk or a kill leaves it damaged for
good. Its own bound takes a file lock for each read, and fails on entries written without it.
"""

import contextlib
import os
import re
import stat
import sys
import threading
import time
from pathlib import Path

from jda.runtime.atomic import leftovers

MOST_BYTES = 500 * 2**20
TRIM_SECONDS = 60.0
WRITING_SECONDS = 600.0  # an older temporary file is that of a killed command
# No other file is ever deleted. Earlier versions left the traced ones.
ENTRY = re.compile(r".+-[0-9a-f]{64}-(cache|program|traced)")
PRIVATE = "jda-programs"
CHECKED = ".checked"  # entries that last changed before this file did are sound

_began: list[float] = []


def begin() -> None:
    """Note the time, unless numerical code is loaded already: that may have been patched."""
    _began[:] = [] if "jax" in sys.modules else [time.time()]


def use_compilation_cache() -> None:
    """Keep compiled programs in JDA_CACHE_DIR, or the user's cache folder. Empty turns it off."""
    import jax
    import platformdirs

    from jda.runtime import programs

    if jax.config.values["jax_compilation_cache_dir"]:
        return
    folder = os.environ.get("JDA_CACHE_DIR", platformdirs.user_cache_dir("jda"))
    if not folder:
        return
    try:
        if not (private := claim(Path(folder))):
            print(
                f"Compiled programs are not kept, since others could change them in {folder}. "
                "Set JDA_CACHE_DIR to a folder of your own.",
                file=sys.stderr,
            )
            return
        repair(private)
        keep_trimmed(private)
    except OSError:
        return
    if os.access(private, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(private))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
        programs.store = programs.Store(private, *_began) if _began else None


def claim(folder: Path) -> Path | None:
    """Return the private folder for entries within `folder`, or None if others could change it."""
    folder.mkdir(0o700, parents=True, exist_ok=True)
    private = folder / PRIVATE
    if not hasattr(os, "geteuid"):
        private.mkdir(0o700, exist_ok=True)
        return private
    status = folder.stat()
    if status.st_uid != os.geteuid() or status.st_mode & stat.S_ISVTX:
        return None
    # The mode of a folder with other uses is not ours to change.
    if all(ENTRY.fullmatch(name) or name in (CHECKED, PRIVATE) for name in os.listdir(folder)):
        folder.chmod(status.st_mode & 0o700)
    if folder.stat().st_mode & 0o022:  # others could swap the private folder
        return None
    if not os.path.lexists(private):
        private.mkdir(0o700, exist_ok=True)
        _empty(folder)  # earlier versions kept their entries here
    status = private.lstat()
    if status.st_uid != os.geteuid() or not stat.S_ISDIR(status.st_mode):
        return None
    if status.st_mode & 0o077:
        private.chmod(status.st_mode & 0o700)
        _empty(private)
    return None if private.stat().st_mode & 0o022 else private  # some file systems ignore modes


def repair(folder: Path) -> None:
    """Delete the damaged entries among those that changed since the last repair."""
    marker, began = folder / CHECKED, time.time()
    since = marker.stat().st_mtime if marker.exists() else 0.0
    for path, status in _entries(folder).items():
        changed = not status.st_ctime < since <= began
        if changed and path.name.endswith("-cache") and not _is_sound(path):
            path.unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        for path in leftovers(folder, "*-program"):
            if path.stat().st_mtime < began - WRITING_SECONDS:
                path.unlink()
        marker.touch()
        os.utime(marker, (began - 2, began - 2))  # file times can be this coarse


def trim(folder: Path) -> None:
    """Delete the entries that have gone unused the longest, until the rest fit."""
    entries, kept = _entries(folder), 0
    for path in sorted(entries, key=lambda p: -max(entries[p].st_atime, entries[p].st_mtime)):
        kept += entries[path].st_size
        if kept > MOST_BYTES:
            path.unlink(missing_ok=True)


def keep_trimmed(folder: Path) -> None:
    """Trim now, and from time to time while the process lives: a sweep can compile for days."""

    def loop() -> None:
        while True:
            time.sleep(TRIM_SECONDS)
            with contextlib.suppress(OSError):
                trim(folder)

    trim(folder)
    threading.Thread(target=loop, name="jda-cache", daemon=True).start()


def _empty(folder: Path) -> None:
    for path in _entries(folder):
        path.unlink(missing_ok=True)


def _entries(folder: Path) -> dict[Path, os.stat_result]:
    found = {}
    for name in filter(ENTRY.fullmatch, os.listdir(folder)):
        with contextlib.suppress(FileNotFoundError):  # another process got there first
            found[folder / name] = (folder / name).stat()
    return found


def _is_sound(path: Path) -> bool:
    try:  # JAX alone knows which compression is in use
        from jax._src.compilation_cache import decompress_executable
    except ImportError:
        return True
    try:
        return bool(decompress_executable(path.read_bytes()))
    except Exception:  # each compressor has its own
        return False
