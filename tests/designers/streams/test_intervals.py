"""What a stream's simulation says of rare events, of recovery and of lost packets."""

import numpy as np
import pytest
from click.testing import CliRunner

import jda
from experiments import stream_coverage
from jda.cli import main
from jda.designers.streams.dpcm import Dpcm
from jda.designers.streams.plans import MapPlan, SensorPlan
from jda.measuring import draws, streams
from jda.measuring.margins import fragility
from jda.measuring.report import Fragility
from jda.measuring.summary import slip_rows, summary_rows
from jda.problems.links import PacketLoss
from jda.problems.markov import Autoregression
from tests.designers.streams.planned import planned, smooth_pair

PLAIN = {"method": "linear", "effort": "quick"}


@pytest.fixture(scope="module")
def emphasis():
    return jda.design(jda.stream(0.99, csnr=20, memory=1), **PLAIN)


@pytest.mark.parametrize("law", [Autoregression.gaussian(0.95, 3, 0.9), smooth_pair()])
def test_wide_steps_are_weighted_back_and_leave_the_readings_stationary(law):
    rng = np.random.default_rng(0)
    wide = rng.random(50_000) < 0.3
    rows, odds = draws.widened_walk(law, wide, 1.8, rng, stationary=True)
    x, weights = (rows - law.mean) / law.deviation, 1 / (0.7 + 0.3 * np.exp(-odds))
    lags = np.hstack([np.roll(x, k + 1, 0) for k in range(law.order)])
    squares, life = (x - lags @ law.coefficients.T)[2:] ** 2, law.step_covariance.diagonal()
    assert (squares.mean(0) > 1.5 * life).all() and weights.mean() == pytest.approx(1, abs=0.01)
    assert weights[2:] @ squares / len(squares) == pytest.approx(life, rel=0.03)
    if law.order == 1:  # a fitted law has readings of about unit variance, and this one has not
        assert x.var(0) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("burst", [None, 3.0])
def test_the_chances_of_all_patterns_of_loss_sum_to_one(burst):
    loss, patterns = PacketLoss(0.2, burst), (np.arange(64)[:, None] >> np.arange(6)) % 2 == 1
    chances = np.exp([loss.log_chances(each.reshape(3, 2)).sum() for each in patterns])
    assert chances.sum() == pytest.approx(1) and chances @ patterns == pytest.approx(0.2)


@pytest.mark.parametrize("case", stream_coverage.CASES[3:5], ids=lambda case: case.name)
def test_the_interval_holds_the_closed_form_of_rare_bursts(emphasis, case):
    found = stream_coverage.compared(emphasis, case, 0)
    assert found["low"] < found["true"] < found["high"] < emphasis.snr_db


def test_a_design_for_rare_bursts_reports_their_cost_and_says_if_that_is_rough(tmp_path):
    code = jda.design(jda.stream(0.99, csnr=20, memory=1, packet_loss=0.002, burst=500), **PLAIN)
    low, high = code.report["snr_interval_db"]
    assert low < 24.92 < high and "--samples" in dict(summary_rows(code.record))["interval"]
    jda.save(code, tmp_path / "code.npz")
    printed = CliRunner().invoke(main, ["simulate", str(tmp_path / "code.npz"), "--samples", 1000])
    assert "dB wide" in printed.stdout


def test_slips_are_drawn_often_and_weighted_back(code):
    meter = streams.StreamMeter(code.code, code.problem, 100_000, 0)
    found = meter.result()
    assert np.ptp(found.interval_db) < 0.8 and found.csnr_db == pytest.approx([20], abs=0.1)
    assert meter.slips_met > 300 and 0 < found.slip_rate < meter.slips_met / 100_000 / 20


def test_a_slow_filter_gets_the_time_to_recover_and_a_stopped_trial_says_so(monkeypatch):
    slow = planned(jda.stream(0.999, bits=3, memory=1), Dpcm((1.1,), (0.0,)))
    found = jda.simulate(slow, samples=20_000).recovery_steps
    assert found["join"]["most"] > 500 and not any(each["unrecovered"] for each in found.values())
    assert "over " not in str(slip_rows(0, 1, found))
    monkeypatch.setattr(streams, "PATIENCE", (1,))
    monkeypatch.setattr(streams, "FORGETTING", 0)
    found = jda.simulate(slow, samples=20_000).recovery_steps
    assert found["join"]["unrecovered"] > 0.5 and "over 80 after a j" in str(slip_rows(0, 1, found))


@pytest.mark.parametrize("bits", [3, 7])
def test_the_margin_for_loss_is_where_dpcm_ties_with_the_quantizer(bits):
    problem = jda.stream(0.99, bits=bits, memory=1)
    codes = [
        planned(problem, Dpcm((1.1,), (0.05,))),
        planned(problem, MapPlan((SensorPlan(0, 7),))),
    ]

    def distortions(**link):
        return [jda.simulate(each, samples=20_000, **link).distortion for each in codes]

    margin = fragility(*(each.code for each in codes), *distortions()).packet_loss
    less, more = (distortions(packet_loss=share * margin) for share in (0.6, 1.6))
    assert less[0] < less[1] and more[0] > more[1]


def test_each_margin_is_printed_with_its_guard(emphasis):
    def margin(found, **changes):
        report = emphasis.record
        report.fragility, report.linear_snr_db = found, changes.get("plain", report.linear_snr_db)
        return dict(summary_rows(report))["margin"]

    own = emphasis.record.fragility
    assert f"loss of {own.packet_loss:.2g} would erase the gain; guard with --packet" in margin(own)
    assert "--rho nearer to 0" in margin(Fragility(-0.99, -0.97, packet_loss=None))
    assert "holds at any packet loss" in margin(Fragility(0.99, None, packet_loss=None))
    assert margin(None) == "not measured for this code"  # as in a report without a margin for loss
    assert margin(None, plain=emphasis.snr_db).startswith("none: the gain over linear coding is")
