"""A problem's own scales, from which every default of an anneal follows.

All of this runs in NumPy, or under JAX, as the system asks.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jda.core.models import Lattice
from jda.grids.mesh import apply_axes
from jda.grids.sender import NEGLIGIBLE, Sender
from jda.grids.settings.planning import rms_inputs
from jda.grids.settings.system import System
from jda.problems.problem import Problem
from jda.pytree import Array, contract, namespace, pytree

if TYPE_CHECKING:
    from jaxtyping import Float


@pytree
class Scales:
    """
    Attributes:
        means, deviations: Of each sender's reading.
        rms: Each sender's likely rms input.
        linear: The distortion of a plain linear code on this link.
        hot: The temperature near which folds appear: the problem's unit of temperature.
        hottest: The hottest useful start for a lattice.
    """

    means: tuple[Float[Array, " _dim"], ...]
    deviations: tuple[Float[Array, " _dim"], ...]
    rms: Float[Array, " senders"]
    linear: Float[Array, ""]
    hot: Float[Array, ""]
    hottest: Float[Array, ""]

    @staticmethod
    def of(problem: Problem, system: System) -> Scales:
        xp, (mean, covariance) = namespace(system), problem.law.moments()
        means = tuple(mean[each.part] for each in problem.terminals)
        deviations = tuple(covariance.diagonal()[each.part] ** 0.5 for each in problem.terminals)
        whole, rest = _target_variances(system)
        rms = rms_inputs(problem, (whole, rest))
        lines = [
            ((s.x - means[i]) / deviations[i] * rms[i])[:, np.arange(s.levels.dim) % s.cells.dim]
            for i, s in enumerate(system.senders)
        ]
        linear = system.distortion(
            [
                Lattice().emission(blurred(sender, line, 0.4 * sender.levels.step[0]), sender)
                for sender, line in zip(system.senders, lines, strict=True)
            ]
        )
        if problem.law.dim == problem.source_dim:
            hot = (
                2 * linear
            )  # a lone reading's first transition leads to the line; folds come later
        else:
            hot = xp.maximum(critical_temperature(system), linear)
        # Where one sender alone tells little of the target, all fall silent unless the distortion
        # that they can save together outweighs the entropy, some nats each, that they give up.
        hottest = hot if problem.senders == 1 else xp.minimum(hot, whole / 5 / problem.senders)
        return Scales(means, deviations, rms, linear, hot, hottest)


def critical_temperature(system: System) -> Any:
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


def blurred(
    sender: Sender, centres: Float[Array, "nodes uses"], width: Array, floor: Array | float = 0.0
) -> Float[Array, "nodes models"]:
    """Return associations with the lattice that peak at `centres`, counted from its middle."""
    xp, u = namespace(sender, centres), centred_lattice(sender)
    gaps: Any = sum((u[:, use] - centres[:, use, None]) ** 2 for use in range(u.shape[1]))
    weight = floor + xp.exp(-0.5 * (gaps - gaps.min(1, keepdims=True)) / width**2)
    return weight / weight.sum(1, keepdims=True)


def centred_lattice(sender: Sender) -> Float[Array, "models uses"]:
    """Return the lattice's points, counted from its middle."""
    u = Lattice.mesh(sender).points()
    return u - (u[0] + u[-1]) / 2


def _target_variances(system: System) -> Sequence[Any]:
    """Return the targets' variance, and what is left of it given all but the first reading."""
    covers = [
        apply_axes(s.backlinks, np.ones((len(s.x), 1), s.x.dtype))[:, 0] for s in system.senders
    ]
    prior = (covers[0] * system.joint.prior_costs(covers, 0)).sum()
    sums = contract("c,jcr->jr", covers[0], system.joint.against_rest())
    explained = (system.weights[:, None] * sums[1:] ** 2 / (sums[0] + NEGLIGIBLE)).sum()
    shifts = system.joint.centre - (system.joint.centre * sums[0]).sum(1, keepdims=True)
    between = (system.weights[:, None] * shifts**2 * sums[0]).sum() * (shifts.shape[1] > 1)
    return prior + between, prior - explained
