"""A user's own maps on a described network."""

from pathlib import Path

import jax
import numpy as np
import pytest

import jda
from jda.designers.given_maps import start_encoders
from jda.errors import TooLargeError
from tests.exports import calls
from tests.networks import KINDS, describe, folded, pair, relay


def modulo(v, period):
    return (v + period / 2) % period - period / 2


def snr_db(wanted, estimate):
    return -10 * np.log10(np.mean((wanted - estimate) ** 2))


def test_maps_are_scored_unscaled_and_beside_linear_coding_at_their_own_power(tmp_path):
    maps = [lambda a: 3 * a, lambda r: modulo(r, 9)]
    jda.save(jda.from_encoders(jda.network(relay()), maps), tmp_path / "design.npz")
    mine = jda.load(tmp_path)
    a, *noise = np.random.default_rng(0).standard_normal((4, 400_000))
    v = maps[1](6 * a + noise[0])
    estimate = mine.decoder(1.2 * a + noise[1], v + noise[2])
    assert mine.snr_db == pytest.approx(snr_db(a, estimate), abs=0.06)
    assert mine.report["csnr_db"] == pytest.approx(10 * np.log10([9, np.mean(v**2)]), abs=0.02)
    assert mine.report["method"] == "given" and "warnings" not in mine.report
    linear = jda.design(
        jda.network(relay()).with_power(csnr=mine.report["csnr_db"]), method="linear"
    )
    assert mine.report["linear_snr_db"] == pytest.approx(linear.snr_db)
    assert mine.report["opta_snr_db"] == pytest.approx(linear.report["opta_snr_db"])


def test_linear_maps_reach_the_closed_form_and_warn_of_their_power():
    mine = jda.from_encoders(jda.network(relay()), [lambda a: 2 * a, lambda r: r])
    assert mine.snr_db == pytest.approx(10 * np.log10(1 + 0.8**2 + 4**2 / 2), abs=0.04)
    assert "over the limit" in mine.report["warnings"][0]


def test_the_modulo_code_of_a_two_way_relay_gets_what_linear_receivers_reach_by_hand():
    network = jda.network(Path(__file__).parents[2] / "experiments/networks/two_way_relay.toml")
    span = (12 * 316.2) ** 0.5
    maps = [
        lambda west: span / 1.2 * modulo(west, 1.2),
        lambda east: -span / 1.2 * modulo(east, 1.2),
        lambda uplink: 2.42 * modulo(uplink, span),
    ]
    assert jda.from_encoders(network, maps).snr_db > 33.15


def test_a_start_from_another_power_keeps_what_it_sends_for_a_lost_packet():
    design, _ = folded("lossy relay")
    louder, relays = jda.network(relay(power=300, packet_loss=0.2)), design.encoders[1]
    start = start_encoders(louder, design.encoders)[1]
    assert start(1e9) == pytest.approx(relays(np.nan))
    assert start(100.0) == pytest.approx(relays(100.0)) != relays(np.nan)


def test_a_map_gets_nan_for_a_lost_packet_and_whole_numbers_for_words():
    description = describe(
        pair(0.5),
        [("a", "uv", {"bits": 2}), ("y", "w", {"power": 9}), ("zb", "t", {"bits": 1})],
        {
            "y": ({"u": 1}, {"packet_loss": 0.2}),
            "z": ({"v": 1}, {}),
            "p": ({"w": 1}, {}),
            "q": ({"t": 1}, {}),
        },
        [("pq", "a")],
    )
    levels = np.array([-4, -1, 1, 4, 0.25])
    maps = [
        lambda a: np.c_[np.digitize(a, [-1, 0, 1]), np.digitize(a, [-2, -0.5, 0.5])],
        lambda y: levels[np.nan_to_num(y, nan=4).astype(int)],
        lambda v: (v[:, 0] % 2 == 0) & (v[:, 1] > 0),
    ]
    mine = jda.from_encoders(jda.network(description), maps)
    values, _ = calls.signals(mine, 2000)
    seen = values["a"], values["y"], np.c_[values["z"], values["b"]]
    for shipped, own, x in zip(mine.encoders, maps, seen, strict=True):
        np.testing.assert_array_equal(shipped(x), own(x))


def test_a_designs_own_encoders_give_that_design_again():
    design, _ = folded("lossy relay")
    again = jda.from_encoders(design.problem, design.encoders)
    assert again.snr_db == pytest.approx(design.snr_db, abs=0.06)
    rows, key = np.asarray(jda.sample(design.problem, jax.random.key(0), 500)), jax.random.key(1)
    np.testing.assert_allclose(*(jda.transmit(d, key, rows) for d in (again, design)), atol=0.02)


@pytest.mark.parametrize(
    ("kind", "maps", "message"),
    [
        ("relay", [abs], "takes 2 encoder"),
        ("lossy relay", [abs, abs], "senders.s1: encoder 2 returns nan at x = nan"),
        ("three terms", [abs, abs], "senders.s1: .* breaks the peak of 2.5"),
        ("interference", [abs], r"senders.s0: encoder 1 must return the shape \(\d+,\)"),
        ("words and a converter", [abs] * 3, "senders.s0: .* whole number from 0 to 7"),
    ],
)
def test_a_bad_map_is_refused_with_its_senders_name(kind, maps, message):
    with pytest.raises(jda.InputError, match=message):
        jda.from_encoders(jda.network(KINDS[kind]), maps)


def test_a_map_that_no_grid_can_hold_is_refused():
    with pytest.raises(TooLargeError):
        jda.from_encoders(jda.network(relay()), [lambda a: 1e6 * a, np.sign])


@pytest.mark.parametrize(
    ("problem", "fixed", "message"),
    [
        (jda.side_info(0.9, csnr=10), {"sensor": abs}, "write this side-info problem as one"),
        (jda.network(relay()), {"s11": abs}, "no sender 's11': did you mean 's1'"),
        (jda.network(relay()), [abs], "a function for each name"),
        (jda.network(relay()), {"s0": 3}, "a function for each name"),
        (jda.network(relay()), {"s1": np.log}, "senders.s1: encoder 2 returns nan"),
    ],
)
def test_bad_fixed_maps_are_refused(problem, fixed, message):
    with pytest.raises(jda.InputError, match=message):
        jda.design(problem, fixed=fixed)
