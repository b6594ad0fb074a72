"""`jda design` and `jda sweep`, each with a subcommand for every kind of problem."""

import contextlib
import functools
import json
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import jda
from jda.choices import METHODS, Progress
from jda.cli import data
from jda.cli.cache import use_compilation_cache
from jda.cli.options import (
    ANNEALING,
    NETWORK_CONVENTION,
    NUMBERS,
    PATH,
    Listed,
    Numbers,
    Sectioned,
    annealing_options,
    effort_option,
    epilog,
    finish_option,
    flag,
    force_option,
    grouped,
    json_option,
    out_option,
    pop_annealing,
    section,
    seed_option,
    was_given,
)
from jda.cli.problems import (
    SETTINGS,
    Subcommand,
    build_problem,
    check_problem_options,
    link_options,
    problem_options,
)
from jda.errors import DataWarning, DesignError, InputError, ScheduleWarning

if TYPE_CHECKING:
    from jda.measuring.report import Report

MOST_SHOWN = 10  # failures, and warnings

_rho = click.option(
    "--rho", type=float, help="The correlation of two readings; of a stream's, one step apart."
)
_csnr = click.option(
    "--csnr",
    type=NUMBERS,
    help="The power limit in dB. One value limits the senders' mean power, and a list limits each.",
)
_lam = click.option("--lambda", "lam", type=NUMBERS, help="The price of power, in place of --csnr.")
_start = click.option(
    "--start",
    multiple=True,
    type=PATH,
    metavar="DESIGN",
    help="Also start from this design, such as one for a neighbouring CSNR.",
)
_encoder = click.option(
    "--encoder",
    type=PATH,
    metavar="FILE",
    help="Keep the maps in this table, which has the columns of encoder.csv. With --method refine "
    "or auto, start from them.",
)


@click.group()
def design() -> None:
    """Design a code, and write it to a folder."""


def _add_design(name: str, setting: Subcommand) -> None:
    method = click.option(
        "--method",
        type=click.Choice(setting.methods),
        default="auto",
        show_default=True,
        metavar="NAME",
        help="One of the methods listed below." if setting.gridded else ", ".join(setting.methods),
    )
    files = "design.npz, report.json, encoder.csv and design.png"
    if name == "network":
        files = "design.npz, report.json and design.png"
    table = data.file_options if setting.gridded else None  # for --encoder
    ending = epilog(name, METHODS if setting.gridded else None)

    @design.command(name, cls=Sectioned, help=setting.summary, epilog=ending)
    @grouped(
        problem_options(setting, _rho, _csnr, _lam),
        link_options(setting.links),
        out_option(f"The folder for {files}.", required=False),
        method,
        effort_option,
        seed_option("On the CPU, the same seed gives the same design."),
        _start if "refine" in setting.methods else None,
        grouped(finish_option, _encoder) if setting.gridded else None,
        json_option,
        force_option,
        data.design_options(setting.columns[1], setting.gridded) if setting.correlated else table,
        annealing_options if setting.gridded else None,
    )
    def command(**options: Any) -> None:
        _design(name, **options)


def _design(setting: str, out: Path | None, as_json: bool, force: bool, **options: Any) -> None:
    data.check_data_options()
    table, hints = options.pop("encoder", None), options.get("hints")
    searches = not table or was_given("method")
    if not searches:
        for name in filter(was_given, ("start", "finish", "effort", "seed", *ANNEALING)):
            raise InputError(f"{flag(name)} steers a search: beside --encoder it needs --method")
    check_problem_options(setting)
    from jda.api.designing import design_for_readings, from_file
    from jda.files.folder import check_folder

    if out:
        check_folder(out, force)
    request = {name: options.pop(name, None) for name in ("method", "effort", "seed", "finish")}
    request["annealing"] = pop_annealing(options)
    request["start"] = [jda.load(path) for path in options.pop("start", ())]
    block_rows = options.pop("block_rows", None)
    readings = data.pop_readings(options, SETTINGS[setting].columns[0])
    problem = build_problem(setting, **options | ({"rho": 0.0} if readings else {}))
    use_compilation_cache()
    with _progress_bar() as progress, _unwarned():
        request["progress"] = progress
        if table:
            code = from_file(problem, table, hints)
            request["start"] = [*request["start"], code]
        if readings:
            with data.explaining(readings):
                code = design_for_readings(problem, readings, block_rows, **request)
        elif searches:
            code = jda.design(problem, **request)
    if out:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            jda.save_folder(code, out, force=force)
        data.warn([str(each.message) for each in caught])
    click.echo(json.dumps(code.report, indent=2) if as_json else _summary(code.record, out))
    data.warn(code.report.get("warnings", ()))


def _summary(report: "Report", out: Path | None) -> str:
    from jda.measuring.summary import summary_rows

    saved = ("written to", str(out)) if out else ("not saved", "give --out DIR to keep the design")
    rows = [*summary_rows(report), saved]
    width = max(14, *(len(name) + 1 for name, _ in rows))
    lines = [f"{name:<{width}} {text}" for name, text in rows]
    return "\n".join([*lines, NETWORK_CONVENTION] if report.setting == "network" else lines)


@contextlib.contextmanager
def _progress_bar() -> Iterator[Progress | None]:
    """Yield a `progress` callback that draws on standard error, or None off a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    layout = "{desc:<11}{bar:30} {n_fmt}/{total_fmt} [{elapsed}]"
    with tqdm(desc="planning", total=1, leave=False, bar_format=layout) as bar:

        def show(stage: str, done: int, total: int) -> None:
            bar.desc, bar.total, bar.n = stage, max(total, 1), done
            bar.refresh()

        yield show


_SWEPT_METHODS = {name: text for name, text in METHODS.items() if name != "refine"}
_POWERS = Listed(Numbers(":"))

_rhos = click.option("--rho", type=NUMBERS, metavar="A,B,...", help="The correlations.")
_csnrs = click.option(
    "--csnr",
    type=_POWERS,
    help="The power limits in dB. 18 limits the senders' mean power, and 18:21 limits each.",
)
_lams = click.option(
    "--lambda", "lam", type=_POWERS, help="The prices of power, in place of --csnr."
)
_seeds = click.option(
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


def _add_sweep(name: str, setting: Subcommand) -> None:
    methods = [each for each in setting.methods if each in _SWEPT_METHODS]
    method = click.option(
        "--method",
        type=Listed(click.Choice(methods)),
        default="auto",
        show_default=True,
        help=f"Any of {'the methods listed below' if setting.gridded else ', '.join(methods)}.",
    )
    ending = epilog(name, _SWEPT_METHODS if setting.gridded else None)

    @sweep.command(name, cls=Sectioned, help=setting.summary, epilog=ending)
    @grouped(
        problem_options(setting, _rhos, _csnrs, _lams),
        section("Problem", _vary, _csnrs) if name == "network" else None,
        link_options(setting.links, swept=True),
        out_option("The folder for results.csv, results.png and the designs, which are reused."),
        method,
        _seeds,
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
    from jda.sweeps.store import FAILURE, TABLE

    axes = ("rho", "csnr", "lam", "bits", "vary", "method", "seed")
    shared = ("effort", "finish", "limit", "block_rows")
    request = {name: options.pop(name, None) for name in axes + shared}
    request["annealing"] = pop_annealing(options)
    request["data"] = data.pop_readings(options, SETTINGS[setting].columns[0])
    use_compilation_cache()
    subject = options.get("description") or functools.partial(build_problem, setting, **options)
    with _unwarned():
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


@contextlib.contextmanager
def _unwarned() -> Iterator[None]:
    """Silence the warnings that a report has too."""
    with warnings.catch_warnings():
        for category in (DataWarning, ScheduleWarning):
            warnings.simplefilter("ignore", category)
        yield


for _name, _setting in SETTINGS.items():
    _add_design(_name, _setting)
    _add_sweep(_name, _setting)
