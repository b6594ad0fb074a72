"""Lines that name each reading, as serial monitors print them: ``in:19.98,out:17.84``."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from jda.errors import InputError
from jda.readings.cells import DAMAGE, Row, is_number
from jda.readings.layout import SAMPLE_ROWS
from jda.readings.names import fold, matches, stem
from jda.readings.source import TIME
from jda.readings.units import SURE_UNIT, is_quantity, is_unit

_WORD = r"[^\W\d][\w.]{0,60}+"
_PAIR = re.compile(
    rf"(?<!\w)(?P<label>{_WORD}(?: {_WORD}){{0,3}}(?: ?[(\[][^()\[\]]{{1,12}}[)\]])?)\"? ?[:=]\s*"
    r'(?:"(?P<quoted>[^"]*)"'
    r"|(?P<number>[-+]?\.?\d(?:[\d.:/+-]|[,TeE](?=[-+]?\d)|Z\b| (?=\d\d?:\d\d))*)"
    # A word after the number is its unit, unless it may be the first word of the next label.
    rf"(?:\s?(?P<unit>{SURE_UNIT})(?!\w| ?[:=])"
    r"|(?P<joined>[^\W\d][\w/]{0,14})(?= +[^\s:=])"
    r"|\s?(?P<last>[^\W\d][\w/]{0,14})(?=\s*(?:[,;|\t]|$)))?"
    r"|(?P<word>[^\s,;|}:=]*(?![^\s,;|}]))|)"
)
_LONGEST_LINE = 4000


def find_labels(lines: Sequence[str], columns: Sequence[str]) -> list[str]:
    """The labels in the order of a record, or none if the lines are not of this kind."""
    lines = [line for line in lines if re.search(r"\d", line)]
    body = [line[:_LONGEST_LINE] for line in lines[len(lines) // 2 :][-200:]]
    if 2 * sum(":" in line or "=" in line for line in body) <= len(body):
        return []
    records = [_pairs(line) for line in body]
    if 2 * sum(any(is_quantity(value) for _, value in pairs) for pairs in records) <= len(body):
        return []
    counts = Counter(label for pairs in records for label, _ in pairs)
    least = max(counts.values()) / 10
    in_order = (label for line in lines for label, _ in _pairs(line[:_LONGEST_LINE]))
    labels = [label for label in dict.fromkeys(in_order) if counts[label] > least]
    # A table with a remark such as "battery: 3" in each row is still a table.
    bare = sum(any(map(is_number, re.split(r"[,;|\t]", _PAIR.sub("", line)))) for line in body)
    if 2 * bare > len(body) and not any(matches(column, labels) for column in columns):
        return []
    return labels


def labelled_rows(lines: Iterable[str], labels: list[str], timed: bool) -> Iterator[Row]:
    """A header, and a row for each record: one line, or several that go through the labels.

    Unless the lines are `timed` already, what precedes the first label is a last column, ``time``.
    """
    places = {label: k for k, label in enumerate(labels)}
    lines = iter(lines)
    top = list(islice(lines, SAMPLE_ROWS))
    stamped = not timed and not matches(TIME, labels) and any(map(_stamp, top[len(top) // 2 :]))
    yield 0, [*labels, TIME] if stamped else labels
    cells: list[str] = []
    start, last = 0, len(labels)
    for number, line in enumerate(chain(top, lines), 1):
        pairs = _pairs(line) if len(line) < _LONGEST_LINE else []
        known = [(places[label], value) for label, value in pairs if label in places]
        if not line.strip():
            continue
        if len(known) < len(pairs):
            _check_units([label for label, _ in pairs], labels, number)
        if not known or len(dict(known)) < len(known):
            if cells:
                yield start, cells
            cells, last = [], len(labels)
            if known or re.search(r"(?i)\d|fail|err|timeout", line):
                yield number, [DAMAGE]
            continue
        if known[0][0] <= last or len(known) == len(labels):
            if cells:
                yield start, cells
            cells = [""] * len(labels) + ([_stamp(line)] if stamped else [])
        for last, value in known:
            cells[last] = value
        start = number
    if cells:
        yield start, cells


def _stamp(line: str) -> str:
    first = _PAIR.search(line[:_LONGEST_LINE])
    return line[: first.start() if first else 0].strip(' \t[]{},;|>-:"')


def _pairs(line: str) -> list[tuple[str, str]]:
    pairs = []
    for label, quoted, number, unit, joined, last, word in _PAIR.findall(line):
        unit = unit or next(filter(is_unit, (joined, last)), "")
        pairs.append((label, f"{number} {unit}" if unit else quoted + number + word))
    return pairs


def _check_units(found: list[str], labels: list[str], number: int) -> None:
    """Refuse a label that stands in for a known one with another unit, as P(kW) for P(W)."""
    absent = {stem(label): label for label in labels if label not in found}
    for label in found:
        usual = absent.get(stem(label), label)
        if label not in labels and fold(label) != fold(usual) and usual[-1] == label[-1] in ")]":
            raise InputError(
                f"{usual!r} changes to {label!r} at line {number}. Use one unit throughout."
            )
