"""What a command sets up around the library: a compilation cache and a progress bar."""

import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from jda.cli import cache

_began: list[float] = []


def begin() -> None:
    """Note the time, unless numerical code is loaded already: that may have been patched."""
    _began[:] = [] if "jax" in sys.modules else [time.time()]


def use_compilation_cache() -> None:
    """Keep compiled programs in JDA_CACHE_DIR, or the user's cache folder. Empty turns it off."""
    import jax
    import platformdirs

    from jda.runtime import executables

    if jax.config.values["jax_compilation_cache_dir"]:
        return
    folder = os.environ.get("JDA_CACHE_DIR", platformdirs.user_cache_dir("jda"))
    if not folder:
        return
    try:
        if not (private := cache.claim(Path(folder))):
            print(
                f"Compiled programs are not kept, since others could change them in {folder}. "
                "Set JDA_CACHE_DIR to a folder of your own.",
                file=sys.stderr,
            )
            return
        cache.repair(private)
        cache.keep_trimmed(private)
    except OSError:
        return
    if os.access(private, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(private))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
        executables.store = executables.Store(private, *_began) if _began else None


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None] | None]:
    """Yield a `progress` callback that draws on standard error, or None off a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    layout = "{desc:<11}{bar:30} {n_fmt}/{total_fmt} [{elapsed}]"
    with tqdm(desc="planning", total=1, leave=False, bar_format=layout) as bar:

        def show(stage: str, done: int, total: int) -> None:
            bar.desc, bar.total, bar.n = stage, max(total, 1), done
            bar.refresh()

        yield show
