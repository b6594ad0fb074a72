"""`jda simulate` and `jda limit`: the commands that measure a design."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import jda
from jda.choices import CONVENTION
from jda.cli.data import check_data_options, data_options, warn
from jda.cli.options import (
    NETWORK_CONVENTION,
    NUMBERS,
    Sectioned,
    design_argument,
    effort_option,
    flag,
    json_option,
    section,
    seed_option,
)
from jda.cli.problems import LINKS, check_clashes, link_options

if TYPE_CHECKING:
    from jda.readings import FileHints

_CONDITIONS = "Other test conditions, for the same code"


@click.command(cls=Sectioned, epilog=CONVENTION)
@design_argument
@click.option("--samples", default=1_000_000, show_default=True, help="How many readings to draw.")
@seed_option("The seed of the draws.")
@json_option
@section(
    _CONDITIONS,
    click.option("--csnr", type=NUMBERS, help="Scale the noise to each of these CSNRs in dB."),
    click.option("--rho", type=float, metavar="R", help="The true correlation."),
)
@link_options(LINKS, _CONDITIONS)
@data_options(
    "Score the design on the readings in this file, each sent as often as --samples needs.",
    "The source's columns. By default, those that the design was made from.",
)
def simulate(
    design: Path,
    samples: int,
    seed: int,
    csnr: tuple[float, ...] | None,
    data: tuple[Path, ...],
    columns: tuple[str, ...] | None,
    hints: FileHints,
    as_json: bool,
    **changes: Any,
) -> None:
    """Check DESIGN, a folder or a design.npz, by Monte Carlo."""
    check_data_options()
    check_clashes()
    from jda.api.simulating import check_names
    from jda.measuring.simulation import NetworkSimulation
    from jda.measuring.streams import StreamSimulation
    from jda.measuring.summary import slip_rows, width_rows
    from jda.measuring.wording import at_power, printable

    code = jda.load(design)
    levels = csnr or (None,)
    conditions = {name: value for name, value in changes.items() if value is not None}
    check_names(code.problem, conditions, flag)
    if data:
        scores = _score_file(code, data, columns, hints, levels, conditions, samples, seed)
        record = json.dumps(scores if len(scores) > 1 else scores[0], indent=2)
        click.echo(record if as_json else "\n".join(_score_lines(scores)))
        return
    results = [
        jda.simulate(code, samples=samples, seed=seed, csnr=level, **conditions) for level in levels
    ]
    if as_json:
        records = [dataclasses.asdict(result) for result in results]
        click.echo(json.dumps(records if len(records) > 1 else records[0], indent=2))
        return
    for result in results:
        low, high = result.interval_db
        click.echo(
            f"SNR {result.snr_db:.3f} dB ({result.confidence:.1%} interval {low:.3f} to "
            f"{high:.3f}){at_power(result.csnr_db)}, from {result.samples:,} samples"
        )
        if isinstance(result, NetworkSimulation):
            for name, figures in result.receivers.items():
                click.echo(f"  {printable(name)}: {figures['snr_db']:.3f} dB")
        rows = width_rows(low, high, result.samples)
        if isinstance(result, StreamSimulation):
            rows += slip_rows(result.slips, result.samples, result.recovery_steps)
        for name, text in rows:
            click.echo(f"  {name}: {text}")
    if conditions:
        click.echo(
            f"The report has {code.snr_db:.3f} dB, in the conditions that it was designed for."
        )
    elif csnr is None:
        low, high = results[0].interval_db
        place = "inside" if low <= code.snr_db <= high else "outside"
        own = code.report.get("snr_interval_db")
        simulated = f" Its own interval is {own[0]:.3f} to {own[1]:.3f}." if own else ""
        click.echo(f"The report's {code.snr_db:.3f} dB is {place} the interval.{simulated}")
    if code.problem.setting == "network":
        click.echo(NETWORK_CONVENTION)


def _score_file(
    code: jda.Design,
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
    from jda.measuring.scoring import CONVENTION as OF_READINGS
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
        records.append(record | counts | {"skipped_rows": log.skipped, "convention": OF_READINGS})
    if None in levels:
        warn(power_warnings(code.problem, records[0]["csnr_db"], "this file's"))
    return records


def _score_lines(records: Sequence[dict[str, Any]]) -> list[str]:
    """Return the text for what `_score_file` found."""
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
    first = records[0]
    left_out = "{skipped_rows:,} incomplete, {wild_rows:,} wild, {stray_rows:,} stray"
    lines.append(f"From {first['rows']:,} rows. Left out: {left_out.format(**first)}.")
    if faults := [Fault(**each) for each in first["faults"]]:
        lines.append(f"Faults: {fault_list(faults, first['wild_rows'] + first['stray_rows'])}.")
    return [one_line(line) for line in lines]


@click.command()
@design_argument
@effort_option
@seed_option("The seed of the search.")
@json_option
def limit(design: Path, effort: str, seed: int, as_json: bool) -> None:
    """Say how far DESIGN, a folder or a design.npz, is from the limit of zero-delay codes.

    Of a network's description, a .toml file, it gives the limit alone.
    """
    subject = jda.network(design) if design.suffix == ".toml" else jda.load(design)
    found = jda.limit(subject, effort=effort, seed=seed)
    if as_json:
        click.echo(json.dumps(dataclasses.asdict(found), indent=2))
        return
    if found.snr_db is None:
        click.echo(f"limit  {found.limit_snr_db:.2f} dB")
    else:
        click.echo(f"SNR    {found.snr_db:.2f} dB")
        click.echo(f"limit  {found.limit_snr_db:.2f} dB (gap {found.gap_db:.2f} dB)")
    if found.opta_snr_db is not None and found.method == "converse":
        click.echo(f"OPTA   {found.opta_snr_db:.2f} dB")
    click.echo(found.note)
    if isinstance(subject, jda.Design) and "held_out" in subject.report:
        click.echo("These figures are for the law fitted to the readings, not for held-out rows.")
