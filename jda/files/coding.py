"""A design applied to files, row for row: in bounded memory, unless rows are paired by time."""

import contextlib
import csv
import dataclasses
import io
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO

import numpy as np

from jda.codes.code import OneReceiverCode, Received
from jda.errors import InputError
from jda.measuring.solution import Solution
from jda.readings import ColumnStream, FileHints, iter_columns
from jda.readings.columns import Paths, as_paths, file_parts
from jda.readings.missing import FoundCode, holds, parse_missing
from jda.readings.names import matches

Names = Sequence[str]
_UNNAMED = re.compile(r"column (\d+)")
_CHUNK_ROWS = 50_000
_FORMULA_STARTS = ("=", "+", "-", "@")


def encode(
    design: Solution,
    files: Paths,
    columns: Names | None,
    sender: int | None,
    hints: FileHints,
    first: int = 0,
) -> ColumnStream:
    """Return the channel inputs for the readings in `files`, of all senders or of one (from 1)."""
    code, problem = _code(design, first), design.problem
    if sender is not None and sender > problem.senders:
        raise InputError(f"this design has {problem.senders} sender(s), so no sender {sender}")
    senders = range(problem.senders) if sender is None else [sender - 1]
    own = [k for i in senders for k in range(problem.columns)[problem.terminals[i].part]]
    files = as_paths(files)
    parts = file_parts(files, source_columns(design, own, files, columns, hints), hints)
    stream, times = read(parts, len(own))
    stream = without_codes(stream, stored_codes(design, own), hints)
    cuts = np.cumsum([problem.terminals[i].dim for i in senders])[:-1]

    def send(chunks: Iterable[np.ndarray], step: int) -> Iterator[np.ndarray]:
        for chunk in chunks:
            pairs = zip(senders, np.split(chunk, cuts, axis=1), strict=True)
            inputs = np.hstack([code.encode(i, x, step) for i, x in pairs])
            step += len(chunk)
            yield whole(inputs) if problem.channel.symbols else inputs

    names = tuple(name for i in senders for name in _channel_names("u", problem.channel_dims, i))
    inputs = send(stream, first)
    if problem.sequential and problem.memory:  # each input depends on the rows before
        inputs = _chunked(next(send([np.concatenate([np.empty((0, len(own))), *stream])], first)))
    return stamped(ColumnStream(names, inputs, stream.notes), times, hints)


def decode(
    design: Solution,
    files: Paths,
    columns: Names | None,
    side: Path | None,
    side_columns: Names | None,
    hints: FileHints,
    first: int = 0,
) -> ColumnStream:
    """Return the estimates for the channel outputs in `files`.

    On a fading link the gains follow them. A shared channel has one output, or else the senders'
    inputs are added. Side information comes from the same rows of `side`, or else from further
    columns of `files`. With `side`, the hints on sensors and transposing are for it alone.
    """
    code, problem = _code(design, first), design.problem
    known = list(range(problem.columns)[problem.side_part])
    if side and not known:
        raise InputError("this design uses no side information, so leave out --side")
    inline = [] if side else known
    files = as_paths(files)
    own = dataclasses.replace(hints, sensor=None, value=None, transpose=False) if side else hints
    chosen, heard = _received_columns(design, files, columns, own, inline)
    parts = file_parts(files, chosen, own)
    if side:
        chosen = source_columns(design, known, [side], side_columns, hints, "--side-columns")
        parts.append((side, chosen, hints))
    gains = heard if problem.channel.fades else 0
    stream, times = read(parts, heard + gains + len(known), first_only=bool(side))
    stream = without_codes(stream, stored_codes(design, known), hints)

    def estimate(chunk: np.ndarray) -> np.ndarray:
        y, gain, z = np.split(chunk, [heard, heard + gains], axis=1)
        _check_received(y, gain, problem.channel.symbols)
        y = y.sum(1, keepdims=True) if len(problem.ports) < problem.senders else y
        return code.decode(Received(y, gain if gains else None, z, first, gaps))

    gaps = None
    estimates: Iterator[np.ndarray] = map(estimate, stream)
    if problem.sequential:  # each estimate depends on all the rows before
        if times is not None and problem.source.interval is not None:
            gaps = problem.source.gaps(times)
        rows = np.concatenate([np.empty((0, heard + gains)), *stream])
        estimates = _chunked(estimate(rows))
    return stamped(ColumnStream(_estimate_names(design), estimates, stream.notes), times, hints)


def _code(design: Solution, first: int) -> OneReceiverCode:
    if first and not design.problem.sequential:
        raise InputError("only a stream counts its steps, and this design takes no first step")
    if not isinstance(code := design.code, OneReceiverCode):
        raise InputError("a described network is not applied to files: use Python or jda export")
    return code


def _chunked(rows: np.ndarray) -> Iterator[np.ndarray]:
    return iter(np.split(rows, range(_CHUNK_ROWS, len(rows), _CHUNK_ROWS)))


def stored_codes(design: Solution, coordinates: Sequence[int]) -> list[list[float]]:
    """Return the missing codes that the design's log had for each of these coordinates."""
    codes = design.report.get("data", {}).get("missing_codes", ())
    names = _stored_names(design, coordinates) or [""] * len(coordinates)
    return [[code["value"] for code in codes if code["column"] == name] for name in names]


def source_columns(
    design: Solution,
    coordinates: Sequence[int],
    files: Sequence[Path],
    columns: Names | None,
    hints: FileHints,
    option: str = "--columns",
) -> Names | None:
    """Return the columns of `files` for these coordinates of the source; None means all."""
    stored = _stored_names(design, coordinates)
    what = ", ".join(map(repr, stored)) or "the readings"
    guesses = [stored] if stored else []
    return choose(files, columns, hints, len(coordinates), guesses, not stored, what, option)


def _received_columns(
    design: Solution,
    files: Sequence[Path],
    columns: Names | None,
    hints: FileHints,
    inline: list[int],
) -> tuple[Names | None, int]:
    """Return the columns of outputs, gains and side information, and how many are outputs."""
    problem, stored = design.problem, _stored_names(design, inline)
    fades = problem.channel.fades
    what = "the channel outputs, then their gains" if fades else "the channel outputs"
    if inline:
        what += ", then the side information (or give --side)"

    def layout(uses: Sequence[int]) -> tuple[Names | None, int]:
        def names(stem: str) -> list[str]:
            return [name for i in range(len(uses)) for name in _channel_names(stem, uses, i)]

        guesses = [
            [*names(output), *(names(gain) if fades else ()), *stored]
            for output, gain in itertools.product("yu", ("gain", "h"))
            if len(stored) == len(inline)
        ]
        count = sum(uses) * (2 if fades else 1) + len(inline)
        # Of several outputs' columns, names alone can tell that they are inputs to be added.
        any_names = not stored and uses == problem.port_dims
        return choose(files, columns, hints, count, guesses, any_names, what), sum(uses)

    try:
        return layout(problem.port_dims)
    except InputError:
        with contextlib.suppress(InputError):
            return layout(problem.channel_dims)
        raise


def _check_received(y: np.ndarray, gain: np.ndarray, symbols: int | None) -> None:
    if symbols and (bad := y[(y < 0) | (y >= symbols) | (y > np.floor(y))]).size:
        raise InputError(
            f"this design's words are whole numbers from 0 to {symbols - 1}, not {bad[0]:g}"
        )
    if (bad := gain[gain < 0]).size:
        raise InputError(f"a gain is an amplitude, from 0 up, not {bad[0]:g}")


def whole(words: np.ndarray) -> np.ndarray:
    """Return words as Python's integers, which a table writes as such. NaN stays."""
    integers = np.nan_to_num(words).round().astype(int).astype(object)
    return np.where(np.isnan(words), np.nan, integers)


def read(
    parts: Sequence[tuple[Path, Names | None, FileHints]], count: int, first_only: bool = False
) -> tuple[ColumnStream, np.ndarray | None]:
    """Return the columns of all parts side by side, and their times if they are paired by time."""
    if parts[0][2].time:
        from jda.readings.timed import read_timed

        names, times, table, notes = read_timed(parts, first_only)
        if len(names) != count:
            listed = ", ".join(map(repr, names[:40]))
            raise InputError(f"choose {count} of {listed} with --columns")
        return ColumnStream(names, _chunked(table), lambda: notes), times
    left, *rest = (iter_columns(*part) for part in parts)
    if not rest:
        return left, None
    (right,) = rest
    joined = _side_by_side(left.chunks, right.chunks, (parts[0][0], parts[1][0]))
    names = left.names + right.names
    return ColumnStream(names, joined, lambda: [*left.notes(), *right.notes()]), None


def without_codes(
    stream: ColumnStream, stored: list[list[float]], hints: FileHints
) -> ColumnStream:
    """Blank the codes in the stream's last columns, one for each list in `stored`."""
    given, search = parse_missing(hints.missing)
    stored = stored if search else [[] for _ in stored]
    columns = enumerate(stored, len(stream.names) - len(stored))
    counts = {(k, code): 0 for k, codes in columns for code in [*given, *codes]}

    def blank(chunk: np.ndarray) -> np.ndarray:
        for k, code in counts:
            found = holds(chunk[:, k], code)
            chunk[found, k] = np.nan
            counts[k, code] += int(found.sum())
        return chunk

    def notes() -> list[str]:
        codes = [FoundCode(stream.names[k], code, count) for (k, code), count in counts.items()]
        return [*(str(code) for code in codes if code.count), *stream.notes()]

    return ColumnStream(stream.names, map(blank, stream), notes)


def stamped(stream: ColumnStream, times: np.ndarray | None, hints: FileHints) -> ColumnStream:
    """Put the times in seconds before the columns, if there are any."""
    if times is None:
        return stream
    name = hints.time[0] if len(hints.time) == 1 and not hints.time[0].isdigit() else "time"
    chunks = map(np.column_stack, zip(_chunked(times), stream, strict=True))
    return ColumnStream((name, *stream.names), chunks, stream.notes)


def choose(
    files: Sequence[Path],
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
    if hints.sensor:
        return guesses[0] if guesses else None
    headers = [iter_columns(file, None, hints).names for file in files]
    header = [name for each in headers for name in each]
    for guess in guesses:
        places = list(zip(guess, itertools.cycle(headers)))
        # Where several files share a column's name, a design has it as FILE:NAME.
        found = [
            matches(name, h) or matches(name.partition(":")[2] or name, h) for name, h in places
        ]
        if all(len(each) == 1 for each in found) and (
            len(files) > 1 or len(np.unique(found)) == count
        ):
            names = [h[index] for (index,), (_, h) in zip(found, places, strict=True)]
            return [m[1] if (m := _UNNAMED.fullmatch(name)) else name for name in names]
    unnamed = all(map(_UNNAMED.fullmatch, header)) or any(
        _UNNAMED.fullmatch(name) for guess in guesses for name in guess
    )
    if len(header) == count and (any_names or unnamed):
        return None
    listed = ", ".join(map(repr, header[:40]))
    raise InputError(
        f"{files[0]}: choose {count} column(s) with {option}: {what}. The columns are {listed}."
    )


def _stored_names(design: Solution, coordinates: Sequence[int]) -> list[str]:
    names = design.report.get("columns")
    return [names[k] for k in coordinates] if names else []


def _channel_names(stem: str, uses: Sequence[int], index: int) -> list[str]:
    stem = f"{stem}{index + 1}" if len(uses) > 1 else stem
    return [stem] if uses[index] == 1 else [f"{stem}_{k + 1}" for k in range(uses[index])]


def _estimate_names(design: Solution) -> tuple[str, ...]:
    problem, names = design.problem, design.report.get("columns")
    count = len(problem.weights)
    if names and problem.estimates_readings:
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


def write_table(file: IO[bytes], names: Sequence[str], chunks: Iterable[np.ndarray]) -> None:
    """Write a header, then rows of numbers in full precision with an empty cell for each NaN."""
    rows = [[_as_text(name) for name in names]]
    for chunk in chunks:
        rows += [[repr(v) if math.isfinite(v) else "" for v in row] for row in chunk.tolist()]
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(rows)
        file.write(text.getvalue().encode(errors="replace"))
        rows = []


def _as_text(name: str) -> str:
    """Return a cell that no spreadsheet takes for a formula, even one that splits at semicolons.

    >>> _as_text("=1+1;@A1")
    "'=1+1;'@A1"
    """
    parts = " ".join(name.split()).split(";")
    return ";".join(f"'{p}" if p.lstrip(' "').startswith(_FORMULA_STARTS) else p for p in parts)
