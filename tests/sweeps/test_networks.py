import copy
import csv
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import jda
from jda.api import designing
from jda.cli import main
from jda.sweeps.figure import sweep_figure
from jda.sweeps.passes import adjacent, adjacent_numbers
from jda.sweeps.plan import networks, plan
from tests.networks import KINDS, describe, pair, relay

CHEAP = {"method": "linear", "effort": "quick", "progress": False}
# One channel use for two readings, each of which another receiver wants.
SHARED = describe(
    pair(0.6), [("ab", "u", {"power": 9})], {"y": ({"u": 1}, {})}, [("y", "a"), ("y", "b")]
)
THREE = """
source = { names = ["a"], covariance = [[1]] }
senders.first = { sees = ["a"], sends = ["u"], power = 1 }
senders.second = { sees = ["a", "x"], sends = ["v"], power = 2 }
senders."3rd.one/é" = { sees = ["a", "x", "y"], sends = ["w"], power = 4 }
channels = { x.hears.u = 1, y.hears.v = 1, z.hears.w = 1 }
receivers.base = { sees = ["x", "y", "z"], wants = ["a"] }
"""


def table(out):
    with (out / "results.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_command_varies_any_numbers_and_goes_on_in_any_order(tmp_path):
    (file := tmp_path / "three.toml").write_text(THREE, encoding="utf-8")
    power, gain = "senders.3rd.one/é.power", "channels.x.hears.u"

    def run(*axes):
        line = ["sweep", "network", file, "--method", "linear", "--out", tmp_path / "out"]
        return CliRunner().invoke(main, [*map(str, line), *(f"--vary={axis}" for axis in axes)])

    assert "2 new, 0 reused" in run(f"{power}=3,10", f"{gain}=2").output
    assert "1 new, 2 reused" in run(f"{gain}=2", f"{power}=10,3,0.5").output
    rows = table(tmp_path / "out")
    assert [*rows[0]][:2] == [gain, power] and [row[power] for row in rows] == ["0.5", "3", "10"]
    for row in rows:  # with feedback, the capacities add
        snr = 10 * np.log10((1 + 2**2) * (1 + 2) * (1 + float(row[power])))
        for column in ("snr_db", "snr_db.base", "snr_low_db", "snr_high_db"):
            assert float(row[column]) == pytest.approx(snr, abs=1e-3)
        assert 10 ** (float(row["csnr3_db"]) / 10) == pytest.approx(float(row[power]), rel=1e-3)
        assert jda.load(tmp_path / "out" / row["path"]).snr_db == float(row["snr_db"])
    for bad in (["power"], [f"{gain}=1", f"{gain}=2"], [f"{gain}=high"]):
        assert run(*bad).exit_code == 2
    file.write_text(THREE.replace("power = 2", "power = 5"), encoding="utf-8")
    assert "another problem" in run(f"{power}=3", f"{gain}=2").output


def test_a_weight_draws_the_region_beside_that_of_linear_coding(tmp_path, monkeypatch):
    design, weights = designing.design, [0.01, 1, 100]

    def one_db_better(problem, method, **options):
        found = design(problem, method="linear", effort="quick")
        if method != "linear":
            found.report["method"] = method
            for own in found.report["receivers"].values():
                own["snr_db"] += 1
        return found

    monkeypatch.setattr(designing, "design", one_db_better)
    vary = {"receivers.r1.weight": weights}
    result = jda.sweep(SHARED, tmp_path, vary=vary, method="lattice", progress=False)
    curves, region = sweep_figure(result.rows, "network", {}).axes
    assert (curves.get_xlabel(), curves.get_xscale()) == ("receivers.r1.weight", "log")
    assert [*curves.lines[-1].get_xdata()] == weights
    best, linear = (line.get_xydata() for line in region.lines)
    np.testing.assert_allclose(best, linear + 1)
    favoured, other = 10, -10 * np.log10(1 - 0.9 * 0.6**2)
    np.testing.assert_allclose(linear[[0, -1]], [[other, favoured], [favoured, other]], atol=0.05)
    assert "<th>receivers.r1.weight</th>" in result._repr_html_()


def test_a_released_sweep_of_a_network_goes_on_from_its_description(tmp_path):
    stored = Path(__file__).parents[1] / "formats" / "v2-network-sweep"
    description = {
        "source": {"names": ["x"], "covariance": [[1]]},
        "senders": {
            "s": {"sees": ["x"], "sends": ["u"], "power": 4},
            "t": {"sees": ["x", "y"], "sends": ["v"], "power": 3},
        },
        "channels": {"y": {"hears": {"u": 1}}, "z": {"hears": {"v": 1}, "packet_loss": 0.3}},
        "receivers": {"r": {"sees": ["y", "z"], "wants": ["x"]}},
    }
    folder = shutil.copytree(stored, tmp_path / "out")
    result = jda.sweep(description, folder, csnr=5, limit=True, **CHEAP)
    (row,) = result.rows
    assert (result.reused, result.failures) == (1, [])
    assert row["snr_db.r"] == pytest.approx(row["snr_db"]) and row["snr_db"] < row["limit_snr_db"]


def test_a_path_reaches_into_lists_and_defaults_and_leaves_the_description_alone():
    components = [{"weight": 1, "mean": (m, m), "covariance": np.eye(2)} for m in (-1, 1)]
    description = copy.deepcopy(KINDS["words and a converter"])
    description["source"] = {"names": ["a", "b"], "mixture": components}
    description["receivers"]["r0"]["wants"] = [{"a": 1, "b": -1}]
    before = repr(description)
    numbers = {
        "source.mixture.1.covariance.0.1": 0.5,
        "source.mixture.0.mean.1": -3.0,
        "receivers.r0.wants.0.b": 2.5,
        "senders.s0.bits": 2.0,
        "channels.z.noise_std": 3.0,
    }
    network = networks(description)(**numbers)
    assert network.source.covariances[1].tolist() == [[1, 0.5], [0.5, 1]]
    assert network.source.means.tolist() == [[-1, -3], [1, 1]]
    assert network.targets(network.receivers[0]).tolist() == [[1, 2.5]]
    assert (network.transmitters[0].bits, network.channel("z").link.channel.unit) == (2, 3)
    assert repr(description) == before


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"vary": {"senders.s9.power": 1}}, "senders.s9.power: senders has no s9, only s0, s1"),
        ({"vary": {"senders.s0.pwer": 1}}, "senders.s0: unknown key 'pwer': did you mean 'power'"),
        ({"vary": {"senders.s0.sees": 1}}, "senders.s0.sees: it is not one number"),
        ({"vary": {"senders.s0.power.0": 1}}, "senders.s0.power is no table or list"),
        ({"vary": {"source.covariance.0.1": 1}}, "source.covariance.0 has no 1"),
        ({"vary": {"source.covariance.0.1": 0, "source.covariance.1.0": 0}}, "its mirror"),
        ({"vary": {"senders.s0.power": [1, -1]}}, "senders.s0.power must be positive"),
        ({"vary": {"senders.s0.power": [1, "high"]}}, "each senders.s0.power must be a finite"),
        ({"vary": {"senders.s0.power": []}}, "senders.s0.power is empty"),
        ({"vary": {"senders.s0.power": 1}, "csnr": 5}, "beside the CSNR"),
        ({"vary": {"csnr": 1}}, "give a path"),
        ({"vary": ["senders.s0.power"]}, "must be a dict"),
        ({"rho": 0.9}, "a description has no rho"),
        ({"data": np.eye(9)}, "takes no data"),
        ({"make_problem": jda.side_info, "vary": {"a.b": 1}}, "needs a network's description"),
    ],
)
def test_a_refusal_names_its_path_and_creates_nothing(tmp_path, asked, message):
    with pytest.raises(jda.InputError, match=re.escape(message)):
        jda.sweep(**{"make_problem": relay(), "out": tmp_path / "out"} | asked, **CHEAP)
    assert not [*tmp_path.iterdir()]


def test_neighbours_differ_in_one_number_that_is_not_bits():
    vary = {"a.weight": [3, 1, 2], "b.bits": [1, 2]}
    jobs = plan(None, [0, 5], None, "auto", 0, None, vary)
    assert all(a.point.varied == b.point.varied for a, b in adjacent(jobs))
    pairs = [(a.point.arguments, b.point.arguments) for a, b in adjacent_numbers(jobs)]
    assert len(pairs) == 8
    assert all(a | {"a.weight": a["a.weight"] + 1} == b for a, b in pairs)
