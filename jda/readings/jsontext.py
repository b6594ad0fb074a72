"""Records from JSON, on each line or in one document, and the path to each of their values."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from jda.errors import InputError
from jda.readings.cells import DAMAGE, is_number
from jda.readings.labelled import find_labels
from jda.readings.names import is_position, listed, matches
from jda.readings.prefix import split_prefix
from jda.readings.records import LENGTH, SERIES, Record, RecordFile
from jda.readings.source import TIME
from jda.readings.text import MAX_LONG_LINE_LENGTH, Text

MAX_DOCUMENT_LENGTH = 100_000_000
MAX_DEPTH = 32
_TOO_DEEP = f"the JSON is past the limit of {MAX_DEPTH} levels of depth."

_DECODER = json.JSONDecoder(strict=False)
_DOCUMENT = re.compile(r'\s*(\{\s*"|\[\s*([\[{]|-?[\d.]+\s*,\s*-?\d|\]\s*$))')
_PREFACE = re.compile(r"\A(?:\s*+(?://|#|```)[^\r\n]*+)+")
_BETWEEN = re.compile(r"[\s,;\x1e\ufeff]*")
_ROW = re.compile(r'\s*\[\s*[-\d"{].*\][\s,]*')
_BRACKETS = re.compile(r'[\s\[\]{},]*|[^\[]*"\s*:\s*\[\s*')
_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"')
_TOPIC = re.compile(r"(?:^|\s)([^\W\d][^\s/]*/\S+)$")
# What firmware and Python print in place of JSON. Strings come first, so that they stay whole.
_SLIPS = re.compile(
    r"""("(?:[^"\\]|\\.)*+")|'([^'"\\]*+)'|(True|False)|,\s*(?=[}\]])"""
    r"|(-?\b(?:nan|NAN|inf|ovf|None|undefined)\b|(?<=:)\s*(?=[,}]))"
)

Json = dict[str, "Json"] | list["Json"] | str | float | None

_NAMING = re.compile(
    r"n|sensor|node|device|channel|ch|label|key|type|addr(ess)?|mac|(.*_|sensor|node)?(id|name)",
    re.IGNORECASE,
)
_WORD = re.compile(r"[^\W\d][\w -]{0,30}")
_KEY = "key"
# where Prometheus, VictoriaMetrics and InfluxDB, Graphite, and OpenTSDB keep a series' samples
_SAMPLE_KEYS = ("values", "datapoints", "dps")


def json_records(text: Text, asked: Sequence[str], sheet: str | None) -> RecordFile | None:
    """The file's records, or None if it is not JSON."""
    head = _without_preface(text.head)
    if text.prefixes:
        head = "".join(split_prefix(line, text.prefixes)[1] for line in head.splitlines(True))
    if "{" not in head and not head.lstrip().startswith("["):
        return None
    lines = [line for line in head.splitlines() if line.strip(" \t`")][:200]
    has_lines = _has_record_lines(lines, asked)
    by_lines = RecordFile(lambda: _line_records(text)) if has_lines else None
    if not _DOCUMENT.match(head) or (by_lines and len(lines) > 1 and _parse_line(lines[0])):
        return by_lines
    try:
        values = _parse_document(text)
    except InputError:
        # A logger that writes an array never closes it, and flat lines need not be strict JSON.
        is_flat = all(line.count("{") == 1 for line in lines[1:-1])
        if len(lines) > 2 and (by_lines or (is_flat and find_labels(lines, asked))):
            return by_lines
        raise
    if len(values) == 1:
        under, records = find_records(values[0], asked, sheet)
    else:
        under, records = "", [record for value in values for record in _unpacked(value)]
    return RecordFile(lambda: enumerate(map(flatten, records), 1), "record", under)


def _without_preface(content: str) -> str:
    """The text with blank lines in place of any comments at its top."""
    return _PREFACE.sub(lambda found: "\n" * found[0].count("\n"), content, count=1)


def _parse_document(text: Text) -> list[Json]:
    content = text.read(MAX_DOCUMENT_LENGTH + 1)
    if len(content) > MAX_DOCUMENT_LENGTH:
        raise InputError(
            f"the JSON document is past the limit of {MAX_DOCUMENT_LENGTH / 1e6:g} MB. "
            "Save it with a record on each line."
        )
    content = _without_preface(content).rstrip("\0\x1a` \r\n")
    try:
        return _decode(content)
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno}, column {error.colno}: {error.msg.removesuffix(' at')}"
    except InputError:
        raise
    except ValueError:
        cause = "a number has thousands of digits"
    try:
        return _decode(_SLIPS.sub(_mended, content))
    except ValueError:
        raise InputError(f"the JSON is damaged or cut short ({cause}).") from None


def _decode(content: str, at: int = 0, ends: str = "") -> list[Json]:
    """The values that follow one another from a place to the end, or to one of `ends`."""
    values = []
    while at < len(content):
        if gap := _BETWEEN.match(content, at):
            at = gap.end()
        if at == len(content) or content[at] in ends:
            break
        try:
            value, at = _DECODER.raw_decode(content, at)
        except RecursionError:
            raise InputError(_TOO_DEEP) from None
        except json.JSONDecodeError as error:  # a newer Python goes far deeper before it gives up
            if _open_brackets(content[at : error.pos]) > MAX_DEPTH:
                raise InputError(_TOO_DEEP) from None
            raise
        values.append(value)
    return values


def _open_brackets(start: str) -> int:
    """How deep the sound start of a value ends."""
    bare = _STRING.sub("", start)
    return sum(map(bare.count, "[{")) - sum(map(bare.count, "]}"))


def _mended(slip: re.Match[str]) -> str:
    string, quoted, truth, null = slip.groups()
    if quoted is not None:
        return f'"{quoted}"'
    if null is not None:
        return "null"
    return string or (truth or "").lower()


def _parse_line(line: str) -> tuple[str, list[Json]] | None:
    """What stands before a line's records, and the records. None if there is no whole one."""
    at = 0 if line[0] == "{" or _ROW.fullmatch(line) else line.find("{")
    if at < 0 or (at and re.search(r"""["']\s*:|}""", line[:at])):
        return None
    for mend in (False, True):
        try:
            values = _decode(_SLIPS.sub(_mended, line[at:]) if mend else line[at:], ends="]")
        except InputError:
            raise
        except ValueError:
            continue
        if all(isinstance(value, dict | list) for value in values):
            return line[:at].strip(" \t[],;|>-:\x1e\ufeff"), values
    return None


def _has_record_lines(lines: list[str], asked: Sequence[str]) -> bool:
    body = [line for line in lines if re.search(r"\d", line)]
    found = [parsed for line in body if (parsed := _parse_line(line))]
    if 2 * len(found) <= len(body):
        return False
    # A table with JSON in its last column is still a table.
    bare = sum(any(map(is_number, re.split(r"[,;|\t]", before)[1:])) for before, _ in found)
    paths = list({path: 0 for _, values in found for path in flatten(values[0])})
    return 2 * bare <= len(found) or any(matches(name, paths) for name in asked)


def _unpacked(value: Json) -> list[Json]:
    """The records of a batch, or one record."""
    is_batch = isinstance(value, list) and all(isinstance(item, dict) for item in value)
    return value if is_batch and isinstance(value, list) else _samples(value) or [value]


def _line_records(text: Text) -> Iterator[tuple[int, Record | None]]:
    """What stands before a record goes in the columns ``time`` and, for MQTT, ``topic``."""
    begun = False
    for number, line in enumerate(text.lines(MAX_LONG_LINE_LENGTH), 1):
        stamp, line = split_prefix(line, text.prefixes) if text.prefixes else ("", line)
        parsed = _parse_line(line)
        if parsed is None:
            is_remark = line.lstrip().startswith(("#", "//")) or _BRACKETS.fullmatch(line)
            is_cut = DAMAGE in line or '"' in line or (begun and re.search(r"\d|{", line))
            if line.strip() == "{" or (is_cut and not is_remark):
                yield number, None
            continue
        before, values = parsed
        if before.startswith(("#", "//")):
            continue
        begun, topic = True, _TOPIC.search(before) if before else None
        stamp = stamp or before[: topic.start() if topic else None].strip(" []")
        for record in (flatten(item) for value in values for item in _unpacked(value)):
            if topic:
                record.setdefault("topic", topic[1])
            if stamp:
                record.setdefault(TIME, stamp)
            yield number, record


def flatten(value: Json) -> Record:
    """A record's values by their paths. A list's items go by their names, or else count from 0.

    >>> flatten({"t": 5, "probes": [{"id": "north", "temp": 1.5}]})
    {'t': 5, 'probes.north.id': 'north', 'probes.north.temp': 1.5}
    """
    record: Record = {}
    if isinstance(value, dict):
        _add(record, "", value, 1)
    elif isinstance(value, list):  # A row of cells, whose positions count from 1.
        _add(record, "", {str(k): cell for k, cell in enumerate(value, 1)}, 1)
        record[LENGTH] = len(value)
    else:
        record["1"] = value
    return record


def _add(record: Record, start: str, members: dict[str, Json], depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(_TOO_DEEP)
    for key, value in members.items():
        if isinstance(value, str) and value[:2] == '{"':
            value = _payload(value)
        if isinstance(value, dict):
            _add(record, f"{start}{key}.", value, depth + 1)
        elif isinstance(value, list):
            items = _by_name(value)
            if items is None:
                items = {str(k): item for k, item in enumerate(value)}
                record[start + key + LENGTH] = len(value)
            _add(record, f"{start}{key}.", items, depth + 1)
        else:
            record[start + key] = value


def _payload(text: str) -> Json:
    """The object within a string, as a broker's log keeps a message, or else the string."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def _by_name(items: list[Json]) -> dict[str, Json] | None:
    """The items by a member that names each, so that one may drop out and shift no other."""
    objects = [item for item in items if isinstance(item, dict)]
    if not objects or len(objects) < len(items) - items.count(None):
        return None
    words = {key for key, v in objects[0].items() if isinstance(v, str) and _WORD.fullmatch(v)}
    named = sorted(filter(_NAMING.fullmatch, objects[0]), key=lambda k: (k not in words, k))
    for key in named or sorted(key for key in words if "unit" not in key):
        found: dict[str, Json] = {
            str(item[key]): item for item in objects if isinstance(item.get(key), str | int)
        }
        if len(found) == len(objects):
            return found
    return None


def find_records(document: Json, asked: Sequence[str], sheet: str | None) -> tuple[str, list[Json]]:
    """The path to a document's records, and the records."""
    tables = dict(_tables(document, "", 1))
    if not tables:
        return "", [document]
    if sheet is not None and len(tables) > 1:
        paths = list(tables)
        if not (found := matches(sheet, paths)):
            raise InputError(f"there is no list {sheet!r}. The lists are {listed(paths)}.")
        tables = {paths[i]: tables[paths[i]] for i in found}

    def merit(path: str) -> int:
        header = [f"{path}.{name}" for each in tables[path][:100] for name in flatten(each)]
        distinct = list(set(header))
        return sum(bool(matches(name, distinct)) for name in asked if not is_position(name))

    longest = max(map(len, tables.values()))
    long = [path for path in islice(tables, 1000) if 20 * len(tables[path]) > longest]
    merits = {path: merit(path) for path in long}
    best = [path for path in merits if merits[path] == max(merits.values())] or list(tables)
    if len(best) > 1:
        raise InputError(
            f"several lists could be meant. Choose one of {listed(best)} with --sheet."
        )
    return best[0], tables[best[0]]


def _tables(value: Json, path: str, depth: int) -> Iterator[tuple[str, list[Json]]]:
    """Each list of records in a value, also if it is stored by columns or under keys."""
    if depth > MAX_DEPTH:
        raise InputError(_TOO_DEEP)
    if isinstance(value, list) and any(map(_samples, value[:10])):
        yield path, [record for series in value for record in _samples(series)]
    elif isinstance(value, list):
        inner = list(_tables(value[0], path, depth + 1)) if len(value) == 1 else []
        if len(value) > 1 and _is_header(value[0]):
            value = _under_names({"columns": value[0], "data": value[1:]}) or value
        if inner or not path or any(isinstance(item, dict | list) for item in value[:10]):
            yield from inner or [(path, value)]
    elif isinstance(value, dict):
        if rows := _under_names(value) or _under_keys(value):
            yield path, rows
            return
        if rows := _by_columns(value):
            yield path, rows
        for key, member in value.items():
            yield from _tables(member, f"{path}.{key}" if path else key, depth + 1)


def _samples(series: Json) -> list[Json]:
    """Records from a database's series: its labels, with each of its times and values.

    >>> _samples({"room": "a", "values": [[1.7e9, "18.4"]]})[0]["value"]
    '18.4'
    """
    if not isinstance(series, dict) or series.keys().isdisjoint(_SAMPLE_KEYS):
        return []
    key = next(key for key in _SAMPLE_KEYS if key in series)
    rows, times = series[key], series.get("timestamps")
    if isinstance(rows, dict) and key == "dps":
        rows = [[float(time), value] for time, value in rows.items() if time.isdecimal()]
    elif isinstance(rows, list) and isinstance(times, list) and len(times) == len(rows):
        rows = [[time, value] for time, value in zip(times, rows, strict=True)]
    names: list[Json] = ["value", TIME] if key == "datapoints" else [TIME, "value"]
    found = _under_names({"columns": series.get("columns", names), "data": rows})
    records = [record for record in found if isinstance(record, dict)]
    time = records[0].get(TIME) if records else None
    if "columns" not in series and not (isinstance(time, int | float) and time > 1e8):
        return []  # These are no Unix times, so the list is one record's own.
    labels: dict[str, Json] = {
        k: v for k, v in series.items() if k != key and not isinstance(v, list)
    }
    labels[SERIES] = str(labels)
    return [record | labels for record in records]


def _is_header(row: Json) -> bool:
    return isinstance(row, list) and all(isinstance(c, str) and c[:1].isalpha() for c in row)


def _under_names(value: dict[str, Json]) -> list[Json]:
    """Records from ``{"columns": ["a", "b"], "data": [[1, 2], ...]}``."""
    names, rows = value.get("columns"), value.get("data", value.get("values"))
    if not isinstance(names, list) or not isinstance(rows, list):
        return []
    whole = [row if isinstance(row, list) and len(row) == len(names) else [] for row in rows]
    header = list(map(str, names))
    return [dict(zip(header, row, strict=False)) for row in whole] if any(whole) else []


def _by_columns(value: dict[str, Json]) -> list[Json]:
    """Records from ``{"a": [1, ...], "b": [2, ...]}``."""
    lists = {key: member for key, member in value.items() if isinstance(member, list)}
    lists = {key: v for key, v in lists.items() if len(v) > 1 and not isinstance(v[0], dict | list)}
    longest = max(map(len, lists.values()), default=0)
    lists = {key: member for key, member in lists.items() if len(member) == longest}
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]


def _under_keys(value: dict[str, Json]) -> list[Json]:
    """Records from ``{"0": {"a": 1}, ...}`` or ``{"a": {"0": 1, ...}}``, with their keys."""
    members = {key: member for key, member in value.items() if isinstance(member, dict)}
    if len(members) < len(value) or not members:
        return []
    first = next(iter(members.values()))
    if len(members) > max(len(first), 10):
        return [member | {_KEY: member.get(_KEY, key)} for key, member in members.items()]
    if len(first) <= 10 or not all(key[:1].isdigit() for key in first):
        return []
    if any(isinstance(cell, dict) for cell in islice(first.values(), 1)):
        return []
    keys = dict.fromkeys(key for member in members.values() for key in member)
    return [{name: each.get(key) for name, each in members.items()} | {_KEY: key} for key in keys]
