"""Grow one end of a code anew, fold by fold, each fold where it collides least.

A better end often needs two or three folds changed at once, which no single splice gives.
"""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from jda.codes.encoders import Polyline
from jda.designers.search.baselines.frame import Frame
from jda.designers.search.settings.collisions import Collisions

STRIDES = (0.75, 2.0)  # from one new fold to the next, in the code's usual gaps between jumps
RAREST = 1e-2  # the last fold leaves no more probability beyond it, and less if the code is good
PLACES, REACH = 19, 3.0  # how many starts of a new piece are compared, within so many rms inputs
MUTATION = 0.01  # noise on the guessed log costs, so that close rivals both get their turn
FAR = 20.0  # deviations: past the end of any grid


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
