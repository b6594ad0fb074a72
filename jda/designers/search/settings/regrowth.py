"""Grow one end of a code anew, fold by fold, each fold where it collides least with the rest.

A better end often needs two or three folds changed at once, which no single splice gives.
"""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from jda.codes.encoders import Encoder, Polyline
from jda.designers.search.baselines.frame import Frame

MOST_PROBES = 256
SPREAD = 2.0  # noise deviations: it also bridges the gaps between the probes
OVERLAP = 0.2  # about the share of two colliding probes' bound that they really lose
STRIDES = (0.75, 2.0)  # from one new fold to the next, in the code's usual gaps between jumps
RAREST = 1e-2  # the last fold leaves no more probability beyond it, and less if the code is good
PLACES, REACH = 19, 3.0  # how many starts of a new piece are compared, within so many rms inputs
MUTATION = 0.01  # noise on the guessed log costs, so that close rivals both get their turn
FAR = 20.0  # deviations: past the end of any grid


class Collisions:
    """Guesses from a few likely readings how well two parts of a code go together."""

    def __init__(self, frame: Frame) -> None:
        problem, own = frame.problem, frame.refiner.system.senders[0]
        count = min(len(own.x) // 2, MOST_PROBES)
        pool = problem.law.sample(np.random.default_rng(0), 64 * count)
        pool = pool[np.argsort(pool[:, 0])]
        # Evenly spaced readings, each with the others' readings of a draw near it.
        x = np.linspace(own.x[0, 0], own.x[-1, 0], count)
        near = pool[np.searchsorted(pool[:, 0], x).clip(0, len(pool) - 1)]
        covariance = problem.law.moments()[1]
        self.points = near + (x - near[:, 0])[:, None] * covariance[0] / covariance[0, 0]
        self.places = (self.points[:, 0] - frame.mean[0]) / frame.scale[0]
        chance = np.interp(x, own.x[:, 0], own.mass).clip(0)
        self.chance, t = chance / chance.sum(), np.asarray(problem.targets(self.points))
        self.variance = self.chance @ (t - self.chance @ t) ** 2 @ problem.weights
        z = self.points[:, problem.side_part] / problem.law.detail()[problem.side_part]
        alike = np.sqrt(np.outer(self.chance, self.chance)) * np.exp(
            -((z[:, None] - z) ** 2).sum(-1) / 8
        )
        self.harm = (OVERLAP * alike * ((t[:, None] - t) ** 2 @ problem.weights)).astype(np.float32)
        uses = np.eye(sum(problem.channel_dims))
        columns = np.split(uses, np.cumsum(problem.channel_dims)[:-1], axis=1)
        ports = np.hstack([sum(columns[i] for i in port) for port in problem.ports])
        self.to_ports = ports / (SPREAD * float(own.unit))

    def inputs(self, encoders: Sequence[Encoder]) -> np.ndarray:
        """Return what the encoders send at the probes: (probes, all channel uses)."""
        return np.hstack([e.at(self.points[:, i : i + 1]) for i, e in enumerate(encoders)])

    def beyond(self, cut: float, side: float) -> np.ndarray:
        """Say which probes lie at `cut` or past it, in standard units mirrored if `side` is -1."""
        return side * self.places >= cut

    def costs(
        self, inputs: np.ndarray, moved: np.ndarray, offsets: np.ndarray, usual: float
    ) -> np.ndarray:
        """Return about the log cost, plus a constant, with each offset added at the `moved` probes.

        `usual` is the distortion with no collisions. It is taken to fall as the power rises.
        """
        u = inputs + offsets[:, None] * moved[:, None]
        power = self.chance @ (u**2).sum(-1).T - ((self.chance @ u) ** 2).sum(-1)
        y = u @ self.to_ports
        still, shifted = y[0, ~moved], y[:, moved].reshape(-1, y.shape[2])
        # Minus half the square distance of every pair, as one product.
        left = np.column_stack([shifted, -(shifted**2).sum(1) / 2, np.ones(len(shifted))])
        right = np.vstack([still.T, np.ones(len(still)), -(still**2).sum(1) / 2])
        near = left.astype(np.float32) @ right.astype(np.float32)
        np.exp(near.clip(-40, 0, out=near), out=near)
        harm = near.reshape(len(offsets), -1) @ self.harm[moved][:, ~moved].ravel()
        return np.log(power + 1e-300) + np.log1p(harm / usual)


@dataclasses.dataclass(frozen=True)
class Regrowth:
    """Works on maps in standard units, mirrored if `side` is -1, and replaces their right ends."""

    frame: Frame
    collisions: Collisions
    side: float
    distortion: float
    rng: np.random.Generator

    def grown(self, lines: Sequence[Polyline], cut: float) -> list[Polyline]:
        """Return the maps with new folds from `cut` on."""
        jumps = np.sort(np.concatenate([line.jumps() for line in lines]))
        gap = float(np.clip(np.median(np.diff(jumps)), 0.1, 1.5)) if len(jumps) > 1 else 1.0
        lines = self._folded(lines, cut, gap)
        rarest = min(RAREST, self.distortion / self.collisions.variance)
        while self.collisions.chance[self.collisions.beyond(cut, self.side)].sum() > rarest:
            cut += gap * self.rng.uniform(*STRIDES)
            lines = self._folded(lines, cut, gap)
        return lines

    def _folded(self, lines: Sequence[Polyline], cut: float, gap: float) -> list[Polyline]:
        """Let one map jump at `cut`, and all go straight on from there."""
        near, x = cut - gap * np.linspace(0.5, 1e-9, 11), np.array([cut, cut + FAR])
        past = [line.at(near[:, None]) for line in lines]
        rises = [FAR * np.median(np.diff(u, axis=0), 0) / (near[1] - near[0]) for u in past]
        straight = [
            line.joined(Polyline(x, np.stack([u[-1], u[-1] + rise])), cut)
            for line, u, rise in zip(lines, past, rises, strict=True)
        ]
        restored = [self.frame.restored(i, line, self.side) for i, line in enumerate(straight)]
        inputs, moved = self.collisions.inputs(restored), self.collisions.beyond(cut, self.side)
        uses = self.frame.problem.channel_dims
        jumping = [i for i, line in enumerate(lines) if np.isclose(line.jumps(), cut).any()]
        trials = []
        for i, sign in itertools.product(jumping or range(len(lines)), (1, -1)):
            own = np.repeat(np.arange(len(uses)), uses) == i
            places = REACH * self.frame.rms[i] * np.linspace(-1, 1, PLACES)
            offsets = np.zeros((PLACES, len(own)))
            offsets[:, own] = np.stack([self.rng.permutation(places) for _ in range(uses[i])], 1)
            u = inputs.copy()
            u[np.ix_(moved, own)] = sign * (inputs[np.ix_(moved, own)] - past[i][-1])
            costs = self.collisions.costs(u, moved, offsets, self.distortion)
            costs = costs + MUTATION * self.rng.standard_normal(PLACES)
            trials.append((costs.min(), i, sign, offsets[costs.argmin(), own]))
        _, i, sign, start = min(trials, key=lambda trial: trial[0])
        straight[i] = lines[i].joined(Polyline(x, np.stack([start, start + sign * rises[i]])), cut)
        return straight
