from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import jda
from jda.bounds.network_cut_set import cut_set_distortion
from jda.bounds.network_linear import best_linear
from tests.networks import KINDS, describe, feedback, pair, relay

EXAMPLES = Path(__file__).parents[2] / "experiments" / "networks"


def test_feedback_is_linear_and_meets_the_cut_set_bound():
    design = jda.design(jda.network(feedback()))
    assert design.report["method"] == "linear"
    assert design.report["distortion"] == pytest.approx(1 / (1 + 4) / (1 + 3), rel=1e-6)
    assert design.report["opta_snr_db"] == pytest.approx(design.snr_db, abs=1e-4)
    low, high = jda.simulate(design, samples=100_000).interval_db
    assert low < design.snr_db < high


def test_the_best_line_may_turn_a_sign_and_leave_power_unused():
    crossed = describe(
        pair(0.3),
        [("a", "u", {"power": 100}), ("b", "v", {"power": 100})],
        {"y": ({"u": 1, "v": -3}, {}), "z": ({"u": 0.1, "v": 1}, {})},
        [("y", "a"), ("z", "b")],
    )
    g, h = np.meshgrid(np.linspace(0, 10, 401), np.linspace(-10, 10, 801))

    def error(own, other):  # of one reading, from own x + other x' + noise
        return 1 - (own + 0.3 * other) ** 2 / (own**2 + other**2 + 0.6 * own * other + 1)

    scanned = error(g, -3 * h) + error(h, 0.1 * g)
    report = jda.design(jda.network(crossed), method="linear").report
    assert report["distortion"] == pytest.approx(scanned.min(), rel=1e-3)
    assert h.flat[scanned.argmin()] < 0 and report["csnr_db"][1] < 15


def test_the_line_of_a_lossy_network_is_what_a_simulation_finds():
    design = jda.design(jda.network(EXAMPLES / "multiple_descriptions.toml"), method="linear")
    exact = 0.99**2 / (1 + 2 * 31.62) + 2 * 0.99 * 0.01 / (1 + 31.62) + 0.01**2
    assert design.report["distortion"] == pytest.approx(exact, rel=1e-6)
    low, high = jda.simulate(design, samples=200_000).interval_db
    assert low < design.snr_db < high


@pytest.mark.parametrize(
    ("description", "least"),
    [
        (EXAMPLES / "dirty_paper.toml", 1 / 32.62),  # Costa's
        (EXAMPLES / "multiple_descriptions.toml", 32.62**-1.98),
        (EXAMPLES / "broadcast.toml", (1 - 0.99**2) / 26 + (1 - 0.95**2) / 101),
        (relay(power=30, gain=0.4), 1 / (1 + 4.8) / 11),  # the cut before the receiver
        (relay(power=1, gain=0), 1 / 5),  # the cut before the relay
        (KINDS["a law with edges"], None),
    ],
)
def test_the_cut_set_bound(description, least):
    assert cut_set_distortion(jda.network(description)) == (
        least and pytest.approx(least, rel=1e-5)
    )


def test_a_sum_has_the_linear_code_and_the_bound_of_the_same_variable_by_name():
    def wanting(covariance, target):
        senders, channels = [("ab", "u", {"power": 9})], {"y": ({"u": 1}, {})}
        network = jda.network(describe(covariance, senders, channels, [("y", [target])]))
        return best_linear(network).distortions[0], cut_set_distortion(network)

    turn = np.array([[1, -2], [0, 1]])
    by_name = wanting((turn @ pair(0.9) @ turn.T).tolist(), "a")
    assert wanting(pair(0.9), {"a": 1, "b": -2}) == pytest.approx(by_name)


@pytest.mark.parametrize(
    ("power", "gains", "bits"),
    [(10, (10, 0.3, 0.03, 0.03), 1), (1000, (30, 1, 0.01, 0.01), 2), (0.1, (100, 5, 4, 1e-6), 3)],
)
def test_the_bound_fills_water_around_a_converter_and_errs_upwards(power, gains, bits):
    channels = {y: ({u: gain}, {}) for y, u, gain in zip("wxyz", "pqrs", gains, strict=True)}
    channels["w"] = ({"p": gains[0]}, {"adc": [bits, 1.0]})
    link = describe([[1]], [("a", "pqrs", {"power": power})], channels, [("wxyz", "a")])
    floors, most = 1 / np.square(gains), [(4**bits - 1) / gains[0] ** 2, *[np.inf] * 3]
    level = brentq(lambda level: np.clip(level - floors, 0, most).sum() - 4 * power, 0, 1e6)
    exact = 1 / np.prod(1 + np.clip(level - floors, 0, most) / floors)
    assert exact * (1 - 1e-5) < cut_set_distortion(jda.network(link)) < exact * (1 + 1e-9)
