"""What separates the cells of a text file."""

import csv
import re

from jda.errors import InputError
from jda.readings.cells import is_number
from jda.readings.units import is_quantity, split_unit

WHITESPACE = " "

_DECLARATION = re.compile(r'"?sep=([^"\r\n])"?\s*', re.IGNORECASE)
_DIGIT_PAIR = re.compile(r"\s*[-+]?(\d+),(\d+)\s*")


def detect_separator(lines: list[str], decimal: str | None = None, wanted: int = 0) -> str:
    """The separator that finds most numbers in the first ``lines`` of a file.

    ``wanted`` is the number of columns asked for, which tells two whole numbers from ``12,5``.

    >>> detect_separator(["a;b", "1,5;2,5"]), detect_separator(["a b", "1,5 2,5"])
    (';', ' ')
    """
    if lines and (declared := _DECLARATION.fullmatch(lines[0])):
        return declared[1]
    lines = [line.strip("\r\n") for line in lines if line.strip()]
    numeric = [line for line in lines if re.search(r"\d", line)] or lines
    body = numeric[len(numeric) // 2 :][-200:]
    counts = {}
    for separator in "\t;|,":
        rows = [_split(line, separator) for line in body]
        if 2 * sum(len(row) > 1 for row in rows) > len(rows):
            counts[separator] = sum(map(_quantities, rows))
    if not counts:
        return WHITESPACE
    best = max(counts, key=lambda separator: counts[separator])
    if best == "," and _commas_are_in_numbers(lines, body, decimal, wanted):
        return WHITESPACE
    if best == "\t" and _tabs_only_align(lines):
        return WHITESPACE
    if counts[best]:
        return best
    return WHITESPACE if all(any(map(is_number, line.split())) for line in body) else best


def _split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _quantities(row: list[str]) -> int:
    """How many cells are numbers. Where each is followed by a word, these may be unknown units."""
    return len(row) if all(split_unit(cell)[1] for cell in row) else sum(map(is_quantity, row))


def _tabs_only_align(lines: list[str]) -> bool:
    tabbed = [line.rstrip() for line in lines if "\t" in line.strip()]
    tab_counts = {line.count("\t") for line in tabbed}
    word_counts = {len(line.split()) for line in tabbed}
    return len(word_counts) == 1 and len(tab_counts) > 1 and max(tab_counts) >= max(word_counts)


def _commas_are_in_numbers(
    lines: list[str], body: list[str], decimal: str | None, wanted: int
) -> bool:
    words = [word for line in body for word in line.split() if "," in word]
    if decimal == "point" or not all(map(is_quantity, words)):
        return False
    if decimal == "comma":
        return True
    if any("." in word or '"' in word or word.count(",") > 1 for word in words):
        return False
    if wanted > 1 and all(len(line.split()) == 1 for line in body):
        return False
    labels = [line for line in lines if not any(map(is_quantity, re.split(r"[,\s]+", line)))]
    labels = [line for line in labels if lines.index(line) < lines.index(body[0])]
    if any("," in line for line in labels[-1:]):
        return False
    if labels or len(words) > len(body):
        return True
    pairs = [pair for line in body if (pair := _DIGIT_PAIR.fullmatch(line))]
    padded = [[pair[0] for pair in pairs if re.match(r"0\d", pair[part])] for part in (1, 2)]
    if padded[1] and not padded[0]:
        raise InputError(
            f"{padded[1][0].strip()!r} may be one number or two. "
            "Give --decimal comma for one, or --decimal point for two."
        )
    return False
