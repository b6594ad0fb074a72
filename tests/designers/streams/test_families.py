import dataclasses
import json

import numpy as np
import pytest
from click.testing import CliRunner

import jda
from jda import InputError
from jda.api.logs import as_log
from jda.cli import main
from jda.designers.streams import race
from jda.designers.streams.designer import opta_distortion
from jda.designers.streams.fitting import fit_law
from jda.designers.streams.plans import MapPlan, SensorPlan
from jda.designers.streams.scenarios import ModelScenario
from jda.measuring import scoring
from jda.measuring.summary import summary_rows
from jda.problems.markov import Markov
from jda.readings import Readings
from tests.designers.streams.planned import smooth_pair

PLAIN = {"method": "linear", "effort": "quick"}


def run(line, *more):
    result = CliRunner().invoke(main, [*line.split(), *map(str, more)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def fitted(x):
    names = tuple(f"s{k}" for k in range(x.shape[1]))
    return fit_law(as_log(jda.stream(0, csnr=0, senders=len(names)), Readings(names, x)))


def test_pre_emphasis_is_the_rival_and_with_memory_the_code(tmp_path):
    line = "design stream --rho 0.9 --csnr 20 --method linear --effort quick --out"
    assert "--memory 1" in run(line, tmp_path / "none")
    rival = jda.load(tmp_path / "none").report["emphasis_snr_db"]
    report = json.loads(run(line, tmp_path / "one", "--memory", 1, "--json"))
    assert report["method"] == "emphasis" and report["csnr_db"] == pytest.approx([20])
    assert report["snr_db"] == report["emphasis_snr_db"] == rival > 23.6
    assert report["snr_interval_db"][0] < rival < report["snr_interval_db"][1]

    code, file = jda.load(tmp_path / "one"), tmp_path / "x.csv"
    assert "--memory" not in str(summary_rows(code.record))
    x = code.problem.source.sample(np.random.default_rng(0), 60_000)  # more than one chunk
    np.savetxt(file, x, header="x", comments="")
    u = np.array(run("encode", tmp_path / "one", file).split()[1:], float)
    np.testing.assert_allclose(u, code.encoders[0](x))
    np.savetxt(file, u[:500], header="y", comments="")
    estimates = np.array(run("decode", tmp_path / "one", file).split()[1:], float)
    np.testing.assert_allclose(estimates, code.decoder(u[:500]))


def test_dpcm_is_tuned_for_the_losses_and_their_bursts():
    def designed(**link):
        return jda.design(jda.stream(0.99, bits=3, memory=1, **link), **PLAIN)

    codes = designed(), designed(packet_loss=0.03, burst=3)
    clean, lossy = (each.report for each in codes)
    # Lloyd and Max's 14.6 dB on top of the prediction's 17.0, less a little for the feedback.
    assert clean["method"] == "dpcm" and clean["snr_db"] == pytest.approx(31.4, abs=0.3)
    assert clean["snr_db"] > 31.2 and jda.simulate(codes[1], samples=400_000).snr_db > 19.85
    assert lossy["emphasis"][0] < 0.95 < clean["emphasis"][0]
    assert lossy["linear_snr_db"] + 3 < lossy["snr_db"] < clean["snr_db"] - 5


def test_several_sensors_beat_pre_emphasis_without_keeping_a_reading():
    design = jda.design(jda.stream(0.99, csnr=15, senders=3, rho_space=0.99), effort="quick")
    report = design.report
    assert report["snr_db"] > 32.1
    assert report["linear_snr_db"] + 3 < report["emphasis_snr_db"] < report["snr_db"] - 4
    assert report["csnr_db"] == pytest.approx([15] * 3) and report["emphasis"] == [0, 0, 0]
    assert report["snr_db"] < report["opta_snr_db"] and len(report["fold_widths"]) == 3
    assert len(design.plot().axes) == 2 and len(design.code.table().maps) > 6


def test_the_race_finds_the_best_plan_without_running_the_others_to_the_end(monkeypatch):
    scenario = ModelScenario(jda.stream(0.99, csnr=20), 20_000, 0, stressed=False)
    plans = [MapPlan((SensorPlan(each),)) for each in (0.1, 0.4, 0.87, 0.6, 0.99, 0.8)]
    whole = [race.Race(scenario).distortion(each) for each in plans]
    runs, count = [], race._count
    monkeypatch.setattr(race, "_count", lambda *each: runs.append(count(*each)))
    assert race.Race(scenario).best(plans) == plans[np.argmin(whole)] == plans[2]
    assert len(runs) < len(plans) * len(scenario.scripts) / 2


def test_the_fit_finds_the_order_and_the_coupling_from_rows_with_holes():
    truth, rng = smooth_pair(), np.random.default_rng(0)
    x = truth.sample(rng, 20_000)
    law = fitted(x)
    scale = law.deviation / truth.deviation
    ratios = scale[:, None] / np.tile(scale, 2)
    np.testing.assert_allclose(law.coefficients * ratios, truth.coefficients, atol=0.03)
    np.testing.assert_allclose(law.step_deviation, truth.step_deviation, rtol=0.03)
    assert isinstance(fitted(Markov.gaussian(0.9).sample(rng, 5000)[:, None]), Markov)

    x = jda.stream(0.99, csnr=0, senders=12, rho_space=0.9).source.sample(rng, 4000)
    x[rng.random(x.shape) < 0.35] = np.nan
    steps = fitted(x).step_covariance
    correlation = steps / np.sqrt(np.outer(steps.diagonal(), steps.diagonal()))
    assert np.isfinite(x).all(1).sum() < 40
    assert np.abs(correlation - 0.9)[np.triu_indices(12, 1)].max() < 0.08


@pytest.mark.filterwarnings("ignore::jda.errors.DataWarning")
def test_a_log_in_which_no_row_is_complete_is_designed_for_and_scored(monkeypatch):
    monkeypatch.setattr(scoring, "SAMPLES", 8000)
    x = smooth_pair().sample(np.random.default_rng(0), 3000)
    x[np.arange(3000), np.arange(3000) // 20 % 2] = np.nan
    design = jda.design_from_data("stream", x, columns=["a", "b"], csnr=15, memory=1, **PLAIN)
    held = design.report["held_out"]
    assert design.report["method"] == "emphasis" and held["rows"] == 750 and held["gain_db"] > 1.7
    assert held["emphasis_snr_db"] == pytest.approx(held["snr_db"], abs=0.05)
    late = x[2250:]
    u = np.array([encoder(own) for encoder, own in zip(design.encoders, late.T, strict=True)])
    noises = np.random.default_rng(1).standard_normal((20, *u.shape))
    errors = np.nanmean([(design.decoder(*(u + each)) - late) ** 2 for each in noises], (0, 1))
    snr = 10 * np.log10(np.nanvar(late, 0).sum() / errors.sum())
    assert snr == pytest.approx(held["snr_db"], abs=0.4)
    assert 10 * np.log10(np.nanmean(u**2, 1)) == pytest.approx(held["csnr_db"], abs=0.01)


def test_opta_of_independent_sensors_is_that_of_one():
    one, three = (jda.stream(0.9, csnr=10, senders=each) for each in (1, 3))
    assert opta_distortion(three) == pytest.approx(3 * opta_distortion(one))
    assert opta_distortion(dataclasses.replace(three, source=smooth_pair())) is None


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"memory": 2}, "memory must be"),
        ({"senders": 0}, "senders must be"),
        ({"rho_space": 0.5}, "two or more"),
        ({"senders": 4, "rho_space": -0.5}, "rho_space"),
        ({"senders": 2, "method": "lattice"}, "one sensor"),
    ],
)
def test_bad_requests_are_named(options, cause):
    method = options.pop("method", "auto")
    with pytest.raises(InputError, match=cause):
        jda.design(jda.stream(0.9, csnr=10, **options), method=method)
