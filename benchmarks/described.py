"""Described networks: examples, modulo codes, named settings and random ones, each simulated apart.

    python -m benchmarks.described [--parts examples modulo settings random] [--seeds 3]

Designs are kept in --out, and those that are there already are not made again.
"""

import argparse
import tomllib
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jda
from benchmarks.timing import print_table, run_jda
from experiments.common.lab import Lab
from experiments.common.modulo_codes import CODES, FOLDER, Description, modulo_snr_db
from jda.cli.cache import use_compilation_cache

FIGURES = ["Network", "Linear", "Design", "Bound"]
SHAPES = ("broadcast", "relay", "pairs", "feedback", "descriptions", "dirty paper", "two readings")


def simulated(
    description: Description, design: jda.Design, rows: int = 1_000_000
) -> tuple[float, float, float]:
    """Return the SNR, its standard error and the largest share of a power limit that is used.

    This reads the description itself, and uses nothing of jda but the encoders and decoders.
    """
    rng, source = np.random.default_rng(99), description["source"]
    draws = rng.multivariate_normal(np.zeros(len(source["names"])), source["covariance"], rows)
    values, shares = dict(zip(source["names"], draws.T, strict=True)), []
    while not values.keys() >= description["channels"].keys():
        for sender, encoder in zip(description["senders"].values(), design.encoders, strict=True):
            if values.keys() >= set(sender["sees"]) and sender["sends"][0] not in values:
                u = encoder(np.column_stack([values[name] for name in sender["sees"]]).squeeze())
                values |= zip(sender["sends"], u.reshape(rows, -1).T, strict=True)
                shares.append(np.mean(u**2) / sender["power"])
        for name, channel in description["channels"].items():
            if values.keys() >= channel["hears"].keys() and name not in values:
                y = sum(gain * values[heard] for heard, gain in channel["hears"].items())
                y = y + channel.get("noise_std", 1) * rng.standard_normal(rows)
                values[name] = np.where(rng.random(rows) < channel.get("packet_loss", 0), np.nan, y)
    errors, signal = np.zeros(rows), 0.0
    for receiver, decoder in zip(description["receivers"].values(), design.decoders, strict=True):
        estimates = decoder(*(values[name] for name in receiver["sees"])).reshape(rows, -1)
        for wanted, estimate in zip(receiver["wants"], estimates.T, strict=True):
            terms = {wanted: 1} if isinstance(wanted, str) else wanted
            weights = np.array([terms.get(name, 0) for name in source["names"]])
            errors += receiver.get("weight", 1) * (draws @ weights - estimate) ** 2
            signal += receiver.get("weight", 1) * weights @ source["covariance"] @ weights
    spread = 10 / np.log(10) * errors.std() / errors.mean() / rows**0.5
    return 10 * np.log10(signal / errors.mean()), spread, max(shares)


def described(covariance: Any, senders: Any, channels: Any, receivers: Any) -> Description:
    """Return a description of the readings a, b and so on, from lists of tuples."""
    return {
        "source": {"names": list("abc"[: len(covariance)]), "covariance": covariance},
        "senders": {
            f"sender {k + 1}": {"sees": list(sees), "sends": list(sends), "power": power}
            for k, (sees, sends, power) in enumerate(senders)
        },
        "channels": {name: {"hears": hears, **dict(more)} for name, hears, *more in channels},
        "receivers": {
            f"receiver {k + 1}": {"sees": list(sees), "wants": list(wants)}
            for k, (sees, wants) in enumerate(receivers)
        },
    }


def pair(rho: float) -> list[list[float]]:
    return [[1, rho], [rho, 1]]


def named_settings() -> dict[str, Description]:
    two = [("a", "u", 100), ("b", "v", 100)]
    strong = [("a", "u", 10**2.5), ("b", "v", 10**2.5)]
    apart, added = [("y", {"u": 1}), ("z", {"v": 1})], [("y", {"u": 1, "v": 1})]
    return {
        "side information": described(pair(0.99), two[:1], apart[:1], [("yb", "a")]),
        "two senders": described(pair(0.99), two, apart, [("yz", "ab")]),
        "shared channel": described(pair(0.9), strong, added, [("y", "ab")]),
    }


def random_network(index: int) -> Description:
    """Draw powers from 5 to 22 dB, gains from 0.2 to 1.5 of any sign, and correlations."""
    rng, shape = np.random.default_rng([2016, index]), SHAPES[index % len(SHAPES)]
    p, q = (10 ** rng.uniform(0.5, 2.2, 2)).round(1).tolist()
    g, h = (rng.choice([-1, 1], 2) * rng.uniform(0.2, 1.5, 2)).round(2).tolist()
    r, s = (1 - 10 ** rng.uniform(-2, -0.2, 2)).round(3).tolist()
    loss = ("packet_loss", round(10 ** rng.uniform(-2.5, -0.7), 4))
    both, apart = [("y", {"u": g}), ("z", {"u": h})], [("y", {"u": g}), ("z", {"v": h})]
    sides = [[1, r, s], [r, 1, r * s], [s, r * s, 1]]
    crossed = [("y", {"u": 1, "v": g}), ("z", {"u": h, "v": 1})]
    relayed = [("r", {"u": 2}), *apart]
    networks = {
        "broadcast": (sides, [("a", "u", p)], both, [("yb", "a"), ("zc", "a")]),
        "relay": ([[1]], [("a", "u", p), ("r", "v", q)], relayed, [("yz", "a")]),
        "pairs": (pair(1 - s), [("a", "u", p), ("b", "v", q)], crossed, [("y", "a"), ("z", "b")]),
        "feedback": (pair(r), [("a", "u", p / 4), ("ay", "v", q / 4)], apart, [("yzb", "a")]),
        "descriptions": ([[1]], [("a", "uv", p)], [(*c, loss) for c in apart], [("yz", "a")]),
        "dirty paper": (
            [[1, 0], [0, q]],
            [("ab", "u", p)],
            [("y", {"u": 1, "b": g})],
            [("y", "a")],
        ),
        "two readings": (pair(1 - s), [("ab", "u", p)], both, [("y", "a"), ("z", "b")]),
    }
    return described(*networks[shape])


def kept(name: str, description: Description, out: Path, seed: int = 0) -> jda.Design:
    return Lab(out).kept(name, lambda: jda.design(jda.network(description), seed=seed))


def row(name: str, description: Description, out: Path) -> list[object]:
    design = kept(name, description, out)
    report, (snr, error, share) = design.report, simulated(description, design)
    figures = [f"{report[key]:.2f}" for key in ("linear_snr_db", "snr_db", "opta_snr_db")]
    checks = [f"{snr:.2f} ± {error:.2f}", f"{share:.3f}"]
    jax.clear_caches()
    return [name, *figures, *checks, report["method"], f"{report['seconds']:.0f}"]


def example_row(path: Path, out: Path, seeds: int) -> list[object]:
    """Run the command with no compilation cache for the seed 0, and the library for the others."""
    folder, description = out / path.stem, tomllib.loads(path.read_text())
    if not (usage := folder / "usage.txt").exists():
        command = ["design", "network", str(path), "--out", str(folder), "--force"]
        np.savetxt(usage, run_jda(command, {"JDA_CACHE_DIR": ""}))
    designs = [jda.load(folder)]
    designs += [kept(f"{path.stem} {seed}", description, out, seed) for seed in range(1, seeds)]
    checked, _, shares = np.transpose([simulated(description, each) for each in designs])
    report, (seconds, peak) = designs[0].report, np.loadtxt(usage)
    figures = [f"{report[key]:.2f}" for key in ("linear_snr_db", "snr_db", "opta_snr_db")]
    ranges = [f"{min(v):.2f} to {max(v):.2f}" for v in ([d.snr_db for d in designs], checked)]
    if path.stem in CODES:
        figures.insert(1, f"{modulo_snr_db(path.stem, description):.2f}")
    return [path.stem, *figures, *ranges, f"{shares.max():.3f}", f"{seconds:.0f}", f"{peak:.1f}"]


def main() -> None:
    parts = ["examples", "modulo", "settings", "random"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--out", type=Path, default=Path("results/described"))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--count", type=int, default=20)
    asked = parser.parse_args()
    use_compilation_cache()
    paths = {path.stem: path for path in sorted(FOLDER.rglob("*.toml"))}
    for part, figures, names in (
        ("examples", FIGURES, [name for name in paths if name not in CODES]),
        ("modulo", [*FIGURES[:2], "Modulo code", *FIGURES[2:]], list(CODES)),
    ):
        if part in asked.parts:
            header = [*figures, "All seeds", "Simulated", "Power / limit", "Seconds", "GB"]
            print_table(
                header, (example_row(paths[name], asked.out, asked.seeds) for name in names)
            )
    drawn = {f"{k}, {SHAPES[k % len(SHAPES)]}": random_network(k) for k in range(asked.count)}
    for part, networks in (("settings", named_settings()), ("random", drawn)):
        if part in asked.parts:
            header = [*FIGURES, "Simulated", "Power / limit", "Method", "Seconds"]
            print_table(header, (row(*each, asked.out) for each in networks.items()))


if __name__ == "__main__":
    main()
