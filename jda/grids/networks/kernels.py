"""A network's channels and source, as tables over the axes of their variables."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import scipy
from jaxtyping import Float

from jda.grids.mesh import PAD, Mesh, fit_splines
from jda.grids.networks.grid import NetworkGrid, Role
from jda.problems.distributions import gaussian
from jda.problems.network import ChannelNode, Network, ReceiverNode
from jda.problems.responses import AdditiveNoise
from jda.pytree import Array, namespace

SPLINE_VARIANCE, BIN_VARIANCE = 1 / 3, 1 / 12  # in square steps
SPREADS = {Role.POINTS: 0.0, Role.SPLINES: SPLINE_VARIANCE, Role.BINS: -BIN_VARIANCE}
LEAST_NOISE = 0.4  # the share of a noise's variance that stays, whatever the B-splines add


def channel_tables(
    channel: ChannelNode, grid: NetworkGrid, roles: Mapping[str, Role]
) -> list[Array]:
    """Return the tables that take each term to the common step of a sum, and then the kernel.

    Each input was spread by a B-spline, which acts as a little noise. The kernel has so much less.
    """
    terms, spreads, tables = [], [], []
    for name, gain in zip(channel.hears, channel.gains, strict=True):
        terms.append(gain * grid.axes[name].axis(0))
        share = SPREADS[roles.get(name, Role.SPLINES)]
        spreads.append(share * (gain * grid.axes[name].step[0]) ** 2)
    for term, mesh in zip(terms, grid.terms[channel.name], strict=False):
        tables.append(mesh.basis(0, term))
        spreads.append(SPLINE_VARIANCE * mesh.step[0] ** 2)
    total = grid.input(channel.name).axis(0) if tables else terms[0]
    role, xp = roles[channel.name], namespace(channel, grid)
    kernel = _KERNELS[role](channel, grid, total[:, None], sum(spreads[1:], spreads[0]))
    kernel = kernel / (kernel.sum(-1, keepdims=True) + 1e-30)
    if channel.link.loss is not None:
        lost = channel.link.loss_rate
        kernel = xp.concatenate([(1 - lost) * kernel, lost + 0 * kernel[..., :1]], -1)
    if role is Role.BINS:
        kernel = xp.pad(kernel, [(0, 0), (PAD, PAD)])
    return [*tables, kernel]


def output_count(channel: ChannelNode, grid: NetworkGrid, role: Role) -> int:
    """Return the length of a kernel's last axis."""
    faded = grid.received.get(channel.name)
    count = grid.axes[channel.name].size if faded is None else len(faded.y)
    return count + (channel.link.loss is not None and role is not Role.BINS)


def _deviation(channel: ChannelNode, grid: NetworkGrid, spread: Array) -> Array:
    variance = (channel.link.channel.unit * grid.noise_gain) ** 2
    return namespace(variance, spread).maximum(variance - spread, LEAST_NOISE * variance) ** 0.5


def _at_points(channel: ChannelNode, grid: NetworkGrid, total: Array, spread: Array) -> Array:
    xp, y = namespace(total, grid), grid.axes[channel.name].axis(0)
    square = ((y - total) / _deviation(channel, grid, spread)) ** 2
    return xp.where(square < 120, xp.exp(-0.5 * xp.minimum(square, 120)), 0)


def _on_splines(channel: ChannelNode, grid: NetworkGrid, total: Array, spread: Array) -> Array:
    own = SPLINE_VARIANCE * grid.axes[channel.name].step[0] ** 2
    return _at_points(channel, grid, total, spread + own)


def _in_bins(channel: ChannelNode, grid: NetworkGrid, total: Array, spread: Array) -> Array:
    """Return the chance of each bin. The outer ones have no end, and any gain is not known."""
    law, bins, xp = channel.link.channel, grid.axes[channel.name], namespace(total, channel, grid)
    centres = bins.axis(0)[PAD : bins.size - PAD - (channel.link.loss is not None)]
    if law.symbols:
        return law.likelihood(centres, np.ones(1), total)
    ndtr = scipy.special.ndtr if xp is np else jax.scipy.special.ndtr
    gains, chances = grid.gains.get(channel.name, (np.ones(1, total.dtype),) * 2)
    edges = centres[1:] - bins.step[0] / 2
    below = sum(
        chance * ndtr((edges - h * total) / _deviation(channel, grid, h**2 * spread))
        for h, chance in zip(gains, chances, strict=True)
    )
    return xp.maximum(xp.diff(below, prepend=0.0, append=1.0), 0)


def _with_gains(channel: ChannelNode, grid: NetworkGrid, total: Array, spread: Array) -> Array:
    law: Any = channel.link.channel
    noise = AdditiveNoise(gaussian(0.0, (law.unit * grid.noise_gain) ** 2))
    y, gain, weight = grid.received[channel.name]
    table = dataclasses.replace(law, response=noise).likelihood(y, gain, total) * weight
    for _ in range(2 * len(channel.hears)):  # each term has its own B-spline, and that of the sum
        table, _ = fit_splines(table, table[None][:0], [0], rounds=8)
    return table


_KERNELS = {
    Role.POINTS: _at_points,
    Role.SPLINES: _on_splines,
    Role.BINS: _in_bins,
    Role.FADED: _with_gains,
}


def source_table(
    network: Network,
    grid: NetworkGrid,
    roles: Mapping[str, Role],
    splined: Collection[str],
    read: Sequence[str],
    receiver: ReceiverNode | None,
) -> Float[Array, "moments ..."]:
    """Return the law of the variables `read`, then each target times it, then |t|^2 times it.

    The targets are the receiver's, less their means. The axes in `splined` hold the coefficients of
    B-splines, and the others hold probabilities. With no receiver, there is only the law.
    """
    wants = receiver.wants if receiver else ()
    (law, names), xp = network.marginal([*read, *wants]), namespace(network, grid)
    at, dim = network.indices(names), len(names)
    v = xp.stack(xp.meshgrid(*(grid.axes[name].axis(0) for name in names), indexing="ij"), -1)
    density = xp.exp(law.log_density(v if law.smooth else xp.clip(v, *grid.support[:, at])))
    density = density / density.max()
    values = density[None][:0]
    if receiver:
        matrix = network.targets(receiver)[:, at]
        targets = xp.moveaxis((v - law.moments()[0]) @ matrix.T, -1, 0)
        bins = xp.stack([grid.axes[n].step[0] if roles[n] is Role.BINS else 0.0 for n in names])
        within = BIN_VARIANCE * ((matrix * bins) ** 2).sum()
        values = xp.concatenate([targets, (targets**2).sum(0, keepdims=True) + within])
    splined = [name for name in splined if name in read]
    density, values = fit_splines(density, values, [names.index(name) for name in splined])
    table, total = xp.concatenate([density[None], density * values]), density
    for a, name in enumerate(names):
        cover = _cover(grid.axes[name], roles[name]).reshape(-1, *[1] * (dim - 1 - a))
        table, total = table if name in splined else table * cover, total * cover
    kept = [name for name in names if name in read]
    table = table.sum(tuple(1 + a for a, name in enumerate(names) if name not in read))
    return table.transpose(0, *(1 + kept.index(name) for name in read)) / total.sum()


def _cover(line: Mesh, role: Role) -> np.ndarray:
    """Return the share of each point's cell or B-spline that lies within the source's box."""
    cover = np.ones(line.size)
    edge = [0, 1 / 24, 1 / 2, 23 / 24] if role is Role.SPLINES else [0, 0]
    cover[: len(edge)] = edge
    return cover * cover[::-1]
