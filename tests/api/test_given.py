import json
import math

import jax
import numpy as np
import pytest
from click.testing import CliRunner

import jda
from benchmarks import reference
from jda.cli import main

PROBLEM = jda.side_info(0.9, csnr=10)
X = np.random.default_rng(0).standard_normal(1000)


def sawtooth(x):
    return 3 * (x - 3.1 * np.round(x / 3.1))


def sine(x):
    return 4 * np.sin(1.5 * x)


@pytest.fixture(scope="module")
def mine():
    return jda.from_encoders(PROBLEM, [sawtooth])


def plain_snr_db(maps):
    """The SNR by the NumPy reference, whose random encoder holds one constant for each node."""
    x = np.arange(-6, 6, 0.01) + 0.005
    y = np.arange(-12, 12, 0.4)
    if len(maps) == 1:
        plain = reference.side_information(0.9, x, np.arange(-6, 6, 0.1), y)
    else:
        plain = reference.two_senders(0.9, [x, x], [y, y], "distributed", eta=1)
    encoders = [reference.Encoder(np.c_[g(x), 0 * x], np.eye(len(x))) for g in maps]
    return 10 * np.log10(len(maps) / reference.distortion(plain, encoders))


def test_a_map_is_kept_with_its_jumps_and_its_own_power(mine):
    np.testing.assert_allclose(mine.encoders[0](X), sawtooth(X), atol=1e-3)
    np.testing.assert_allclose(mine.encoders[0].jumps(), [-4.65, -1.55, 1.55, 4.65], atol=1e-6)
    report, simulated = mine.report, jda.simulate(mine, samples=100_000)
    assert simulated.interval_db[0] < mine.snr_db < simulated.interval_db[1]
    assert report["csnr_db"] == pytest.approx(simulated.csnr_db, abs=0.05)
    power = 10 ** (report["mean_csnr_db"] / 10)
    assert power < 7 and report["method"] == "given" and "warnings" not in report
    assert report["linear_snr_db"] == pytest.approx(10 * np.log10(1 / (1 - 0.9**2) + power))


@pytest.mark.parametrize(
    "maps", [[sawtooth], [sine], [sine, sawtooth]], ids=["saw", "sine", "pair"]
)
def test_the_numpy_reference_agrees(maps):
    problem = PROBLEM if len(maps) == 1 else jda.distributed(0.9, csnr=10)
    assert jda.from_encoders(problem, maps).snr_db == pytest.approx(plain_snr_db(maps), abs=0.005)


def test_it_can_be_refined_and_held_against_the_limit(mine):
    better = jda.design(mine.problem, method="refine", start=mine, effort="quick")
    assert mine.snr_db + 0.01 < better.snr_db < jda.limit(mine, effort="quick").limit_snr_db


def test_the_calls_of_the_host_name_their_pure_twins(mine):
    with pytest.raises(jda.InputError, match="use jda.evaluate"):
        jax.jit(lambda gain: jda.from_encoders(PROBLEM, [lambda x: gain * x]))(2.0)
    with pytest.raises(jda.InputError, match="jda.transmit"):
        jax.jit(lambda csnr: jda.simulate(mine, csnr=csnr))(5.0)


def test_a_digital_map_keeps_its_thresholds():
    problem = jda.point_to_point(bits=1)
    design = jda.from_encoders(problem, [lambda x: x > 0])
    assert design.report["distortion"] == pytest.approx(1 - 2 / np.pi, rel=1e-3)


def test_the_command_reads_a_saved_table_in_another_form(mine, tmp_path):
    jda.save_folder(mine, tmp_path / "mine")
    header, *rows = (tmp_path / "mine" / "encoder.csv").read_text().splitlines()
    text = "\n".join([header, *rows[::-10]]).replace(",", ";").replace(".", ",")
    (tmp_path / "maps.csv").write_text(text, encoding="utf-16")
    command = f"design side-info --rho 0.9 --csnr 5 --encoder {tmp_path / 'maps.csv'} --json"
    result = CliRunner().invoke(main, [*command.split(), "--out", str(tmp_path / "out")])
    report = json.loads(result.stdout)
    assert report["snr_db"] == pytest.approx(mine.snr_db, abs=0.02)
    assert "over the limit of 5" in report["warnings"][0]
    jumps = jda.load(tmp_path / "out").encoders[0].jumps()
    np.testing.assert_allclose(jumps, mine.encoders[0].jumps(), atol=0.006)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("x,g1,g2\n0,1,2\n1,2,3\n", "", "need the columns x, g1,"),
        ("x,g1\n0,1\n1,\n2,3\n", "", "encoder 1 returns nan at x = 1"),
        ("x,g1\n0,1\n1,9\n", "--peak 5", "sends 9 at x = 1, which breaks the peak"),
        ("x,g1\n0,1\n1,2\n", "--seed 3", "needs --method"),
    ],
)
def test_the_command_names_what_is_wrong_with_a_table(text, options, cause, tmp_path):
    (tmp_path / "maps.csv").write_text(text)
    command = f"design point-to-point --csnr 5 {options} --encoder {tmp_path / 'maps.csv'}"
    result = CliRunner().invoke(main, [*command.split(), "--out", str(tmp_path / "out")])
    assert result.exit_code == 2 and cause in result.stderr and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("problem", "encoder", "cause"),
    [
        (PROBLEM, lambda x: np.sqrt(x + 2), "encoder 1 returns nan at x = -2"),
        (PROBLEM, lambda x: np.c_[x, x], "must return the shape"),
        (PROBLEM, math.sin, "must take an array"),
        (PROBLEM, lambda x: 1 / (x - 1), "without bound near x = 1"),
        (PROBLEM, lambda x: np.random.default_rng(0).random(len(x)), "too rough"),
        (PROBLEM, lambda x: 0 * x, "between -30 and 50"),
        (PROBLEM.with_link(peak=6), lambda x: 3 * x, r"at x = -?2(\.00\d)?, which breaks the peak"),
        (jda.side_info(0.9, bits=2), lambda x: np.floor(x) % 5, "sends 4 .* from 0 to 3"),
        (jda.stream(0.9, csnr=10), sine, "no stream"),
    ],
)
def test_a_bad_map_is_named_with_its_place(problem, encoder, cause):
    with pytest.raises(jda.InputError, match=cause):
        jda.from_encoders(problem, [encoder])
