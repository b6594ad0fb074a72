"""`jda export`."""

import warnings
from pathlib import Path

import click

from jda.cli.options import force_option


@click.command()
@click.argument("design", type=click.Path(path_type=Path))
@click.option(
    "--out",
    multiple=True,
    type=click.Path(path_type=Path),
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
    import jda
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
