"""The two ways in which jda fails on purpose."""


class InputError(ValueError):
    """The request cannot be served as given. The message names the cause."""


class DesignError(RuntimeError):
    """A run went wrong, for example by going non-finite, and has no result to report."""
