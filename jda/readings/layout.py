"""Where a table's header and readings are, among titles, units, comments and totals."""

import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

from jda.errors import InputError
from jda.readings.cells import DAMAGE, Row, is_empty, is_number, is_text
from jda.readings.names import fold, is_position, matches

SAMPLE_ROWS = 1000

_FOOTER_ROWS = 20
_SUMMARY_ROWS = 50
_OTHER_SEPARATORS = ("\t", ";", ",", r"\|", r"\s\s+", r"\s*[,;|\t]\s*", r"\s+(?![(\[])")
_TOTAL = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|average", re.IGNORECASE)
_STATISTIC = re.compile(r"avg|mean|median|std|stdev|count|min(imum)?|max(imum)?", re.IGNORECASE)
_FORMAT = re.compile(r"\d{1,3}[sdn]")
_UNIT = re.compile(r"[(\[].*[)\]]|°.|deg ?[CF]|%|1/\w+|units?", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """The column names (empty without a header), and the index and width of the first reading.

    ``spelling`` is the header's row as the file has it, by which its repeats are known, and
    ``units`` the row under it. ``numeric`` has the columns that mostly hold numbers.
    """

    header: list[str]
    start: int
    width: int
    spelling: list[str] | None = None
    units: list[str] | None = None
    numeric: list[int] = field(default_factory=list)


def find_layout(
    sample: list[Row], columns: Sequence[str], header_line: int | None, separator: str
) -> Layout:
    """The layout of a table that begins with the rows in ``sample``."""
    rows = [cells for _, cells in sample]
    filled = [cells for cells in rows if not is_empty(cells)]
    if not filled:
        raise InputError("the file is empty.")
    body = [cells for cells in filled[len(filled) // 2 :][-200:] if not _is_comment(cells)]
    body = [cells for cells in body if any(map(is_number, cells))] or body or filled
    width = Counter(map(len, body)).most_common(1)[0][0]
    numeric = [i for i in range(width) if _is_numeric([c[i] for c in body if i < len(c)])]
    rows, numeric = _without_settings(rows, body, numeric, width)
    first = _first_reading(rows, numeric)
    # Where readings begin with a digit, a word marks a label, as in "time,101,102" or "Run 7".
    wordless = not any(map(is_prose, body))
    while wordless and first < len(rows) and _begins_with_word(rows[first]):
        first += 1 + _first_reading(rows[first + 1 :], numeric)
    first = _past_summaries(rows, first, body[len(body) // 2], numeric)
    labels = [
        i
        for i in range(first)
        if _is_label(rows[i], numeric) or (wordless and _begins_with_word(rows[i]))
    ]

    for i in labels[-3:]:
        rows[i] = _split_again(rows[i], separator, width, columns, i == first - 1 == labels[0])

    if header_line is None:
        at = _named_row(rows, columns, first)
        if at is None:
            at = _likeliest_header(rows, labels, width)
    elif header_line:
        at = next((i for i, (line, _) in enumerate(sample) if line == header_line), None)
        if at is None or is_empty(rows[at]):
            raise InputError(f"--header-line {header_line} points at no column names.")
        rows[at] = _split_again(rows[at], separator, width, columns, True)
    else:
        at = None
    if at is None:
        width = max(width, *map(len, body))
        return Layout([], labels[-1] + 1 if labels else 0, width)

    top = rows.index(rows[at])
    if header_line is None and top < at and _look(rows[top + 1]) == _look(body[0]):
        at = top  # The logger restarted soon, and wrote its header again.
    start, units = at + 1, None
    for i in range(at + 1, min(at + 4, len(rows))):
        if is_units(rows[i], numeric):
            start, units = i + 1, units or rows[i]
        elif not is_empty(rows[i]):
            break
    while start < len(rows) and _has_total(rows[start]) and not _has_total(body[0]):
        start += 1
    return Layout(uncommented(rows[at]), start, width, sample[at][1], units, numeric)


def readings(
    rows: Iterable[Row],
    layout: Layout,
    passed: Callable[[Row], None] = lambda row: None,
    reorder: Callable[[Iterable[Row]], Iterable[Row]] = iter,
) -> Iterator[Row]:
    """The rows under the header, less comments, repeats of the header and closing totals.

    ``passed`` is called with each row above or below the table. ``reorder`` sees the rest first.
    """
    tail: deque[Row] = deque()
    usual: list[str] = []
    rows = iter(rows)
    for row in islice(rows, layout.start):
        if row[1] != layout.spelling:
            passed(row)
    for row in reorder(rows):
        cells = row[1]
        if cells and (cells == layout.spelling or ("#" in cells[0] and _is_comment(cells))):
            continue
        if not usual and not is_empty(cells):
            usual = cells
        tail.append(row)
        if len(tail) > _FOOTER_ROWS:
            yield tail.popleft()
    end = len(tail)
    for i in reversed(range(end)):
        cells = tail[i][1]
        if _is_footer(cells, usual):
            end = i
        elif not is_empty(cells):
            break
    yield from islice(tail, end)
    for row in islice(tail, end, None):
        passed(row)


def _without_settings(
    rows: list[list[str]], body: list[list[str]], numeric: list[int], width: int
) -> tuple[list[list[str]], list[int]]:
    """The rows and the numeric columns, less the settings beside the first readings."""
    side = {
        i for i in range(width) if sum(not is_empty(c[i : i + 1]) for c in body) < len(body) / 4
    }
    table = [i for i in numeric if i not in side]
    if 0 not in side or not table:
        return rows, numeric

    def cleared(cells: list[str]) -> list[str]:
        beside = all(i < len(cells) and is_number(cells[i]) for i in table)
        beside = beside and (table[0] > 1 or not _has_total(cells))
        return ["" if i in side else cell for i, cell in enumerate(cells)] if beside else cells

    return [cleared(cells) for cells in rows], table


def _past_summaries(rows: list[list[str]], first: int, usual: list[str], numeric: list[int]) -> int:
    """The first reading, given that rows of numbers above a header are none if they look unlike."""
    for at in range(first, min(first + _SUMMARY_ROWS, len(rows))):
        cells = rows[at]
        if _look(cells) == _look(usual) and not _has_total(cells):
            break
        named = all(i < len(cells) and is_prose(cells[i : i + 1]) for i in numeric)
        if numeric and named and cells not in rows[:first] and len(cells) >= len(usual) > 1:
            first = at + 1 + _first_reading(rows[at + 1 :], numeric)
    return first


def _look(cells: list[str]) -> list[tuple[bool, bool]]:
    """Which cells are numbers, and which are dates or the like."""
    return [(is_number(c), is_text(c) and c.strip()[:1].isdigit()) for c in cells]


def _split_again(
    cells: list[str], separator: str, width: int, columns: Sequence[str], alone: bool
) -> list[str]:
    """A header's names, if it has another separator than its rows.

    A title can have as many words as the table has columns. So a split at spaces must give the
    names asked for, or else be of a line that stands ``alone`` just above the readings.
    """
    named = [column for column in columns if not is_position(column)]
    fits = bool(cells) and all(matches(column, uncommented(cells)) for column in named)
    if not cells or not separator or width == 1 or (fits and (named or len(cells) >= width)):
        return cells
    line = re.sub(r"^\s*[#%]\s*", "", separator.join(cells)).strip()
    for pattern in _OTHER_SEPARATORS:
        names = [name.strip().strip('"') for name in re.split(pattern, line)]
        if named and len(names) <= width and all(matches(column, names) for column in named):
            return names
        if not named and len(names) == width and (alone or pattern != _OTHER_SEPARATORS[-1]):
            return names
    return cells


def _is_numeric(column: list[str]) -> bool:
    return sum(map(is_number, column)) > sum(map(is_text, column))


def _is_comment(cells: list[str]) -> bool:
    if not cells or not re.match(r"#+(\s|$)|#[A-Za-z]", cells[0]):
        return False
    return is_text(cells[0]) and (cells[0] == "#" or not any(map(is_number, cells[1:])))


def uncommented(cells: list[str]) -> list[str]:
    """A header without the sign that makes it a comment."""
    return [re.sub(r"^\s*[#%]\s*(?=\S)", "", cells[0]), *cells[1:]]


def _is_label(cells: list[str], numeric: list[int]) -> bool:
    """Whether a row has words where readings belong, or is a line of prose."""
    if _is_comment(cells):
        return True
    if len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]:
        return True  # The default header of a data frame saved with its index.
    inside = [cells[i] for i in numeric if i < len(cells)]
    if any(map(is_text, inside)):
        return sum(map(is_text, inside)) > sum(map(is_number, inside))
    return not any(map(is_number, cells)) and is_prose(cells)


def is_units(cells: list[str], numeric: list[int]) -> bool:
    """Whether a row just under the header describes the columns, with units or a rule."""
    if _is_formats(cells):
        return True
    if any(cell.strip()[:1].isdigit() for cell in cells if not _UNIT.fullmatch(cell.strip())):
        return False
    inside = [cells[i].strip() for i in numeric if i < len(cells)]
    if any(map(is_number, inside)):
        return False
    # Single dashes are missing readings, unless the row also lacks the text of the others.
    rule = r"-+|=+" if len(cells) > len(inside) else r"-{3,}|={3,}"
    filled = [cell.strip() for cell in cells if cell.strip()]
    is_rule = len(filled) > 1 and all(re.fullmatch(rule, cell) for cell in filled)
    has_unit = any(_UNIT.fullmatch(cell.strip()) for cell in cells)
    return is_rule or has_unit or any(map(is_text, inside)) or _is_comment(cells)


def _is_formats(cells: list[str]) -> bool:
    """Whether a row gives each column's width and type, as USGS does: ``15s 20d 14n``."""
    filled = [cell.strip().lower() for cell in cells if cell.strip()]
    is_duration = {each[-1] for each in filled} in (set(), {"s"}, {"d"})
    return not is_duration and all(map(_FORMAT.fullmatch, filled))


def is_prose(cells: list[str]) -> bool:
    """Whether a row begins with words."""
    return bool(cells) and is_text(cells[0]) and not cells[0].strip()[:1].isdigit()


def _begins_with_word(cells: list[str]) -> bool:
    return is_prose(cells) and not any(character.isdigit() for character in cells[0])


def _first_reading(rows: list[list[str]], numeric: list[int]) -> int:
    """The start of the first run of rows with numbers in most numeric columns."""
    run: list[int] = []
    for index, cells in enumerate(rows):
        if _is_label(cells, numeric):
            run.clear()
        elif 2 * sum(is_number(cells[i]) for i in numeric if i < len(cells)) > len(numeric):
            run.append(index)
            # Export details such as "Interval,10" look like readings, but not for long.
            if len(run) == 30 or not is_prose(cells):
                break
    return run[0] if run else len(rows)


def _named_row(rows: list[list[str]], columns: Sequence[str], first: int) -> int | None:
    named = [column for column in columns if not is_position(column)]
    if not named:
        return None
    for index in [*reversed(range(first)), *range(first, min(first + 100, len(rows)))]:
        if rows[index] and all(matches(column, uncommented(rows[index])) for column in named):
            return index
    return None


def _likeliest_header(rows: list[list[str]], labels: list[int], width: int) -> int | None:
    def merit(index: int) -> tuple[bool, int, int]:
        cells = [cell.strip() for cell in rows[index] if cell.strip()]
        names = {fold(cell) for cell in cells if is_text(cell) and not _UNIT.fullmatch(cell)}
        return len(rows[index]) - (rows[index][0] == "#") == width, len(names), index

    at = max([i for i in labels if not _is_formats(rows[i])][-3:], key=merit, default=None)
    is_title = at is not None and len(rows[at]) == 1 < width
    return None if is_title else at


def _has_total(cells: list[str]) -> bool:
    words = [cell.strip(" :") for cell in cells]
    numbers = [i for i, cell in enumerate(cells) if is_number(cell)]
    between = range(numbers[0] + 1, numbers[-1]) if numbers else ()
    gaps = [i for i in between if not words[i]]
    words = words[: min(gaps, default=len(words))]  # What follows stands beside the readings.
    return any(map(_TOTAL.fullmatch, words)) or any(map(_STATISTIC.fullmatch, words[:1]))


def _is_footer(cells: list[str], usual: list[str]) -> bool:
    if _has_total(cells):
        return not _has_total(usual)
    is_remark = is_prose(cells) and is_empty(cells[1:]) and cells != [DAMAGE]
    return len(usual) > 1 and is_remark and not is_prose(usual)
