"""The paper's rivals: greedy descent (section II-D) and noisy channel relaxation (section V).

Both move the encoder's value at each node down the gradient of eq. 13, with the decoder optimal
throughout. They get the same grid and the same L-BFGS as annealing's refinement.
"""

import dataclasses

import numpy as np

from jda.core.system import System
from jda.solvers import descent
from jda.solvers.budget import Budget
from jda.solvers.refiner import Candidate
from jda.solvers.shapes import Sheet
from jda.solvers.structured import random_waves
from jda.solvers.workshop import Workshop, ranked

STARTS = 5
RELAXATION = 0.8 ** -np.arange(50, 0, -1)  # lambda in each stage, over its final value
STAGE_STEPS, FINAL_STEPS = 30, 600
FAINT = 0.1  # noise deviations: a map that shrinks below this is raised again, or it stays at zero


def greedy(shop: Workshop) -> Candidate:
    """Descend from a random smooth map."""

    def run(index: int) -> Candidate:
        return _converge(shop, _random_start(shop, index), "greedy")

    return ranked(shop.map("descending", run, range(shop.options.runs or 1)))[0]


def ncr(shop: Workshop) -> Candidate:
    """Descend at falling values of lambda, from each of several random smooth maps.

    While lambda is so high that silence is best, a map shrinks towards the one shape that fades
    slowest, and forgets its start. So every second start sits those stages out.
    """
    refiner = shop.fine
    priced = dataclasses.replace(refiner.budget, priced=np.array(True))

    def run(index: int) -> Candidate:
        sheets = _random_start(shop, index)
        final = _final_price(shop, sheets)
        for factor in RELAXATION:
            system = refiner.device_system.with_lam(final * factor)
            moved, _ = _slide(shop, [_audible(s) for s in sheets], system, priced, STAGE_STEPS)
            if index % 2 == 0 or max(map(_loudness, moved)) > FAINT:
                sheets = moved
        return _converge(shop, [_audible(s) for s in sheets], "ncr")

    return ranked(shop.map("relaxing", run, range(shop.options.runs or STARTS)))[0]


def _random_start(shop: Workshop, index: int) -> list[Sheet]:
    refiner = shop.fine
    maps = random_waves(shop, refiner.system, shop.rng(4, index))
    parts = zip(refiner.grid.nodes, maps, refiner.system.senders, strict=True)
    return [Sheet(nodes, u, sender.mass, refiner.noise) for nodes, u, sender in parts]


def _final_price(shop: Workshop, sheets: list[Sheet]) -> np.ndarray:
    """Return lambda, or under a CSNR its estimate D / P from a first descent."""
    if shop.problem.lam is not None:
        return np.asarray(shop.problem.lam)
    _, cost = _slide(shop, sheets, shop.fine.device_system, shop.fine.budget, 100)
    distortion = min(np.exp(cost), shop.linear[1])
    return distortion / len(sheets) / (shop.rms**2 + shop.fine.noise**2)


def _loudness(sheet: Sheet) -> float:
    """Return a map's rms output in noise deviations."""
    return float(np.sqrt(sheet.mass @ (sheet.u**2).sum(1)) / sheet.noise) + 1e-300


def _audible(sheet: Sheet) -> Sheet:
    return dataclasses.replace(sheet, u=sheet.u * max(1.0, FAINT / _loudness(sheet)))


def _slide(
    shop: Workshop, sheets: list[Sheet], system: System, budget: Budget, steps: int
) -> tuple[list[Sheet], float]:
    free = np.ones(descent.parameter_count(sheets))
    end = descent.descend(sheets, system, budget, free, np.array(steps), np.array(1e-5))
    _, *thetas = descent.unpack(np.asarray(end["theta"]), sheets)
    moved = [
        dataclasses.replace(sheet, u=np.clip(sheet.values(theta) * gain, *sender.levels.box))
        for sheet, theta, gain, sender in zip(
            sheets, thetas, np.asarray(end["gains"]), shop.fine.system.senders, strict=True
        )
    ]
    return moved, float(end["value"])


def _converge(shop: Workshop, sheets: list[Sheet], method: str) -> Candidate:
    sheets, cost = _slide(shop, sheets, shop.fine.device_system, shop.fine.budget, FINAL_STEPS)
    return Candidate(tuple(sheet.encoder(np.zeros(sheet.size)) for sheet in sheets), cost, method)
