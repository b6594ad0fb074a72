"""The time of `jda design` for each kind of design, with an empty cache and with a full one.

    python -m benchmarks.commands [--rows side-info stream ...]

Run it from the top of a clone. Each design runs twice, with a new cache of its own.
"""

import argparse
import compileall
import statistics
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.timing import ROOT, Installation, example_log, print_table, run_python

ROWS = {
    "side-info": "side-info --rho 0.99 --csnr 20",
    "pair": "distributed --rho 0.99 --csnr 20",
    "link": "side-info --rho 0.99 --bits 4",
    "shared": "distributed --shared-channel --rho 0.5 --csnr 15,15",
    "eight": "distributed --senders 8 --rho 0.99 --csnr 15",
    "stream": "stream --rho 0.99 --csnr 20",
    "log": "side-info --data LOG --columns greenhouse,station --csnr 20",
    "relay": "network experiments/networks/relay.toml",
}


def rows(names: Sequence[str], scratch: Path) -> Iterator[list[str]]:
    """Yield a row for each design, and then the median of an `import jax` before each."""
    log, imports = example_log(scratch), []
    for name in names:
        imports.append(run_python(["-c", "import jax"]))
        fresh = Installation(ROOT, scratch / name, log)
        empty = fresh.design(ROWS[name])
        full = fresh.design(ROWS[name])
        memory = max(empty.gigabytes, full.gigabytes)
        yield [f"`{ROWS[name]}`", f"{empty.seconds:.1f}", f"{full.seconds:.1f}", f"{memory:.2f}"]
    seconds, memory = (statistics.median(column) for column in zip(*imports, strict=True))
    yield ["For scale, `import jax` alone", "", f"{seconds:.2f}", f"{memory:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    names = list(dict.fromkeys(parser.parse_args().rows))
    compileall.compile_dir(ROOT / "jda", quiet=1)
    with tempfile.TemporaryDirectory() as scratch:
        header = ["`jda design`", "Empty cache, s", "Full cache, s", "Peak, GB"]
        print_table(header, rows(names, Path(scratch)))


if __name__ == "__main__":
    main()
