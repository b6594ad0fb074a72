"""From what the senders emit to what the decoder knows, and back to what each input costs.

An encoder, random or not, enters as its *emission*: the table E[c, l] of how the readings in
cell c are spread over the channel levels l. Everything after that is a few matrix products.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jda.core.mesh import add_at, apply_axes, contract, transposed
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
    table = add_at(sender.cells.size * sender.levels.size, index, weight)
    return table.reshape(sender.cells.size, -1)


def mass_of_points(sender: Sender, x: Array, volume: Array) -> Array:
    """Return the probability that each quadrature point stands for."""
    return sender.cells.interpolate(sender.marginal, x) * volume / sender.cells.step.prod()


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


def _given_cells(system: System, emissions: Emissions, sender: int) -> Array:
    """Return the tables over one sender's cells and what else the decoder sees: (1 + m, c, a)."""
    if len(system.senders) == 1:
        return system.tables
    other = add_noise(emissions[1 - sender], system.senders[1 - sender])
    return contract("jcd,da->jca", system.mirrored if sender else system.tables, other)


def _few_columns(given: Array) -> bool:
    """Say whether it is cheaper to add the noise after the product with the tables than before."""
    return len(given) * given.shape[2] < given.shape[1]


def _received(given: Array, emission: Array, own: Sender) -> Array:
    """Return `statistics` from the tables over the sender's cells."""
    xp = namespace(given, emission)
    if not _few_columns(given):
        noisy = transposed(add_noise(emission, own))
        return xp.stack([contract("bc,ca->ba", noisy, table) for table in given])
    mixed = contract("jca,cl->jal", given, emission)
    if own.control:  # U = Y - N, so it is -N that remains to be estimated
        return xp.stack([add_noise(mixed[0], own), -add_noise(mixed[0], own, 1)]).swapaxes(1, 2)
    return add_noise(mixed, own).swapaxes(1, 2)


def statistics(system: System, emissions: Emissions) -> Array:
    """Return the density of what the decoder sees, then each target times it (eq. 30).

    The shape is (1 + m, outputs of sender 1, outputs of sender 2 or side information).
    """
    given = _given_cells(system, emissions, 0)
    return _received(given, emissions[0], system.senders[0])


def conditional_mean(stats: Array) -> Array:
    """Return the optimal estimates of the centred targets."""
    return stats[1:] / (stats[0] + NEGLIGIBLE)


def _prior_costs(system: System, emissions: Emissions, sender: int) -> Array:
    """Return E |t|^2 as spline coefficients on one sender's cells."""
    if len(emissions) == 1:
        return system.square.sum(1)
    return contract(
        "ab,b->a" if sender == 0 else "ab,a->b", system.square, emissions[1 - sender].sum(1)
    )


def squared_error(system: System, emissions: Emissions, stats: Array, w: Array) -> Array:
    """Return the distortion of the decoder table `w`."""
    prior = (emissions[0].sum(1) * _prior_costs(system, emissions, 0)).sum()
    return prior + (system.weights * (w * (w * stats[0] - 2 * stats[1:])).sum((1, 2))).sum()


def optimal_distortion(system: System, emissions: Emissions) -> Array:
    """Return D under the optimal decoder, whose own change adds nothing to the gradient."""
    stats = statistics(system, emissions)
    return squared_error(system, emissions, stats, jax.lax.stop_gradient(conditional_mean(stats)))


def cost_gradient(system: System, emissions: Emissions, sender: int) -> tuple[Array, Array]:
    """Return D under the optimal decoder, and its gradient with respect to one emission.

    Expanding |t - w|^2 leaves one matrix product for each table.
    """
    own, emission = system.senders[sender], emissions[sender]
    given, prior = _given_cells(system, emissions, sender), _prior_costs(system, emissions, sender)
    stats = _received(given, emission, own)
    w = conditional_mean(stats)
    weighted = [system.weights[m] * w[m] for m in range(len(w))]
    factors = [sum(a * b for a, b in zip(weighted, w, strict=True)), *(-2 * a for a in weighted)]
    if not _few_columns(given):
        at_outputs = sum(contract("ca,ba->cb", *pair) for pair in zip(given, factors, strict=True))
        (gradient,) = jax.linear_transpose(lambda e: add_noise(e, own), emission)(at_outputs)
    else:
        through = jax.linear_transpose(lambda e: _received(given, e, own), emission)
        (gradient,) = through(jnp.stack(factors))
    gradient = gradient + prior[:, None]
    return contract("cl,cl", gradient, emission), gradient  # with w held, D is linear in it


def at_nodes(sender: Sender, gradient: Array) -> Array:
    """Turn a cost gradient into the cost table: spline coefficients over u of E{|t - w|^2 | x, u}.

    With the decoder held, D is linear in one emission, so the two differ only by the nodes' mass.
    """
    return apply_axes(sender.links, gradient) * (1 / (sender.mass[:, None] + NEGLIGIBLE))
