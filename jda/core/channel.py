"""From what the senders emit to what the decoder knows, and back to what each input costs.

An encoder, random or not, enters as its *emission*: the table E[c, l] of how the readings in
cell c are spread over the channel levels l. Everything after that is a few matrix products.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jda.core.mesh import apply_axes, contract
from jda.core.system import Sender, System
from jda.pytree import Array, namespace

Emissions = Sequence[Array]
NEGLIGIBLE = 1e-30  # an output of lower probability is decoded to the prior estimate


def spread_points(sender: Sender, x: Array, volume: Array, u: Array) -> tuple[Array, Array]:
    """Return where in the flat emission, and how much, each quadrature point adds."""
    cell, share = sender.cells.splines(x)
    level, weight = sender.levels.splines(u)
    share = share * (volume / sender.cells.step.prod())[:, None]
    index = cell[:, :, None] * sender.levels.size + level[:, None, :]
    return index, share[:, :, None] * weight[:, None, :]


def emission_of_points(sender: Sender, x: Array, volume: Array, u: Array) -> jax.Array:
    """Return the emission of a map that sends `u` (n, p) at quadrature points `x` (n, d)."""
    index, weight = spread_points(sender, x, volume, u)
    table = jnp.zeros(sender.cells.size * sender.levels.size, weight.dtype)
    return table.at[index].add(weight, mode="promise_in_bounds").reshape(sender.cells.size, -1)


def mass_of_points(sender: Sender, x: Array, volume: Array) -> Array:
    """Return the probability that each quadrature point stands for."""
    cell, share = sender.cells.splines(x)
    return (sender.marginal[cell] * share).sum(-1) * volume / sender.cells.step.prod()


def emission_of_nodes(sender: Sender, spread: Array) -> Array:
    """Return the emission of an encoder that spreads each node over the levels."""
    return apply_axes([link.T for link in sender.links], spread)


def add_noise(table: Array, sender: Sender, moment: int = 0) -> Array:
    """Convolve the last axis, from levels to outputs, as a block-banded matrix product."""
    xp, taps = namespace(table, sender), sender.kernels[moment]
    block = len(taps) - 1
    offset = np.arange(2 * block) - np.arange(block)[:, None]
    band = xp.where((offset >= 0) & (offset <= block), taps[offset.clip(0, block)], 0)
    lead = table.shape[:-1]
    out = xp.reshape(table, (-1, *sender.levels.shape))
    for count in sender.levels.shape:
        out = xp.moveaxis(out, 1, -1)
        rest, blocks = out.shape[:-1], -(-count // block)
        rows = xp.pad(out.reshape(-1, count), ((0, 0), (0, blocks * block - count)))
        wide = contract("ri,io->ro", rows.reshape(-1, block), band).reshape(-1, blocks, 2, block)
        head = xp.pad(wide[:, :, 0], ((0, 0), (0, 1), (0, 0)))
        tail = xp.pad(wide[:, :, 1], ((0, 0), (1, 0), (0, 0)))
        out = (head + tail).reshape(*rest, -1)
    return out.reshape(*lead, -1)


def statistics(system: System, emissions: Emissions, sender: int = 0) -> Array:
    """Return the density of what the decoder sees, then each target times it (eq. 30).

    The shape is (1 + m, a, b), where b runs over the outputs of `sender`, and a over the other
    sender's outputs or the side information. The product with the emission of `sender` comes last,
    which makes the gradient with respect to it cheap.
    """
    own = system.senders[sender]
    if len(system.senders) == 1:
        mixed = contract("jcz,cl->jzl", system.tables, emissions[0])
        if own.control:  # U = Y - N, so it is -N that remains to be estimated
            return namespace(mixed).stack([add_noise(mixed[0], own), -add_noise(mixed[0], own, 1)])
        return add_noise(mixed, own)
    other = add_noise(emissions[1 - sender], system.senders[1 - sender])
    tables = system.tables if sender == 0 else system.tables.swapaxes(1, 2)
    seen = contract("jcd,da->jca", tables, other)
    return contract("jca,cb->jab", seen, add_noise(emissions[sender], own))


def conditional_mean(stats: Array) -> Array:
    """Return the optimal estimates of the centred targets."""
    return stats[1:] / (stats[0] + NEGLIGIBLE)


def squared_error(system: System, emissions: Emissions, stats: Array, w: Array) -> Array:
    """Return the distortion of the decoder table `w`."""
    rows = [emission.sum(1) for emission in emissions]
    other = rows[1] if len(rows) == 2 else 1.0
    prior = (rows[0] * (system.square * other).sum(1)).sum()
    return prior + (system.weights * (w * (w * stats[0] - 2 * stats[1:])).sum((1, 2))).sum()


def optimal_distortion(system: System, emissions: Emissions, sender: int = 0) -> jax.Array:
    """Return D under the optimal decoder, whose own change adds nothing to the gradient."""
    stats = statistics(system, emissions, sender)
    w = jax.lax.stop_gradient(conditional_mean(stats))
    return squared_error(system, emissions, stats, w)


def cost_gradient(system: System, emissions: Emissions, sender: int) -> tuple[jax.Array, jax.Array]:
    """Return D and its gradient with respect to one sender's emission."""

    def of_own(emission: Array) -> jax.Array:
        both = [emission if i == sender else e for i, e in enumerate(emissions)]
        return optimal_distortion(system, both, sender)

    return jax.value_and_grad(of_own)(emissions[sender])


def at_nodes(sender: Sender, gradient: Array) -> Array:
    """Turn a cost gradient into the cost table: spline coefficients over u of E{|t - w|^2 | x, u}.

    With the decoder held, D is linear in one emission, so the two differ only by the nodes' mass.
    """
    return apply_axes(sender.links, gradient) * (1 / (sender.mass[:, None] + NEGLIGIBLE))
