"""The `jda` command: arguments in, text out. JAX loads only once a command needs it."""

import atexit
import gc
import re
from typing import Any

import click

import jda
from jda.choices import CONVENTION
from jda.cli import cache
from jda.cli.design import design, sweep
from jda.cli.inspect import inspect
from jda.cli.simulate import limit, simulate
from jda.cli.writing import decode, encode, example, export
from jda.errors import DesignError, InputError


class _BadInput(click.ClickException):
    exit_code = 2


class _Group(click.Group):
    """Reports bad input with status 2 and a failed run with status 1, without a traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except InputError as error:
            raise _BadInput(str(error)) from error
        except (DesignError, OSError) as error:
            raise click.ClickException(re.sub(r"^\[Errno \w+\] ", "", str(error))) from error


@click.group(
    cls=_Group, epilog=CONVENTION, context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(jda.__version__, prog_name="jda")
def main() -> None:
    """Design zero-delay analog source-channel codes by deterministic annealing.

    \b
    Start with:
      jda design side-info --rho 0.99 --csnr 20 --out run
    """
    cache.begin()
    # Imports and tracing make many objects that stay, and searching them for garbage is slow.
    gc.set_threshold(50_000, 20, 20)
    atexit.register(gc.freeze)


for command in (design, simulate, limit, sweep, inspect, encode, decode, export, example):
    main.add_command(command)
