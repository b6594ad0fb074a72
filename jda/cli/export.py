"""`jda export`."""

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
    help="A file that ends in .h or .mat. By default, design.h and design.mat beside the design.",
)
@click.option("--name", default="jda", show_default=True, help="The prefix of the C names.")
@click.option("--no-decoder", is_flag=True, help="Write the encoders alone.")
@force_option
def export(design: Path, out: tuple[Path, ...], name: str, no_decoder: bool, force: bool) -> None:
    """Write DESIGN as a C99 header, and as a file for MATLAB and Octave."""
    import jda

    code = jda.load(design)
    stem = design / "design" if design.is_dir() else design
    paths = out or (stem.with_suffix(".h"), stem.with_suffix(".mat"))
    jda.export(code, *paths, name=name, decoder=not no_decoder, force=force)
    for path in paths:
        click.echo(f"{path} ({path.stat().st_size / 1000:,.1f} kB)")
