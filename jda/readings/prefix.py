"""The stamp that a serial monitor or an operating system puts before each line of a device."""

import re
from collections.abc import Sequence

_DAYS_BEFORE = {"Jan": 0, "Feb": 31, "Mar": 60, "Apr": 91, "May": 121, "Jun": 152, "Jul": 182}
_DAYS_BEFORE |= {"Aug": 213, "Sep": 244, "Oct": 274, "Nov": 305, "Dec": 335}  # in a leap year

_CLOCK = r"\d\d?:\d\d:\d\d(?:[.,:]\d+)?"
_YEARLESS = rf"(?:{'|'.join(_DAYS_BEFORE)}) +\d\d? {_CLOCK}"
_IN_WORDS = rf"[A-Z][a-z]{{2}} (?:{_YEARLESS} \d{{4}}|[\d-]{{10}} {_CLOCK} [A-Z]+)|{_YEARLESS}"
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T]"
_STAMP = rf"(?:{_DATE})?{_CLOCK}(?: ?[AP]M)?(?:[-+]\d\d:?\d\d|Z)?|{_IN_WORDS}"
_LEVEL = r"(?:TRACE|DEBUG|INFO|NOTICE|WARN(?:ING)?|ERROR)"
# A name stays as a label before a lone number, or before a number and further labels.
_MODULE = r"(?:[\w./()-]+: (?!\s*-?[\d.]+(?: ?[^\s\d,;]*\s*$|.*[^\W\d] ?[:=])))"
_PREFIXES = (
    rf"(?:\w+:~\$ )?\[(?P<stamp>[\d:.,TZ -]+)\] <\w{{3}}> {_MODULE}{{0,2}}",  # Zephyr
    rf"[EWIDV] \((?:(?P<ms>\d+)|(?P<stamp>[\d:. -]+))\) {_MODULE}?",  # ESP-IDF
    rf"\[ *(?:(?P<ms>\d+)|(?P<stamp>{_CLOCK}))\]\[[EWIDV]\]\[[^\]]*\]:? {_MODULE}?",  # ESPHome
    rf"(?P<stamp>{_STAMP})(?: ?-?> ?|: )",  # the Arduino IDE, PlatformIO
    # dmesg and ROS, with any driver's name before a row of cells
    rf"(?:\[ ?{_LEVEL}\] |<\d>)?\[ *(?P<stamp>\d+(?:\.\d+)?)\]:? (?:\[[\w/]+\]: )?"
    r"(?:[\w .\[\]-]+: (?=[^:=]*[,;\t][^:=]*$)(?!\d+,\d+ ?[^\s\d,]+\s*$))?",
    rf"\[(?P<stamp>{_STAMP}|\d+ {_CLOCK})\]:? ?+(?:\[[^\W\d][\w.]*\] )*",  # minicom, Tera Term
    # syslog and journalctl: the host, and then the program
    rf"(?:<\d+>)?(?P<stamp>{_IN_WORDS}|[\d-]{{10}}T\S+|\d{{10}}\.\d+) [^\W\d][\w.-]* "
    rf"(?:\S+\[\d+\]: |{_MODULE})",
    # Python's logging
    rf"(?P<stamp>{_STAMP})(?: - [\w.]+ - {_LEVEL} - | +\[?{_LEVEL}\]?:? +(?=[^:=]*[,;:=]))",
)
_KINDS = [re.compile(rf"{prefix}(?![,;|\t])") for prefix in _PREFIXES]
# A bare stamp is a column of its own, unless the cells after it have another separator.
_BARE = re.compile(rf"(?P<stamp>{_STAMP}) ")
_CELLS = re.compile(r"(?!-0\d|-\d{4},)-?\d+(\.\d+[,;]|,\d+\.\d|,-?[\d.]+,|(,\d+)?;)")
_TIME_HEADER = re.compile(r"\W*(t\b|time|date|stamp|zeit|datum)", re.IGNORECASE)
_ESCAPE = re.compile(r"\x1b\[[\d;]*[A-Za-z]")  # a terminal's colours
_ELAPSED = re.compile(r"(?:([A-Za-z]+) +)?(?:(\d+) )?(\d+):(\d\d):(\d\d(?:[.,]\d+)?)")


def find_prefixes(lines: Sequence[str]) -> list[re.Pattern[str]]:
    """The prefixes that most lines with numbers begin with: a monitor's, and then a system's."""
    body = [_ESCAPE.sub("", line[:1000]) for line in lines if re.search(r"\d", line)]
    body = body[len(body) // 2 :][-100:]
    found: list[re.Pattern[str]] = []
    for kind in (*_KINDS, *_KINDS, _BARE):
        rests = [line[match.end() :] for line in body if (match := kind.match(line))]
        if kind is _BARE:
            is_named = any(map(_TIME_HEADER.match, lines))
            rests = [] if found or is_named else list(filter(_CELLS.match, rests))
        if 2 * sum(map(bool, rests)) > len(body):
            found.append(kind)
            body = rests
    return found


def split_prefix(line: str, prefixes: Sequence[re.Pattern[str]]) -> tuple[str, str]:
    """A line's first stamp, spelled as a column of times may be, and what the device wrote.

    >>> line = "I (1500) app: 18.4,14.3"
    >>> split_prefix(line, find_prefixes([line]))
    ('1.5', '18.4,14.3')
    """
    stamp, line = "", _ESCAPE.sub("", line)
    for kind in prefixes:
        if match := kind.match(line) or kind.match(line.rstrip() + " "):
            stamp, line = stamp or _spelled(match), line[match.end() :] or "\n"
    return stamp, line


def _spelled(match: re.Match[str]) -> str:
    """An uptime, or a date with no year, is given in seconds."""
    if match["stamp"] is None:
        return str(float(match["ms"]) / 1000)
    stamp, has_microseconds = re.subn(r"(\.\d{3}),", r"\1", match["stamp"].strip())
    elapsed = _ELAPSED.fullmatch(stamp)
    if not elapsed or not (elapsed[2] or has_microseconds):
        return stamp
    month, day, hours, minutes, seconds = elapsed.groups()
    days = _DAYS_BEFORE.get(month, 0) + float(day or 0) - (1 if month else 0)
    whole = 60 * (60 * (24 * days + float(hours)) + int(minutes))
    return f"{whole + float(seconds.replace(',', '.')):.6f}"
