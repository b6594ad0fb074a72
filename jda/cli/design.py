"""`jda design`."""

import json
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jda.choices import METHODS, NETWORK_METHODS
from jda.cli import data
from jda.cli.links import link_options, was_given
from jda.cli.options import (
    ANNEALING,
    NUMBERS,
    Sectioned,
    annealing_options,
    effort_option,
    finish_option,
    flag,
    force_option,
    grouped,
    json_option,
    method_list,
    out_option,
    pop_annealing,
)
from jda.cli.problems import (
    SETTINGS,
    Setting,
    build_problem,
    check_problem_options,
    problem_options,
)
from jda.cli.reading import explaining, file_options
from jda.cli.runtime import progress_bar, use_compilation_cache
from jda.errors import DataWarning, InputError, ScheduleWarning

if TYPE_CHECKING:
    from jda.api.designs import Design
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
_seed = click.option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    metavar="N",
    help="On the CPU, the same seed gives the same design.",
)
_start = click.option(
    "--start",
    multiple=True,
    type=click.Path(path_type=Path),
    metavar="DESIGN",
    help="Also start from this design, such as one for a neighbouring CSNR.",
)
_encoder = click.option(
    "--encoder",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Keep the maps in this table, which has the columns of encoder.csv. With --method refine "
    "or auto, start from them.",
)


@click.group()
def design() -> None:
    """Design a code, and write it to a folder."""


def _add_command(name: str, setting: Setting) -> None:
    method = click.option(
        "--method",
        type=click.Choice(setting.methods),
        default="auto",
        show_default=True,
        metavar="NAME",
        help="One of the methods listed below." if setting.gridded else ", ".join(setting.methods),
    )
    options = [
        problem_options(setting, _rho, _csnr, _lam),
        link_options(setting.links),
        out_option(
            "The folder for design.npz, report.json, encoder.csv and design.png.", required=False
        ),
        *(method, effort_option, _seed, *[finish_option, _start, _encoder] * setting.gridded),
        *(json_option, force_option),
        *[data.design_options(setting.columns[1], setting.gridded)] * setting.correlated,
        *[file_options] * (setting.gridded and not setting.correlated),
        *[annealing_options] * setting.gridded,
    ]
    epilog = method_list(METHODS) if setting.gridded else None

    @design.command(name, cls=Sectioned, help=setting.summary, epilog=epilog)
    @grouped(*options)
    def command(**options: Any) -> None:
        _design(name, **options)


@design.command("network", cls=Sectioned)
@click.argument("file", type=click.Path(path_type=Path))
@grouped(
    out_option("The folder for design.npz, report.json and design.png.", required=False),
    click.option("--method", type=click.Choice(NETWORK_METHODS), default="auto", show_default=True),
    *(effort_option, _seed, _start, json_option, force_option),
)
def network(file: Path, out: Path | None, as_json: bool, force: bool, **request: Any) -> None:
    """Any small network, described in a TOML file."""
    import jda

    _check(out, force)
    problem = jda.network(file)
    request["start"] = [jda.load(path) for path in request["start"]]
    use_compilation_cache()
    with progress_bar() as progress:
        code = jda.design(problem, progress=progress, **request)
    _deliver(code, out, as_json, force)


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

    _check(out, force)
    request = {name: options.pop(name, None) for name in ("method", "effort", "seed", "finish")}
    request["annealing"] = pop_annealing(options)
    request["start"] = [jda.load(path) for path in options.pop("start", ())]
    block_rows = options.pop("block_rows", None)
    readings = data.pop_readings(options, SETTINGS[setting].columns[0])
    problem = build_problem(setting, **options | ({"rho": 0.0} if readings else {}))
    use_compilation_cache()
    with progress_bar() as progress, warnings.catch_warnings():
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
    _deliver(code, out, as_json, force)


def _check(out: Path | None, force: bool) -> None:
    from jda.files.folder import check_folder

    if out:
        check_folder(out, force)


def _deliver(code: "Design", out: Path | None, as_json: bool, force: bool) -> None:
    from jda.api.designs import save_folder

    if out:
        save_folder(code, out, force=force)
    click.echo(json.dumps(code.report, indent=2) if as_json else _summary(code.record, out))
    data.warn(code.report.get("warnings", ()))


def _summary(report: "Report", out: Path | None) -> str:
    from jda.measuring.summary import summary_rows

    saved = ("written to", str(out)) if out else ("not saved", "give --out DIR to keep the design")
    rows = [*summary_rows(report), saved]
    width = max(14, *(len(name) + 1 for name, _ in rows))
    return "\n".join([*(f"{name:<{width}} {text}" for name, text in rows), report.convention])


for _name, _setting in SETTINGS.items():
    _add_command(_name, _setting)
