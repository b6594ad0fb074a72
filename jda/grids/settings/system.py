"""A named setting on a grid. It supplies the protocol `jda.core.System`."""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Float

from jda.grids.mesh import apply_axes
from jda.grids.scales import SILENT, PowerLimit, Scales, line_emissions
from jda.grids.sender import NEGLIGIBLE, Emissions, Sender, conditional_mean, node_links, word_error
from jda.grids.settings.grid import Grid
from jda.grids.settings.joints import Joint
from jda.grids.settings.kernels import Kernel, kernels
from jda.grids.settings.planning import joint_of, rms_inputs
from jda.grids.transforms import in_dtype, in_jax, varying
from jda.problems.problem import Problem
from jda.pytree import Array, contract, namespace, pytree


@pytree
class SettingSystem:
    """A discretised setting.

    Attributes:
        kernels: The channel, for each port of the receiver.
        lam: The price of each sender's power; zero where the problem has none.
        means, deviations, rms: As in `Scales`.
    """

    senders: tuple[Sender, ...]
    joint: Joint
    kernels: tuple[Kernel, ...]
    weights: Float[Array, " targets"]
    lam: Float[Array, " senders"]
    limit: PowerLimit
    means: tuple[Float[Array, " _dim"], ...]
    deviations: tuple[Float[Array, " _dim"], ...]
    rms: Float[Array, " senders"]

    @property
    def hops(self) -> int:
        return 1

    def given(self, emissions: Emissions) -> SettingSystem:
        return self

    def with_lam(self, lam: ArrayLike) -> SettingSystem:
        price = jnp.broadcast_to(jnp.asarray(lam, self.lam.dtype), self.lam.shape)
        return dataclasses.replace(self, lam=price)

    def with_limit(self, limit: PowerLimit) -> SettingSystem:
        return dataclasses.replace(self, limit=limit)

    def scales(self) -> Scales:
        xp, count = namespace(self), len(self.senders)
        linear = self.distortion(
            line_emissions(self.senders, self.means, self.deviations, self.rms)
        )
        if count == 1 and self.joint.centre.shape[1] == 1:
            # With no side information, the first transition leads to the line. Folds come later.
            hot = 2 * linear
        else:
            hot = xp.maximum(critical_temperature(self), linear)
        hottest = hot
        if count > 1:
            variance, _ = _target_variances(self.senders, self.joint, self.weights)
            hottest = xp.minimum(hot, SILENT * variance / count)
        return Scales(self.means, self.deviations, self.rms, linear, hot, hottest)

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
        stats = self.statistics(emissions)
        return self.squared_error(emissions, stats, conditional_mean(stats))

    def decoder(self, emissions: Emissions) -> Float[Array, "outputs rest targets"]:
        w = conditional_mean(self.statistics(emissions)) + self.joint.centre[:, None]
        return namespace(w).moveaxis(w, 0, -1)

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

    def _factors(self, stats: Float[Array, "tables outputs rest"]) -> list[Array]:
        """Return what multiplies each table of the statistics in |w|^2 - 2 w t."""
        w = conditional_mean(stats)
        weighted = [self.weights[m] * w[m] for m in range(len(w))]
        square = functools.reduce(operator.add, (a * b for a, b in zip(weighted, w, strict=True)))
        return [square, *(-2 * a for a in weighted)]

    def _prior(self, emissions: Emissions, sender: int) -> Float[Array, "cells 1"]:
        return self.joint.prior_costs([emission.sum(1) for emission in emissions], sender)[:, None]


def discretize_setting(
    problem: Problem, grid: Grid, dtype: DTypeLike | None = None
) -> SettingSystem:
    """Tabulate `problem` on `grid`, in NumPy or under JAX."""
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
            nodes=grid.nodes[i],
            levels=grid.levels[i],
            links=links[i],
            backlinks=backlinks[i],
            marginal=marginal,
            mass=apply_axes(links[i], marginal[:, None])[:, 0],
            x=grid.nodes[i].points(),
            unit=problem.channel.unit * grid.noise_gain,
            peak=problem.channel.peak,
            cost=problem.cost,
            word_error=word_error(problem.channel),
        )
        for i, marginal in enumerate(marginals)
    )
    lam = xp.zeros(problem.senders) if problem.lam is None else problem.lam
    variances = None if problem.lam is None else _target_variances(senders, joint, problem.weights)
    mean, covariance = problem.law.moments()
    limit = _power_limit(problem)
    system = SettingSystem(
        senders=senders,
        joint=joint,
        kernels=channels,
        weights=problem.weights,
        lam=lam,
        limit=limit,
        means=tuple(mean[each.part] for each in problem.terminals),
        deviations=tuple(covariance.diagonal()[each.part] ** 0.5 for each in problem.terminals),
        rms=rms_inputs(problem, variances),
    )
    return in_dtype(system, dtype or marginals[0].dtype).with_limit(limit)


def _power_limit(problem: Problem) -> PowerLimit:
    limits, count = problem.power_limits(), problem.senders
    return PowerLimit(
        limits=np.ones(count) if limits is None else limits,
        pool=np.ones((count, count)) if problem.shared_power else np.eye(count),
        priced=np.array(limits is None),
        spare=np.full(count, problem.may_spare_power),
    )


def critical_temperature(system: SettingSystem) -> Float[Array, ""]:
    """Return the T below which the first encoder, if it says nothing, becomes unstable.

    A small signal f(x) of unit variance gains E|Cov(t, f | rest)|^2 in distortion and loses half
    a nat, where the rest is the side information or the other sources. So the critical temperature
    is twice the top eigenvalue of that form, and its eigenfunction is the first fold to appear.
    """
    xp, links = namespace(system), system.senders[0].links
    law, *moments = (apply_axes(links, table) for table in system.joint.against_rest())
    own, rest = law.sum(1, keepdims=True) + 1e-7, law.sum(0) + NEGLIGIBLE
    blocks = [
        (moment - law * (moment.sum(0) / rest)) * xp.sqrt(weight / own) / xp.sqrt(rest)
        for weight, moment in zip(system.weights, moments, strict=True)
    ]
    form = xp.hstack(blocks)
    gram = contract("na,nb->ab" if form.shape[1] < len(form) else "an,bn->ab", form, form)
    return 2 * xp.linalg.eigvalsh(gram)[-1]


def _target_variances(
    senders: Sequence[Sender], joint: Joint, weights: Float[Array, " targets"]
) -> tuple[Array, Array]:
    """Return the targets' variance, and what is left of it given all but the first reading."""
    covers = [apply_axes(s.backlinks, np.ones((len(s.x), 1), s.x.dtype))[:, 0] for s in senders]
    prior = (covers[0] * joint.prior_costs(covers, 0)).sum()
    sums = contract("c,jcr->jr", covers[0], joint.against_rest())
    explained = (weights[:, None] * sums[1:] ** 2 / (sums[0] + NEGLIGIBLE)).sum()
    shifts = joint.centre - (joint.centre * sums[0]).sum(1, keepdims=True)
    between = (weights[:, None] * shifts**2 * sums[0]).sum() if shifts.shape[1] > 1 else 0.0
    return prior + between, prior - explained
