"""The ways in which jda fails or warns on purpose."""

import contextlib
from collections.abc import Iterator


class InputError(ValueError):
    """The request cannot be served as given. The message names the cause."""


class TooLargeError(InputError):
    """The work would not fit in the memory that is allowed here."""


class DesignError(RuntimeError):
    """A run went wrong, for example by going non-finite, and has no result to report."""


class DataWarning(UserWarning):
    """A design from readings is not all that was asked for. Its report lists the same warnings."""


class ScheduleWarning(UserWarning):
    """A schedule that the user gave ended hot or unsettled. The report lists the same warnings."""


@contextlib.contextmanager
def naming(where: str) -> Iterator[None]:
    """Put `where` before the message of any refusal in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
