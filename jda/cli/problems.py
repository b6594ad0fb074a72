"""The kinds of problem as the command line offers them: their options, links and constructors."""

import dataclasses
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

import click

import jda
from jda.choices import LAWS, METHODS, NETWORK_METHODS
from jda.cli.options import NUMBERS, PATH, Decorator, Listed, flag, grouped, section, was_given
from jda.errors import InputError

if TYPE_CHECKING:
    from jda.problems.base import BaseProblem
    from jda.problems.distributions import Distribution

BITS = click.IntRange(1, 8)

# Each keyword's type, placeholder and help.
LINKS: dict[str, tuple[click.ParamType | type, str, str]] = {
    "peak": (float, "A", "No input exceeds A in magnitude."),
    "adc": (str, "BITS:FULL", "The receiver has 2^BITS cells over ±FULL."),
    "fading": (str, "LAW", "rayleigh or rice:K. The decoder knows the gain."),
    "bits": (BITS, "B", "A digital link of B bits, in place of --csnr."),
    "bit_error": (float, "P", "Each bit flips with probability P."),
    "packet_loss": (float, "P", "Each packet is lost with probability P."),
    "burst": (float, "B", "Losses come in runs of mean length B."),
    "side_loss": (float, "P", "Side information is absent with probability P."),
    "drift": (float, "S", "It carries an unknown error of deviation S."),
    "rho_range": (NUMBERS, "A,B", "In place of --rho: it is uniform from A to B."),
}
CHANNEL = ("peak", "adc", "fading", "bits", "bit_error", "packet_loss")
_SERVES = {
    "burst": "a stream",
    "side_loss": "side-info",
    "drift": "side-info",
    "rho_range": "side-info, distributed and function",
}
_CLASHES = (
    ("bits", ("csnr", "lam"), "a digital link has bits in place of a power"),
    ("bits", ("peak", "adc", "fading", "noise", "noise_std"), "a digital link has no amplitudes"),
    ("shared_channel", ("bits", "fading"), "a shared channel adds the inputs as they are"),
    ("encoder", ("data",), "given maps are measured on a law. Use jda simulate --data afterwards"),
    ("rho_range", ("rho",), "the range stands in place of one correlation"),
)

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
    "--eta", default=1.0, show_default=True, help="The weight of each error but the first."
)
_function = click.option(
    "--function",
    type=click.Choice(["difference", "sum"]),
    default="difference",
    show_default=True,
    help="What the decoder estimates.",
)
_network = grouped(
    click.option(
        "--senders",
        type=click.IntRange(2),
        metavar="N",
        help="How many senders there are.  [default: 2, or one for each of --columns]",
    ),
    click.option("--shared-channel", is_flag=True, help="The decoder gets the sum of all inputs."),
)
_stream = grouped(
    click.option(
        "--memory",
        type=click.IntRange(0, 1),
        default=0,
        show_default=True,
        help="How many readings a sensor may keep. With 1, pre-emphasis and DPCM are tried too.",
    ),
    click.option(
        "--senders",
        type=click.IntRange(1),
        metavar="N",
        help="How many sensors there are, each with a channel of its own.  "
        "[default: 1, or one for each of --columns]",
    ),
    click.option(
        "--rho-space",
        type=float,
        help="The correlation between any two sensors at one step.  [default: 0]",
    ),
)


@dataclasses.dataclass(frozen=True)
class Subcommand:
    """A subcommand of `design` and `sweep`. `options` leaves out rho, the power and the link.

    Attributes:
        constructor: Returns the public call, which loads only then.
        columns: How many columns `--data` takes, and their help.
        gridded: It has the options of the core's search: a price, starts, annealing and finish.
    """

    constructor: Callable[[], Callable[..., "BaseProblem"]]
    summary: str
    options: Decorator
    links: tuple[str, ...] = CHANNEL
    correlated: bool = True
    powered: bool = True
    columns: tuple[int, str] = (2, "A column for each sender.")
    methods: tuple[str, ...] = tuple(METHODS)
    gridded: bool = True


SETTINGS = {
    "side-info": Subcommand(
        lambda: jda.side_info,
        "One sender; the decoder also sees a correlated value.",
        grouped(_source, _means, _dims, _noise),
        (*CHANNEL, "side_loss", "drift", "rho_range"),
        columns=(2, "The sender's column, then the side information."),
    ),
    "distributed": Subcommand(
        lambda: jda.distributed,
        "Two senders or more; the decoder estimates every source.",
        grouped(_network, _eta, _source, _means, _noise),
        (*CHANNEL, "rho_range"),
    ),
    "function": Subcommand(
        lambda: jda.function_computation,
        "Several senders; the decoder estimates a function of theirs.",
        grouped(_function, _network, _source, _means, _noise),
        (*CHANNEL, "rho_range"),
    ),
    "stream": Subcommand(
        lambda: jda.stream,
        "Readings over time; the decoder knows their past.",
        grouped(_stream, _noise),
        (*CHANNEL, "burst"),
        columns=(1, "A column for each sensor."),
        methods=("auto", "lattice", "sawtooth", "linear"),
        gridded=False,
    ),
    "point-to-point": Subcommand(
        lambda: jda.point_to_point,
        "One sender and no side information.",
        grouped(_source, _dims, _noise),
        correlated=False,
    ),
    "witsenhausen": Subcommand(
        lambda: jda.witsenhausen,
        "Witsenhausen's counterexample.",
        grouped(
            click.option(
                "--k", default=0.2, show_default=True, help="The sender pays k^2 (U - X)^2."
            ),
            click.option("--sigma", default=5.0, show_default=True, help="The deviation of X."),
            _noise,
        ),
        links=(),
        correlated=False,
        powered=False,
    ),
    "network": Subcommand(
        lambda: jda.network,
        "Any small network, described in a TOML file.",
        click.argument("description", metavar="FILE", type=PATH),
        links=(),
        correlated=False,
        powered=False,
        methods=NETWORK_METHODS,
        gridded=False,
    ),
}


def problem_options(
    setting: Subcommand, rho: Decorator, csnr: Decorator, lam: Decorator
) -> Decorator:
    """Return the section that describes a problem, with a command's own forms of these options."""
    return section(
        "Problem",
        rho if setting.correlated else None,
        csnr if setting.powered else None,
        lam if setting.powered and setting.gridded else None,
        setting.options,
    )


def check_problem_options(name: str) -> None:
    """Refuse a command line that leaves out the correlation or the power, or gives them twice."""
    setting = SETTINGS[name]
    check_clashes()
    if was_given("bit_error") and not was_given("bits"):
        raise InputError("--bit-error needs a digital link: give --bits")
    if setting.correlated and not any(map(was_given, ("rho", "rho_range", "data"))):
        raise InputError("give the correlation as --rho, or a file of readings as --data")
    if setting.powered and sum(map(was_given, ("csnr", "lam", "bits"))) != 1:
        power = "either --csnr or --lambda" if setting.gridded else "--csnr"
        raise InputError(f"give the power as {power}, or a digital link as --bits")


def build_problem(setting: str, **options: Any) -> Any:
    """Return the problem that a setting's options describe."""
    options = {name: value for name, value in options.items() if value is not None}
    if "noise" in options:
        options["noise"] = _law("--noise", options["noise"], options.pop("noise_std", None))
    if isinstance(options.get("source"), str):
        options["source"] = _law("--source", options["source"])
    return SETTINGS[setting].constructor()(**options)


def _law(option: str, text: str, deviation: float | None = None) -> "Distribution | str":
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


def link_options(offered: Collection[str], heading: str = "Link", swept: bool = False) -> Decorator:
    """Return the options `offered`. The rest are hidden, and say what they serve if given."""

    def option(name: str, kind: click.ParamType | type, metavar: str, text: str) -> Decorator:
        if name not in offered:
            return click.option(flag(name), hidden=True, expose_value=False, callback=_refuse)
        if swept and kind is BITS:
            kind, metavar = Listed(BITS), "A,B,..."
        return click.option(flag(name), type=kind, metavar=metavar, help=text)

    return section(heading, *(option(name, *facts) for name, facts in LINKS.items()))


def check_clashes() -> None:
    """Refuse options that cannot go together."""
    for name, others, reason in _CLASHES:
        for other in others:
            if was_given(name) and was_given(other):
                raise InputError(f"{flag(name)} cannot go with {flag(other)}: {reason}")


def _refuse(context: click.Context, option: click.Parameter, value: str | None) -> None:
    if value is not None:
        serves = f": it serves {_SERVES[option.name]}" if option.name in _SERVES else ""
        raise InputError(f"{option.opts[0]} has no meaning for {context.info_name}{serves}")
