"""A design applied to files, row for row and in bounded memory."""

import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from jda.codes.design import Design
from jda.codes.encoders import squeezed
from jda.errors import InputError
from jda.io.readings import ColumnStream, FileHints, iter_columns
from jda.io.readings.names import matches

Names = Sequence[str]
_UNNAMED = re.compile(r"column (\d+)")


def encode(
    design: Design, file: Path, columns: Names | None, sender: int | None, hints: FileHints
) -> ColumnStream:
    """Return the channel inputs for the readings in `file`, of all senders or of one (from 1)."""
    problem = design.problem
    if sender is not None and sender > problem.senders:
        raise InputError(f"this design has {problem.senders} sender(s), so no sender {sender}")
    senders = range(problem.senders) if sender is None else [sender - 1]
    own = [k for i in senders for k in range(problem.source.dim)[problem.parts[i]]]
    stream = iter_columns(file, source_columns(design, own, file, columns, hints), hints)
    cuts = np.cumsum([problem.dims[i] for i in senders])[:-1]

    def send(chunk: np.ndarray) -> np.ndarray:
        pairs = zip(senders, np.split(chunk, cuts, axis=1), strict=True)
        return np.hstack([design.encoders[i].at(x) for i, x in pairs])

    names = tuple(name for i in senders for name in _channel_names(design, "u", i))
    return ColumnStream(names, map(send, stream))


def decode(
    design: Design,
    file: Path,
    columns: Names | None,
    side: Path | None,
    side_columns: Names | None,
    hints: FileHints,
) -> ColumnStream:
    """Return the estimates for the channel outputs in `file`.

    Side information comes from the same rows of `side`, or else from further columns of `file`.
    """
    problem = design.problem
    known = list(range(problem.source_dim, problem.source.dim)) if problem.senders == 1 else []
    if side and not known:
        raise InputError("this design uses no side information, so leave out --side")
    inline = [] if side else known
    sent = [
        [name for i in range(problem.senders) for name in _channel_names(design, letter, i)]
        for letter in "yu"
    ]
    stored = _stored_names(design, inline)
    what = "the channel outputs" + bool(inline) * ", then the side information (or give --side)"
    guesses = [[*names, *stored] for names in sent] if len(stored) == len(inline) else []
    count = len(sent[0]) + len(inline)
    chosen = _choose(file, columns, hints, count, guesses, not stored, what)
    chunks = iter_columns(file, chosen, hints).chunks
    if side:
        chosen = source_columns(design, known, side, side_columns, hints, "--side-columns")
        chunks = _side_by_side(chunks, iter_columns(side, chosen, hints).chunks, (file, side))
    cuts = np.cumsum(design.decoder.dims)[:-1]

    def estimate(chunk: np.ndarray) -> np.ndarray:
        received = map(squeezed, np.split(chunk, cuts, axis=1))
        return design.decoder(*received).reshape(len(chunk), len(problem.weights))

    return ColumnStream(_estimate_names(design), map(estimate, chunks))


def source_columns(
    design: Design,
    coordinates: Sequence[int],
    file: Path,
    columns: Names | None,
    hints: FileHints,
    option: str = "--columns",
) -> Names | None:
    """Return the columns of `file` for these coordinates of the source; None means all."""
    stored = _stored_names(design, coordinates)
    what = ", ".join(map(repr, stored)) or "the readings"
    guesses = [stored] if stored else []
    return _choose(file, columns, hints, len(coordinates), guesses, not stored, what, option)


def _choose(
    file: Path,
    columns: Names | None,
    hints: FileHints,
    count: int,
    guesses: Sequence[Names],
    any_names: bool,
    what: str,
    option: str = "--columns",
) -> Names | None:
    """Return the columns given, or a guess that the header bears out, or None for all of them."""
    if columns is not None:
        if len(columns) != count:
            raise InputError(f"{option} needs {count} column(s), not {len(columns)}: {what}")
        return columns
    header = iter_columns(file, None, hints).names
    for guess in guesses:
        found = [matches(name, header) for name in guess]
        if all(len(each) == 1 for each in found):
            names = [header[index] for (index,) in found]
            return [m[1] if (m := _UNNAMED.fullmatch(name)) else name for name in names]
    unnamed = all(map(_UNNAMED.fullmatch, header)) or any(
        _UNNAMED.fullmatch(name) for guess in guesses for name in guess
    )
    if len(header) == count and (any_names or unnamed):
        return None
    listed = ", ".join(map(repr, header[:40]))
    raise InputError(
        f"{file}: choose {count} column(s) with {option}: {what}. The columns are {listed}."
    )


def _stored_names(design: Design, coordinates: Sequence[int]) -> list[str]:
    names = design.report.get("columns")
    return [names[k] for k in coordinates] if names else []


def _channel_names(design: Design, letter: str, sender: int) -> list[str]:
    uses = design.problem.channel_dims
    stem = f"{letter}{sender + 1}" if len(uses) > 1 else letter
    return [stem] if uses[sender] == 1 else [f"{stem}_{k + 1}" for k in range(uses[sender])]


def _estimate_names(design: Design) -> tuple[str, ...]:
    problem, names = design.problem, design.report.get("columns")
    count = len(problem.weights)
    if names and problem.setting != "function" and hasattr(problem.target, "matrix"):
        return tuple(f"{name}_estimate" for name in names[:count])
    return ("estimate",) if count == 1 else tuple(f"estimate_{k + 1}" for k in range(count))


def _side_by_side(
    left: Iterator[np.ndarray], right: Iterator[np.ndarray], files: tuple[Path, Path]
) -> Iterator[np.ndarray]:
    """Join the rows of two streams whose chunks need not be of one length."""
    rows, done = itertools.chain.from_iterable(right), 0
    mismatch = "{} ends after {:,} rows, but {} goes on: the two must match row for row"
    for chunk in filter(len, left):
        other = list(itertools.islice(rows, len(chunk)))
        done += len(other)
        if len(other) < len(chunk):
            raise InputError(mismatch.format(files[1], done, files[0]))
        yield np.hstack([chunk, other])
    if next(rows, None) is not None:
        raise InputError(mismatch.format(files[0], done, files[1]))
