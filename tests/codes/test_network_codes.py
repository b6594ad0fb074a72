"""Each kind of link, with encoders that need no search: the contraction, the files and C."""

import dataclasses
from pathlib import Path

import jax
import numpy as np
import pytest
import scipy.io
import scipy.stats
from click.testing import CliRunner

import jda
from jda.api.designs import as_design
from jda.cli import main
from jda.codes.network import plain_map
from jda.measuring.evaluation import emission_of
from tests.exports import calls
from tests.exports.compilers import through
from tests.networks import KINDS, feedback, folded

STORED = Path(__file__).parents[1] / "formats" / "v3-network.npz"


@pytest.mark.parametrize("kind", KINDS)
def test_the_contraction_agrees_with_a_simulation_of_the_shipped_code(kind):
    design, refiner = folded(kind)
    maps, senders = map(plain_map, design.encoders), refiner.system.senders
    distortion = refiner.system.distortion(list(map(emission_of, maps, senders)))
    low, high = design.report["snr_interval_db"]
    assert low < design.problem.snr_db(distortion) < high < low + 0.2
    assert sum(own["distortion"] for own in design.report["receivers"].values()) == pytest.approx(
        design.report["distortion"]
    )


@pytest.mark.parametrize("kind", KINDS)
def test_every_input_keeps_to_its_limit(kind):
    design, _ = folded(kind)
    values, _ = calls.signals(design, 100_000)
    reported = iter(design.report["csnr_db"])
    for sender in design.problem.transmitters:
        u = np.array([values[name] for name in sender.sends])
        if sender.bits:
            assert set(u.flat) <= set(range(2**sender.bits))
            continue
        assert np.mean(u**2) == pytest.approx(power := 10 ** (next(reported) / 10), rel=0.015)
        assert power <= sender.power * (1 + 1e-9) and np.abs(u).max() <= (sender.peak or np.inf)


@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_design_is_the_same_code(kind, tmp_path):
    design, _ = folded(kind)
    jda.save(design, tmp_path / "design.npz")
    loaded = jda.load(tmp_path / "design.npz")
    assert np.load(tmp_path / "design.npz")["format_version"] == (4 if "sums" in kind else 3)
    assert loaded.report == design.report
    assert jda.simulate(loaded, samples=1000) == jda.simulate(design, samples=1000)


def in_c(design, folder):
    """Return what the header's functions give on the same inputs as jda's, and what those give."""
    call = calls.chained(calls.encoding(design, 400), calls.decoding(design, 400))
    return through(
        design, folder, call.statement, [call.rows], call.expected.shape[1]
    ), call.expected


@pytest.mark.parametrize(
    "kind",
    [
        "lossy relay",
        "words and a converter",
        "fading and side information",
        "three terms",
        "sums of a mixture",
    ],
)
def test_the_header_computes_the_same(kind, tmp_path):
    np.testing.assert_allclose(*in_c(folded(kind)[0], tmp_path), atol=0.02)


def test_the_mat_file_has_each_receiver(tmp_path):
    jda.export(folded("words and a converter")[0], tmp_path / "code.mat")
    stored = scipy.io.loadmat(tmp_path / "code.mat", simplify_cells=True)
    assert len(stored["encoders"]) == 3
    assert [sorted(each) for each in stored["receivers"]] == [
        ["decoder", "front", "gains", "order"]
    ] * 2


def test_encoders_and_decoders_run_under_jit():
    design, _ = folded("lossy relay")
    y, z = np.array([0.5, -2.0, np.nan]), np.array([1.0, np.nan, 0.3])
    np.testing.assert_allclose(jax.jit(design.encoders[1])(y), design.encoders[1](y), atol=1e-4)
    np.testing.assert_allclose(jax.jit(design.decoder)(y, z), design.decoder(y, z), atol=1e-4)


def test_a_simulation_may_lose_packets_that_the_design_did_not_expect():
    design, _ = folded("relay")
    lossy = jda.simulate(design, samples=20_000, packet_loss=0.2)
    assert 0 < lossy.snr_db < design.snr_db - 0.5
    with pytest.raises(jda.InputError, match="rho has no meaning"):
        jda.simulate(design, rho=0.5)
    with pytest.raises(jda.InputError, match="wiring"):
        jda.simulate(design, problem=jda.network(feedback()))


def test_names_stay_plain_text(tmp_path):
    design, name = folded("relay")[0], "*/ $\\bad{ <b>\n"
    network = design.problem
    network = dataclasses.replace(
        network,
        transmitters=tuple(
            dataclasses.replace(s, name=name + s.name) for s in network.transmitters
        ),
        receivers=(dataclasses.replace(network.receivers[0], name=name),),
    )
    report = design.report | {"receivers": {name: design.report["receivers"]["r0"]}}
    named = as_design(dataclasses.replace(design, problem=network, report=report))
    np.testing.assert_allclose(*in_c(named, tmp_path), atol=0.02)
    assert "<b>" not in named._repr_html_() and "&lt;b&gt;" in named._repr_html_()
    named.plot().savefig(tmp_path / "design.png", dpi=30)  # as mathematics, the name would fail


def test_a_stored_file_of_format_3_is_still_the_same_code():
    design = jda.load(STORED)
    (sensor, repeater), (gateway, listener) = design.encoders, design.decoders
    rng = np.random.default_rng(0)
    x, *noises = rng.standard_normal((4, 200_000))
    u = sensor(x)
    direct = 0.4 * u + noises[0]
    v = repeater(np.where(rng.random(len(x)) < 0.1, np.nan, 2 * u + noises[1]))
    estimates = {"gateway": gateway(direct, v + noises[2]), "listener": listener(direct)}
    for name, estimate in estimates.items():
        snr_db = -10 * np.log10(np.mean((estimate - x) ** 2))
        assert snr_db == pytest.approx(design.report["receivers"][name]["snr_db"], abs=0.1)
    assert [np.mean(u**2), np.mean(v**2)] == pytest.approx([10, 4], rel=0.02)


def test_readings_are_scored_with_the_receivers_weights(tmp_path):
    rows = np.random.default_rng(0).standard_normal((5000, 1))
    design = jda.load(STORED)
    assert jda.score(design, rows, samples=50_000).snr_db == pytest.approx(design.snr_db, abs=0.2)
    np.savetxt(tmp_path / "loud.csv", 1.5 * rows, header="air", comments="")
    arguments = ["simulate", str(STORED), "--data", str(tmp_path / "loud.csv"), "--samples", "5000"]
    output = CliRunner().invoke(main, arguments).output
    assert "air at listener" in output and "over the limit of 10 dB" in output


def test_a_simulation_has_each_receivers_figures():
    design = jda.load(STORED)
    found = jda.simulate(design, samples=100_000)
    assert list(found.receivers) == ["gateway", "listener"]
    for name, own in found.receivers.items():
        assert own == pytest.approx(design.report["receivers"][name], rel=0.02)
    assert sum(own["distortion"] for own in found.receivers.values()) == pytest.approx(
        found.distortion
    )
    output = CliRunner().invoke(main, ["simulate", str(STORED), "--samples", "100000"]).output
    assert f"listener: {found.receivers['listener']['snr_db']:.3f} dB" in output


def test_the_report_has_the_entropy_of_each_digital_senders_words():
    design, _ = folded("words and a converter")
    values, _ = calls.signals(design, 50_000)
    counts = [
        np.unique(w, return_counts=True)[1] for w in (values["u"], 2 * values["v"] + values["w"])
    ]
    entropies = [scipy.stats.entropy(each, base=2) for each in counts]
    assert design.report["entropy_bits"] == pytest.approx(entropies, abs=0.02)
    assert "entropy_bits" not in folded("relay")[0].report
