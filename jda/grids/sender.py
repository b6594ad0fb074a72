"""One sender on a grid.

An encoder, random or not, enters the core as its *emission*: the table E[c, l] of how the
readings in cell c are spread over the channel levels l.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeAlias

import jax
import numpy as np
from jaxtyping import Float, Int

from jda.grids.banded import RUN, Matrix, banded
from jda.grids.mesh import PAD, Mesh, add_at, apply_axes
from jda.grids.transforms import ratio
from jda.problems.channels import Channel
from jda.problems.objective import Cost
from jda.pytree import Array, namespace, pytree, static

NEGLIGIBLE = 1e-30  # a probability: it keeps ratios finite in float32
INSIDE = 1 - 1e-5  # of the peak: the levels end there, and a spline has no slope past its end

Emissions: TypeAlias = "Sequence[Float[Array, '_cells _levels']]"


@pytree
class Sender:
    """One sender's share of a `System`.

    Attributes:
        links: For each source axis, the weight of each node (rows) in each cell (columns).
        backlinks: Their transposes, laid out for fast products.
        marginal: The spline coefficients of the source's law on the cells.
        mass: The probability of each node.
        x: The points of the `nodes`, at which the encoder is sampled.
        unit: The scale of a small change in the input: the deviation of the grid's noise.
        peak: The largest input allowed, if there is one.
        word_error: The probability that a digital link turns one word into another.
        binned: The axes of the reading that it knows only to the nearest cell.
    """

    cells: Mesh
    nodes: Mesh
    levels: Mesh
    links: tuple[Matrix, ...]
    backlinks: tuple[Matrix, ...]
    marginal: Float[Array, " cells"]
    mass: Float[Array, " nodes"]
    x: Float[Array, "nodes dim"]
    unit: Float[Array, ""]
    peak: Float[Array, ""] | None
    cost: Cost
    word_error: Float[Array, ""]
    binned: tuple[int, ...] = static(default=())

    @property
    def middle(self) -> Float[Array, " uses"]:
        """The middle of the levels, which is not zero for words."""
        u = self.levels.inner().points()
        return (u[0] + u[-1]) / 2

    def clipped(self, u: Float[Array, " *inputs"]) -> Float[Array, " *inputs"]:
        """Return `u` within the peak."""
        return u if self.peak is None else namespace(self, u).clip(u, -self.peak, self.peak)

    def within_peak(self, u: Float[Array, " *inputs"]) -> Float[Array, " *inputs"]:
        """Return `u` just inside the peak, where D still has a derivative by it."""
        return u if self.peak is None else INSIDE * self.clipped(u)

    def mass_of_points(
        self, x: Float[Array, "n dim"], volume: Float[Array, " n"]
    ) -> Float[Array, " n"]:
        """Return the probability that each quadrature point stands for."""
        return self.cells.interpolate(self.marginal, x) * volume / self.cells.step.prod()

    def spread_points(
        self, x: Float[Array, "n dim"], volume: Float[Array, " n"], u: Float[Array, "n uses"]
    ) -> tuple[Int[Array, "n near_cells near_levels"], Float[Array, "n near_cells near_levels"]]:
        """Return where in the flat emission, and how much, each quadrature point adds."""
        cell, share = self.cells.splines(x)
        level, weight = self.levels.splines(u)
        share = share * (volume / self.cells.step.prod())[:, None]
        index = cell[:, :, None] * self.levels.size + level[:, None, :]
        return index, share[:, :, None] * weight[:, None, :]

    def emission_of_points(
        self, x: Float[Array, "n dim"], volume: Float[Array, " n"], u: Float[Array, "n uses"]
    ) -> Float[jax.Array, "cells levels"]:
        """Return the emission of a map that sends `u` at the quadrature points `x`."""
        table = add_at(self.cells.size * self.levels.size, *self.spread_points(x, volume, u))
        return table.reshape(self.cells.size, -1)

    def emission_of_lattice(self, p: Float[Array, "nodes inner"]) -> Float[Array, "cells levels"]:
        """Return the emission of a random map that sends each inner level with the chances `p`."""
        return self.levels.from_inner(apply_axes(self.backlinks, p))

    def at_nodes(self, gradient: Float[Array, "cells levels"]) -> Float[Array, "nodes levels"]:
        """Turn a cost gradient into spline coefficients over u of P(x) E{|t - w|^2 | x, u}.

        This holds as D is linear in one emission while the decoder is held.
        """
        return apply_axes(self.links, gradient)

    def per_mass(self, table: Float[Array, "nodes k"]) -> Float[Array, "nodes k"]:
        """Divide each node's row by its probability."""
        return table * ratio(1.0, self.mass[:, None] + NEGLIGIBLE)


def node_links(nodes: Mesh, cells: Mesh) -> tuple[tuple[Matrix, ...], tuple[Matrix, ...]]:
    """Return each axis's weights of nodes in cells, and their transposes. The first is banded."""
    first, *rest = (
        cells.basis(a, nodes.axis(a)) * nodes.step[a] / cells.step[a] for a in range(cells.dim)
    )
    per_cell = nodes.shape[0] / (cells.shape[0] - 1 - 2 * PAD)  # both meshes fill the same box
    return (
        (banded(first, math.ceil((RUN - 1) / per_cell) + 4), *rest),
        (banded(first.T, math.ceil((RUN + 3) * per_cell)), *(link.T for link in rest)),
    )


def word_error(channel: Channel) -> Float[Array, ""]:
    """Return the probability that a channel changes a word. An analog one has no words."""
    if not channel.symbols:
        return np.zeros(())
    return 1 - channel.likelihood(np.zeros(1), np.ones(1), np.zeros(1)).sum()


def conditional_mean(
    stats: Float[Array, "tables outputs rest"],
) -> Float[Array, "tables-1 outputs rest"]:
    """Return the optimal estimates of the centred targets."""
    return ratio(stats[1:], stats[0] + NEGLIGIBLE)
