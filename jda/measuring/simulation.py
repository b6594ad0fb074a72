"""A design on random draws of its own law, or of another."""

import dataclasses

import numpy as np

from jda.errors import InputError
from jda.measuring.draws import draws
from jda.measuring.montecarlo import Simulation, Tally, measure
from jda.measuring.report import ReceiverFigures
from jda.measuring.solution import Solution
from jda.measuring.streams import simulate_stream
from jda.problems.base import BaseProblem, decibels
from jda.problems.distributions import as_floats
from jda.problems.network import Network
from jda.problems.stream import Stream

LEAST_SAMPLES = 1000


@dataclasses.dataclass(frozen=True)
class NetworkSimulation(Simulation):
    """A network's simulation, with each receiver's figures by its name."""

    receivers: dict[str, ReceiverFigures]


def receiver_figures(network: Network, errors: np.ndarray) -> dict[str, ReceiverFigures]:
    """Return the figures of receivers that have these weighted square errors."""
    signals = network.by_receiver(network.weights * network.variances)
    return {
        receiver.name: {"snr_db": decibels(signal / error), "distortion": float(error)}
        for receiver, signal, error in zip(network.receivers, signals, errors, strict=True)
    }


def simulate(
    design: Solution, conditions: BaseProblem, samples: int, seed: int, noise_gain: float = 1.0
) -> Simulation:
    """Measure a design on draws of `conditions`, with this factor on its noise."""
    check_draws(samples, seed)
    code, rng = design.code, np.random.default_rng(seed)
    if isinstance(conditions, Stream):
        slip = design.report.get("slip_threshold", 0.0)
        return simulate_stream(code, conditions, int(samples), seed, noise_gain, slip)
    batches = draws(conditions, conditions.law, int(samples), rng, code.order, noise_gain)
    tally = Tally.of(measure(code, batches, conditions, rng))
    found = Simulation.of(tally, conditions, noise_gain)
    if not isinstance(conditions, Network):
        return found
    receivers = receiver_figures(conditions, conditions.by_receiver(tally.distortions))
    return NetworkSimulation(**vars(found), receivers=receivers)


def check_draws(samples: int, seed: int) -> None:
    """Refuse a simulation that is too short to mean anything."""
    if samples < LEAST_SAMPLES or seed < 0:
        raise InputError(
            f"a simulation needs at least {LEAST_SAMPLES:,} samples, and a seed from 0 up"
        )


def noise_gain(design: Solution, conditions: BaseProblem, csnr: float | None) -> float:
    """Return the factor on the noise that takes a design to this mean CSNR in dB."""
    if csnr is None:
        return 1.0
    if not conditions.additive_noise():
        raise InputError("this design's link has no additive noise to scale to another CSNR")
    drop = design.report["mean_csnr_db"] - as_floats("CSNR", csnr, 0)
    if drop.size != 1 or abs(drop) > 200:
        raise InputError(f"a CSNR of {csnr} dB is out of range")
    return 10 ** (drop.item() / 20)
