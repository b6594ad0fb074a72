"""A sweep's progress on standard error, with the time left."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from tqdm import tqdm

from jda.choices import Progress

BAR = "{desc:<11}{bar:30} {n_fmt}/{total_fmt} [{elapsed}, {remaining} left]"
LINE = "{desc} {n_fmt}/{total_fmt} [{elapsed}, {remaining} left]"
LINE_SECONDS = 30.0


@contextlib.contextmanager
def counting(progress: Progress | bool | None, stage: str, total: int) -> Iterator[Callable]:
    """Yield the function to call with the number done: it feeds a callback, a bar or a log."""
    if callable(progress):
        progress(stage, 0, total)
        yield lambda done: progress(stage, done, total)
    elif not progress:
        yield lambda done: None
    elif sys.stderr.isatty():
        with tqdm(desc=stage, total=total, leave=False, smoothing=0, bar_format=BAR) as bar:
            yield lambda done: bar.update(done - bar.n)
    else:
        began = shown = time.monotonic()

        def show(done: int) -> None:
            nonlocal shown
            if done in (1, total) or time.monotonic() - shown > LINE_SECONDS:
                shown = time.monotonic()
                line = tqdm.format_meter(done, total, shown - began, prefix=stage, bar_format=LINE)
                print(line, file=sys.stderr, flush=True)

        yield show
