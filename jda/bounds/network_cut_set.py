"""The cut-set bound: no receiver learns more than any cut between it and the source can carry."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from jda.bounds.opta import water_filling
from jda.problems.distributions import is_normal
from jda.problems.network import ChannelNode, Network, ReceiverNode

MOST_CHANNELS = 8  # upstream of a receiver, among which all cuts are tried


def cut_set_distortion(network: Network) -> float | None:
    """Return a D that no code at any delay can pass, or None if the source is not Gaussian.

    Each receiver is bounded as if the network served it alone. It is also told the source
    variables that its channels hear, which is no help against interference alone (Costa).
    """
    if not is_normal(network.source):
        return None
    least = sum(float(r.weight) * _least_error(network, r) for r in network.receivers)
    return least if least > 1e-12 * float(network.signal) else None


def _least_error(network: Network, receiver: ReceiverNode) -> float:
    upstream = network.ancestors(receiver.sees)
    channels = [channel for channel in network.channels if channel.name in upstream]
    known = {*receiver.sees, *(n for c in channels for n in c.hears)} & set(network.names)
    read = upstream & set(network.names)
    before, after = (_error_given(network, receiver, given) for given in (known, read))
    cuts = _cuts(network, receiver, channels, read - known)
    rate = min(_capacity(network, cut) for cut in cuts)
    return float(np.trace(after)) + water_filling(np.linalg.eigvalsh(before - after), rate)


def _error_given(network: Network, receiver: ReceiverNode, given: Collection[str]) -> np.ndarray:
    covariance, targets = network.source.moments()[1], np.asarray(network.targets(receiver))
    z = network.indices(sorted(given))
    left = covariance - covariance[:, z] @ np.linalg.solve(covariance[np.ix_(z, z)], covariance[z])
    return targets @ left @ targets.T


def _cuts(
    network: Network, receiver: ReceiverNode, channels: list[ChannelNode], unknown: set[str]
) -> Iterator[Sequence[ChannelNode]]:
    """Yield the least sets of channels through which all ways from the unknown readings lead."""
    yield [channel for channel in channels if channel.name in receiver.sees]
    found: list[set[str]] = []
    for size in range(len(channels) * (len(channels) <= MOST_CHANNELS)):
        for cut in itertools.combinations(channels, size):
            names = {channel.name for channel in cut}
            if not any(each <= names for each in found) and not unknown & network.ancestors(
                receiver.sees, up_to=names
            ):
                found.append(names)
                yield cut


def _capacity(network: Network, cut: Sequence[ChannelNode]) -> float:
    """Return the most nats through these channels, with their inputs adding in phase."""
    from scipy import optimize

    senders = network.transmitters
    sends = [name for sender in senders for name in sender.sends]
    owners = np.repeat(np.eye(len(senders)), network.channel_dims, axis=1)
    totals = np.array([sender.rms**2 * len(sender.sends) for sender in senders]) @ owners

    def nats(shares: np.ndarray) -> float:
        rms = dict(zip(sends, np.sqrt(np.maximum(shares, 0) * totals), strict=True))
        return sum(
            _nats(c, (np.abs(c.gains) @ [rms.get(name, 0.0) for name in c.hears]) ** 2) for c in cut
        )

    even = 1 / owners.sum(1) @ owners
    if len(sends) == len(senders):
        return nats(even)
    whole = optimize.LinearConstraint(owners, 1, 1)  # the sum is concave in the split of power
    fit = optimize.minimize(
        lambda s: -nats(s), even, bounds=[(0, 1)] * len(sends), constraints=whole, tol=1e-10
    )
    return max(nats(even), -fit.fun)


def _nats(node: ChannelNode, power: float) -> float:
    """Neither fading nor a converter lets a Gaussian channel carry more."""
    channel: Any = node.link.channel
    if channel.symbols:
        return float(node.link.capacity(None))
    most = channel.converter.bits * np.log(2) if channel.converter else np.inf
    return float((1 - node.link.loss_rate) * min(np.log1p(power / channel.unit**2) / 2, most))
