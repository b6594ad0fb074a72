"""``jda inspect``."""

from __future__ import annotations

import dataclasses
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jda.cli.data import columns_option, explaining, file_options, read_chosen
from jda.cli.options import PATH, Sectioned, json_option

if TYPE_CHECKING:
    from jda.readings import FileHints, Readings
    from jda.readings.summary import StreamOutlook, Summary

_OUTLOOKS = {
    "unlikely": "unlikely to pay; linear coding should do about as well",
    "possible": "may pay at high CSNR",
    "likely": "likely to pay",
}


@click.command(cls=Sectioned)
@click.argument("files", nargs=-1, required=True, metavar="FILE...", type=PATH)
@columns_option(
    "The columns, by name or by position from 1, or one for each file. A file of just two "
    "needs none."
)
@json_option
@file_options
def inspect(
    files: tuple[Path, ...], columns: tuple[str, ...] | None, as_json: bool, hints: FileHints
) -> None:
    """Describe the rows that a design would use, and say whether a non-linear code should pay."""
    from jda.readings.summary import stream_outlook, summarise

    readings = read_chosen(files, columns, hints, None)
    with explaining(readings):
        summary = summarise(readings.series, readings.names)
        steps = stream_outlook(readings) if len(readings.names) == 1 else None
    if as_json:
        click.echo(json.dumps(_record(summary, readings, steps), indent=2))
    else:
        click.echo(_describe(summary, readings, steps))


def _record(summary: Summary, readings: Readings, steps: StreamOutlook | None) -> dict[str, Any]:
    record = {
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
    if steps:
        record.update(stream_outlook=steps.outlook, step=steps.step, large_step=steps.large_step)
    return record


def _describe(summary: Summary, readings: Readings, steps: StreamOutlook | None) -> str:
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
    lines.append(("Wild rows", f"{summary.wild} (left out)" if summary.wild else "0"))
    if summary.stray:
        lines.append(("Stray rows", f"{summary.stray} (left out)"))
    words = [place.lower() for place in places] if count == 2 else places
    called = dict(zip(readings.names, words, strict=True))
    if found := [Fault(row, called[column], value) for row, column, value in summary.faults]:
        lines.append(("Left out", fault_list(found, summary.wild + summary.stray)))
    if steps:
        lines.append(("Steps", f"rms {steps.step:.3g}, one in 500 over {steps.large_step:.3g}"))
    outlooks = {
        "Side information": summary.side_info_outlook,
        "Distributed": summary.distributed_outlook,
        "Stream": steps.outlook if steps else None,
    }
    lines += [(key, f"non-linear code {_OUTLOOKS[word]}") for key, word in outlooks.items() if word]
    if past := summary.own_past:
        told = OwnPast("the first column" if count == 2 else past.column, *past[1:])
        lines.append(("Own past", stream_advice(told, ["FIRST"] if count == 2 else readings.names)))
    lines += [("Note", remark) for remark in readings.remarks()]
    return "\n".join(f"{one_line(key) + ':':<17} {one_line(text)}" for key, text in lines)
