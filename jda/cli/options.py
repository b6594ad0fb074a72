"""Option types and option groups that several commands share."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import click
from click.core import ParameterSource

import jda
from jda.choices import CONVENTION, EFFORTS, FINISHES

Command = Callable[..., None]
Decorator = Callable[[Command], Command]
T = TypeVar("T")

NETWORK_CONVENTION = "SNR weighs all that the receivers want; CSNR is a sender's power in dB."
PATH = click.Path(path_type=Path)


class Numbers(click.ParamType):
    """Finite numbers, separated by commas or by `separator`."""

    def __init__(self, separator: str = ",") -> None:
        self.separator, self.name = separator, f"A[{separator}B]"

    def convert(
        self,
        value: str | tuple[float, ...],
        param: click.Parameter | None,
        ctx: click.Context | None,
    ) -> tuple[float, ...]:
        if isinstance(value, tuple):
            return value
        try:
            numbers = tuple(float(part) for part in value.split(self.separator))
        except ValueError:
            marks = "commas" if self.separator == "," else repr(self.separator)
            self.fail(f"{value!r} is not a number, or numbers separated by {marks}", param, ctx)
        if not all(map(math.isfinite, numbers)):
            self.fail(f"{value!r} is not finite", param, ctx)
        return numbers


class Listed(click.ParamType):
    """Values of another type, separated by commas."""

    name = "A,B,..."

    def __init__(self, item: click.ParamType) -> None:
        self.item = item

    def convert(
        self, value: str | tuple[T, ...], param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[T, ...]:
        if isinstance(value, tuple):
            return value
        return tuple(self.item.convert(part.strip(), param, ctx) for part in value.split(","))


NUMBERS = Numbers()


def grouped(*decorators: Decorator | None) -> Decorator:
    """Return one decorator that applies those that are there, in their order in `--help`."""

    def apply(function: Command) -> Command:
        for decorator in filter(None, reversed(decorators)):
            function = decorator(function)
        return function

    return apply


def section(heading: str, *decorators: Decorator | None) -> Decorator:
    """Return `grouped`, with its options under this heading in the help of a `Sectioned`."""

    def apply(function: Command) -> Command:
        before = len(getattr(function, "__click_params__", ()))
        function = grouped(*decorators)(function)
        for option in getattr(function, "__click_params__", ())[before:]:
            vars(option).setdefault("heading", heading)
        return function

    return apply


class Sectioned(click.Command):
    """A command whose help lists each option under the heading of its `section`."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                sections.setdefault(getattr(option, "heading", "Options"), []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def flag(name: str) -> str:
    """Return the option for a keyword."""
    return "--lambda" if name == "lam" else f"--{name.replace('_', '-')}"


def was_given(name: str) -> bool:
    """Say whether the command line has the option behind this keyword."""
    return click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE


def out_option(text: str, required: bool = True) -> Decorator:
    """Return the option for the folder that a command fills."""
    return click.option("--out", required=required, type=PATH, metavar="DIR", help=text)


def seed_option(text: str) -> Decorator:
    return click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help=text)


def epilog(setting: str, methods: Mapping[str, str] | None) -> str:
    """Return the end of a command's help: any methods, and what its figures mean."""
    convention = NETWORK_CONVENTION if setting == "network" else CONVENTION
    if not methods:
        return convention
    lines = "\n".join(f"  {name:<11}{text}" for name, text in methods.items())
    return f"\b\nMethods:\n{lines}\n\n{convention}"


json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print the result alone, as JSON."
)
design_argument = click.argument("design", type=PATH)
force_option = click.option("--force", is_flag=True, help="Replace files that exist.")
effort_option = click.option(
    "--effort",
    type=click.Choice(list(EFFORTS)),
    default="normal",
    show_default=True,
    help="Trades time for quality.",
)
finish_option = click.option(
    "--finish",
    type=click.Choice(FINISHES),
    help="Whether the result gets the last refinement. By default, baselines do not.",
)

ANNEALING = {
    "t_start": (float, "The first temperature."),
    "t_stop": (float, "The last temperature."),
    "cooling": (float, "The ratio of each temperature to the one before."),
    "sweeps": (int, "The most sweeps at one temperature."),
    "tolerance": (float, "The fall in F, over D, that ends an equilibrium."),
    "perturbation": (float, "The kick to each copied model, over the rms input."),
    "merge_distance": (float, "Models closer than X noise deviations merge."),
    "slots": (int, "The most local models for each sender."),
    "degree": (click.IntRange(1, 6), "The degree of --method polynomial."),
    "runs": (int, "Take the best of N runs; also for ncr and greedy."),
}
annealing_options = section(
    "Annealing",
    *(
        click.option(flag(name), type=kind, metavar="X" if kind is float else "N", help=text)
        for name, (kind, text) in ANNEALING.items()
    ),
)


def pop_annealing(options: dict[str, Any]) -> "jda.Annealing | None":
    """Take the values of `annealing_options` out of `options`, as a `jda.Annealing` or None."""
    values = {name: options.pop(name, None) for name in ANNEALING}
    if all(value is None for value in values.values()):
        return None
    degree = values.pop("degree")
    given = {name: value for name, value in values.items() if value is not None}
    return jda.Annealing(family=jda.core.Polynomial(degree) if degree else None, **given)
