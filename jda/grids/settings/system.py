"""A problem on a grid: what every solver works with."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike, DTypeLike

from jda.grids.banded import RUN, Matrix, banded
from jda.grids.mesh import PAD, Mesh, apply_axes
from jda.grids.sender import NEGLIGIBLE, Sender
from jda.grids.settings.grid import Grid
from jda.grids.settings.joints import joint_of
from jda.grids.settings.joints.base import Emissions, Joint
from jda.grids.settings.kernels import Kernel, kernels
from jda.grids.transforms import in_jax, ratio, varying
from jda.problems.problem import Problem
from jda.pytree import Array, contract, namespace, pytree

if TYPE_CHECKING:
    from jaxtyping import Float


@pytree
class System:
    """A discretised problem.

    Attributes:
        kernels: The channel, for each port of the receiver.
        lam: The price of each sender's power; zero where the problem has none.
    """

    senders: tuple[Sender, ...]
    joint: Joint
    kernels: tuple[Kernel, ...]
    weights: Float[Array, " targets"]
    lam: Float[Array, " senders"]

    @property
    def hops(self) -> int:
        """The most senders on one way from the source to a receiver."""
        return 1

    def given(self, emissions: Emissions) -> System:
        """Return the system in which each relay's readings have their law under these emissions."""
        return self

    def with_lam(self, lam: ArrayLike) -> System:
        """Return the system with this price of power: one value, or one for each sender."""
        price = jnp.broadcast_to(jnp.asarray(lam, self.lam.dtype), self.lam.shape)
        return dataclasses.replace(self, lam=price)

    def statistics(self, emissions: Emissions) -> Float[Array, "tables outputs rest"]:
        """Return the density of what the decoder sees, then each centred target times it.

        The shape is (1 + m, outputs of the first port, the other ports or the side information).
        """
        return self.joint.receive(emissions, self.kernels, 0)[0]

    def squared_error(
        self,
        emissions: Emissions,
        stats: Float[Array, "tables outputs rest"],
        w: Float[Array, "targets outputs rest"],
    ) -> Float[Array, ""]:
        """Return the distortion of the decoder table `w`."""
        covers = [emission.sum(1) for emission in emissions]
        prior = (covers[0] * self.joint.prior_costs(covers, 0)).sum()
        return prior + (self.weights * (w * (w * stats[0] - 2 * stats[1:])).sum((1, 2))).sum()

    def distortion(self, emissions: Emissions) -> Float[Array, ""]:
        """Return D under the optimal decoder."""
        stats = self.statistics(emissions)
        return self.squared_error(emissions, stats, conditional_mean(stats))

    def cost_gradient(
        self, emissions: Emissions, sender: int
    ) -> tuple[Float[Array, ""], Float[Array, "cells levels"]]:
        """Return D under the optimal decoder, and its gradient with respect to one emission.

        Expanding |t - w|^2 leaves one matrix product for each table.
        """
        stats, pull_back = self.joint.receive(varying(emissions, self), self.kernels, sender)
        gradient = pull_back(self._factors(stats)) + self._prior(emissions, sender)
        return contract("cl,cl", gradient, emissions[sender]), gradient  # with w held, D is linear

    def cost_gradients(
        self, emissions: Emissions
    ) -> tuple[Float[Array, ""], list[Float[Array, "_cells _levels"]]]:
        """Return D and every sender's gradient. Under `jit` the statistics are computed once."""
        views = [self.joint.receive(emissions, self.kernels, i) for i in range(len(emissions))]
        factors, counts = self._factors(views[0][0]), [stats.shape[1] for stats, _ in views]
        gradients = []
        for i, (stats, pull_back) in enumerate(views):
            own = factors
            if i and len(self.kernels) > 1:  # this sender's port comes first
                own = [jnp.moveaxis(f.reshape(counts), i, 0).reshape(stats.shape[1:]) for f in own]
                if len(counts) > 2:  # a plain transpose is best left for XLA to fold in
                    own = list(jax.lax.optimization_barrier(own))
            gradients.append(pull_back(own) + self._prior(emissions, i))
        return contract("cl,cl", gradients[0], emissions[0]), gradients

    def _factors(self, stats: Float[Array, "tables outputs rest"]) -> list[Any]:
        """Return what multiplies each table of the statistics in |w|^2 - 2 w t."""
        w = conditional_mean(stats)
        weighted = [self.weights[m] * w[m] for m in range(len(w))]
        return [sum(a * b for a, b in zip(weighted, w, strict=True)), *(-2 * a for a in weighted)]

    def _prior(self, emissions: Emissions, sender: int) -> Float[Array, "cells 1"]:
        return self.joint.prior_costs([emission.sum(1) for emission in emissions], sender)[:, None]


def conditional_mean(
    stats: Float[Array, "tables outputs rest"],
) -> Float[Array, "tables-1 outputs rest"]:
    """Return the optimal estimates of the centred targets."""
    return ratio(stats[1:], stats[0] + NEGLIGIBLE)


def discretize(problem: Problem, grid: Grid, dtype: DTypeLike | None = None) -> System:
    """Tabulate `problem` on `grid`. This works under `jit`, `grad` and `vmap` over the problem."""
    xp = namespace(problem, grid)
    if xp is jnp:
        problem, grid = in_jax((problem, grid))
    channels = kernels(problem, grid)
    joint = joint_of(problem).of(problem, grid, channels)
    links, backlinks = zip(*map(node_links, grid.nodes, grid.cells), strict=True)
    covers = [
        apply_axes(matrices, xp.ones((nodes.size, 1)))[:, 0]
        for matrices, nodes in zip(backlinks, grid.nodes, strict=True)
    ]
    marginals = [joint.marginal(covers, i) for i in range(problem.senders)]
    senders = tuple(
        Sender(
            cells=grid.cells[i],
            levels=grid.levels[i],
            links=links[i],
            backlinks=backlinks[i],
            marginal=marginal,
            mass=apply_axes(links[i], marginal[:, None])[:, 0],
            x=grid.nodes[i].points(),
            unit=problem.channel.unit * grid.noise_gain,
            peak=problem.channel.peak,
            cost=problem.cost,
        )
        for i, marginal in enumerate(marginals)
    )
    lam = xp.zeros(problem.senders) if problem.lam is None else problem.lam
    system = System(senders, joint, channels, problem.weights, lam)

    def cast(leaf: Any) -> Array:
        is_index = getattr(leaf, "dtype", None) == "uint32"
        return xp.asarray(leaf, None if is_index else dtype or marginals[0].dtype)

    return jax.tree.map(cast, system)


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
