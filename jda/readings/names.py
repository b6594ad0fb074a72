"""Which of a file's columns the user means."""

import re
import unicodedata
from collections.abc import Sequence

from jda.errors import InputError

_MAX_LISTED = 40
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]\s*$")
_REMARK = re.compile(r"(,|\s/|[(\[]).*", re.DOTALL)


class NoColumnError(InputError):
    """The header lacks a requested column."""

    def __init__(self, column: str, choices: str) -> None:
        super().__init__(f"there is no column {column!r}. {choices}")
        self.column = column


def fold(name: str) -> str:
    """A name without its letter case, spaces and underscores."""
    return re.sub(r"[\s_\ufeff\u200b]+", "", unicodedata.normalize("NFKC", name).casefold())


def stem(name: str) -> str:
    """A folded name, less its unit in brackets."""
    return fold(_UNIT.sub("", name))


def is_position(column: str) -> bool:
    """Whether a requested column can be read as a position."""
    return re.fullmatch(r"[0-9]{1,9}", column.strip()) is not None


def matches(column: str, header: Sequence[str]) -> list[int]:
    """The indices of the names closest to ``column``: exact, folded, less a unit, or a path's end.

    >>> matches("t_out", ["date", "T out (°C)"])
    [1]
    >>> matches("temp", ["Temp, °C (S/N: 1)"])
    [0]
    >>> matches("payload.a", ["data", "uplink.payload.a"])
    [1]
    """
    column = column.strip()
    return (
        [i for i, name in enumerate(header) if name.strip() == column]
        or [i for i, name in enumerate(header) if fold(name) == fold(column)]
        or [i for i, name in enumerate(header) if stem(name) == fold(column)]
        or [i for i, name in enumerate(header) if fold(_REMARK.sub("", name)) == fold(column)]
        or _path_ends(column, header)
    )


def _path_ends(column: str, header: Sequence[str]) -> list[int]:
    if is_position(column):
        return []
    end = "." + fold(re.sub(r"\[(\d+)\]", r".\1", column)).lstrip(".")
    ends = (end, f"{end}.value", f"{end}.val", f"{end}.v")
    return [i for i, name in enumerate(header) if f".{stem(name)}".endswith(ends)]


def label(header: Sequence[str], index: int) -> str:
    """A column's name on one line, or its position if it has none."""
    name = header[index] if index < len(header) else ""
    return " ".join(name.split()) or f"column {index + 1}"


def listed(names: Sequence[str]) -> str:
    """Names for a message, in quotes and cut to a length that can be read."""
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(repr(name[:60]) for name in names[:_MAX_LISTED]) + more


def choose(
    columns: Sequence[str] | None, keys: Sequence[str], header: Sequence[str], width: int
) -> tuple[list[int], list[int]]:
    """The indices of the columns and of the keys. ``None`` means every column that is no key."""
    indices = _select([*(columns or ()), *keys], header, width)
    count = len(columns or ())
    chosen = indices[:count] or [i for i in range(width) if i not in indices]
    if not chosen:
        raise InputError("there is no column of readings.")
    return chosen, indices[count:]


def _select(columns: Sequence[str], header: Sequence[str], width: int) -> list[int]:
    """The indices of the requested columns. An empty ``header`` allows positions only."""
    # Under a header 0,1,2 the request 2,3 must not mix the name 2 with the position 3.
    numerals_are_names = all(matches(c, header) for c in columns if is_position(c))
    indices: list[int] = []
    for column in columns:
        found = matches(column, header) if numerals_are_names or not is_position(column) else []
        if not found and is_position(column) and 1 <= int(column) <= width:
            found = [int(column) - 1]
        if not found:
            raise NoColumnError(column, _choices(header, width))
        if len(found) > 1:
            if len(paths := {header[i] for i in found}) == len(found) and "." in "".join(paths):
                fitting = " and ".join(repr(header[i]) for i in found[:_MAX_LISTED])
                raise InputError(f"the name {column!r} fits {fitting}. Give the one you mean.")
            places = " and ".join(str(i + 1) for i in found)
            raise InputError(
                f"the name {column!r} fits columns {places}. Give the position of the one you mean."
            )
        if found[0] in indices:
            raise InputError(f"{column!r} asks for the same column twice. Name different ones.")
        indices += found
    return indices


def _choices(header: Sequence[str], width: int) -> str:
    if not header:
        return f"There is no header, so give columns by position, from 1 to {width}."
    names = [label(header, i) for i in range(width)]
    return f"The columns are {listed(names)}, or by position 1 to {width}."
