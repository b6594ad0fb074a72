"""The highest CSNR, in steps of 5 dB, whose grids fit in memory: ``python -m benchmarks.sizes``."""

import functools
from collections.abc import Callable

import numpy as np

import jda
from benchmarks.timing import print_table
from jda.designers.search.settings.plan import memory_needed
from jda.runtime.memory import MOST_MEMORY

SHAPES = ((2, 1), (1, 2), (2, 2), (3, 1), (1, 3), (3, 2), (4, 1))
SETTINGS: dict[str, Callable[..., jda.Problem]] = {
    "Point to point": jda.point_to_point,
    "Side information, ρ = 0.9": functools.partial(jda.side_info, 0.9),
    "Side information, ρ = 0.99": functools.partial(jda.side_info, 0.99),
}
# The readings of both senders together, those of the first, and each one's channel uses.
PAIRS = {"One is 2:1": (3, 2, 1), "One is 1:2": (2, 1, (2, 1)), "Both are 2:1": (4, 2, 1)}


def pair(size: int) -> Callable[..., jda.Problem]:
    law = jda.gaussian(np.zeros(size), 0.9 + 0.1 * np.eye(size))
    return functools.partial(jda.distributed, source=law)


def highest(setting: Callable[..., jda.Problem], source: object, channel: object) -> str:
    for csnr in range(50, -1, -5):
        if memory_needed(setting(source_dim=source, channel_dim=channel, csnr=csnr)) <= MOST_MEMORY:
            return str(csnr)
    return "none"


def main() -> None:
    print_table(
        ["Source : channel", *(f"{source}:{channel}" for source, channel in SHAPES)],
        ([name, *(highest(own, *shape) for shape in SHAPES)] for name, own in SETTINGS.items()),
    )
    rows = ([name, highest(pair(size), *shape)] for name, (size, *shape) in PAIRS.items())
    print_table(["Two senders, ρ = 0.9", "CSNR"], rows)


if __name__ == "__main__":
    main()
