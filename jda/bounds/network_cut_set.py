"""The cut-set bound: no receiver learns more than any cut between it and the source can carry."""

import itertools
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from jda.bounds.opta import water_filling
from jda.problems.channels import AnalogChannel
from jda.problems.distributions import is_normal
from jda.problems.network import ChannelNode, Network, ReceiverNode

MOST_CHANNELS = 8  # upstream of a receiver, among which all cuts are tried
MOST_TANGENTS, GAP_NATS = 100, 1e-6  # the search for a split of power ends at either
LEAST_SHARE = 1e-12  # at none, a tangent can be vertical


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
    if len(channels) > MOST_CHANNELS:
        return
    found: list[set[str]] = []
    for size in range(len(channels)):
        for cut in itertools.combinations(channels, size):
            names = {channel.name for channel in cut}
            if not any(each <= names for each in found) and not unknown & network.ancestors(
                receiver.sees, up_to=names
            ):
                found.append(names)
                yield cut


def _capacity(network: Network, cut: Sequence[ChannelNode]) -> float:
    """Return the most nats through these channels, with their inputs adding in phase.

    Each channel's nats are concave in the shares of power that the uses get, so its tangents lie
    above them. The best split under some tangents (Kelley's cutting planes) never gives too little.
    """
    from scipy import optimize

    senders = network.transmitters
    sends = [name for sender in senders for name in sender.sends]
    owners = np.repeat(np.eye(len(senders)), network.channel_dims, axis=1)
    totals = np.array([sender.rms**2 * len(sender.sends) for sender in senders]) @ owners
    digital = [node for node in cut if node.link.channel.symbols]
    analog = [node for node in cut if not node.link.channel.symbols]
    fixed = sum(float(node.link.capacity(0.0)) for node in digital)
    if not analog:
        return fixed
    amplitudes = np.array([_gains(node, sends) for node in analog]) * np.sqrt(totals)
    arriving = np.array([1 - node.link.loss_rate for node in analog])
    ceilings = np.array([_ceiling(node) for node in analog])

    def tangents(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each channel's nats without its converter, and their slopes by the shares."""
        heard = amplitudes @ np.sqrt(shares)
        slopes = (heard / (1 + heard**2))[:, None] * amplitudes / (2 * np.sqrt(shares))
        return np.log1p(heard**2) / 2, slopes

    best = shares = 1 / owners.sum(1) @ owners
    reached, bound, planes, heights = 0.0, np.inf, [], []
    for _ in range(MOST_TANGENTS):
        nats, slopes = tangents(shares)
        if (total := arriving @ np.minimum(nats, ceilings)) > reached:
            best, reached = shares, total
        if len(sends) == len(senders):
            return fixed + reached
        planes.append(np.c_[-slopes, np.eye(len(analog))])
        heights.append(nats - slopes @ shares)
        fit = optimize.linprog(  # over the shares, and then each channel's nats
            np.r_[np.zeros(len(sends)), -arriving],
            A_ub=np.concatenate(planes),
            b_ub=np.concatenate(heights),
            A_eq=np.c_[owners, np.zeros((len(senders), len(analog)))],
            b_eq=np.ones(len(senders)),
            bounds=[(0, 1)] * len(sends) + [(0, ceiling) for ceiling in ceilings],
        )
        if not fit.success:
            break
        bound = -fit.fun
        if bound < reached + GAP_NATS:
            break
        shares = np.maximum((best + fit.x[: len(sends)]) / 2, LEAST_SHARE)
    return fixed + max(bound, reached)


def _gains(node: ChannelNode, sends: Sequence[str]) -> list[float]:
    """Return the magnitude of each channel input's gain, in noise deviations."""
    gains = dict(zip(node.hears, np.abs(node.gains) / node.link.channel.unit, strict=True))
    return [gains.get(name, 0.0) for name in sends]


def _ceiling(node: ChannelNode) -> float:
    """Return the nats of the converter. Neither it nor fading lets a channel carry more."""
    channel = node.link.channel
    converter = channel.converter if isinstance(channel, AnalogChannel) else None
    return converter.bits * np.log(2) if converter else np.inf
