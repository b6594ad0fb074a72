"""``jda inspect``."""

from __future__ import annotations

import dataclasses
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jda.cli.options import Sectioned, json_option
from jda.cli.reading import explaining, file_options, read_chosen, split_columns

if TYPE_CHECKING:
    from jda.readings import FileHints, Readings
    from jda.readings.summary import Summary

_OUTLOOKS = {
    "unlikely": "unlikely to pay; linear coding should do about as well",
    "possible": "may pay at high CSNR",
    "likely": "likely to pay",
}


@click.command(cls=Sectioned)
@click.argument(
    "files", nargs=-1, required=True, metavar="FILE...", type=click.Path(path_type=Path)
)
@click.option(
    "--columns",
    metavar="A,B",
    callback=split_columns,
    help="The columns, by name or by position from 1, or one for each file. A file of just two "
    "needs none.",
)
@json_option
@file_options
def inspect(
    files: tuple[Path, ...], columns: tuple[str, ...] | None, as_json: bool, hints: FileHints
) -> None:
    """Describe the rows that a design would use, and say whether a non-linear code should pay."""
    from jda.readings.summary import summarise

    readings = read_chosen(files, columns, hints, None)
    with explaining(readings):
        summary = summarise(readings.series, readings.names)
        steps = _steps(readings) if len(readings.names) == 1 else {}
    if as_json:
        click.echo(json.dumps(_record(summary, readings) | steps, indent=2))
    else:
        click.echo(_describe(summary, readings, steps))


def _steps(readings: Readings) -> dict[str, Any]:
    """Return what a column's steps, from one reading to the next, promise a stream code."""
    from jda.readings.summary import stream_outlook

    found = stream_outlook(readings)
    return {"stream_outlook": found.outlook, "step": found.step, "large_step": found.large_step}


def _record(summary: Summary, readings: Readings) -> dict[str, Any]:
    return {
        "columns": readings.names,
        "rows": summary.rows,
        "skipped_rows": summary.skipped,
        "wild_rows": summary.wild,
        "stray_rows": summary.stray,
        "faults": [each._asdict() for each in summary.faults],
        "means": summary.means,
        "deviations": summary.deviations,
        "correlation": summary.correlation,
        "side_info_outlook": summary.side_info_outlook,
        "distributed_outlook": summary.distributed_outlook,
        "own_past": summary.own_past and summary.own_past._asdict(),
        "missing_codes": [dataclasses.asdict(code) for code in readings.codes],
        "notes": readings.remarks(),
    }


def _describe(summary: Summary, readings: Readings, steps: dict[str, Any]) -> str:
    from jda.measuring.report import Fault, OwnPast
    from jda.measuring.wording import fault_list, one_line, stream_advice

    lines = [("Rows used", str(summary.rows)), ("Rows skipped", str(summary.skipped))]
    count = len(summary.means)
    places = ["First column", "Second column"] if count == 2 else readings.names
    for place, mean, deviation in zip(places, summary.means, summary.deviations, strict=True):
        # A mean far from zero needs more digits to be read against its deviation.
        digits = 6 + int(math.log10(max(abs(mean) / deviation, 1)))
        lines.append((place, f"mean {mean:.{digits}g}, deviation {deviation:.6g}"))
    which = {1: " (with the next row)", 2: ""}.get(count, " (mean magnitude over the pairs)")
    lines.append(("Correlation", f"{summary.correlation:.6f}{which}"))
    lines.append(("Wild rows", f"{summary.wild}{' (left out)' * bool(summary.wild)}"))
    if summary.stray:
        lines.append(("Stray rows", f"{summary.stray} (left out)"))
    called = dict(
        zip(readings.names, map(str.lower, places) if count == 2 else places, strict=True)
    )
    if found := [Fault(row, called[column], value) for row, column, value in summary.faults]:
        lines.append(("Left out", fault_list(found, summary.wild + summary.stray)))
    if steps:
        lines.append(("Steps", "rms {step:.3g}, one in 500 over {large_step:.3g}".format(**steps)))
    outlooks = {
        "Side information": summary.side_info_outlook,
        "Distributed": summary.distributed_outlook,
        "Stream": steps.get("stream_outlook"),
    }
    lines += [(key, f"non-linear code {_OUTLOOKS[word]}") for key, word in outlooks.items() if word]
    if past := summary.own_past:
        told = OwnPast("the first column" if count == 2 else past.column, *past[1:])
        lines.append(("Own past", stream_advice(told, ["FIRST"] if count == 2 else readings.names)))
    lines += [("Note", remark) for remark in readings.remarks()]
    return "\n".join(f"{one_line(key) + ':':<17} {one_line(text)}" for key, text in lines)
