"""Small descriptions, and codes for them that need no search."""

import functools

import numpy as np

import jda
from jda.bounds.network_linear import LinearCode
from jda.designers.base import Request
from jda.designers.search.networks import plan
from jda.designers.search.networks.designer import as_solution
from jda.designers.search.networks.results import simulated
from jda.designers.search.networks.starts import Starts
from jda.designers.waves import zigzag


def describe(source, senders, channels, receivers):
    """Return a description whose variables have names of one letter.

    The source is a covariance or a law of a, b and c. A sender is (sees, sends, keys), a channel
    is (hears, keys), and a receiver is (sees, wants).
    """
    given = "covariance" if isinstance(source, list) else "law"
    count = len(source) if isinstance(source, list) else source.dim
    return {
        "source": {"names": list("abc"[:count]), given: source},
        "senders": {
            f"s{k}": {"sees": list(sees), "sends": list(sends), **keys}
            for k, (sees, sends, keys) in enumerate(senders)
        },
        "channels": {name: {"hears": hears, **keys} for name, (hears, keys) in channels.items()},
        "receivers": {
            f"r{k}": {"sees": list(sees), "wants": list(wants)}
            for k, (sees, wants) in enumerate(receivers)
        },
    }


def pair(rho):
    return [[1, rho], [rho, 1]]


def relay(power=30.0, gain=0.4, **first_hop):
    return describe(
        [[1]],
        [("a", "u", {"power": power}), ("r", "v", {"power": 10})],
        {"r": ({"u": 2}, first_hop), "y": ({"u": gain}, {}), "z": ({"v": 1}, {})},
        [("yz", "a")],
    )


def feedback(**first_use):
    return describe(
        [[1]],
        [("a", "u", {"power": 4}), ("ay", "v", {"power": 3})],
        {"y": ({"u": 1}, first_use), "z": ({"v": 1}, {})},
        [("yz", "a")],
    )


def two_way(power, rho):
    each = {"power": power}
    return describe(
        pair(rho),
        [("a", "u", each), ("b", "v", each), ("r", "w", each)],
        {"r": ({"u": 1, "v": 1}, {}), "y": ({"w": 1}, {}), "z": ({"w": 1}, {})},
        [("ya", "b"), ("zb", "a")],
    )


FIVE = {"power": 5}
KINDS = {
    "relay": relay(),
    "lossy relay": relay(packet_loss=0.2),
    "relay behind fading": relay(power=5, fading="rice:3"),
    "lossy feedback": feedback(packet_loss=0.1),
    "interference": describe(
        [[1, 0], [0, 9]], [("ab", "u", FIVE)], {"y": ({"u": 1, "b": -0.7}, {})}, [("y", "a")]
    ),
    "three terms": describe(
        [[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]],
        [("a", "u", FIVE), ("b", "v", {"power": 3, "peak": 2.5})],
        {"y": ({"u": 1, "v": 0.6, "c": 0.5}, {"noise_std": 0.8})},
        [("y", "ba")],
    ),
    "words and a converter": describe(
        pair(0.9),
        [("a", "u", {"bits": 3}), ("by", "vw", {"bits": 1}), ("a", "t", FIVE)],
        {
            "y": ({"u": 1}, {"bit_error": 0.02}),
            "p": ({"v": 1}, {"packet_loss": 0.1}),
            "q": ({"w": 1}, {}),
            "z": ({"t": 1}, {"adc": "2:4"}),
        },
        [("pqz", "a"), ("y", "b")],
    ),
    "fading and side information": describe(
        pair(0.7),
        [("a", "u", FIVE)],
        {"y": ({"u": 3}, {"noise_std": 2, "fading": "rayleigh", "packet_loss": 0.1})},
        [("by", "a")],
    ),
    "sums of a mixture": describe(
        jda.gaussian_mixture([1, 2], [[-1, 0], [2, 1]], [pair(0.8), pair(0.3)]),
        [("a", "u", FIVE), ("b", "v", FIVE)],
        {"y": ({"u": 1}, {}), "z": ({"v": 1}, {})},
        [("yz", [{"b": -2, "a": 1}, "b"]), ("yb", [{"a": 0.5, "b": 1}])],
    ),
    "a law with edges": describe(
        jda.uniform([1, -2], [3, 2]),
        [("a", "uv", FIVE)],
        {"y": ({"u": 1, "b": 1}, {}), "z": ({"v": 0.5}, {"packet_loss": 0.3})},
        [("yzb", "a"), ("y", "b")],
    ),
}


def starts_on(network, grid, matrices):
    """Return the starts that follow from these linear encoders, which use every input."""
    rows = {name: np.array([s.rms]) for s in network.transmitters for name in s.sends}
    code = LinearCode(matrices, [], np.zeros(0), rows)
    return Starts(network, jda.core.discretize(network, grid), code)


@functools.cache
def folded(kind):
    """Return the design in which each sender sends a zigzag, and a refiner for its network."""
    network = jda.network(KINDS[kind])
    matrices = [np.ones((len(s.sends), len(s.sees))) for s in network.transmitters]
    starts = starts_on(network, plan.finishing_grids(network)[-1], matrices)
    inputs = {i: starts.full(i, 0, zigzag(t[:, 0], 3.0)) for i, t in enumerate(starts.lines)}
    result = simulated(network, starts.candidate(inputs, "zigzag"), Request(effort="quick"))
    return as_solution(result, result.distortion, None, Request()), starts.refiner
