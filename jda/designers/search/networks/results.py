"""A network's code with its figures: in closed form for the linear code, and else by simulation."""

import math
from itertools import chain
from typing import NamedTuple

import numpy as np

from jda.bounds.network_linear import LinearCode, told_apart
from jda.choices import EFFORTS
from jda.codes.encoders import Encoder, Patchwork, Polyline
from jda.codes.network import (
    AffineDecoder,
    FrontEnd,
    LossyEncoder,
    NetworkCode,
    ReceiverDecoder,
    Receivers,
)
from jda.designers.base import Request
from jda.designers.finishing.candidate import Candidate, History
from jda.designers.search.networks.evaluation import evaluate
from jda.grids.mesh import Mesh
from jda.measuring.draws import draws
from jda.measuring.montecarlo import Outcome, Tally, measure
from jda.problems.network import Network
from jda.runtime.workers import Workers, cores, generator

SAMPLES, TASKS = 1 << 16, 4  # in one task, and the tasks between two looks at the interval
MOST_SAMPLES = 1 << 21
FADING_SAMPLES = 1 << 19  # the most where a decoder sums over all inputs for each sample
WIDTH_DB = 0.05  # of the interval, at which a simulation ends
LINEAR_TAIL = 1e-13  # a linear encoder is level past this quantile


class Result(NamedTuple):
    """A code, each receiver's weighted square error, and each sender's E|U|^2."""

    code: NetworkCode
    method: str
    errors: np.ndarray
    powers: np.ndarray
    tally: Tally | None = None
    history: History | None = None

    @property
    def distortion(self) -> float:
        return float(self.errors.sum())


def simulated(network: Network, candidate: Candidate, request: Request) -> Result:
    """Give encoders their power and their decoders, and measure those by Monte Carlo."""
    code, powers = evaluate(network, candidate.encoders, request.fixed)
    effort = EFFORTS[request.effort]
    fades = any(network.fading(receiver.sees) for receiver in network.receivers)
    most = (FADING_SAMPLES if fades else MOST_SAMPLES) * effort

    def run(task: int) -> list[Outcome]:
        rng = generator(request.seed, 2, task)
        batches = list(draws(network, network.source, SAMPLES, rng))
        return list(measure(code, batches, network, rng))

    tally = Tally()
    for first in range(0, math.ceil(most / SAMPLES), TASKS):
        for outcome in chain(*Workers(cores()).map("", run, range(first, first + TASKS))):
            tally.add(outcome)
        if np.ptp(tally.interval_db(network)) < WIDTH_DB / effort**0.5:
            break
    errors = network.by_receiver(tally.distortions)
    history = candidate.history if "lattice" in candidate.method else None  # not another code's
    return Result(code, candidate.method, errors, powers, tally, history)


def affine(network: Network, linear: LinearCode) -> Result:
    """Return linear encoders with their least-squares decoders, on links where that is exact."""
    means, (mean, covariance) = network.means(), network.source.moments()
    ends = np.abs(np.stack(network.source.extent(LINEAR_TAIL)) - mean)
    reach = (ends / covariance.diagonal() ** 0.5).max() + 1
    encoders: list[Encoder | LossyEncoder] = []
    for sender, matrix in zip(network.transmitters, linear.encoders, strict=True):
        centre = np.array([means[name] for name in sender.sees])
        half = reach * np.array([linear.deviation(name) for name in sender.sees])
        line, lossy = _line(np.asarray(matrix), centre, half), network.lossy(sender.sees)
        front = FrontEnd.plain(len(centre)).filling(lossy, centre)
        encoders.append(LossyEncoder(front, line) if lossy else line)
    decoders = []
    for receiver, matrices in zip(network.receivers, linear.decoders, strict=True):
        seen = np.array([means[name] for name in receiver.sees])
        wanted = network.targets(receiver) @ mean
        decoder = AffineDecoder(seen, np.asarray(matrices), wanted, told_apart(network, receiver))
        decoders.append(
            ReceiverDecoder(FrontEnd.plain(len(seen)), decoder, tuple(range(len(seen))))
        )
    powers = [sum(linear.deviation(name) ** 2 for name in s.sends) for s in network.transmitters]
    code = NetworkCode(network, tuple(encoders), Receivers(tuple(decoders)))
    return Result(code, "linear", np.asarray(linear.distortions), np.array(powers))


def _line(matrix: np.ndarray, centre: np.ndarray, half: np.ndarray) -> Encoder:
    if len(centre) == 1:
        sides = np.array([[-1.0], [1.0]]) * half
        return Polyline((centre + sides)[:, 0], sides @ matrix.T)
    box = Mesh.of_midpoints(centre - half, centre + half, [1] * len(centre))
    return Patchwork(box, np.zeros((1, len(matrix))), matrix[None])
