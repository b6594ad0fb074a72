"""`jda sweep`."""

import functools
from pathlib import Path
from typing import Any

import click

from jda.choices import METHODS
from jda.cli.options import (
    NUMBERS,
    Listed,
    Numbers,
    annealing_options,
    effort_option,
    grouped,
    method_list,
    out_option,
    pop_annealing,
)
from jda.cli.problems import SETTINGS, Setting, build_problem
from jda.cli.runtime import use_compilation_cache
from jda.errors import DesignError, InputError

MOST_FAILURES_SHOWN = 10

_METHODS = {name: text for name, text in METHODS.items() if name != "refine"}
_POWERS = Listed(Numbers(":"))

_rho = click.option("--rho", type=NUMBERS, metavar="A,B,...", help="The correlations of the pair.")
_power = grouped(
    click.option(
        "--csnr",
        type=_POWERS,
        help="The power limits in dB. For two senders, 18 limits their mean power and 18:21 "
        "limits each.",
    ),
    click.option("--lambda", "lam", type=_POWERS, help="The prices of power, in place of --csnr."),
)
_run = grouped(
    out_option("The folder for results.csv, results.png and the designs. Those in it are reused."),
    click.option(
        "--method",
        type=Listed(click.Choice(list(_METHODS))),
        default="auto",
        show_default=True,
        help="Any of the methods listed below.",
    ),
    click.option(
        "--seed", type=Listed(click.IntRange(0)), default="0", show_default=True, help="The seeds."
    ),
    effort_option,
    click.option(
        "--scheduler",
        metavar="ADDRESS",
        help="Run on this Dask scheduler's workers, such as tcp://127.0.0.1:8786.",
    ),
)


@click.group()
def sweep() -> None:
    """Design a code for every combination of values, resumably."""


def _add_command(name: str, setting: Setting) -> None:
    problem_options = [_rho] * setting.correlated + [_power] * setting.powered + [setting.options]

    @sweep.command(name, help=setting.summary, epilog=method_list(_METHODS))
    @grouped(*problem_options, _run, annealing_options)
    def command(**options: Any) -> None:
        _sweep(name, **options)


def _sweep(setting: str, out: Path, scheduler: str | None, **options: Any) -> None:
    if SETTINGS[setting].correlated and options["rho"] is None:
        raise InputError("give the correlations as --rho")
    if SETTINGS[setting].powered and (options["csnr"] is None) == (options["lam"] is None):
        raise InputError("give the powers as either --csnr or --lambda")
    import jda
    from jda.sweeps.store import FAILURE, TABLE

    names = ("rho", "csnr", "lam", "method", "seed", "effort")
    request = {name: options.pop(name, None) for name in names}
    request["annealing"] = pop_annealing(options)
    use_compilation_cache()
    make_problem = functools.partial(build_problem, setting, **options)
    result = jda.sweep(make_problem, out, client=scheduler, **request)
    new = len(result.rows) - result.reused
    click.echo(f"Designs: {new} new, {result.reused} reused. Results: {out / TABLE}")
    if result.failures:
        heading = (
            f"{len(result.failures)} failed, and the same command tries them again. "
            f"Each cause is in {out / 'designs' / 'NAME' / FAILURE}."
        )
        raise DesignError("\n  ".join([heading, *map(str, result.failures[:MOST_FAILURES_SHOWN])]))


for _name, _setting in SETTINGS.items():
    _add_command(_name, _setting)
