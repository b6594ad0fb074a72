"""The decoder of a stream: a Bayes filter on a grid.

The likelihood of a folded map is sharp, and the prediction is smooth. So beliefs live on fine
nodes, and move from one step to the next on coarser cells, by a short convolution.
"""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc
from jaxtyping import Float, Int

from jda.codes.code import require_fit
from jda.codes.stream_decoder import Rows, StreamDecoder, Track, Turns
from jda.codes.stream_encoder import Encoder
from jda.grids.mesh import add_at, transposed
from jda.grids.transforms import varying
from jda.problems.channels import Channel
from jda.problems.markov import Markov
from jda.pytree import Array, namespace, pytree, static

Steps = tuple[Int[Array, " steps"], Float[Array, " steps"], Float[Array, " steps"]]  # map, y, gain
Unscaled = tuple[Float[Array, " nodes"], Float[Array, ""]]  # a belief times its sum, and that sum
MAPS = 8  # the scan gets room for a multiple of so many, and cycles of any length share a program
LEAST_EVIDENCE = 1e-30  # an output that is less likely than this counts as lost
LEAST_VARIANCE = 1e-2  # of a step's component, in cells squared


@pytree
class Filter(StreamDecoder):
    """The mean of each reading, given all that was received up to it and nothing later.

    Attributes:
        source: The law that the filter believes in.
        start, cell: Node (i, j) lies at `mean + start + (i + j / split) * cell`.
        inputs: What each map sends at each node: (maps, cells, split).
        restart: The probability, at each step, that the reading jumps to anywhere on the grid. It
            keeps the true fold alive after a slip.
        lead: As in the encoder.
        reach: A step moves so many cells at most. Longer ones land as a first reading would.
    """

    source: Markov
    channel: Channel
    start: Array
    cell: Array
    inputs: Array
    restart: Array
    lead: int = static()
    reach: int = static()
    gains_by_batching: ClassVar[bool] = False

    @property
    def maps(self) -> int:
        return len(self.inputs)

    def prior(self) -> Float[Array, " nodes"]:
        density = namespace(self).exp(-0.5 * (self.offsets() / self.source.deviation) ** 2)
        return density / density.sum()

    def for_scan(self) -> "Filter":
        maps = ((0, -len(self.inputs) % MAPS), (0, 0), (0, 0))
        return dataclasses.replace(self, inputs=np.pad(self.inputs, maps), lead=0)

    def prepared(self, turns: Turns, y: Rows, gain: Rows) -> Steps:
        return turns[:, 0], y[:, 0], gain[:, 0]

    def scan(self, belief: Array, steps: Steps, gaps: Array | None) -> tuple[Array, Track]:
        cells, split = self.inputs.shape[1:]

        def across(nodes: Array) -> Array:
            """Order the nodes by their place within a cell first, so that long loops result."""
            return transposed(nodes.reshape(cells, split)).ravel()

        offsets, ignorance = across(self.offsets()), across(self.prior())
        inputs = self.inputs.swapaxes(1, 2).reshape(len(self.inputs), -1)
        powers = jnp.stack([jnp.ones_like(offsets), offsets, offsets**2])
        usual = self._motion(offsets, ignorance, 1.0)
        of_ignorance, of_restart = powers @ ignorance, self.restart * powers.mean(1)

        def step(known: Unscaled, now: tuple[Steps, Array | None]) -> tuple[Unscaled, Array]:
            (which, y, gain), gap = now
            motion = usual if gap is None else self._motion(offsets, ignorance, gap)
            kept = self._predict(known, *motion)
            before = powers @ kept
            gone = jnp.maximum(1 - before[0], 0)
            prior = kept + gone * ignorance + self.restart / len(kept)
            before += gone * of_ignorance + of_restart
            joint = prior * self.channel.likelihood(y, gain, inputs[which])
            after = powers @ joint
            arrived = jnp.isfinite(y) & (after[0] > LEAST_EVIDENCE)
            after = jnp.where(arrived, after, before)
            return (jnp.where(arrived, joint, prior), after[0]), jnp.stack([before, after])

        first: Unscaled = varying((across(belief), jnp.ones((), belief.dtype)), steps)
        (joint, total), sums = jax.lax.scan(step, first, (steps, gaps))
        belief = (joint / total).reshape(split, cells).T.ravel()
        (prediction, estimate), (_, square) = (sums[..., 1:].T / sums[..., 0].T)[..., None]
        mean = self.source.mean
        return belief, Track(mean + estimate, square - estimate**2, mean + prediction)

    def check(self, *encoders: Encoder) -> None:
        (encoder,) = encoders
        self.source.check()
        require_fit(not encoder.emphasis.any(), "emphasis")
        require_fit(type(self.lead) is type(self.reach) is type(encoder.lead) is int, "counts")
        require_fit((self.lead, len(self.inputs)) == (encoder.lead, len(encoder.maps)), "maps")
        require_fit(0 < self.reach < self.inputs.shape[1] and self.cell > 0, "grid")
        require_fit(0 < self.restart < 1, "restarts")
        sent = np.stack([each(self.source.mean + self.offsets()) for each in encoder.maps])
        same = np.isclose(sent.ravel(), self.inputs.ravel())
        require_fit(same.mean() >= 0.99, "maps")  # a jump may lie on a node

    def offsets(self) -> Array:
        """Return the nodes less the mean, (cells * split,)."""
        _, cells, split = self.inputs.shape
        return self.start + namespace(self).arange(cells * split) * (self.cell / split)

    def _motion(
        self, offsets: Array, prior: Array, gap: Array | float
    ) -> tuple[Array, Array, Array]:
        """Return the cell that each node drifts to, its share in the next, and a step's taps."""
        _, cells, split = self.inputs.shape
        rho, spreads = self.source.over(gap)
        place = jnp.clip((rho * offsets - self.start) / self.cell, 0, cells)
        left = jnp.minimum(jnp.floor(place), cells - 1)
        share = place - left
        # Sharing between cells, taps a cell wide and interpolation each add variance of their own.
        blur = prior @ (share * (1 - share)) + 1 / 12 + (1 - split**-2) / 6
        variances = jnp.maximum((spreads / self.cell) ** 2 - blur, LEAST_VARIANCE)
        edges = jnp.arange(self.reach + 1) + 0.5
        beyond = self.source.weights @ erfc(edges / jnp.sqrt(2 * variances[:, None])) / 2
        side = beyond[:-1] - beyond[1:]
        taps = jnp.concatenate([side[::-1], 1 - 2 * beyond[:1], side])
        return left.astype("int32"), share, taps

    def _predict(self, known: Unscaled, left: Array, share: Array, taps: Array) -> jax.Array:
        """Return where the next reading may be, less what leaves the grid or the taps' reach."""
        (joint, total), (_, cells, split) = known, self.inputs.shape
        here, there = add_at(cells, left, jnp.stack([joint * (1 - share), joint * share], 1)).T
        mass = (jnp.pad(here, (0, 1)) + jnp.pad(there, (1, 0))) / (total * split)
        moved = jnp.convolve(jnp.pad(mass, self.reach), taps, "valid", precision="highest")
        part = jnp.arange(split)[:, None] / split
        return (moved[:-1] * (1 - part) + moved[1:] * part).ravel()
