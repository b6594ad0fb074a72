"""The encoding of a text file, its lines, their separator, and the rows of cells in them."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import charset_normalizer

from jda.errors import InputError
from jda.readings.cells import DAMAGE, Row, is_number
from jda.readings.labelled import find_labels, labelled_rows
from jda.readings.layout import SAMPLE_ROWS
from jda.readings.names import fold, is_position, matches
from jda.readings.packing import open_bytes
from jda.readings.prefix import find_prefixes, split_prefix
from jda.readings.source import WHITESPACE, FileHints, Rows
from jda.readings.units import is_quantity, split_unit

MAX_LINE_LENGTH = 100_000
MAX_LONG_LINE_LENGTH = 100_000_000  # of JSON, or with a sensor on each line

_HEAD = 1 << 17
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_DECLARATION = re.compile(r'"?sep=([^"\r\n])"?\s*', re.IGNORECASE)
_DIGIT_PAIR = re.compile(r"\s*[-+]?(\d+),(\d+)\s*")

# The little-endian mark of UTF-32 begins with that of UTF-16, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]
_OTHER_PAGES = ["cp850", "cp437", "cp852", "cp866", "mac_roman", "iso8859_2", "koi8_r", "euc_jp"]
_CONTROLS = bytes([*range(1, 8), *range(14, 26)])


class Text:
    """A text file whose encoding is known.

    Attributes:
        head: The start of the text.
        prefixes: What a monitor or a system has put before each line.
        open_line: The last line's number if it has no line end, once `lines` has reached it.
    """

    def __init__(self, path: Path, columns: Sequence[str], hints: FileHints) -> None:
        self._path = path
        self.open_line: int | None = None
        with open_bytes(path) as file:
            self._encoding = detect_encoding(file.read(1 << 16), columns, hints.encoding)
        self.guessed_encoding = not hints.encoding and not self._encoding.startswith("utf")
        self.head = self.read(_HEAD)
        self.prefixes = find_prefixes(self.head.splitlines()[:SAMPLE_ROWS])

    def read(self, most: int) -> str:
        """The text, up to so many characters."""
        with self._open() as file:
            return file.read(most)

    def lines(self, longest: int = MAX_LINE_LENGTH) -> Iterator[str]:
        """Every line from the top, with its line end."""
        with self._open() as file:
            previous, number, limit = "", 0, longest + 2
            while line := file.readline(limit):
                if DAMAGE in line:  # A power cut leaves zeros where a block was never written.
                    while line.endswith(DAMAGE) and (more := file.readline(limit)):
                        line = line.rstrip(DAMAGE)[:limit] + DAMAGE + more
                    rest = line.lstrip(DAMAGE)
                    line = rest if rest.strip() and DAMAGE not in rest else DAMAGE + "\n"
                if len(line) >= limit:
                    fix = "If a row holds one sensor, give --transpose."
                    raise InputError(
                        f"a line is past the limit of {longest:,} characters. "
                        + (fix if longest == MAX_LINE_LENGTH else "Use a part of it.")
                    )
                # Line ends translated twice on Windows come out as CR CR LF.
                if line != "\r\n" or not previous.endswith("\r"):
                    number += 1
                    if line[-1] not in "\r\n":
                        self.open_line = number
                    yield line
                previous = line

    def _open(self) -> io.TextIOWrapper:
        return io.TextIOWrapper(open_bytes(self._path), self._encoding, "replace", "")


class TextFile(Rows):
    """A text of labelled lines, or of cells whose separator is known."""

    def __init__(self, text: Text, columns: Sequence[str], hints: FileHints) -> None:
        self._text, self.guessed_encoding = text, text.guessed_encoding
        self._longest = MAX_LONG_LINE_LENGTH if hints.transpose else MAX_LINE_LENGTH
        self.stamps = {} if text.prefixes else None
        self._detect(columns, hints)
        if text.prefixes and self.separator == WHITESPACE and self._counts_prefix(columns, hints):
            self.stamps = None
            self._detect(columns, hints)

    def _detect(self, columns: Sequence[str], hints: FileHints) -> None:
        sample = [line[:MAX_LINE_LENGTH] for line in islice(self._lines(), SAMPLE_ROWS)]
        self.quotes_first = 2 * sum(line.startswith('"') for line in sample) > len(sample)
        self._labels = find_labels(sample, columns)
        self.separator = ""
        if not self._labels:
            self.separator = detect_separator(sample, hints.decimal, len(columns))

    def _counts_prefix(self, columns: Sequence[str], hints: FileHints) -> bool:
        """Whether the header or the positions take the prefix for columns of a spaced table."""
        lines = self._text.head.splitlines()[:SAMPLE_ROWS]
        split = [(line.split(), *split_prefix(line, self._text.prefixes)) for line in lines]
        sizes = Counter((len(words), len(rest.split())) for words, stamp, rest in split if stamp)
        (whole, own), _ = sizes.most_common(1)[0]
        chosen = [column for column in columns if column not in hints.time]
        if chosen and all(map(is_position, columns)):
            return min(map(int, chosen)) > whole - own
        headers = (words for words, stamp, _ in split if not stamp and len(words) > own)
        return any(chosen and all(matches(c, words[1:]) for c in chosen) for words in headers)

    @property
    def open_line(self) -> int | None:
        return self._text.open_line

    def rows(self) -> Iterator[Row]:
        if self._labels:
            return labelled_rows(self._lines(), self._labels, self.stamps is not None)
        return self._spaced_rows() if self.separator == WHITESPACE else self._delimited_rows()

    def _lines(self) -> Iterator[str]:
        lines = self._text.lines(self._longest)
        return lines if self.stamps is None else self._unprefixed(lines, self.stamps)

    def _unprefixed(self, lines: Iterator[str], stamps: dict[int, str]) -> Iterator[str]:
        for number, line in enumerate(lines, 1):
            stamps[number], rest = split_prefix(line, self._text.prefixes)
            yield rest

    def _spaced_rows(self) -> Iterator[Row]:
        for number, line in enumerate(self._lines(), 1):
            if '"' in line:
                yield number, [quoted or bare for quoted, bare in _WORD.findall(line)]
            else:
                yield number, line.split()

    def _delimited_rows(self) -> Iterator[Row]:
        lines, separator, padding = self._lines(), self.separator, f"{self.separator} "
        waiting: list[str] = []
        taken: list[str] = []

        def for_reader() -> Iterator[str]:
            while line := waiting.pop() if waiting else next(lines, ""):
                taken.append(line)
                yield line
            # The reader looks past a row's last line only from inside a quoted cell.
            taken.append("")

        reader, number = _split(for_reader(), separator), 0
        try:
            for line in lines:
                number += 1
                if '"' not in line and padding not in line and line[0] != " ":
                    cells = line.rstrip("\r\n").split(separator)  # far quicker than the reader
                else:
                    waiting.append(line)
                    taken.clear()
                    cells = next(reader)
                    if len(taken) > 1:
                        yield from enumerate(self._spanning(cells, taken), number)
                        number += len(taken) - 1
                        continue
                yield number, cells if len(cells) != 1 or cells[0].strip() else []
        except csv.Error:
            raise InputError(f"line {number} opens a quote that is never closed.") from None

    def _spanning(self, cells: list[str], lines: list[str]) -> list[list[str]]:
        """The rows in lines that a quote joins: one, unless the first line was cut in a cell."""
        if len(lines) > 2 and not lines[-1]:
            raise csv.Error
        try:
            list(_split(lines, self.separator, strict=True))
        except csv.Error:
            return [[DAMAGE], *(next(_split([line], self.separator)) for line in lines[1:] if line)]
        return [[] if len(cells) == 1 and not cells[0].strip() else cells]


def detect_encoding(head: bytes, columns: Sequence[str], declared: str | None) -> str:
    """The codec for a file that begins with ``head`` and should hold the named columns.

    Numbers are spelled alike in all code pages, so a wrong page can only garble names.
    The page that spells the requested names is therefore the right one for our purpose.
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    if declared:
        return declared
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(head.translate(None, _CONTROLS)) < 0.99 * len(head):
        raise InputError(
            "this is not a text file, nor another kind that jda reads. Save it as CSV."
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return _code_page(head, columns)
    return "utf-8"


def _code_page(head: bytes, columns: Sequence[str]) -> str:
    telling = b"\n".join([line for line in head.splitlines() if not line.isascii()][:200])
    names = [fold(column) for column in columns if not column.isascii()]
    if names:
        for page in ["utf-8", *_WINDOWS_PAGES, *_OTHER_PAGES]:
            text = fold(telling.decode(page, errors="replace"))
            if all(name in text for name in names):
                return page
    guesses = charset_normalizer.from_bytes(telling, cp_isolation=_WINDOWS_PAGES)
    best = guesses.best()
    western = any("cp1252" in guess.could_be_from_charset for guess in guesses)
    return "cp1252" if western or best is None else best.encoding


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
        rows = [next(_split([line], separator)) for line in body]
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


def _split(lines: Iterable[str], separator: str, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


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
