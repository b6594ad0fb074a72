"""A channel on a grid: the linear map from a table over levels to one over outputs."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from jda.grids.mesh import fit_splines
from jda.grids.settings.grid import Grid
from jda.problems.problem import Problem
from jda.pytree import Array, contract, namespace, pytree, static

SUBSAMPLES = 9  # points averaged in each tap of a noise density that has edges or kinks


class Kernel:
    """It acts on the last axis of a table, which runs over levels of this `shape`."""

    shape: tuple[int, ...]

    def __call__(self, table: Float[Array, "*rows levels"]) -> Float[Array, "*rows outputs"]:
        xp, lead = namespace(self, table), table.shape[:-1]
        out = xp.reshape(table, (-1, *self.shape))
        for count in self.shape:
            out = xp.moveaxis(out, 1, -1)
            out = self.one_use(out.reshape(-1, count)).reshape(*out.shape[:-1], -1)
        return out.reshape(*lead, -1)

    @property
    def lossless(self) -> Kernel:
        """The same channel, given that its packet arrives."""
        return self

    def one_use(self, rows: Float[Array, "rows levels"]) -> Float[Array, "rows outputs"]:
        """Take rows over the levels of one channel use to rows over its outputs."""
        raise NotImplementedError


@pytree
class Convolution(Kernel):
    """Additive noise, as a block-banded product. `moment` is the taps times the noise's value."""

    taps: Float[Array, " taps"]
    moment: Float[Array, " taps"]
    shape: tuple[int, ...] = static()

    def one_use(self, rows: Float[Array, "rows levels"]) -> Float[Array, "rows outputs"]:
        xp, block, count = namespace(self, rows), len(self.taps) - 1, rows.shape[1]
        offset = np.arange(2 * block) - np.arange(block)[:, None]
        band = xp.where((offset >= 0) & (offset <= block), self.taps[offset.clip(0, block)], 0)
        blocks = -(-count // block)
        padded = xp.pad(rows, ((0, 0), (0, blocks * block - count))).reshape(-1, block)
        wide = contract("ri,io->ro", padded, band).reshape(-1, blocks, 2, block)
        head = xp.pad(wide[:, :, 0], ((0, 0), (0, 1), (0, 0)))
        tail = xp.pad(wide[:, :, 1], ((0, 0), (1, 0), (0, 0)))
        return (head + tail).reshape(len(rows), -1)[:, : count + block]


@pytree
class Transition(Kernel):
    """Any channel, as the table k[level, output]."""

    table: Float[Array, "levels outputs"]
    shape: tuple[int, ...] = static()

    def one_use(self, rows: Float[Array, "rows levels"]) -> Float[Array, "rows outputs"]:
        return contract("rl,lo->ro", rows, self.table)


@pytree
class Erasure(Kernel):
    """A channel whose packet is lost with this `probability`. A last output stands for that."""

    arriving: Kernel
    probability: Float[Array, ""]

    def __call__(self, table: Float[Array, "*rows levels"]) -> Float[Array, "*rows outputs"]:
        lost = self.probability * table.sum(-1, keepdims=True)
        heard = (1 - self.probability) * self.arriving(table)
        return namespace(self, table).concatenate([heard, lost], -1)

    @property
    def lossless(self) -> Kernel:
        return self.arriving


def kernels(problem: Problem, grid: Grid) -> tuple[Kernel, ...]:
    """Return each port's kernel. It undoes the B-spline by which each sender's input was spread."""
    build = _convolution if problem.channel.additive else _transition
    found = (build(problem, grid, i, len(port)) for i, port in enumerate(problem.ports))
    loss = problem.loss
    return tuple(Erasure(each, loss.probability) if loss else each for each in found)


def _convolution(problem: Problem, grid: Grid, port: int, spreads: int) -> Kernel:
    xp, step = namespace(problem, grid), grid.ports[port].step[0]
    count = 1 if problem.noise.smooth else SUBSAMPLES
    taps = xp.arange(grid.block + 1) - grid.block // 2
    n = (taps[:, None] + (np.arange(count) + 0.5) / count - 0.5) * step
    plain = n / grid.noise_gain
    density = xp.exp(problem.noise.log_density(plain[..., None]))
    if not problem.noise.smooth:
        width = step / grid.noise_gain / count
        depth = xp.minimum(plain - grid.noise_support[0], grid.noise_support[1] - plain)
        density = density * xp.clip(depth / width + 0.5, 0, 1)
    mass, value = density.mean(1), n.mean(1)[None]
    for _ in range(spreads):
        mass, value = fit_splines(mass, value, [0], rounds=24)
    return Convolution(mass / mass.sum(), mass * value[0] / mass.sum(), grid.ports[port].shape)


def _transition(problem: Problem, grid: Grid, port: int, spreads: int) -> Kernel:
    levels = grid.ports[port]
    y, gain, weight = problem.channel.adapted(grid.received[port], grid.planned)
    table = problem.channel.likelihood(y, gain, levels.axis(0)[:, None]) * weight
    for _ in range(spreads if levels.ordered else 0):
        table, _ = fit_splines(table, table[None][:0], [0], rounds=8)
    return Transition(table / table.sum(1, keepdims=True), levels.shape)
