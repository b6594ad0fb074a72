import csv
import json

import jax
import numpy as np
import pytest
from click.testing import CliRunner

import jda
from jda.cli.design import design as design_command
from jda.designers.search.networks.settings import as_setting, with_one_receiver
from tests.networks import KINDS, describe, feedback, pair, relay

RELAY = """
source = { names = ["a"], covariance = [[1]] }
senders.sensor = { sees = ["a"], sends = ["u"], power = 30 }
senders.relay = { sees = ["r"], sends = ["v"], power = 10 }
channels.r = { hears = { u = 2 } }
channels.y = { hears = { u = 0.4 } }
channels.z = { hears = { v = 1 } }
receivers.base = { sees = ["y", "z"], wants = ["a"] }
"""


def test_the_command_finds_a_relay_that_folds(tmp_path):
    (tmp_path / "relay.toml").write_text(RELAY)
    arguments = [
        "network",
        str(tmp_path / "relay.toml"),
        "--out",
        str(tmp_path),
        "--effort",
        "quick",
    ]
    result = CliRunner().invoke(design_command, arguments)
    assert result.exit_code == 0, result.output
    design, report = jda.load(tmp_path), json.loads((tmp_path / "report.json").read_text())
    assert f"base         {report['receivers']['base']['snr_db']:.2f} dB" in result.output
    assert report["linear_snr_db"] < 12.75 < report["snr_db"] < report["opta_snr_db"]
    assert len(design.encoders[1].jumps()) > 0 and (tmp_path / "design.png").exists()

    rng = np.random.default_rng(0)
    a, *noises = rng.standard_normal((4, 400_000))
    u = design.encoders[0](a)
    v = design.encoders[1](2 * u + noises[0])
    error = design.decoders[0](0.4 * u + noises[1], v + noises[2]) - a
    assert -10 * np.log10(np.mean(error**2)) == pytest.approx(design.snr_db, abs=0.08)
    assert [np.mean(u**2), np.mean(v**2)] == pytest.approx([30, 10], rel=0.01)

    again = jda.design(design.problem, method="refine", start=design, effort="quick")
    assert again.report["method"] == f"{report['method']}+refine"
    assert again.snr_db == pytest.approx(design.snr_db, abs=0.08)


def test_the_general_search_finds_the_code_of_a_named_setting(folded, monkeypatch):
    monkeypatch.setattr("jda.designers.search.networks.designer.as_setting", lambda network: None)
    senders, channels = [("a", "u", {"power": 100})], {"y": ({"u": 1}, {})}
    network = jda.network(describe(pair(0.99), senders, channels, [("yb", "a")]))
    design = jda.design(network, effort="quick")
    assert design.report["samples"]  # only the general search measures by simulation
    assert design.snr_db == pytest.approx(folded.snr_db, abs=0.1)
    assert design.report["linear_snr_db"] == pytest.approx(folded.report["linear_snr_db"], abs=0.01)


def test_a_schedule_that_ends_too_soon_warns():
    short = jda.Annealing(runs=1, t_start=1e-4, t_stop=1e-4, sweeps=1)
    with pytest.warns(jda.ScheduleWarning, match="the schedule ended") as caught:
        design = jda.design(jda.network(relay()), method="lattice", effort="quick", annealing=short)
    assert not all(design.report["status"].values())
    assert str(caught[0].message) in design.report["warnings"]


def test_an_anneal_maps_over_powers_and_gains_and_has_their_slopes():
    grid = jda.core.plan_grid(jda.network(relay(30.0, 0.6)))

    def distortion(power, gain):
        return jda.anneal(jda.network(relay(power, gain)), grid, jax.random.key(0)).distortion

    batched = jax.jit(jax.vmap(jax.value_and_grad(distortion, (0, 1))))
    powers, gains = np.array([10.0, 30.0, 30.0]), np.array([0.4, 0.4, 0.6])
    D, slopes = batched(powers, gains)
    relayed = 4 * powers * 10 / (4 * powers + 10 + 1)  # the SNR of amplify-and-forward
    assert (1.05 / (1 + gains**2 * powers + relayed) > D).all() and (np.diff(D) < 0).all()
    assert (1 / (1 + gains**2 * powers) / 11 < D).all() and (np.array(slopes) < 0).all()


def test_a_sweep_over_power(tmp_path):
    sweep = jda.sweep(
        jda.network(feedback()).with_power, tmp_path, csnr=[0, 5, (10, 3)], progress=False
    )
    assert not sweep.failures
    expected = 10 * np.log10([(1 + 8 / 7) * (1 + 6 / 7), 11 * (1 + 10**0.3)])
    assert [sweep.rows[k]["snr_db"] for k in (0, 2)] == pytest.approx(expected, abs=1e-3)
    with (tmp_path / "results.csv").open() as file:
        assert len(list(csv.DictReader(file))) == 3


def test_a_named_setting_goes_to_its_own_designer_and_comes_back_in_the_networks_units():
    description = describe(
        [[4, 0, 1.8], [0, 1, 0], [1.8, 0, 1]],
        [("c", "v", {"power": 2}), ("a", "u", {"power": 20})],
        {"y": ({"u": -2}, {"noise_std": 4}), "z": ({"v": 3}, {})},
        [("zy", "ac")],
    )
    network = jda.network(description)
    same = jda.distributed(
        source=jda.gaussian([0, 0], [[4, 1.8], [1.8, 1]]), csnr=10 * np.log10([5, 18])
    )
    design, named = (jda.design(each, method="linear") for each in (network, same))
    assert design.report["setting"] == "network"
    assert design.report["distortion"] == pytest.approx(named.report["distortion"])
    assert design.snr_db == pytest.approx(named.snr_db + 10 * np.log10(5 / 2))
    check = jda.simulate(design, samples=100_000)
    assert check.interval_db[0] < design.snr_db < check.interval_db[1]
    assert check.csnr_db == pytest.approx(design.report["csnr_db"], abs=0.05)


@pytest.mark.parametrize(
    ("channels", "sees", "setting"),
    [
        ({"y": ({"u": 1}, {}), "z": ({"v": 1}, {})}, "yz", "distributed"),
        ({"y": ({"u": 1, "v": -2}, {})}, "y", "distributed"),
        ({"y": ({"u": 1}, {}), "z": ({"v": 1}, {"packet_loss": 0.1})}, "yz", None),
        ({"y": ({"u": 1, "v": 1}, {}), "z": ({"v": 1}, {})}, "yz", None),
        ({"y": ({"u": 1}, {}), "z": ({"v": 1}, {})}, "y", None),
    ],
)
def test_the_structure_chooses_the_setting(channels, sees, setting):
    senders = [("a", "u", {"power": 5}), ("b", "v", {"power": 5})]
    found = as_setting(jda.network(describe(pair(0.9), senders, channels, [(sees, "ab")])))
    assert (found and found.problem.setting) == setting


@pytest.mark.parametrize("weights", [(1, -1), (0.5, 3)])
def test_a_sum_of_two_readings_goes_to_the_setting_that_computes_a_function(weights):
    senders = [("a", "u", {"power": 5}), ("b", "v", {"power": 20})]
    channels, (p, q) = {"y": ({"u": 1}, {}), "z": ({"v": 1}, {})}, weights
    network = jda.network(describe(pair(0.9), senders, channels, [("zy", [{"b": q, "a": p}])]))
    same = jda.function_computation(lambda a, b: p * a + q * b, 0.9, csnr=10 * np.log10([5, 20]))
    assert as_setting(network).problem.setting == "function"
    design, named = (jda.design(each, method="linear") for each in (network, same))
    assert design.report["distortion"] == pytest.approx(named.report["distortion"], rel=1e-3)
    low, high = jda.simulate(design, samples=100_000).interval_db
    assert low < design.snr_db < high


def test_the_papers_mixture_goes_to_the_setting_with_side_information():
    description = describe(
        pair(0), [("a", "u", {"power": 10})], {"y": ({"u": 1}, {})}, [("yb", "a")]
    )
    mixture = [{"weight": 0.5, "mean": [m, m], "covariance": pair(0.95)} for m in (-3, 3)]
    network = jda.network(description | {"source": {"names": ["a", "b"], "mixture": mixture}})
    found, named = as_setting(network).problem, jda.side_info(0.95, csnr=10, means=[-3, 3])
    assert found.setting == named.setting
    jax.tree.map(np.testing.assert_allclose, found, named)


@pytest.mark.parametrize(("sees", "joined"), [("zy", True), ("z", False)])
def test_receivers_that_see_the_same_make_a_named_setting_together(sees, joined):
    senders = [("a", "u", {"power": 5}), ("b", "v", {"power": 5})]
    channels = {"y": ({"u": 1}, {}), "z": ({"v": 1}, {})}
    network = jda.network(describe(pair(0.9), senders, channels, [("yz", "a"), (sees, "b")]))
    one = with_one_receiver(network)
    assert as_setting(network) is None and bool(one and as_setting(one)) == joined


@pytest.mark.parametrize(
    ("options", "message"),
    [({"method": "ncr"}, "no method 'ncr'"), ({"method": "refine"}, "needs a start")],
)
def test_a_request_that_cannot_be_met_is_refused(options, message):
    with pytest.raises(jda.InputError, match=message):
        jda.design(jda.network(KINDS["relay"]), **options)
