"""`jda encode`, `decode`, `example` and `export`: the commands that write a table or a header."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import click

import jda
from jda.cli.data import columns_option, file_options, warn
from jda.cli.options import PATH, Sectioned, design_argument, force_option, grouped
from jda.errors import InputError

if TYPE_CHECKING:
    from jda.readings import ColumnStream, FileHints

_inputs = grouped(
    design_argument,
    click.argument("files", nargs=-1, required=True, metavar="FILE...", type=PATH),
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
        "--out", type=PATH, metavar="FILE", help="The CSV file, in place of standard output."
    ),
    force_option,
)


@click.command(cls=Sectioned)
@_inputs
@columns_option(
    "The readings to send. By default, the columns that the design was made from.", "A[,B]"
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
    from jda.files import coding

    _check_output(out, force, design, *files)
    code = jda.load(design)
    _write(coding.encode(code, files, columns, sender, hints, first), out, force)


@click.command(cls=Sectioned)
@_inputs
@columns_option(
    "The channel outputs, then their gains on a fading link, then any side information. By "
    "default y or u and gain, numbered as encode does, and the design's own name for z.",
    "Y[,GAIN][,Z]",
)
@click.option("--side", type=PATH, metavar="FILE", help="Take side information from this file.")
@columns_option("Its column there.", "Z", "--side-columns")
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


@click.command()
@design_argument
@click.option(
    "--out",
    multiple=True,
    type=PATH,
    metavar="FILE",
    help="A .h, .mat or .json file. By default, design.h and design.mat beside the design.",
)
@click.option("--name", default="jda", show_default=True, help="The prefix of the C names.")
@click.option("--no-decoder", is_flag=True, help="Write the encoders alone.")
@click.option("--sender", type=int, metavar="K", help="Write only sender K's encoder, from 1 up.")
@click.option(
    "--count-scale",
    type=float,
    help="For a digital design: one count of the sensor, in the readings' units. "
    "By default 1, or a power of ten that is fine enough.",
)
@click.option("--count-offset", type=float, help="The reading at a count of 0. By default 0.")
@force_option
def export(
    design: Path,
    out: tuple[Path, ...],
    no_decoder: bool,
    sender: int | None,
    count_scale: float | None,
    count_offset: float | None,
    name: str,
    force: bool,
) -> None:
    """Write DESIGN as a C99 header, and as a file for MATLAB and Octave."""
    from jda.exports.sensors import counts_of, sensors, takes_counts

    code = jda.load(design)
    stem = design / "design" if design.is_dir() else design
    paths = out or (stem.with_suffix(".h"), stem.with_suffix(".mat"))
    if sender is not None:
        paths = out or (stem.with_name(f"{stem.stem}-sender{sender}.h"),)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        jda.export(
            code,
            *paths,
            name=name,
            decoder=not no_decoder,
            sender=sender,
            count_scale=count_scale,
            count_offset=count_offset,
            force=force,
        )
        for path in paths:
            click.echo(f"{path} ({path.stat().st_size / 1000:,.1f} kB)")
        if takes_counts(code) and any(path.suffix.lower() == ".h" for path in paths):
            for each in sensors(code, sender):
                counts = counts_of(code, each, count_scale, count_offset)
                click.echo(f"Encoder {each.number} takes whole counts: {counts}")
    for message in dict.fromkeys(str(each.message) for each in caught):
        click.echo(f"Warning: {message}", err=True)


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
    from jda.files.coding import write_table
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
