"""`jda encode`, `jda decode` and `jda example`: the commands that write a table."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from jda.cli.data import warn
from jda.cli.options import Sectioned, force_option, grouped
from jda.cli.reading import file_options, split_columns
from jda.errors import InputError

if TYPE_CHECKING:
    from jda.readings import ColumnStream, FileHints

_PATH = click.Path(path_type=Path)
_inputs = grouped(
    click.argument("design", type=_PATH),
    click.argument("files", nargs=-1, required=True, metavar="FILE...", type=_PATH),
)
_first = click.option(
    "--first",
    type=click.IntRange(0, 2**62),
    default=0,
    metavar="N",
    help="For a stream: the step of the first row.  [default: 0]",
)
_output = grouped(
    click.option(
        "--out", type=_PATH, metavar="FILE", help="The CSV file, in place of standard output."
    ),
    force_option,
)


@click.command(cls=Sectioned)
@_inputs
@click.option(
    "--columns",
    metavar="A[,B]",
    callback=split_columns,
    help="The readings to send. By default, the columns that the design was made from.",
)
@click.option("--sender", type=click.IntRange(1), metavar="K", help="Encode for sender K alone.")
@_first
@_output
@file_options
def encode(
    design: Path,
    files: tuple[Path, ...],
    columns: tuple[str, ...] | None,
    sender: int | None,
    first: int,
    out: Path | None,
    force: bool,
    hints: FileHints,
) -> None:
    """Turn the readings in FILE into channel inputs, row for row."""
    import jda
    from jda.files import coding

    _check_output(out, force, design, *files)
    code = jda.load(design)
    _write(coding.encode(code, files, columns, sender, hints, first), out, force)


@click.command(cls=Sectioned)
@_inputs
@click.option(
    "--columns",
    metavar="Y[,GAIN][,Z]",
    callback=split_columns,
    help="The channel outputs, then their gains on a fading link, then any side information. By "
    "default y or u and gain, numbered as encode does, and the design's own name for z.",
)
@click.option("--side", type=_PATH, metavar="FILE", help="Take side information from this file.")
@click.option("--side-columns", metavar="Z", callback=split_columns, help="Its column there.")
@_first
@_output
@file_options
def decode(
    design: Path,
    files: tuple[Path, ...],
    columns: tuple[str, ...] | None,
    side: Path | None,
    side_columns: tuple[str, ...] | None,
    first: int,
    out: Path | None,
    force: bool,
    hints: FileHints,
) -> None:
    """Turn the channel outputs in FILE into estimates, row for row."""
    if side_columns and not side:
        raise InputError("--side-columns goes with --side FILE")
    import jda
    from jda.files import coding

    _check_output(out, force, design, *files, side)
    code = jda.load(design)
    _write(coding.decode(code, files, columns, side, side_columns, hints, first), out, force)


@click.command()
@_output
def example(out: Path | None, force: bool) -> None:
    """Write a made-up log of two thermometers, to try jda on."""
    from jda.readings import ColumnStream
    from jda.readings.example import COLUMNS, sensor_log

    _check_output(out, force)
    _write(ColumnStream(COLUMNS, iter([sensor_log()])), out, force)


def _check_output(out: Path | None, force: bool, *inputs: Path | None) -> None:
    from jda.runtime.atomic import check_writable

    if out is None:
        return
    if out.exists() and any(path and path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"{out} is also an input: write to another file")
    if out.exists() and not (out.is_file() or out.is_dir()):
        raise InputError(f"{out} is not a plain file: leave out --out to write to standard output")
    check_writable(out, force)


def _write(stream: ColumnStream, out: Path | None, force: bool) -> None:
    from jda.files.table import write_table
    from jda.runtime.atomic import deliver, naming

    def write(path: Path | str) -> None:
        with click.open_file(path, "wb") as file:
            write_table(file, stream.names, stream)
            file.flush()

    if out is None:
        with naming("to standard output"):
            write("-")
    else:
        deliver({out: write}, force)
    warn(stream.notes(), "Note")
