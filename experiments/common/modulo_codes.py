"""The modulo codes that a textbook gives for some networks, simulated with nothing of jda.

Each code spreads its folded signals evenly over the range that the power allows, and its receivers
are linear once they have unfolded. Only the periods are tuned.
"""

import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize

Description = dict[str, Any]
Signal = np.ndarray
FOLDER = Path(__file__).parents[1] / "networks"
TUNING_ROWS, ROWS = 400_000, 3_000_000


def description_of(name: str) -> Description:
    (path,) = FOLDER.rglob(f"{name}.toml")
    return tomllib.loads(path.read_text())


def modulo(signal: Signal, span: float) -> Signal:
    return signal - span * np.round(signal / span)


def fitted(target: Signal, *known: Signal) -> Signal:
    """Return the best linear estimate of `target`."""
    columns = np.column_stack(known)
    return columns @ np.linalg.solve(columns.T @ columns, columns.T @ target)


class Run:
    """Draws of a network's source, and the signals that follow from them, by name."""

    def __init__(self, description: Description, rows: int, seed: int) -> None:
        self.description, self.rng = description, np.random.default_rng(seed)
        names, covariance = description["source"]["names"], description["source"]["covariance"]
        draws = self.rng.multivariate_normal(np.zeros(len(names)), covariance, rows)
        self.values = dict(zip(names, draws.T, strict=True))
        self.powers = {s["sends"][0]: s["power"] for s in description["senders"].values()}

    def __getitem__(self, name: str) -> Signal:
        if name not in self.values:
            terms = self.description["channels"][name]["hears"].items()
            total = np.sum([gain * self.values[term] for term, gain in terms], 0)
            self.values[name] = total + self.rng.standard_normal(len(total))
        return self.values[name]

    def span(self, name: str) -> float:
        return (12 * self.powers[name]) ** 0.5

    def send(self, name: str, signal: Signal) -> None:
        """Send a signal at full power."""
        self.values[name] = signal * np.sqrt(self.powers[name] / np.mean(signal**2))

    def fold(self, name: str, signal: Signal, period: float, less: Signal | float = 0.0) -> float:
        """Send a signal modulo `period`, and `less` an interference. Returns the slope."""
        slope = self.span(name) / period
        self.values[name] = modulo(slope * signal - less, self.span(name))
        return slope


def unfolded(received: Signal, slope: float, period: float, guess: Signal | float) -> Signal:
    """Return the value nearest to `guess` that folds to what was received."""
    return guess + modulo(received / slope - guess, period)


Estimates = list[tuple[Signal, Signal]]  # each target, and its estimate


def _swapped(run: Run, at_west: Signal, at_east: Signal) -> Estimates:
    west, east = run["west"], run["east"]
    return [(east, fitted(east, at_west, west)), (west, fitted(west, at_east, east))]


def two_way_relay(run: Run, period: float) -> Estimates:
    """Physical-layer network coding: the folds add in the air, and the hub unfolds their sum."""
    run.fold("u", run["west"], period)
    run.fold("v", -run["east"], period)
    run.send("w", modulo(run["uplink"], run.span("u")))
    return _swapped(run, run["to_west"], run["to_east"])


def noisy_feedback(run: Run, period: float) -> Estimates:
    """The modulo form of Schalkwijk and Kailath's scheme: the second turn sends the first noise."""
    run.send("u", run["reading"])
    slope = run.fold("w", run["first"], period)
    run.send("v", unfolded(run["echo"], slope, period, run["u"]) - run["u"])
    return [(run["reading"], fitted(run["reading"], run["first"], run["second"]))]


def _costa(power: float) -> float:
    """Return the share of an interference that is best taken out, at unit noise."""
    return power / (power + 1)


def two_interferers(run: Run, period: float) -> Estimates:
    """Each sender writes on its own dirty paper, with the same lattice."""
    costa = _costa(run.powers["u"] + run.powers["v"])
    run.fold("u", run["reading"], period, less=costa * run["near"])
    run.fold("v", 0 * run["far"], period, less=costa * run["far"])
    return [(run["reading"], fitted(run["reading"], modulo(costa * run["air"], run.span("u"))))]


def _first_hop(run: Run, period: float, side: Signal) -> Signal:
    """Return the repeater's estimate, from a fold and its side information."""
    reading = run["reading"]
    slope = run.fold("u", reading, period)
    return fitted(reading, unfolded(run["first"], slope, period, fitted(reading, side)), side)


def informed_relay(run: Run, period: float) -> Estimates:
    """Wyner-Ziv coding on the first hop, and the estimate itself on the second."""
    run.send("v", _first_hop(run, period, run["copy"]))
    return [(run["reading"], fitted(run["reading"], run["second"]))]


def cascade(run: Run, first: float, second: float) -> Estimates:
    """Wyner-Ziv coding on each hop."""
    reading, far = run["reading"], run["far"]
    slope = run.fold("v", _first_hop(run, first, run["near"]), second)
    heard = unfolded(run["second"], slope, second, fitted(reading, far))
    return [(reading, fitted(reading, heard, far))]


def _hub_sends_difference(run: Run, period: float) -> None:
    slope = run.fold("u", run["west"], period)
    run.fold("v", run["east"], period)
    run.send("w", unfolded(run["from_west"] - run["from_east"], slope, period, 0.0))


def relayed_difference(run: Run, period: float) -> Estimates:
    """Körner and Marton's scheme: equal folds, whose difference is the fold of the difference."""
    _hub_sends_difference(run, period)
    difference = run["west"] - run["east"]
    return [(difference, fitted(difference, run["trunk"]))]


def network_coding(run: Run, period: float) -> Estimates:
    """The same, and each station takes its own reading out of the difference."""
    _hub_sends_difference(run, period)
    return _swapped(run, run["to_west"], run["to_east"])


def two_way_channel(run: Run, period: float) -> Estimates:
    """Wyner-Ziv coding both ways, once each station has taken out its own signal."""
    west, east = run["west"], run["east"]
    slope = run.fold("u", west, period) * run.description["channels"]["at_east"]["hears"]["u"]
    run.fold("v", east, period)
    at_west = unfolded(run["at_west"] - run["u"], slope, period, fitted(east, west))
    at_east = unfolded(run["at_east"] - run["v"], slope, period, fitted(west, east))
    return _swapped(run, at_west, at_east)


def dirty_hops(run: Run, first: float, second: float) -> Estimates:
    """Modulo-lattice modulation on each hop."""
    near, far = _costa(run.powers["u"]), _costa(run.powers["v"])
    slope = run.fold("u", run["reading"], first, less=near * run["near"])
    run.fold("v", unfolded(near * run["first"], slope, first, 0.0), second, less=far * run["far"])
    return [(run["reading"], fitted(run["reading"], modulo(far * run["second"], run.span("v"))))]


# Each network's code, and the periods from which the tuning starts.
CODES: dict[str, tuple[Callable[..., Estimates], tuple[float, ...]]] = {
    "two_way_relay": (two_way_relay, (1.2,)),
    "noisy_feedback": (noisy_feedback, (8.0,)),
    "two_interferers": (two_interferers, (6.0,)),
    "informed_relay": (informed_relay, (1.1,)),
    "relayed_difference": (relayed_difference, (1.1,)),
    "cascade": (cascade, (1.1, 1.5)),
    "two_way_channel": (two_way_channel, (1.5,)),
    "network_coding": (network_coding, (1.3,)),
    "dirty_hops": (dirty_hops, (6.0, 6.0)),
}


def modulo_snr_db(name: str, description: Description) -> float:
    """Return the SNR of a network's code at its best periods, on draws that did not tune them."""
    code, start = CODES[name]

    def snr_db(periods: np.ndarray, rows: int, seed: int) -> float:
        estimates = code(Run(description, rows, seed), *periods)
        signal = sum(np.var(target) for target, _ in estimates)
        return 10 * np.log10(signal / sum(np.mean((t - e) ** 2) for t, e in estimates))

    limits = {"xatol": 0.01 * min(start), "fatol": 0.005}
    best = optimize.minimize(
        lambda periods: -snr_db(periods, TUNING_ROWS, 0),
        start,
        method="Nelder-Mead",
        options=limits,
    )
    return float(snr_db(best.x, ROWS, 1))
