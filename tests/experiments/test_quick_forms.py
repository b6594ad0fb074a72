import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from experiments import all as everything
from experiments import thumbnails

OTHERS = {
    "__init__",
    "all",
    "thumbnails",
    "front_page",
    "tutorials",
    "interval_coverage",
    "made_up_logs",
    "real_logs",
    "sensor_log",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("results")
    everything.main(["--quick", "--out", str(out)])
    return out / "quick"


@pytest.fixture(scope="module")
def numbers(folder):
    return {path.stem.split("_")[0]: json.loads(path.read_text()) for path in folder.glob("*.json")}


def test_every_script_is_run_and_leaves_its_files(folder):
    scripts = {path.stem for path in Path(everything.__file__).parent.glob("*.py")}
    assert scripts - OTHERS == set(everything.NAMES)
    for name in everything.NAMES:
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        with Image.open(folder / f"{name}.png") as image:
            assert np.asarray(image.convert("L")).std() > 5
    with Image.open(folder / "cooling_animation.gif") as animation:
        assert animation.n_frames > 2


def test_a_second_run_makes_only_what_is_missing(folder):
    lost = folder / "fig03_side_info_maps.json"
    kept = [path for path in folder.glob("*.json") if path != lost] + [*folder.rglob("*.npz")]
    content, times = lost.read_bytes(), [path.stat().st_mtime_ns for path in kept]
    lost.unlink()
    everything.main(["--quick", "--out", str(folder.parent)])
    assert lost.read_bytes() == content
    assert [path.stat().st_mtime_ns for path in kept] == times


def test_a_split_trades_entropy_for_cost(numbers):
    shown = numbers["fig02"]
    assert shown["models"] == [1, 2, 2, 2]
    assert shown["H"][1] > shown["H"][2] > shown["H"][3]
    assert shown["J"][0] > shown["J"][1] > shown["J"][3]


def test_the_maps_are_curved_and_many_to_one(numbers):
    (shape,) = numbers["fig03"]["maps"]
    assert shape["bow"] > 0.05 and 1 < shape["bin_width"] < 2
    assert min(numbers["fig05"]["preimages"] + numbers["fig11"]["preimages"]["lattice"]) > 3
    assert max(numbers["fig07"]["preimages"]) > 1.2
    assert numbers["fig11"]["preimages"]["linear"] == [1, 1]


def test_annealing_depends_less_on_its_start_than_descent(numbers):
    spread = numbers["fig04"]["spread_db"]
    assert spread["auto"] < 0.01 < spread["greedy"]


def test_the_default_lies_between_every_baseline_and_opta(numbers):
    pairs, fixed = numbers["fig10"]["equal_powers"], numbers["fig10"]["fixed"]
    for point in numbers["fig06"]["points"] + pairs:
        assert point["lead_db"] > -0.01 and point["snr_db"]["auto"] < point["opta_snr_db"]
    assert fixed["auto"]["designed_snr_db"] > fixed["quantizer"]["designed_snr_db"]
    for code in fixed.values():
        noisier, matched = code["snr_db"]
        assert noisier < matched == pytest.approx(code["designed_snr_db"], abs=0.3)
    assert numbers["fig09"]["gain_db"][0] > 1


def test_folding_helps_with_the_difference(numbers):
    table = numbers["table1"]
    assert table["snr_db"]["DA"] > table["snr_db"]["Linear-1"] + 1 > table["silent_snr_db"] + 1
    assert table["extra_power_for_linear_db"] > 3 and table["methods"]["DA"] == "lattice"


def test_the_gain_needs_a_high_correlation(numbers):
    ((low, high),) = numbers["gain"]["gain_db"]["side-info"]
    assert abs(low) < 0.1 and high > 3


def test_the_free_energy_rises_through_a_transition_below_the_predicted_one(numbers):
    for curve in numbers["free"]["curves"]:
        assert np.diff(curve["F"]).min() > -1e-5
        assert 0.3 < curve["critical"][0] / numbers["free"]["predicted_first"] < 1


def test_the_quadrature_gives_the_reference_costs_and_confirms_the_report(numbers):
    costs = numbers["witsenhausen"]
    assert costs["linear"]["cost"] == pytest.approx(0.96, abs=1e-9)
    assert costs["two_point"]["cost"] == pytest.approx(0.404253, abs=5e-7)
    (track,) = costs["tracks"]
    assert track["cost"] == pytest.approx(track["report"]["cost"], abs=1e-10)
    assert track["cost"] < track["record"] - 1e-9 and track["error"] < 1e-12


def test_finishing_helps_the_baselines_within_the_same_budget(numbers):
    methods = numbers["fair"]["problems"]["side-info"]["methods"]
    for method in ("ncr", "random"):
        bare, full = (np.array(methods[method][f]["single_db"]) for f in ("none", "full"))
        assert (full > bare + 0.05).all()
    assert numbers["fair"]["table"].count("| side-info") == 2 * len(methods)


def test_a_trained_network_lies_between_the_line_and_the_limit(numbers):
    snr = numbers["neural"]["snr_db"]
    assert snr["linear"] < snr["neural"] < snr["neural, refined"] < snr["limit"]


def test_a_streams_intervals_hold_the_truth(numbers):
    assert numbers["stream"]["covered"] == len(numbers["stream"]["cases"]) == 2


def test_the_gradient_finds_as_good_a_split_of_power_as_a_sweep(numbers):
    assert numbers["power"]["found_snr_db"] > max(numbers["power"]["sweep"]["snr_db"]) - 0.05


def test_no_weight_moves_the_line_of_the_broadcast(numbers):
    distant, nearby = 10 * np.log10([1 / (1 - 0.99**2) + 25, 1 / (1 - 0.95**2) + 100])
    np.testing.assert_allclose(numbers["broadcast"]["snr_db"], [[distant, nearby]] * 2, atol=1e-3)


def test_monte_carlo_confirms_the_reports(numbers):
    found = numbers["beyond"]
    for code in (found["2:1"]["linear"], found["1:2"]["linear"]):
        assert code["interval_db"][0] < code["report"]["snr_db"] < code["interval_db"][1]
    low, high = found["uniform_noise"]["interval"]
    assert low < found["uniform_noise"]["report"]["cost"] < high < low + 1e-3


@pytest.mark.parametrize("name", ["fig07_channel_filling.png", "cooling_animation.gif"])
def test_thumbnails_are_smaller_and_keep_their_frames(folder, tmp_path, name):
    thumbnails.shrink(folder / name, tmp_path / name)
    assert (tmp_path / name).stat().st_size < (folder / name).stat().st_size
    with Image.open(folder / name) as large, Image.open(tmp_path / name) as small:
        assert small.n_frames == large.n_frames
