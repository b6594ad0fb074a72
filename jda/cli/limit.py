"""`jda limit`."""

import dataclasses
import json
from pathlib import Path

import click

from jda.cli.options import effort_option, json_option


@click.command()
@click.argument("design", type=click.Path(path_type=Path))
@effort_option
@click.option("--seed", type=click.IntRange(0), default=0, help="The seed of the search.")
@json_option
def limit(design: Path, effort: str, seed: int, as_json: bool) -> None:
    """Say how far DESIGN, a folder or a design.npz, is from the limit of zero-delay codes.

    Of a network's description, a .toml file, it gives the limit alone.
    """
    import jda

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
