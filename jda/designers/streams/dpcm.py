"""Tune DPCM: the size of its quantizer and the leak of its predictor."""

import dataclasses
import functools
import itertools

import numpy as np
import scipy

from jda.codes.dpcm import EMPHASIS_BITS, DpcmDecoder, DpcmEncoder
from jda.codes.encoders import Polyline
from jda.codes.stream import StreamCode
from jda.designers.streams.race import Race, StreamCandidate
from jda.designers.streams.scenarios import LINE, Scenario

SCALES = np.geomspace(1.0, 16.0, 7)
LEAKS = np.geomspace(0.01, 0.64, 7)
# Without loss the best predictor is rho itself, and a late receiver would be slow to recover. So
# the leak is at least what adds this share to the distortion: 0.02 dB.
LEAK_COST = 0.005
ROUNDS = 3  # each halves the spacing of the values that are tried


@dataclasses.dataclass(frozen=True)
class Dpcm:
    """A plan with Lloyd and Max's levels for a Gaussian, and these numbers for each sensor.

    Attributes:
        scales: The deviation of that Gaussian, in those of the reading less rho times the last.
        leaks: The share of rho that the predictor gives up, so that a lost word is forgotten.
    """

    scales: tuple[float, ...]
    leaks: tuple[float, ...]

    def candidate(self, scenario: Scenario) -> StreamCandidate:
        law, channel = scenario.law, scenario.problem.channel
        unit, error = _lloyd_max(channel.symbols or 1)
        means, deviations, rho = (np.ravel(each) for each in (law.mean, law.deviation, law.rho))
        most = np.maximum(np.abs(rho) - np.sqrt(LEAK_COST * (1 - rho**2)), 0)
        kept = np.sign(rho) * np.minimum(np.abs(rho) * (1 - np.array(self.leaks)), most)
        kept = np.trunc(kept * 2**EMPHASIS_BITS) / 2**EMPHASIS_BITS
        # Step 0 sends the reading itself.
        sizes = np.c_[deviations, deviations * np.sqrt(1 - rho**2) * self.scales]
        emphasis, levels = np.c_[0 * kept, kept], sizes[..., None] * unit
        encoders = tuple(
            DpcmEncoder(tuple(_quantizer(mean + each) for each in own), a, np.array(mean), 1, own)
            for mean, a, own in zip(means, emphasis, levels, strict=True)
        )
        decoder = DpcmDecoder(law, channel, emphasis, levels, error * sizes[:, 1] ** 2, 1)
        code = StreamCode(scenario.problem, encoders, decoder)
        return StreamCandidate(code, "dpcm", ((LINE,),) * law.sensors)


def best_dpcm(race: Race) -> Dpcm:
    """Return the scale and leak that do best for each sensor. Each is decoded alone."""
    ones, reach = np.ones(race.scenario.law.sensors), np.array([1.0, 0.0, -1.0])

    def best(scales: np.ndarray, leaks: np.ndarray) -> Dpcm:
        pairs = itertools.product(scales.tolist(), leaks.clip(max=1).tolist())
        plans = [Dpcm(tuple(scale), tuple(leak)) for scale, leak in pairs]
        if not race.scenario.measured:
            return race.best(plans)
        own = [(p.scales[k], p.leaks[k]) for k, p in enumerate(race.best_for_each(plans))]
        return Dpcm(*zip(*own, strict=True))

    plan = best(np.outer(SCALES, ones), np.outer(LEAKS, ones))
    for done in range(ROUNDS):
        scales, leaks = ((v[1] / v[0]) ** (reach / 2 ** (done + 1)) for v in (SCALES, LEAKS))
        plan = best(np.outer(scales, plan.scales), np.outer(leaks, plan.leaks))
    return plan


def _quantizer(levels: np.ndarray) -> Polyline:
    """Return the map from a value to the index of its nearest level."""
    edges = np.r_[levels[0], (levels[1:] + levels[:-1]) / 2, levels[-1]]
    return Polyline.of_steps(edges, np.arange(len(levels)))


@functools.cache
def _lloyd_max(count: int) -> tuple[np.ndarray, float]:
    """Return the best levels for a Gaussian of unit variance, and their mean square error.

    >>> np.round(_lloyd_max(2)[0], 3)
    array([-0.798,  0.798])
    """
    levels = 3**0.5 * scipy.special.ndtri((np.arange(count) + 0.5) / count)
    for _ in range(100):
        edges = np.r_[-np.inf, (levels[1:] + levels[:-1]) / 2, np.inf]
        chances = np.diff(scipy.special.ndtr(edges))
        levels = -np.diff(np.exp(-(edges**2) / 2)) / chances / (2 * np.pi) ** 0.5
    return levels, float(1 - chances @ levels**2)
