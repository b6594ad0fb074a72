"""The options of the commands that read a log, and the reading of it."""

from __future__ import annotations

import csv
import functools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jda.cli.options import PATH, Command, Decorator, flag, section, was_given
from jda.errors import InputError

if TYPE_CHECKING:
    from jda.readings import FileHints, Readings

HINT_OPTIONS = (
    *("missing", "time", "sensor", "value", "hold", "transpose"),
    *("decimal", "encoding", "sheet", "header_line"),
)
_FILE_OPTIONS = ("columns", "block_rows", *HINT_OPTIONS)
_TABLE_OPTIONS = ("transpose", "decimal", "encoding", "sheet", "header_line")  # --encoder has too
_LAW_OPTIONS = ("rho", "rho_space", "rho_range", "means", "source", "source_dim", "channel_dim")


def _split_columns(
    context: click.Context, parameter: click.Parameter, value: str | None
) -> tuple[str, ...] | None:
    """The click callback for ``--columns A,B``. A name with a comma goes in double quotes."""
    if value is None:
        return None
    # Under an ASCII locale, the bytes of a UTF-8 argument arrive as escapes.
    value = value.encode(errors="surrogateescape").decode(errors="replace")
    cells = next(csv.reader([" ".join(value.splitlines())], skipinitialspace=True))
    names = tuple(cell.strip() for cell in cells)
    if not names or not all(names):
        raise click.BadParameter("give names or positions between commas, as in T1,T2 or 2,3.")
    return names


def columns_option(text: str, metavar: str = "A,B", name: str = "--columns") -> Decorator:
    return click.option(name, metavar=metavar, callback=_split_columns, help=text)


_options = section(
    "Reading files",
    click.option(
        "--missing",
        metavar="A,B",
        help="Numbers that stand for a missing reading. 'none' turns the search for them off.",
    ),
    columns_option(
        "Order and pair readings by this column, or by several, as in Date,Time.",
        "COLUMN",
        "--time",
    ),
    columns_option(
        "The column that says whose reading a row holds, or several, as in node,field. "
        "--columns then names sensors, as in n1:temp.",
        "COLUMN",
        "--sensor",
    ),
    click.option("--value", metavar="COLUMN", help="The column with that reading."),
    click.option(
        "--hold",
        type=float,
        metavar="S",
        help="With --time: a reading stands until the sensor's next one, for at most S seconds.",
    ),
    click.option("--transpose", is_flag=True, help="A row holds one sensor."),
    click.option(
        "--decimal",
        type=click.Choice(["point", "comma"]),
        help="The decimal mark, where numbers like 1,234 leave it open.",
    ),
    click.option("--encoding", metavar="NAME", help="The text encoding, such as cp1251."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook, or a list in JSON."),
    click.option(
        "--header-line",
        type=click.IntRange(min=0),
        metavar="N",
        help="The line with the column names, or 0 for none.",
    ),
)


def file_options(command: Command) -> Command:
    """Add the options that say how to read a file, passed on as one argument ``hints``."""

    @_options
    @functools.wraps(command)
    def with_hints(**options: Any) -> None:
        from jda.readings import FileHints

        given = {key: options.pop(key) for key in HINT_OPTIONS}
        given["time"] = given["time"] or ()
        command(hints=FileHints(**given), **options)

    return with_hints


def data_options(purpose: str, columns: str, more: Decorator | None = None) -> Decorator:
    """Return `--data` and `--columns` with these help texts, and the options for reading files."""
    return section(
        "Measured data",
        click.option(
            "--data",
            type=PATH,
            metavar="FILE",
            multiple=True,
            help=f"{purpose} Repeat it, with --time, for a file for each sensor.",
        ),
        columns_option(columns),
        more,
        file_options,
    )


def design_options(columns: str, in_blocks: bool) -> Decorator:
    """Return the options for a design from readings, with this help for `--columns`."""
    blocks = click.option(
        "--block-rows",
        type=click.IntRange(1),
        metavar="N",
        help="Every fourth block of N rows is held out of --data.  [default: 36]",
    )
    purpose = "Design for the readings in this file, in place of --rho."
    return data_options(purpose, columns, blocks if in_blocks else None)


def check_data_options() -> None:
    """Refuse options that describe a law beside `--data`, and those for a file without it."""
    data = was_given("data")
    unused = [n for n in _FILE_OPTIONS if not (was_given("encoder") and n in _TABLE_OPTIONS)]
    for name in filter(was_given, _LAW_OPTIONS if data else unused):
        cause = "cannot go with --data, which sets the source" if data else "needs --data FILE"
        raise InputError(f"{flag(name)} {cause}")


def pop_readings(options: dict[str, Any], count: int) -> Readings | None:
    """Take the files and their options out of a setting's `options`, and read `count` columns.

    A network has as many senders as columns are named.
    """
    files, columns, hints = (options.pop(name, None) for name in ("data", "columns", "hints"))
    if not files:
        return None
    if "senders" in options:
        options["senders"] = options["senders"] or max(len(columns or files), count)
    return read_chosen(files, columns, hints, options.get("senders", count))


def warn(messages: Sequence[str], kind: str = "Warning") -> None:
    from jda.measuring.wording import one_line

    for message in messages:
        click.echo(f"{kind}: {one_line(message)}.", err=True)


def read_chosen(
    files: Sequence[Path], columns: Sequence[str] | None, hints: FileHints, count: int | None = 2
) -> Readings:
    """Read `count` columns, or with None as many as are named.

    A log needs no names if it has just `count` columns, or with None, one or two.
    """
    from jda.readings import iter_columns, read_columns
    from jda.readings.names import listed

    def check(names: Sequence[str]) -> None:
        if len(names) != count and (count or (not columns and len(names) > 2)):
            what = {1: "one column", 2: "two columns", None: "the columns"}.get(count)
            advice = " If a row holds one sensor, give --transpose." if len(names) >= 200 else ""
            raise InputError(
                f"Choose {what or f'{count} columns'} with --columns {'A' if count == 1 else 'A,B'}"
                f". Found {len(names)}: {listed(names)}.{advice}"
            )

    if columns or not hints.sensor:
        check(columns or [n for file in files for n in iter_columns(file, None, hints).names])
    readings = read_columns(files, columns, hints)
    check(readings.names)
    return readings


@contextmanager
def explaining(readings: Readings) -> Iterator[None]:
    """Add to a refusal what was done to the readings, which may be its cause."""
    try:
        yield
    except InputError as error:
        notes = "".join(f"\nNote: {remark}." for remark in readings.remarks())
        raise InputError(f"{error}{notes}") from None
