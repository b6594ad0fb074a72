"""``jda inspect``, and the options of every command that reads a data file."""

from __future__ import annotations

import csv
import functools
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jda.errors import InputError

if TYPE_CHECKING:
    from jda.data.summary import Summary
    from jda.io.readings import FileHints, Readings

_OUTLOOKS = {
    "unlikely": "unlikely to pay; linear coding should do about as well",
    "possible": "may pay at high CSNR",
    "likely": "likely to pay",
}


def split_columns(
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


def file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that settle a file's ambiguities, passed on as one argument ``hints``."""

    @click.option(
        "--decimal",
        type=click.Choice(["point", "comma"]),
        help="The decimal mark, where numbers like 1,234 leave it open.",
    )
    @click.option("--encoding", metavar="NAME", help="The text encoding, such as cp1251.")
    @click.option("--sheet", metavar="NAME", help="The sheet of a workbook.")
    @click.option(
        "--header-line",
        type=click.IntRange(min=0),
        metavar="N",
        help="The line with the column names, or 0 for none.",
    )
    @functools.wraps(command)
    def with_hints(*args: Any, **options: Any) -> None:
        from jda.io.readings import FileHints

        given = {key: options.pop(key) for key in ("decimal", "encoding", "sheet", "header_line")}
        command(*args, hints=FileHints(**given), **options)

    return with_hints


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--columns",
    metavar="A,B",
    callback=split_columns,
    help="Two columns, by name or by position from 1. A file of just two needs none.",
)
@file_options
def inspect(file: Path, columns: tuple[str, ...] | None, hints: FileHints) -> None:
    """Describe two columns of FILE, and say whether a non-linear code is likely to pay."""
    from jda.data.summary import summarise

    readings = read_pair(file, columns, hints)
    click.echo(_describe(summarise(readings.values, readings.names, readings.skipped)))


def read_pair(file: Path, columns: Sequence[str] | None, hints: FileHints) -> Readings:
    """Read two columns of a file. A file of just two needs no names."""
    from jda.io.readings import iter_columns, read_columns

    names = columns or iter_columns(file, None, hints).names
    if len(names) != 2:
        listed = ", ".join(map(repr, names[:40]))
        raise InputError(f"Choose two columns with --columns A,B. Found {len(names)}: {listed}.")
    return read_columns(file, columns, hints)


def _describe(summary: Summary) -> str:
    lines = {"Rows used": str(summary.rows), "Rows skipped": str(summary.skipped)}
    for place, mean, deviation in zip(
        ("First", "Second"), summary.means, summary.deviations, strict=True
    ):
        # A mean far from zero needs more digits to be read against its deviation.
        digits = 6 + int(math.log10(max(abs(mean) / deviation, 1)))
        lines[f"{place} column"] = f"mean {mean:.{digits}g}, deviation {deviation:.6g}"
    lines["Correlation"] = f"{summary.correlation:.6f}"
    lines["Wild rows"] = str(summary.wild)
    if summary.wild:
        lines["Wild rows"] += f" (correlation without them {summary.tame_correlation:.6f})"
    lines["Side information"] = f"non-linear code {_OUTLOOKS[summary.side_info_outlook]}"
    lines["Distributed"] = f"non-linear code {_OUTLOOKS[summary.distributed_outlook]}"
    return "\n".join(f"{key + ':':<18}{text}" for key, text in lines.items())
