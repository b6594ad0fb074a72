"""`jda design`."""

import contextlib
import json
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jda.choices import METHODS, Progress
from jda.cli import data
from jda.cli.cache import use_compilation_cache
from jda.cli.data import explaining, file_options
from jda.cli.options import (
    ANNEALING,
    NETWORK_CONVENTION,
    NUMBERS,
    PATH,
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
from jda.errors import DataWarning, InputError, ScheduleWarning

if TYPE_CHECKING:
    from jda.measuring.report import Report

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


def _add_command(name: str, setting: Subcommand) -> None:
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
    table = file_options if setting.gridded else None  # for --encoder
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
    import jda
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
    with _progress_bar() as progress, warnings.catch_warnings():
        for category in (DataWarning, ScheduleWarning):  # the report has them
            warnings.simplefilter("ignore", category)
        request["progress"] = progress
        if table:
            code = from_file(problem, table, hints)
            request["start"] = [*request["start"], code]
        if readings:
            with explaining(readings):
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


for _name, _setting in SETTINGS.items():
    _add_command(_name, _setting)
