"""Refinement of deterministic encoders at T = 0, on one grid and so with one compilation."""

import dataclasses
import functools
from collections.abc import Sequence

import jax
import numpy as np

from jda.codes.encoders import Encoder
from jda.core.system import System
from jda.designers.finishing import descent
from jda.designers.finishing.candidate import Candidate
from jda.designers.finishing.descent import AtLimit, Descent
from jda.designers.finishing.forms import form_of
from jda.designers.finishing.shapes import Shape
from jda.pytree import Array

AT_THE_LIMIT = 0.97  # a sender that uses this share of its power, and wants more, is held to all


class Refiner:
    """Measures and improves candidates on one system. It needs float64 enabled."""

    def __init__(self, system: System) -> None:
        self.system, self.forms = system, list(map(form_of, system.senders))

    @functools.cached_property
    def device_system(self) -> System:
        return jax.device_put(self.system)

    def measure(self, candidate: Candidate) -> Candidate:
        """Return the candidate with its cost, scaled to the power limit."""
        return self.rebalance(candidate, steps=0)

    def rebalance(self, candidate: Candidate, steps: int = 8) -> Candidate:
        """Tune each encoder's gain, and nothing else."""
        end = self.descend(self.shapes(candidate), steps, gains_only=True)
        return self._changed(
            candidate, self.scaled(candidate.encoders, end.at_limit.gains), end.value
        )

    def polish(self, candidate: Candidate, steps: int, tolerance: float = 1e-5) -> Candidate:
        """Bend the pieces and move the jumps by L-BFGS."""
        shapes = self.shapes(candidate)
        end = self.descend(shapes, steps, tolerance, self._binding(shapes))
        _, *thetas = descent.unpack(end.theta, shapes)
        encoders = [shape.encoder(theta) for shape, theta in zip(shapes, thetas, strict=True)]
        return self._changed(candidate, self.scaled(encoders, end.at_limit.gains), end.value)

    def reassign(self, candidate: Candidate, sender: int) -> Candidate:
        """Give each reading of one sender its best input. This makes and removes pieces."""
        if self.system.limit.holds(sender):
            return candidate
        end = self.linearise(candidate)
        own, lam = self.system.given(end.emissions).senders[sender], self.system.lam[sender]
        u = descent.best_inputs(own, end.emissions[sender], end.gradients[sender], lam)
        encoders = self.scaled(candidate.encoders, end.gains)
        encoders[sender] = self.forms[sender].of_samples(np.asarray(u))
        return self.tidy(self._changed(candidate, encoders))

    def linearise(self, candidate: Candidate) -> AtLimit:
        """Return a candidate's `gains` to the limit, and there its `emissions` and `gradients`."""
        return self.descend(self.shapes(candidate), 0).at_limit

    def tidy(self, candidate: Candidate) -> Candidate:
        """Clear away specks. The result is not yet measured."""
        tidied = [f.tidy(e) for f, e in zip(self.forms, candidate.encoders, strict=True)]
        return self._changed(candidate, tidied)

    def refine(
        self, candidate: Candidate, rounds: int, steps: int, tolerance: float = 1e-5
    ) -> Candidate:
        """Alternate best inputs with L-BFGS. Of two that tie, keep the later, tidier one."""
        best = now = candidate
        for _ in range(rounds):
            before = best.cost
            for sender in range(len(self.forms)):
                now = self.reassign(now, sender)
            now = self.polish(now, steps, tolerance)
            best = now if now.cost < best.cost + 5 * tolerance else best
            if not before - now.cost > 10 * tolerance:
                break
        return best

    def screen(self, candidate: Candidate, steps: tuple[int, int] = (10, 15)) -> Candidate:
        """Take a raw candidate near enough to its local optimum that it can be ranked."""
        return self.refine(self.polish(candidate, steps[0]), 1, steps[1])

    def shapes(self, candidate: Candidate) -> list[Shape]:
        return [form.shape(e) for form, e in zip(self.forms, candidate.encoders, strict=True)]

    def scaled(self, encoders: Sequence[Encoder], gains: Array) -> list[Encoder]:
        """Return the encoders times these gains, within the peak."""
        return [f.scaled(e, float(g)) for f, e, g in zip(self.forms, encoders, gains, strict=True)]

    def _changed(
        self, candidate: Candidate, encoders: Sequence[Encoder], cost: Array | float = np.inf
    ) -> Candidate:
        """Return the candidate with these encoders, but for the senders that are held."""
        holds = self.system.limit.holds
        kept = [old if holds(i) else encoders[i] for i, old in enumerate(candidate.encoders)]
        return candidate.changed(kept, float(cost))

    def _binding(self, shapes: list[Shape]) -> System:
        """Return the system held to its limit wherever that binds. A kink would stall L-BFGS."""
        limit = self.system.limit
        if limit.priced or not limit.spare.any():
            return self.device_system
        now = self.descend(shapes, 0).at_limit
        prices = list(map(descent.neutral_price, self.system.senders, now.emissions, now.gradients))
        binds = (now.usage > AT_THE_LIMIT) & (limit.pool @ np.array(prices) > 0)
        return self.device_system.with_limit(dataclasses.replace(limit, spare=~binds))

    def descend(
        self,
        shapes: Sequence[Shape],
        steps: int,
        tolerance: float = 0.0,
        system: System | None = None,
        gains_only: bool = False,
    ) -> Descent:
        """Run L-BFGS on the shapes. Another `system` may change the price or the limit."""
        free = np.ones(descent.parameter_count(shapes))
        free[len(shapes) :] = 0 if gains_only else 1
        for i, own in enumerate(descent.unpack(free, shapes)[1:]):
            if self.system.limit.holds(i):
                own[...] = 0
        bounds = np.array(steps), np.array(tolerance, float)
        end = descent.descend(shapes, system or self.device_system, free, *bounds)
        return jax.tree.map(np.asarray, end)
