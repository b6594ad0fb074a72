"""Refinement of deterministic encoders at T = 0, on one grid and so with one compilation."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jda.codes.encoders import Encoder
from jda.designers.finishing import descent
from jda.designers.finishing.candidate import Candidate
from jda.designers.finishing.forms import form_of
from jda.designers.finishing.shapes import Shape
from jda.errors import InputError
from jda.grids.power import PowerLimit
from jda.grids.settings.grid import Grid
from jda.grids.settings.system import discretize
from jda.problems.problem import Problem

AT_THE_LIMIT = 0.97  # a sender that uses this share of its power, and wants more, is held to all


class Refiner:
    """Measures and improves candidates for one problem. It needs float64 enabled."""

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self.problem, self.grid = problem, grid
        self.system, self.limit = discretize(problem, grid), PowerLimit.of(problem)
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(self.system.joint)):
            raise InputError("the target is not finite on all of the source, tails included")
        self.forms = list(map(form_of, self.system.senders, grid.nodes))
        self.device_system = jax.device_put(self.system)

    def measure(self, candidate: Candidate) -> Candidate:
        """Return the candidate with its cost, scaled to the power limit."""
        return self.rebalance(candidate, steps=0)

    def rebalance(self, candidate: Candidate, steps: int = 8) -> Candidate:
        """Tune each encoder's gain, and nothing else."""
        end = self._descend(self.shapes(candidate), steps, 0.0, self.limit, gains_only=True)
        return candidate.changed(self.scaled(candidate.encoders, end["gains"]), end["value"])

    def polish(self, candidate: Candidate, steps: int, tolerance: float = 1e-5) -> Candidate:
        """Bend the pieces and move the jumps by L-BFGS."""
        shapes = self.shapes(candidate)
        end = self._descend(shapes, steps, tolerance, self._binding(shapes))
        _, *thetas = descent.unpack(np.asarray(end["theta"]), shapes)
        encoders = [shape.encoder(theta) for shape, theta in zip(shapes, thetas, strict=True)]
        return candidate.changed(self.scaled(encoders, end["gains"]), end["value"])

    def reassign(self, candidate: Candidate, sender: int) -> Candidate:
        """Give each reading of one sender its best input. This makes and removes pieces."""
        end = self.linearise(candidate)
        own, lam = self.system.given(end["emissions"]).senders[sender], self.system.lam[sender]
        u = descent.best_inputs(own, end["emissions"][sender], end["gradients"][sender], lam)
        encoders = self.scaled(candidate.encoders, end["gains"])
        encoders[sender] = self.forms[sender].of_samples(np.asarray(u))
        return self.tidy(candidate.changed(encoders))

    def linearise(self, candidate: Candidate) -> dict[str, Any]:
        """Return a candidate's `gains` to the limit, and there its `emissions` and `gradients`."""
        return self._descend(self.shapes(candidate), 0, 0.0, self.limit)

    def tidy(self, candidate: Candidate) -> Candidate:
        """Clear away specks. The result is not yet measured."""
        return candidate.changed(
            f.tidy(e) for f, e in zip(self.forms, candidate.encoders, strict=True)
        )

    def refine(
        self, candidate: Candidate, rounds: int, steps: int, tolerance: float = 1e-5
    ) -> Candidate:
        """Alternate best inputs with L-BFGS. Of two that tie, keep the later, tidier one."""
        best = now = candidate
        for _ in range(rounds):
            before = best.cost
            for sender in range(self.problem.senders):
                now = self.reassign(now, sender)
            now = self.polish(now, steps, tolerance)
            best = now if now.cost < best.cost + 5 * tolerance else best
            if not before - now.cost > 10 * tolerance:
                break
        return best

    def screen(self, candidate: Candidate, steps: tuple[int, int] = (10, 15)) -> Candidate:
        """Take a raw candidate near enough to its local optimum that it can be ranked."""
        return self.refine(self.polish(candidate, steps[0]), 1, steps[1])

    def flips_bits(self, sender: int) -> bool:
        """Say whether the link can turn one of a sender's words into another."""
        link = self.problem.channel
        return bool(link.symbols and link.likelihood(np.zeros(1), np.ones(1), np.zeros(1)) < 1)

    def shapes(self, candidate: Candidate) -> list[Shape]:
        return [form.shape(e) for form, e in zip(self.forms, candidate.encoders, strict=True)]

    def scaled(self, encoders: Sequence[Encoder], gains: Any) -> list[Encoder]:
        """Return the encoders times these gains, within the peak."""
        return [f.scaled(e, g) for f, e, g in zip(self.forms, encoders, gains, strict=True)]

    def _binding(self, shapes: list[Shape]) -> PowerLimit:
        """Return the limit as an equality wherever it binds. Its kink would stall the descent."""
        if self.limit.priced or not self.limit.spare.any():
            return self.limit
        now = self._descend(shapes, 0, 0.0, self.limit)
        prices = list(
            map(descent.neutral_price, self.system.senders, now["emissions"], now["gradients"])
        )
        binds = (now["usage"] > AT_THE_LIMIT) & (self.limit.pool @ np.array(prices) > 0)
        return dataclasses.replace(self.limit, spare=~binds)

    def _descend(
        self,
        shapes: list[Shape],
        steps: int,
        tolerance: float,
        limit: PowerLimit,
        gains_only: bool = False,
    ) -> dict[str, Any]:
        free = np.ones(descent.parameter_count(shapes))
        free[len(shapes) :] = not gains_only
        bounds = np.array(steps), np.array(tolerance, float)
        end = descent.descend(shapes, self.device_system, limit, free, *bounds)
        return jax.tree.map(np.asarray, end)
