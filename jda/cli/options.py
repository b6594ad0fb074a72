"""Option types and option groups that several commands share."""

import math
from collections.abc import Callable
from typing import Any

import click

Decorator = Callable[[Any], Any]


class Numbers(click.ParamType):
    """Finite numbers, separated by commas."""

    name = "A[,B]"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[float, ...]:
        if isinstance(value, tuple):
            return value
        try:
            numbers = tuple(float(part) for part in value.split(","))
        except ValueError:
            self.fail(f"{value!r} is not a number, or numbers separated by commas", param, ctx)
        if not all(map(math.isfinite, numbers)):
            self.fail(f"{value!r} is not finite", param, ctx)
        return numbers


NUMBERS = Numbers()


def grouped(*decorators: Decorator) -> Decorator:
    """Return one decorator that applies these, so that `--help` lists them in this order."""

    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print the result alone, as JSON."
)
force_option = click.option("--force", is_flag=True, help="Replace files that exist.")
