"""The settings as the command line offers them: their options, and the problem these describe."""

import dataclasses
from typing import TYPE_CHECKING, Any

import click

from jda.choices import LAWS
from jda.cli.options import NUMBERS, Decorator, grouped
from jda.errors import InputError

if TYPE_CHECKING:
    from jda.problems.problem import Problem

_noise = grouped(
    click.option(
        "--noise",
        default="gaussian",
        show_default=True,
        metavar="LAW",
        help=f"Channel noise of unit variance: {', '.join(LAWS)}. Or a Gaussian mixture, as "
        "WEIGHT:MEAN:DEVIATION for each component, such as 0.9:0:1,0.1:0:3.",
    ),
    click.option(
        "--noise-std",
        type=float,
        help="The deviation of a named noise, in place of 1. CSNR counts from its variance.",
    ),
)
_source = click.option(
    "--source",
    default="gaussian",
    show_default=True,
    metavar="LAW",
    help="The source's law, written as for --noise.",
)
_means = click.option(
    "--means",
    type=NUMBERS,
    help="Make the pair an even mixture of Gaussians with these means, as in --means=-3,3.",
)
_dims = grouped(
    click.option("--source-dim", default=1, show_default=True, help="Values in each reading."),
    click.option("--channel-dim", default=1, show_default=True, help="Channel uses for each."),
)
_eta = click.option(
    "--eta", default=1.0, show_default=True, help="The weight of the second source's error."
)
_function = click.option(
    "--function",
    type=click.Choice(["difference", "sum"]),
    default="difference",
    show_default=True,
    help="What the decoder estimates.",
)


@dataclasses.dataclass(frozen=True)
class Setting:
    """A subcommand of `design` and `sweep`. `options` leaves out rho and the power."""

    constructor: str
    summary: str
    options: Decorator
    correlated: bool = True
    powered: bool = True


SETTINGS = {
    "side-info": Setting(
        "side_info",
        "One sender; the decoder also sees a correlated value.",
        grouped(_source, _means, _dims, _noise),
    ),
    "distributed": Setting(
        "distributed",
        "Two senders; the decoder estimates both sources.",
        grouped(_eta, _source, _means, _noise),
    ),
    "function": Setting(
        "function_computation",
        "Two senders; the decoder estimates a function of the sources.",
        grouped(_function, _source, _means, _noise),
    ),
    "point-to-point": Setting(
        "point_to_point",
        "One sender and no side information.",
        grouped(_source, _dims, _noise),
        correlated=False,
    ),
    "witsenhausen": Setting(
        "witsenhausen",
        "Witsenhausen's counterexample.",
        grouped(
            click.option(
                "--k", default=0.2, show_default=True, help="The sender pays k^2 (U - X)^2."
            ),
            click.option("--sigma", default=5.0, show_default=True, help="The deviation of X."),
            _noise,
        ),
        correlated=False,
        powered=False,
    ),
}


def build_problem(setting: str, **options: Any) -> "Problem":
    """Return the problem that a setting's options describe."""
    from jda.problems import settings

    options["noise"] = _law("--noise", options["noise"], options.pop("noise_std"))
    if isinstance(options.get("source"), str):
        options["source"] = _law("--source", options["source"])
    return getattr(settings, SETTINGS[setting].constructor)(**options)


def _law(option: str, text: str, deviation: float | None = None) -> Any:
    from jda.problems import distributions as laws

    if text in LAWS:
        if deviation is None:
            return text
        if not deviation > 0:
            raise InputError(f"--noise-std must be positive, not {deviation}")
        return {
            "gaussian": laws.gaussian(0.0, deviation**2),
            "laplace": laws.laplace(0.0, deviation),
            "uniform": laws.uniform(-(3**0.5) * deviation, 3**0.5 * deviation),
        }[text]
    try:
        components = [[float(number) for number in part.split(":")] for part in text.split(",")]
        weights, means, deviations = zip(*components, strict=True)
    except ValueError:
        raise InputError(
            f"{option} takes {', '.join(LAWS)} or WEIGHT:MEAN:DEVIATION,..., not {text!r}"
        ) from None
    if deviation is not None or min(deviations) <= 0:
        raise InputError(f"a mixture in {option} sets its own deviations, which must be positive")
    return laws.gaussian_mixture(weights, means, [d**2 for d in deviations])
