"""A problem on a grid: the tables that every solver works with."""

import dataclasses
import functools
import operator

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike, DTypeLike

from jda.core.mesh import Mesh, apply_axes, contract, fit_splines
from jda.problems.problem import Problem
from jda.pytree import Array, namespace, pytree, static

SUBSAMPLES = 9  # points averaged in each tap of a noise density that has edges or kinks


@pytree
class Grid:
    """Where a problem is sampled. `plan_grid` makes one.

    Attributes:
        cells: For each part of the source, the mesh that carries the joint law. It need only
            follow the law, so it is far coarser than the nodes.
        nodes: For each sender, the readings at which the encoder is sampled.
        levels: For each sender, the mesh that carries the channel input.
        support: The corners of the source's box, shape (2, dim).
        noise_support: The ends of the noise's range.
        noise_gain: A factor on the noise, above 1 where a coarse grid stands in for a fine one.
        block: The noise spans `block + 1` levels.
    """

    cells: tuple[Mesh, Mesh]
    nodes: tuple[Mesh, ...]
    levels: tuple[Mesh, ...]
    support: Array
    noise_support: Array
    noise_gain: Array
    block: int = static()

    def outputs(self, sender: int) -> Mesh:
        """Return the mesh of one sender's channel outputs."""
        levels, block = self.levels[sender], self.block
        shape = tuple((-(-count // block) + 1) * block for count in levels.shape)
        return Mesh(levels.start - block // 2 * levels.step, levels.step, shape)


@pytree
class Sender:
    """One sender's share of a `System`.

    Attributes:
        links: For each source axis, the weight of each node (rows) in each cell (columns).
        backlinks: Their transposes, laid out for fast products.
        marginal: The spline coefficients of the source's law on the cells.
        mass: The probability of each node.
        x: The nodes, shape (n, dim).
        kernels: The noise's taps, and below them the taps times the noise's value.
    """

    cells: Mesh
    levels: Mesh
    links: tuple[Array, ...]
    backlinks: tuple[Array, ...]
    marginal: Array
    mass: Array
    x: Array
    kernels: Array
    control: bool = static()

    def power(self, x: Array, u: Array) -> Array:
        """Return what is paid for sending `u` at `x`, before the price lambda."""
        paid = u - x if self.control else u
        return functools.reduce(operator.add, (paid[..., i] ** 2 for i in range(paid.shape[-1])))


@pytree
class System:
    """A discretised problem.

    Attributes:
        tables: The joint law on the cells, then each target times that law: (1 + m, c1, c2).
        mirrored: For two senders, the same with the last two axes swapped.
        square: The weighted sum of the squared targets, times the law.
        centre: What was taken off the targets, so that float32 does not cancel: their mean,
            given the side information if there is any.
        lam: The price of each sender's power; zero where the problem gives a CSNR instead.
    """

    senders: tuple[Sender, ...]
    tables: Array
    mirrored: Array | None
    square: Array
    centre: Array
    weights: Array
    lam: Array

    def with_lam(self, lam: ArrayLike) -> "System":
        """Return the system with this price of power: one value, or one for each sender."""
        price = jnp.broadcast_to(jnp.asarray(lam, self.lam.dtype), self.lam.shape)
        return dataclasses.replace(self, lam=price)


def discretize(problem: Problem, grid: Grid, dtype: DTypeLike | None = None) -> System:
    """Tabulate `problem` on `grid`. This works under `jit`, `grad` and `vmap` over the problem."""
    xp = namespace(problem, grid)
    first, second = grid.cells
    shape = (first.size, second.size)
    v = xp.concatenate(
        [
            xp.broadcast_to(first.points()[:, None], (*shape, first.dim)),
            xp.broadcast_to(second.points()[None], (*shape, second.dim)),
        ],
        -1,
    )
    # Cells past the box repeat its edge, so that a density with an edge stays smooth up to it.
    inside = v if problem.source.smooth else xp.clip(v, grid.support[0], grid.support[1])
    volume = xp.prod(first.step) * xp.prod(second.step)
    law = xp.exp(problem.source.log_density(inside)) * volume
    targets = xp.stack(xp.unstack(problem.targets(v), axis=-1))
    over = (0,) if problem.senders == 1 else (0, 1)
    centre = (targets * law).sum(tuple(a + 1 for a in over), keepdims=True) / (
        law.sum(over, keepdims=True) + xp.finfo(law.dtype).tiny
    )
    targets = targets - centre
    values = xp.concatenate([targets, contract("m,mab->ab", problem.weights, targets**2)[None]])

    full = first.shape + second.shape
    spline_axes = range(len(full) if problem.senders == 2 else first.dim)
    law, values = fit_splines(law.reshape(full), values.reshape(-1, *full), spline_axes)
    law = law.reshape(shape)
    moments = law * values.reshape(-1, *shape)

    links = [_links(nodes, cells) for nodes, cells in zip(grid.nodes, grid.cells, strict=False)]
    cover = [xp.ones(first.size), xp.ones(second.size)]
    for i, matrices in enumerate(links):
        cover[i] = apply_axes([m.T for m in matrices], xp.ones((grid.nodes[i].size, 1)))[:, 0]
    marginals = contract("ab,b->a", law, cover[1]), contract("ab,a->b", law, cover[0])
    senders = tuple(
        Sender(
            cells=grid.cells[i],
            levels=grid.levels[i],
            links=links[i],
            backlinks=tuple(link.T for link in links[i]),
            marginal=marginals[i],
            mass=apply_axes(links[i], marginals[i][:, None])[:, 0],
            x=grid.nodes[i].points(),
            kernels=_kernels(problem, grid, grid.levels[i].step[0]),
            control=problem.control,
        )
        for i in range(problem.senders)
    )
    tables = xp.concatenate([law[None], moments[:-1]])
    system = System(
        senders=senders,
        tables=tables,
        mirrored=tables.swapaxes(1, 2) if problem.senders == 2 else None,
        square=law * _noise_power(senders[0]) if problem.control else moments[-1],
        centre=centre[:, 0],
        weights=problem.weights,
        lam=xp.zeros(problem.senders) if problem.lam is None else problem.lam,
    )
    return jax.tree.map(lambda leaf: xp.asarray(leaf, dtype or law.dtype), system)


def _links(nodes: Mesh, cells: Mesh) -> tuple[Array, ...]:
    return tuple(
        cells.basis(a, nodes.axis(a)) * nodes.step[a] / cells.step[a] for a in range(cells.dim)
    )


def _kernels(problem: Problem, grid: Grid, step: Array) -> Array:
    """Return taps that, spread by a B-spline, give back the noise's density."""
    xp = namespace(problem, grid)
    count = 1 if problem.noise.smooth else SUBSAMPLES
    taps = xp.arange(grid.block + 1) - grid.block // 2
    n = (taps[:, None] + (np.arange(count) + 0.5) / count - 0.5) * step
    plain = n / grid.noise_gain
    density = xp.exp(problem.noise.log_density(plain[..., None]))
    if not problem.noise.smooth:
        width = step / grid.noise_gain / count
        depth = xp.minimum(plain - grid.noise_support[0], grid.noise_support[1] - plain)
        density = density * xp.clip(depth / width + 0.5, 0, 1)
    mass, value = fit_splines(density.mean(1), n.mean(1)[None], [0], rounds=24)
    return xp.stack([mass, mass * value[0]]) / mass.sum()


def _noise_power(sender: Sender) -> Array:
    """Return E N^2: that of the taps, and step^2 / 3 for the B-spline."""
    taps = sender.kernels[0]
    offsets = np.arange(len(taps)) - len(taps) // 2
    return ((taps * offsets**2).sum() + 1 / 3) * sender.levels.step[0] ** 2
