import json

import numpy as np
import pytest

import jda
from jda import DataWarning, InputError, stream
from jda.api.logs import as_log
from jda.designers.streams.designer import opta_distortion
from jda.designers.streams.fitting import fit_markov
from jda.measuring import streams
from jda.measuring.report import Report
from jda.problems.markov import Markov
from jda.readings import Readings
from jda.readings.summary import stream_outlook

QUICK = {"method": "sawtooth", "effort": "quick"}


def made_up(rho, rows, seed=0):
    return 20 + 5 * Markov.gaussian(rho).sample(np.random.default_rng(seed), rows)


def timed(x, times, name="x"):
    return Readings((name,), x[:, None], np.asarray(times, float))


def fitted(x, times):
    return fit_markov(as_log(stream(0, csnr=0), timed(x, times)))


def test_a_fresh_run_bears_out_the_report(code):
    report, fresh = code.report, jda.simulate(code, samples=50_000, seed=7)
    assert Report.of(json.loads(json.dumps(report, allow_nan=False))).as_dict() == report
    assert fresh.interval_db[0] < report["snr_db"] < fresh.interval_db[1]
    assert report["linear_snr_db"] + 5 < fresh.snr_db < report["opta_snr_db"]
    assert report["snr_db"] > 27.35 and report["csnr_db"] == pytest.approx([20])
    assert fresh.csnr_db == pytest.approx([20], abs=0.1)
    assert all(0 < each["p99"] <= 20 for each in fresh.recovery_steps.values())


def test_a_harsher_world_costs_snr_and_brings_slips(code):
    for world in ({"rho": 0.97}, {"csnr": 10}, {"packet_loss": 0.3}, {"peak": 10}):
        result = jda.simulate(code, samples=3000, **world)
        assert result.snr_db < code.snr_db - 3, world
    assert jda.simulate(code, samples=3000, rho=0.95).slips > 10
    with pytest.raises(InputError, match="bits"):
        jda.simulate(code, bits=3)


def test_a_simulation_does_not_depend_on_the_number_of_cores(code, monkeypatch):
    monkeypatch.setattr(streams, "RUN_STEPS", 1000)
    found = []
    for count in (1, 2):
        monkeypatch.setattr(streams, "cores", lambda count=count: count)
        found.append(jda.simulate(code, samples=3001))
    assert found[0] == found[1] and found[0].samples == 3001


def test_annealed_maps_keep_to_the_peak_and_beat_the_line():
    stages = set()
    problem = stream(0.99, csnr=15, peak=8)
    design = jda.design(
        problem, method="lattice", effort="quick", progress=lambda stage, *_: stages.add(stage)
    )
    report = design.report
    assert report["method"] == "lattice" and "annealing" in stages and len(design.trace["T"]) > 5
    assert max(np.abs(each.u).max() for each in design.encoders[0].maps) <= 8
    assert report["mean_csnr_db"] < 15.001 and report["snr_db"] > 22.75
    assert len(design.plot().axes) == 4


def test_bits_are_whole_numbers_and_dpcm_wins_only_without_loss():
    design = jda.design(stream(0.99, bits=3, packet_loss=0.05), **QUICK)
    report = design.report
    assert set(design.encoders[0](np.linspace(-9, 9, 999))) == set(range(8))
    assert report["csnr_db"] == [] and report["snr_db"] > 23.3
    assert report["linear_snr_db"] < report["dpcm_snr_db"] < report["snr_db"]
    with pytest.raises(InputError, match="0 to 7"):
        design.decoder([1, 8])


def test_where_folding_does_not_pay_the_line_is_delivered():
    design = jda.design(stream(0.6, csnr=5), effort="quick")
    assert design.report["method"] == "linear" and "does not pay" in design.report["warnings"][0]
    assert design.snr_db == design.report["linear_snr_db"] and len(design.encoders[0].maps) == 1


def test_opta_meets_its_closed_forms():
    assert opta_distortion(stream(0, bits=2)) == pytest.approx(1 / 16)
    assert opta_distortion(stream(0.9, csnr=20)) == pytest.approx(0.19 / 101)


@pytest.mark.filterwarnings("ignore:held-out power")
def test_a_log_with_holes_gains_unless_its_latest_quarter_is_rough():
    rng = np.random.default_rng(0)
    rows = np.flatnonzero(rng.random(4000) > 0.05)
    x, times = made_up(0.997, 4000)[rows], 60.0 * rows
    x[rng.choice(len(x), 40, replace=False)] = np.nan
    design = jda.design_from_data("stream", timed(x, times, "air"), csnr=15, **QUICK)
    report, held = design.report, design.report["held_out"]
    assert Report.of(json.loads(json.dumps(report, allow_nan=False))).as_dict() == report
    assert held["snr_db"] > 25.1 and held["gain_db"] > 7.25
    assert held["gain_interval_db"][0] > 2 and report["data"]["missing_rows"] == 40
    latest = slice(held["first_row"] - 1, None)
    again = jda.score(design, timed(x[latest], times[latest]), samples=10_000, seed=5)
    assert again.snr_db == pytest.approx(held["snr_db"], abs=0.3)
    y = design.encoders[0](x[:300])
    gaps = np.diff(rows[:300], prepend=rows[0] - 1)
    assert (design.decoder(y, times=times[:300]) == design.decoder(y, gaps=gaps)).all()

    x[latest] += 4 * rng.standard_normal(len(x[latest]))
    with pytest.warns(DataWarning) as caught:
        design = jda.design_from_data("stream", timed(x, times), csnr=15, **QUICK)
    assert "so the linear code is delivered" in str(caught[0].message)
    assert design.report["method"] == "linear" and len(design.encoders[0].maps) == 1
    assert design.report["held_out"]["rejected"]["snr_db"] < design.report["held_out"]["snr_db"]


def test_the_fit_finds_heavy_tails_and_the_growth_of_steps():
    rng = np.random.default_rng(0)
    rows = np.flatnonzero(rng.random(20_000) > 0.4)
    rough = Markov.gaussian(0.99).walk(0, rng.standard_t(3, 20_000))
    law = fitted(rough[rows], rows)
    assert law.growth == pytest.approx(1, abs=0.2) and law.rho == pytest.approx(0.99, abs=0.005)
    assert law.spreads.max() > 3 * law.step_deviation
    assert fitted(np.sin(rows / 20), rows).growth > 1.8


def test_the_outlook_follows_the_steps():
    outlooks = [stream_outlook(made_up(rho, 20_000)).outlook for rho in (0.9, 0.965, 0.99)]
    assert outlooks == ["unlikely", "possible", "likely"]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: stream(1, csnr=20), "rho"),
        (lambda: stream(0.9), "CSNR, or as bits"),
        (lambda: stream(0.9, csnr=[10, 20]), "one value"),
        (lambda: stream(0.9, csnr=20, bits=3), "(?i)digital|bits"),
        (lambda: stream(0.9, csnr=20, packet_loss=1), "packet loss"),
        (lambda: jda.design(stream(0.9, csnr=20), method="ncr"), "no method 'ncr'"),
        (lambda: jda.design_from_data("stream", made_up(0.9, 50), csnr=20), "Too few rows"),
        (
            lambda: jda.design_from_data("stream", made_up(0.9, 600), csnr=9, senders=2),
            r"\(rows, 2\)",
        ),
        (
            lambda: jda.design_from_data("stream", timed(made_up(0.9, 300), [1, 2]), csnr=9),
            "2 times",
        ),
        (lambda: fitted(made_up(0.9, 300), -np.arange(300)), "row 2 goes back"),
        (lambda: jda.design_from_data("stream", np.arange(400).clip(0, 290), csnr=9), "constant"),
    ],
)
def test_bad_requests_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
