"""The paper's rivals: greedy descent (section II-D), noisy channel relaxation (section V), and our
own version of the 5-bit distributed quantizer in its Fig. 10b.

The first two move the encoder's value at each node down the gradient of eq. 13, with the decoder
optimal throughout. They get the same grid and the same L-BFGS as annealing's refinement.
"""

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jda.annealing.pure import node_emission
from jda.annealing.schedule import random_maps
from jda.codes.encoders import Polyline
from jda.core.models import input_costs
from jda.core.system import System
from jda.designers.finishing import descent
from jda.designers.finishing.candidate import Candidate, ranked
from jda.designers.finishing.descent import neutral_price
from jda.designers.finishing.refiner import Refiner
from jda.designers.finishing.shapes import Sheet
from jda.designers.search.baselines import structured
from jda.designers.search.baselines.frame import Frame
from jda.grids.scales import Scales
from jda.pytree import Array
from jda.runtime.programs import program
from jda.runtime.workers import Workers, generator

STARTS = 5
RELAXATION = 0.8 ** -np.arange(50, 0, -1)  # lambda in each stage, over its final value
STAGE_STEPS, FINAL_STEPS = 30, 600
FAINT = 0.1  # noise deviations: a map that shrinks below this is raised again, or it stays at zero
VALUES = np.arange(32) - 15.5  # the channel values, in steps
ROUNDS = 40
LOADINGS = (1.8, 2.4, 3.2)  # the outermost value, in rms inputs


def unrefined(refiner: Refiner, seed: int, runs: int) -> list[Candidate]:
    """Return the random smooth maps from which the other two start."""
    scales = refiner.system.scales()
    return [_candidate(refiner, _start(refiner, scales, seed, k), "random") for k in range(runs)]


def greedy(refiner: Refiner, workers: Workers, seed: int, runs: int) -> list[Candidate]:
    """Descend from random smooth maps."""
    scales = refiner.system.scales()

    def run(index: int) -> Candidate:
        return _converge(refiner, _start(refiner, scales, seed, index), "greedy")

    return workers.map("descending", run, range(runs))


def ncr(refiner: Refiner, workers: Workers, seed: int, runs: int) -> list[Candidate]:
    """Descend at falling values of lambda, from each of several random smooth maps.

    While lambda is so high that silence is best, a map shrinks towards the one shape that fades
    slowest, and forgets its start. So every second start sits those stages out.
    """
    scales = refiner.system.scales()
    priced = dataclasses.replace(refiner.system.limit, priced=np.array(True))

    def run(index: int) -> Candidate:
        sheets = _start(refiner, scales, seed, index)
        final = _final_price(refiner, scales, sheets)
        for factor in RELAXATION:
            system = refiner.device_system.with_limit(priced).with_lam(final * factor)
            moved, _ = _slide(refiner, [_audible(s) for s in sheets], STAGE_STEPS, system)
            if index % 2 == 0 or max(map(_loudness, moved)) > FAINT:
                sheets = moved
        return _converge(refiner, [_audible(s) for s in sheets], "ncr")

    return workers.map("relaxing", run, range(runs))


def _start(refiner: Refiner, scales: Scales, seed: int, index: int) -> list[Sheet]:
    maps = random_maps(refiner.system, scales, generator(seed, 4, index).standard_normal)
    return [
        Sheet(f.nodes, u, f.sender.mass, f.unit) for f, u in zip(refiner.forms, maps, strict=True)
    ]


def _final_price(refiner: Refiner, scales: Scales, sheets: list[Sheet]) -> np.ndarray:
    """Return lambda, or under a CSNR its estimate D / P from a first descent."""
    if refiner.system.limit.priced:
        return np.asarray(refiner.system.lam)
    distortion = min(np.exp(_slide(refiner, sheets, 100)[1]), float(scales.linear))
    return np.asarray(distortion / len(sheets) / (scales.rms**2 + sheets[0].noise ** 2))


def _loudness(sheet: Sheet) -> float:
    """Return a map's rms output in noise deviations."""
    return float(np.sqrt(sheet.mass @ (sheet.u**2).sum(1)) / sheet.noise) + 1e-300


def _audible(sheet: Sheet) -> Sheet:
    return dataclasses.replace(sheet, u=sheet.u * max(1.0, FAINT / _loudness(sheet)))


def _slide(
    refiner: Refiner, sheets: list[Sheet], steps: int, system: System | None = None
) -> tuple[list[Sheet], float]:
    end = refiner.descend(sheets, steps, 1e-5, system)
    _, *thetas = descent.unpack(end.theta, sheets)
    moved = []
    for sheet, theta, gain, sender in zip(
        sheets, thetas, end.at_limit.gains, refiner.system.senders, strict=True
    ):
        reach = sender.levels.box[1] if sender.peak is None else -sender.levels.inner().start
        moved.append(
            dataclasses.replace(sheet, u=np.clip(sheet.values(theta) * gain, -reach, reach))
        )
    return moved, float(end.value)


def _converge(refiner: Refiner, sheets: list[Sheet], method: str) -> Candidate:
    sheets, cost = _slide(refiner, sheets, FINAL_STEPS)
    return dataclasses.replace(_candidate(refiner, sheets, method), cost=cost)


def _candidate(refiner: Refiner, sheets: list[Sheet], method: str) -> Candidate:
    encoders = [sheet.encoder(np.zeros(sheet.size)) for sheet in sheets]
    return Candidate(tuple(refiner.scaled(encoders, np.ones(len(sheets)))), method)


def quantizer(frame: Frame, linear: Candidate, workers: Workers) -> Candidate:
    """Alternate the best decoder with the best value for each reading, from several starts."""
    refiner = frame.refiner
    methods = [name for name, family in structured.FAMILIES.items() if family.suits(frame.problem)]
    scans = [
        found for name in methods for found in structured.scan(frame, name, workers, "scanning")
    ]
    starts = [refiner.rebalance(found[0].candidate) for found in scans] + [linear]

    def run(job: tuple[Candidate, float]) -> Candidate:
        start, loading = job
        pairs = list(zip(start.encoders, refiner.system.senders, strict=True))
        inputs = [encoder(sender.x[:, 0]) for encoder, sender in pairs]
        rms = np.sqrt([sender.mass @ u**2 for u, (_, sender) in zip(inputs, pairs, strict=True)])
        steps = loading * np.maximum(rms, 1e-6) / VALUES[-1]
        picks = [
            np.abs(u[:, None] - step * VALUES).argmin(1)
            for u, step in zip(inputs, steps, strict=True)
        ]
        distortions, inputs = jax.device_get(alternate(picks, steps, refiner.device_system))
        best = distortions.argmin()
        stairs = (
            _staircase(sender.x[:, 0], u[best])
            for u, (_, sender) in zip(inputs, pairs, strict=True)
        )
        return Candidate(tuple(stairs), "quantizer", float(np.log(distortions[best])))

    jobs = [(start, loading) for start in starts for loading in LOADINGS]
    return ranked(workers.map("quantizing", run, jobs))[0]


@program()
def alternate(
    picks: Sequence[Array], steps: Array, system: System
) -> tuple[jax.Array, list[jax.Array]]:
    """Return D and the inputs at the nodes in each round, at exactly the power limit."""

    def emit(i: int, u: Array) -> Array:
        return node_emission(system.senders[i], u[:, None])

    def one_round(carry: tuple[list[Array], Array], _: None) -> tuple[tuple, tuple]:
        picks, steps = list(carry[0]), carry[1]
        units = [jnp.asarray(VALUES)[pick] for pick in picks]
        powers = jnp.stack([s.mass @ u**2 for s, u in zip(system.senders, units, strict=True)])
        steps = steps / jnp.sqrt(system.limit.usage(powers * steps**2))
        inputs = [u * steps[i] for i, u in enumerate(units)]
        sent, distortions = [emit(i, u) for i, u in enumerate(inputs)], []
        for i, sender in enumerate(system.senders):
            distortion, gradient = system.cost_gradient(sent, i)
            values, lam = steps[i] * VALUES, neutral_price(sender, sent[i], gradient)
            table = sender.at_nodes(gradient)
            picks[i] = input_costs(table, lam, sender, values[None, :, None]).argmin(1)
            sent[i] = emit(i, values[picks[i]])
            distortions.append(distortion)
        return (picks, steps), (distortions[0], inputs)

    return jax.lax.scan(one_round, (list(picks), steps), length=ROUNDS)[1]


def _staircase(x: Array, u: np.ndarray) -> Polyline:
    return Polyline.of_steps(np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]], u)
