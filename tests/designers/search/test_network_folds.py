"""Senders that must fold together, maps that are held, and the noise for which a search runs."""

import jax
import numpy as np
import pytest

import jda
from jda.bounds.network_linear import best_linear
from jda.designers.base import Request
from jda.designers.search.networks import plan
from jda.designers.search.networks.folds import Folds
from jda.designers.search.networks.search import NetworkSearch
from jda.designers.waves import sawtooth
from jda.measuring.summary import summary_rows
from jda.runtime.workers import Workers
from tests.networks import describe, pair, relay, two_way

TEN = {"power": 10}
TWO_INTERFERERS = describe(
    [[1, 0, 0], [0, 30, 0], [0, 0, 30]],
    [("ab", "u", TEN), ("c", "v", TEN)],
    {"y": ({"u": 1, "v": -1, "b": 1, "c": 0.8}, {})},
    [("y", "a")],
)
INFORMED_RELAY = describe(
    pair(0.97),
    [("a", "u", TEN), ("rb", "v", {"power": 100})],
    {"r": ({"u": 1}, {}), "y": ({"v": 1}, {})},
    [("y", "a")],
)


@pytest.mark.parametrize(
    ("description", "folding", "least"),
    [(two_way(40.0, 0.96), {0, 1}, 19.1), (TWO_INTERFERERS, {0, 1}, 4.55)],
    ids=["two-way relay", "two interferers"],
)
def test_senders_fold_together_and_a_relay_unfolds_with_no_refinement(description, folding, least):
    network = jda.network(description)
    linear = best_linear(network)
    with jax.enable_x64():
        starts = NetworkSearch(network, linear, Request()).coarse
        ((best, senders),) = Folds(starts, Workers()).best(1)
    assert senders >= folding
    assert network.snr_db(np.exp(best.cost)) > least > network.snr_db(linear.distortions.sum()) + 2


def test_a_relay_is_designed_around_a_fixed_sensor():
    def sensor(x):
        return sawtooth(np.asarray(x), 1.7) * 120**0.5 / 1.7

    design = jda.design(jda.network(INFORMED_RELAY), fixed={"s0": sensor}, effort="quick")
    x = np.random.default_rng(0).standard_normal(1000)
    np.testing.assert_allclose(design.encoders[0](x), sensor(x), atol=1e-3)
    assert design.snr_db > 15.3 > design.report["linear_snr_db"] + 1
    assert design.report["design_noise_db"] == 0 and "warnings" not in design.report


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (TEN, "senders.s0.power: the fixed map uses 16"),
        ({"peak": 6}, "senders.s0: .* breaks the peak"),
    ],
)
def test_a_fixed_map_that_breaks_its_limit_is_refused(keys, message):
    description = describe([[1]], [("a", "u", keys)], {"y": ({"u": 1}, {})}, [("y", "a")])
    with pytest.raises(jda.InputError, match=message):
        jda.design(jda.network(description), fixed={"s0": lambda x: 4 * x})


def test_those_upstream_keep_a_fixed_relay_within_its_limit():
    network = jda.network(relay())  # at the sensor's full power, this gain would take 30
    design = jda.design(network, fixed={"s1": lambda r: r / 2}, method="linear")
    assert design.encoders[1](3.0) == pytest.approx(1.5)
    assert design.report["csnr_db"] == pytest.approx(10 * np.log10([39 / 4, 10]), abs=0.05)


def test_a_search_comes_down_to_the_true_noise_in_steps(monkeypatch):
    network = jda.network(two_way(300.0, 0.99))
    assert plan.search_grid(network).noise_gain == 1
    monkeypatch.setattr(plan, "SEARCH_WORK", 3e7)
    grids = [plan.search_grid(network), *plan.finishing_grids(network)]
    gains = np.array([grid.noise_gain for grid in grids])
    assert gains[0] > 2 and gains[-1] == 1
    assert (gains[:-1] / gains[1:] <= plan.NOISE_STEP).all()


def test_a_design_for_a_stronger_noise_says_so_and_still_cools_from_hot(monkeypatch):
    for limit in ("SEARCH_WORK", "FINISHING_WORK", "MOST_WORK"):
        monkeypatch.setattr(plan, limit, 1e6)
    network, once = jda.network(relay(300.0, 0.3)), jda.Annealing(runs=1)
    design = jda.design(network, method="lattice", effort="quick", annealing=once)
    assert design.report["design_noise_db"] > 3
    assert "a better code may exist" in design.report["warnings"][0]
    entropy = design.trace["H"].max(1)
    assert len(entropy) > 3 and entropy[0] > 1.4 and entropy[-1] < 1


@pytest.mark.parametrize(
    ("asked", "bound", "said"), [("auto", 9, 1), ("auto", 0, 0), ("linear", 9, 0)]
)
def test_a_linear_code_far_below_its_bound_is_only_the_best_found(asked, bound, said):
    report = jda.design(jda.network(relay()), method="linear").record
    report.requested_method, report.opta_snr_db = asked, report.snr_db + bound
    assert sum("the best found" in text for _, text in summary_rows(report)) == said
