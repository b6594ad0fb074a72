"""How long the commands take from a new process, with an empty compilation cache and a full one.

python -m benchmarks.startup
"""

import functools
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from benchmarks.timing import print_table, run_jda, seconds

COMMANDS = {
    "--help": 5,
    "design side-info --rho 0.99 --csnr 20": 3,
    "design distributed --rho 0.99 --csnr 20": 1,
}


def cold_then_warm(command: str) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        arguments = command.split()
        arguments += ["--force", "--out", folder] if arguments[0] == "design" else []
        return [run_jda(arguments, {"JDA_CACHE_DIR": f"{folder}/cache"})[0] for _ in range(2)]


def rows() -> Iterator[list[str]]:
    for command, repeats in COMMANDS.items():
        times = zip(*(cold_then_warm(command) for _ in range(repeats)), strict=True)
        yield [f"`jda {command}`", *(f"{statistics.median(own):.1f}" for own in times)]
    bare = functools.partial(subprocess.run, [sys.executable, "-c", "import jax"], check=True)
    yield ["`import jax` alone", "", f"{statistics.median(seconds(bare) for _ in range(3)):.1f}"]


if __name__ == "__main__":
    print_table(["Command", "Cold (s)", "Warm (s)"], rows())
