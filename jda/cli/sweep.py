"""`jda sweep`."""

import functools
import warnings
from pathlib import Path
from typing import Any

import click

from jda.choices import METHODS
from jda.cli import data
from jda.cli.cache import use_compilation_cache
from jda.cli.options import (
    NUMBERS,
    Listed,
    Numbers,
    Sectioned,
    annealing_options,
    effort_option,
    epilog,
    finish_option,
    grouped,
    out_option,
    pop_annealing,
    section,
)
from jda.cli.problems import (
    SETTINGS,
    Subcommand,
    build_problem,
    check_problem_options,
    link_options,
    problem_options,
)
from jda.errors import DataWarning, DesignError, ScheduleWarning

MOST_SHOWN = 10  # failures, and warnings

_METHODS = {name: text for name, text in METHODS.items() if name != "refine"}
_POWERS = Listed(Numbers(":"))

_rho = click.option("--rho", type=NUMBERS, metavar="A,B,...", help="The correlations.")
_csnr = click.option(
    "--csnr",
    type=_POWERS,
    help="The power limits in dB. 18 limits the senders' mean power, and 18:21 limits each.",
)
_lam = click.option(
    "--lambda", "lam", type=_POWERS, help="The prices of power, in place of --csnr."
)
_seed = click.option(
    "--seed", type=Listed(click.IntRange(0)), default="0", show_default=True, help="The seeds."
)
_limit = click.option(
    "--limit", is_flag=True, help="Add the zero-delay limit to the table and the plot."
)
_scheduler = click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Run on this Dask scheduler's workers, such as tcp://127.0.0.1:8786.",
)


def _by_path(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, tuple[float, ...]]:
    varied: dict[str, tuple[float, ...]] = {}
    for path, _, numbers in (text.rpartition("=") for text in texts):
        if not path or path in varied:
            raise click.BadParameter("give each path once, as in senders.relay.power=3,10,30.")
        varied[path] = NUMBERS.convert(numbers, option, context)
    return varied


_vary = click.option(
    "--vary",
    multiple=True,
    metavar="PATH=A,B,...",
    callback=_by_path,
    help="A number of the description and its values, as in senders.relay.power=3,10,30 or "
    "source.covariance.0.1=0.9,0.99. Repeat it for more numbers.",
)


@click.group()
def sweep() -> None:
    """Design a code for every combination of values, resumably."""


def _add_command(name: str, setting: Subcommand) -> None:
    methods = [each for each in setting.methods if each in _METHODS]
    method = click.option(
        "--method",
        type=Listed(click.Choice(methods)),
        default="auto",
        show_default=True,
        help=f"Any of {'the methods listed below' if setting.gridded else ', '.join(methods)}.",
    )
    ending = epilog(name, _METHODS if setting.gridded else None)

    @sweep.command(name, cls=Sectioned, help=setting.summary, epilog=ending)
    @grouped(
        problem_options(setting, _rho, _csnr, _lam),
        section("Problem", _vary, _csnr) if name == "network" else None,
        link_options(setting.links, swept=True),
        out_option("The folder for results.csv, results.png and the designs, which are reused."),
        method,
        _seed,
        effort_option,
        finish_option if setting.gridded else None,
        _limit if setting.gridded or name == "network" else None,
        _scheduler,
        data.design_options(setting.columns[1], setting.gridded) if setting.correlated else None,
        annealing_options if setting.gridded else None,
    )
    def command(**options: Any) -> None:
        _sweep(name, **options)


def _sweep(setting: str, out: Path, scheduler: str | None, **options: Any) -> None:
    data.check_data_options()
    check_problem_options(setting)
    import jda
    from jda.sweeps.store import FAILURE, TABLE

    axes = ("rho", "csnr", "lam", "bits", "vary", "method", "seed")
    shared = ("effort", "finish", "limit", "block_rows")
    request = {name: options.pop(name, None) for name in axes + shared}
    request["annealing"] = pop_annealing(options)
    request["data"] = data.pop_readings(options, SETTINGS[setting].columns[0])
    use_compilation_cache()
    subject = options.get("description") or functools.partial(build_problem, setting, **options)
    with warnings.catch_warnings():
        for kind in (DataWarning, ScheduleWarning):  # the result has them
            warnings.simplefilter("ignore", kind)
        result = jda.sweep(subject, out, client=scheduler, **request)
    new = len(result.rows) - result.reused
    click.echo(f"Designs: {new} new, {result.reused} reused. Results: {out / TABLE}")
    data.warn(result.warnings[:MOST_SHOWN])
    if len(result.warnings) > MOST_SHOWN:
        data.warn([f"the designs' reports have {len(result.warnings) - MOST_SHOWN} more"])
    if result.failures:
        heading = (
            f"{len(result.failures)} failed, and the same command tries them again. "
            f"Each cause is in {out / 'designs' / 'NAME' / FAILURE}."
        )
        raise DesignError("\n  ".join([heading, *map(str, result.failures[:MOST_SHOWN])]))


for _name, _setting in SETTINGS.items():
    _add_command(_name, _setting)
