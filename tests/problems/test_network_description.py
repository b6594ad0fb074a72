import functools
import json
import operator
import re
from pathlib import Path

import jax
import numpy as np
import pytest

import jda
from jda.errors import TooLargeError
from tests.networks import describe, feedback, pair, relay

RELAY = Path(__file__).parents[2] / "experiments" / "networks" / "relay.toml"
COMPONENT = {"weight": 1, "mean": [0], "covariance": [[1]]}


def mixed(**keys):
    return {"names": ["a"], "mixture": [COMPONENT, COMPONENT | keys]}


def changed(path, value):
    *tables, key = path.split(".")
    description = relay()
    table = functools.reduce(operator.getitem, tables, description)
    table.pop(key, None)
    table |= {} if value is None else {key: value}
    return description


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("sender", {}, "unknown key 'sender': did you mean 'senders'?"),
        ("receivers", None, "it needs the key receivers"),
        ("senders.s0", 3, "senders.s0 must be a table"),
        ("senders.s0.pwer", 1, "senders.s0: unknown key 'pwer': did you mean 'power'?"),
        ("senders.s0.power", None, "senders.s0: it needs the key power"),
        ("senders.s0.power", -1, "senders.s0.power must be positive"),
        ("senders.s0.power", True, "senders.s0.power must be one number"),
        ("senders.s0.power", float("nan"), "senders.s0.power must be finite"),
        ("senders.s0.bits", 3, "senders.s0: it needs the key power or peak, or else bits"),
        ("senders.s0.sees", "a", "senders.s0.sees: expected array"),
        ("senders.s0.sees", [], "senders.s0.sees: expected array of length >= 1"),
        ("senders.s0.sees", ["a", "a"], "senders.s0.sees: the name 'a' stands twice"),
        ("senders.s0.sees", ["v"], "senders.s0.sees: 'v' is a channel input"),
        ("senders.s0.sees", ["z"], ".sees: there is a loop"),
        ("senders.s1.sends", ["u"], "senders.s1.sends: the name 'u' is already taken"),
        ("channels.a", {"hears": {"u": 1}}, "channels.a: the name 'a' is already taken"),
        ("channels.y.hears", {"w": 1}, "channels.y.hears: unknown name 'w'"),
        ("channels.y.hears", {"r": 1}, "channels.y.hears: 'r' is a channel's output"),
        ("channels.y.hears", {"u": "1"}, "channels.y.hears.u must be one number"),
        ("channels.y.noise_std", 0, "channels.y.noise_std must be positive"),
        ("channels.y.packet_loss", 1, "channels.y.packet_loss: the packet loss must be"),
        ("channels.y.bit_error", 0.1, "channels.y.bit_error: a bit error rate needs"),
        ("channels.y.fading", "slow", "channels.y.fading: unknown fading"),
        ("senders.s0", {"sees": ["a"], "sends": ["u"], "bits": 2}, "channels.r.hears: a digital"),
        ("receivers.r0.wants", ["y"], "receivers.r0.wants: 'y' is a channel's output"),
        ("receivers.r0.sees", ["y", "a"], "receivers.r0.wants: it sees 'a' already"),
        ("receivers.r0.wants", [{"q": 1}], "receivers.r0.wants.0: unknown name 'q'"),
        ("receivers.r0.wants", ["a", {"y": 1}], "receivers.r0.wants.1: 'y' is a channel's output"),
        ("receivers.r0.wants", [{"a": "1"}], "receivers.r0.wants.0.a must be one number"),
        ("receivers.r0.wants", [{"a": 0}], "receivers.r0.wants.0: this sum is zero"),
        ("receivers.r0.wants", [{}], "receivers.r0.wants[0]: expected a table of length >= 1"),
        ("receivers.r0", {"sees": ["a"], "wants": [{"a": 2}]}, "sees all its terms already"),
        ("source.mixture", [COMPONENT], "source: it needs just one of the keys"),
        ("source", mixed(weight=0), "source.mixture.1.weight must be positive"),
        ("source", mixed(mean=[0, 1]), "source.mixture.1.mean must have 1 number"),
        ("source", mixed(mean=[True]), "source.mixture.1.mean.0 must be one number"),
        ("source", mixed(covariance=[[0]]), "source.mixture.1.covariance: each variance"),
        ("source", mixed(means=[0]), "source.mixture.1: unknown key 'means': did you mean 'mean'?"),
        ("source.covariance", [[True]], "source.covariance.0.0 must be a number, not True"),
        ("source.covariance", [["2"]], "source.covariance.0.0 must be a number, not '2'"),
        ("source.covariance", [[10**400]], "source.covariance.0.0: this whole number is too large"),
        ("channels.y.adc", [3, 16**5000], "channels.y.adc.1: this whole number is too large"),
        ("channels.y.adc", [3, True], "channels.y.adc.1 must be a number"),
        ("channels.y.packet_loss", "0.1", "channels.y.packet_loss must be a number"),
        ("source.covariance", json.loads("[" * 40 + "]" * 40), "nest too deep"),
        ("source.covariance", [[1, 0]], "source.covariance must be 1 by 1"),
        ("source.covariance", [[-1]], "source.covariance: each variance must be positive"),
        ("source", {"names": ["a", "b"], "covariance": [[1, 2], [2, 1]]}, "source.covariance: a"),
        ("source", {"names": ["a", "b"], "covariance": [[1, 0], [0.5, 1]]}, "symmetric"),
        ("source", {"names": ["a"], "law": "laplace"}, "source.law must be a law"),
    ],
)
def test_a_refusal_names_its_table_and_key(path, value, message):
    with pytest.raises(jda.InputError, match=re.escape(message)):
        jda.network(changed(path, value))


def test_a_file_may_have_a_byte_order_mark_and_windows_line_ends(tmp_path):
    path = tmp_path / "windows.toml"
    path.write_bytes(b"\xef\xbb\xbf" + RELAY.read_bytes().replace(b"\n", b"\r\n"))
    assert [sender.name for sender in jda.network(path).transmitters] == ["sensor", "repeater"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"#" * (2**20 + 1), "larger than 1 MB"),
        (b"[senders.a]\n[senders.a]\n", "not valid TOML.*line 2"),
        (b"a = " + b"[" * 10_000, "not valid TOML"),
        (b"\x89PNG", "not valid TOML"),
        (None, "cannot read"),
    ],
    ids=["large", "doubled table", "deep", "binary", "absent"],
)
def test_a_file_that_is_no_description_is_refused(tmp_path, content, message):
    if content:
        (tmp_path / "bad.toml").write_bytes(content)
    with pytest.raises(jda.InputError, match=message):
        jda.network(tmp_path / "bad.toml")


def test_a_network_too_large_for_memory_is_refused_with_its_largest_table():
    channels = {y: ({u: 1 + k}, {}) for k, (y, u) in enumerate(zip("ijklm", "opqrs", strict=True))}
    wide = describe([[1]], [("a", "opqrs", {"power": 100})], channels, [("ijklm", "a")])
    with pytest.raises(TooLargeError, match=r"need about .* GB.*largest table has .* runs over"):
        jda.design(jda.network(wide))


def test_one_csnr_keeps_the_ratio_of_the_powers_and_a_list_sets_each():
    network = jda.network(feedback())
    powers = [sender.power for sender in network.with_power(csnr=10).transmitters]
    assert powers == pytest.approx([80 / 7, 60 / 7])
    np.testing.assert_allclose(network.with_power(csnr=[3, 20]).csnr, [3, 20])


def wanting(*wants):
    senders = [("a", "u", {"power": 5}), ("b", "v", {"power": 5})]
    return jda.network(describe(pair(0.9), senders, {"y": ({"u": 1, "v": 1}, {})}, [("y", wants)]))


def test_the_snr_of_a_sum_counts_its_own_variance():
    network = wanting({"b": -2, "a": 1}, "b")
    np.testing.assert_array_equal(network.targets(network.receivers[0]), [[1, -2], [0, 1]])
    assert network.signal == pytest.approx(5 - 4 * 0.9 + 1)
    assert network.target_names(["in", "out"]) == ["in - 2 out at r0", "out at r0"]


def test_the_weights_of_a_sum_and_the_means_of_a_mixture_may_be_traced():
    assert jax.grad(lambda w: wanting({"a": 1, "b": w}).signal)(1.0) == pytest.approx(3.8)
    signal = jax.grad(lambda mean: jda.network(changed("source", mixed(mean=[mean]))).signal)
    assert signal(3.0) == pytest.approx(1.5)


def test_with_link_changes_the_channels_as_a_simulation_does():
    network = jda.network(relay())
    assert network.with_link(packet_loss=0.1, adc=None).keywords() == {"packet_loss": 0.1}
    with pytest.raises(jda.InputError, match="but not in peak"):
        network.with_link(peak=3)
