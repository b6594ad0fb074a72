"""What `jda design`, `sweep` and `simulate` do with `--data`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jda.cli.links import was_given
from jda.cli.options import Decorator, flag, section
from jda.cli.reading import HINT_OPTIONS, file_options, read_chosen, split_columns
from jda.errors import InputError

if TYPE_CHECKING:
    from jda.api.designs import Design
    from jda.readings import FileHints, Readings

_FILE_OPTIONS = ("columns", "block_rows", *HINT_OPTIONS)
_TABLE_OPTIONS = ("transpose", "decimal", "encoding", "sheet", "header_line")  # --encoder has too
_LAW_OPTIONS = ("rho", "rho_space", "rho_range", "means", "source", "source_dim", "channel_dim")


def data_options(purpose: str, columns: str, *more: Decorator) -> Decorator:
    """Return `--data` and `--columns` with these help texts, and the options for reading files."""
    return section(
        "Measured data",
        click.option(
            "--data",
            type=click.Path(path_type=Path),
            metavar="FILE",
            multiple=True,
            help=f"{purpose} Repeat it, with --time, for a file for each sensor.",
        ),
        click.option("--columns", metavar="A,B", callback=split_columns, help=columns),
        *more,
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
    return data_options(purpose, columns, *[blocks] * in_blocks)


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


def score_file(
    code: Design,
    data: Sequence[Path],
    columns: Sequence[str] | None,
    hints: FileHints,
    levels: Sequence[float | None],
    link: dict[str, Any],
    samples: int,
    seed: int,
) -> list[dict[str, Any]]:
    """Return a design's figures on a file, with the noise scaled to each CSNR in `levels`."""
    from jda.api.logs import as_log
    from jda.api.simulating import score_log
    from jda.files.coding import source_columns, stored_codes
    from jda.measuring.cautions import power_warnings
    from jda.measuring.scoring import CONVENTION
    from jda.measuring.simulation import check_draws, noise_gain
    from jda.readings import read_columns

    gains = [noise_gain(code, code.problem, level) for level in levels]
    check_draws(samples, seed)
    coordinates = range(code.problem.columns)
    chosen = source_columns(code, coordinates, data, columns, hints)
    readings = read_columns(data, chosen, hints, stored_codes(code, coordinates))
    warn(readings.remarks())
    log = as_log(code.problem, readings, for_design=False)
    records: list[dict[str, Any]] = []
    faults = [each.as_dict() for each in log.faults]
    counts = {"wild_rows": log.wild_rows, "stray_rows": log.stray_rows, "faults": faults}
    targets = code.problem.target_names(log.names)
    for gain in gains:
        score = score_log(code, log, seed, samples, gain, **link)
        record = score.figures() | {"targets": targets, "error": score.error.as_dict()}
        if log.stray.any():
            with_strays = score_log(code, log.with_strays(), seed, samples, gain, **link)
            record["snr_with_strays_db"] = with_strays.snr_db
        records.append(record | counts | {"skipped_rows": log.skipped, "convention": CONVENTION})
    if None in levels:
        warn(power_warnings(code.problem, records[0]["csnr_db"], "this file's"))
    return records


def score_lines(records: Sequence[dict[str, Any]]) -> list[str]:
    """Return the text for what `score_file` found."""
    from jda.measuring.report import Errors, Fault
    from jda.measuring.wording import at_power, error_lines, fault_list, one_line

    lines = []
    for record in records:
        lines.append(f"SNR {record['snr_db']:.2f} dB{at_power(record['csnr_db'])}")
        if "slips" in record:
            lines[-1] += f"; slips in each pass: {record['slips']:.3g}"
        if "snr_with_strays_db" in record:
            lines[-1] += f" ({record['snr_with_strays_db']:.2f} dB with the stray rows)"
        errors = error_lines(record["targets"], Errors.of(record["error"]))
        lines += [f"  error of {each}" for each in errors]
    counts = (
        "From {rows:,} rows. Left out: {skipped_rows:,} incomplete, {wild_rows:,} wild, "
        "{stray_rows:,} stray."
    )
    first = records[0]
    lines.append(counts.format(**first))
    if faults := [Fault(**each) for each in first["faults"]]:
        lines.append(f"Faults: {fault_list(faults, first['wild_rows'] + first['stray_rows'])}.")
    return [*map(one_line, lines), first["convention"]]
