"""Refinement of deterministic encoders at T = 0, on one grid and so with one compilation."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jda.codes.encoders import Encoder
from jda.core.system import Grid, discretize
from jda.errors import InputError
from jda.problems.problem import Problem
from jda.solvers import descent
from jda.solvers.budget import Budget
from jda.solvers.pieces import encoder_of_samples
from jda.solvers.shapes import shape_of, tidy


@dataclasses.dataclass(frozen=True)
class Candidate:
    """Encoders at full power, with log D (or log J) on the refiner's grid, and their origin."""

    encoders: tuple[Encoder, ...]
    cost: float
    method: str
    trace: dict[str, np.ndarray] | None = None


class Refiner:
    """Measures and improves candidates for one problem. It needs float64 enabled."""

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self.problem, self.grid = problem, grid
        self.system = discretize(problem, grid)
        if not np.isfinite(self.system.tables).all():
            raise InputError("the target is not finite on all of the source, tails included")
        self.noise = float(np.sqrt(problem.noise_variance) * grid.noise_gain)
        self.device_system, self.budget = jax.device_put((self.system, Budget.of(problem)))

    def measure(self, encoders: Sequence[Encoder], method: str, trace: Any = None) -> Candidate:
        """Return `encoders` as a candidate, scaled to the power limit."""
        return self.rebalance(Candidate(tuple(encoders), np.inf, method, trace), steps=0)

    def rebalance(self, candidate: Candidate, steps: int = 8) -> Candidate:
        """Tune each encoder's gain, and nothing else."""
        _, end = self._descend(candidate.encoders, steps, 0.0, gains_only=True)
        encoders = (e.scaled(g) for e, g in zip(candidate.encoders, end["gains"], strict=True))
        return dataclasses.replace(candidate, encoders=tuple(encoders), cost=float(end["value"]))

    def polish(self, candidate: Candidate, steps: int, tolerance: float = 1e-5) -> Candidate:
        """Bend the pieces and move the jumps by L-BFGS."""
        shapes, end = self._descend(candidate.encoders, steps, tolerance)
        _, *thetas = descent.unpack(np.asarray(end["theta"]), shapes)
        encoders = (
            shape.encoder(theta).scaled(gain)
            for shape, theta, gain in zip(shapes, thetas, end["gains"], strict=True)
        )
        return dataclasses.replace(candidate, encoders=tuple(encoders), cost=float(end["value"]))

    def respond(self, candidate: Candidate, sender: int) -> Candidate:
        """Give each reading of one sender its best input. This makes and removes pieces."""
        _, end = self._descend(candidate.encoders, 0, 0.0)
        own, lam = self.device_system.senders[sender], self.system.lam[sender]
        u = descent.best_inputs(own, end["emissions"][sender], end["gradients"][sender], lam)
        encoders = [e.scaled(g) for e, g in zip(candidate.encoders, end["gains"], strict=True)]
        encoders[sender] = encoder_of_samples(self.grid.nodes[sender], np.asarray(u), self.noise)
        return self.tidy(dataclasses.replace(candidate, encoders=tuple(encoders)))

    def tidy(self, candidate: Candidate) -> Candidate:
        """Clear away specks. The result is not yet measured."""
        parts = zip(candidate.encoders, self.system.senders, self.grid.nodes, strict=True)
        encoders = tuple(tidy(*part, self.noise) for part in parts)
        return dataclasses.replace(candidate, encoders=encoders, cost=np.inf)

    def refine(
        self, candidate: Candidate, rounds: int, steps: int, tolerance: float = 1e-5
    ) -> Candidate:
        """Alternate best inputs with L-BFGS. Of two that tie, keep the later, tidier one."""
        best = now = candidate
        for _ in range(rounds):
            before = best.cost
            for sender in range(self.problem.senders):
                now = self.respond(now, sender)
            now = self.polish(now, steps, tolerance)
            best = now if now.cost < best.cost + 5 * tolerance else best
            if not before - now.cost > 10 * tolerance:
                break
        return best

    def _descend(
        self, encoders: Sequence[Encoder], steps: int, tolerance: float, gains_only: bool = False
    ) -> tuple[list[Any], dict[str, Any]]:
        parts = zip(encoders, self.system.senders, self.grid.nodes, strict=True)
        shapes = [shape_of(*part, self.noise) for part in parts]
        free = np.ones(descent.parameter_count(shapes))
        free[len(shapes) :] = not gains_only
        limits = np.array(steps), np.array(tolerance)
        end = descent.descend(shapes, self.device_system, self.budget, free, *limits)
        return shapes, end | {"gains": np.asarray(end["gains"])}
