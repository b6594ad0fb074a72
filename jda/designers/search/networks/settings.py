"""Networks that have the structure of a named setting, whose own designer is tuned for it."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from jda.codes.encoders import Encoder
from jda.codes.memoryless import MemorylessCode
from jda.codes.network import FrontEnd, NetworkCode, PlainDecoder, ReceiverDecoder, Receivers
from jda.errors import InputError
from jda.problems import settings
from jda.problems.channels import LinkRecord
from jda.problems.distributions import Distribution, GaussianMixture
from jda.problems.network import ChannelNode, Network, SenderNode
from jda.problems.objective import LinearTarget
from jda.problems.problem import Problem
from jda.pytree import Array


class NamedSetting(NamedTuple):
    """A network as a `Problem`, in units in which each gain and each noise deviation is 1.

    Attributes:
        senders: The network's number of each of the problem's senders.
        ratios: Their channel inputs in the problem, over those in the network.
        seen: What the receiver sees, in the order of the problem's decoder.
    """

    problem: Problem
    senders: list[int]
    ratios: np.ndarray
    seen: list[str]

    def encoders(self, found: Sequence[Encoder]) -> tuple[Encoder, ...]:
        """Return the problem's encoders in the network's own units and order."""
        return tuple(found[k].scaled(1 / self.ratios[k]) for k in np.argsort(self.senders))

    def code(self, network: Network, found: MemorylessCode) -> NetworkCode:
        """Return the problem's code in the network's own units and order."""
        sees = network.receivers[0].sees
        units = {channel.name: _unit(channel) for channel in network.channels}
        scale = np.array([1 / units.get(name, 1.0) for name in self.seen])
        decoder = ReceiverDecoder(
            front=dataclasses.replace(FrontEnd.plain(len(sees)), scale=scale),
            decoder=cast(PlainDecoder, found.allowing_loss().decoder),
            order=tuple(map(sees.index, self.seen)),
            gains=tuple(map(network.fading(sees).index, network.fading(self.seen))),
        )
        return NetworkCode(network, self.encoders(found.encoders), Receivers((decoder,)))


def with_one_receiver(network: Network) -> Network | None:
    """Return the network with its receivers joined, if there are several and all see the same."""
    first, *others = network.receivers
    alike = all(set(r.sees) == set(first.sees) and r.sums is None for r in network.receivers)
    if not (others and alike):
        return None
    wants = tuple(dict.fromkeys(name for r in network.receivers for name in r.wants))
    return dataclasses.replace(network, receivers=(dataclasses.replace(first, wants=wants),))


def as_setting(network: Network) -> NamedSetting | None:
    """Return the setting with this network's structure, if there is one.

    It has one receiver that wants all that the senders read or one weighted sum of it, and links
    that are all alike.
    """
    receiver, senders = network.receivers[0], network.transmitters
    heard = [name for channel in network.channels for name in channel.hears]
    read = [name for sender in senders for name in sender.sees]
    side = [name for name in receiver.sees if name in network.names]
    if (
        len(network.receivers) > 1
        or sorted(read) != sorted(receiver.wants)
        or sorted(heard) != sorted(name for sender in senders for name in sender.sends)
        or len(side) + len(network.channels) != len(receiver.sees)
        or (side and len(senders) > 1)
    ):
        return None
    order = sorted(range(len(senders)), key=lambda i: receiver.wants.index(senders[i].sees[0]))
    nodes = [senders[i] for i in order]
    hearing = {name: channel for channel in network.channels for name in channel.hears}
    ports = list(dict.fromkeys(hearing[name].name for node in nodes for name in node.sends))
    shared = len(ports) == 1 < len(nodes)
    law = _law(network, [*receiver.wants, *side])
    ratios = [{_ratio(hearing[name], name) for name in node.sends} for node in nodes]
    links = [_keywords(node, hearing[name], name) for node in nodes for name in node.sends]
    if (
        law is None
        or [name for node in nodes for name in node.sees] != list(receiver.wants)
        or len({len(node.sees) for node in nodes[1:]}) > 1
        or not (shared or len(ports) == len(heard))
        or any(len(own) > 1 or 0 in own for own in ratios)
        or any(link != links[0] for link in links)
        or (
            "packet_loss" in links[0] and len(heard) > len(nodes)
        )  # a setting loses all uses at once
    ):
        return None
    ratio = np.array([own.pop() for own in ratios])
    powers = np.array([node.rms for node in nodes]) ** 2 * ratio**2
    keywords = {**links[0], "csnr": None if nodes[0].bits else 10 * np.log10(powers)}
    try:
        problem = _problem(nodes, law, receiver.sums, shared, keywords)
    except InputError:
        return None
    return NamedSetting(problem, order, ratio, [*ports, *side]) if problem else None


def _problem(
    nodes: Sequence[SenderNode],
    law: Distribution,
    sums: Array | None,
    shared: bool,
    keywords: dict[str, Any],
) -> Problem | None:
    dim, uses = len(nodes[0].sees), tuple(len(node.sends) for node in nodes)
    keywords = keywords | {"source": law, "source_dim": dim}
    if len(nodes) == 1:
        build = settings.side_info if law.dim > dim else settings.point_to_point
        return build(channel_dim=uses[0], **keywords) if sums is None else None
    keywords |= {"channel_dim": uses, "senders": len(nodes), "shared_channel": shared}
    if sums is None:
        return settings.distributed(**keywords)
    # Two senders' designer serves any weights, and that of more senders the plain sum.
    if sums.shape != (1, len(nodes)) or not (sums if len(nodes) == 2 else sums == 1).all():
        return None
    problem = settings.function_computation("sum", **keywords)
    return dataclasses.replace(problem, target=LinearTarget(sums))


def _law(network: Network, names: Sequence[str]) -> Distribution | None:
    law, at = network.source, network.indices(names)
    if isinstance(law, GaussianMixture):
        return GaussianMixture(law.weights, law.means[:, at], law.covariances[:, at][..., at])
    return law if tuple(names) == network.names else None


def _unit(channel: ChannelNode) -> float:
    return 1.0 if channel.link.channel.symbols else float(channel.link.channel.unit)


def _ratio(channel: ChannelNode, name: str) -> float:
    return float(channel.gains[channel.hears.index(name)]) / _unit(channel)


def _keywords(sender: SenderNode, channel: ChannelNode, name: str) -> LinkRecord:
    peak: LinkRecord = (
        {} if sender.peak is None else {"peak": float(sender.peak) * abs(_ratio(channel, name))}
    )
    return channel.in_noise_units().keywords() | peak
