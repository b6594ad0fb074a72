"""`jda simulate`."""

from __future__ import annotations

import dataclasses
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jda.cli.data import check_data_options, data_options, score_file, score_lines
from jda.cli.links import LINKS, check_clashes, link_options
from jda.cli.options import NUMBERS, Sectioned, flag, json_option, section

if TYPE_CHECKING:
    from jda.readings import FileHints

_CONDITIONS = "Other test conditions, for the same code"


@click.command(cls=Sectioned)
@click.argument("design", type=click.Path(path_type=Path))
@click.option("--samples", default=1_000_000, show_default=True, help="How many readings to draw.")
@click.option("--seed", type=click.IntRange(0), default=0, help="The seed of the draws.")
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
    import jda
    from jda.api.simulating import check_names
    from jda.measuring.simulation import NetworkSimulation
    from jda.measuring.streams import StreamSimulation
    from jda.measuring.summary import slip_rows
    from jda.measuring.wording import at_power, printable

    code = jda.load(design)
    levels = csnr or (None,)
    conditions = {name: value for name, value in changes.items() if value is not None}
    check_names(code.problem, conditions, flag)
    if data:
        scores = score_file(
            code, data, columns, hints, levels, conditions, samples=samples, seed=seed
        )
        record = json.dumps(scores if len(scores) > 1 else scores[0], indent=2)
        click.echo(record if as_json else "\n".join(score_lines(scores)))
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
        if isinstance(result, StreamSimulation):
            for name, text in slip_rows(result.slips, result.samples, result.recovery_steps):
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
    click.echo(code.report["convention"])
