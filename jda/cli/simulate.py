"""`jda simulate`."""

import dataclasses
import json
from pathlib import Path

import click

from jda.cli.options import NUMBERS, json_option


@click.command()
@click.argument("design", type=click.Path(path_type=Path))
@click.option("--samples", default=1_000_000, show_default=True, help="How many readings to draw.")
@click.option("--seed", type=click.IntRange(0), default=0, help="The seed of the draws.")
@click.option(
    "--csnr",
    type=NUMBERS,
    help="Keep the design as it is, and scale the noise to each of these CSNRs in dB.",
)
@json_option
def simulate(
    design: Path, samples: int, seed: int, csnr: tuple[float, ...] | None, as_json: bool
) -> None:
    """Check DESIGN, a folder or a design.npz, by Monte Carlo."""
    import jda

    code = jda.load(design)
    levels = csnr or (None,)
    results = [jda.simulate(code, samples=samples, seed=seed, csnr=level) for level in levels]
    if as_json:
        records = [dataclasses.asdict(result) for result in results]
        click.echo(json.dumps(records if len(records) > 1 else records[0], indent=2))
        return
    for result in results:
        low, high = result.interval_db
        powers = ", ".join(f"{value:.2f}" for value in result.csnr_db)
        click.echo(
            f"SNR {result.snr_db:.3f} dB ({result.confidence:.1%} interval {low:.3f} to "
            f"{high:.3f}) at CSNR {powers} dB, from {result.samples:,} samples"
        )
    if csnr is None:
        low, high = results[0].interval_db
        place = "inside" if low <= code.snr_db <= high else "outside"
        click.echo(f"The report's {code.snr_db:.3f} dB is {place} the interval.")
    click.echo(code.report["convention"])
