import csv
import io
import json

import numpy as np
import pytest
from click.testing import CliRunner

import jda
from jda.cli import main
from jda.plots.figure import design_figure
from jda.readings import read_columns

NAME = "=p*/"


def run(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def save(path, rows, header):
    np.savetxt(path, rows, delimiter=",", header=header, comments="")
    return path


def cells(text):
    header, *rows = csv.reader(io.StringIO(text))
    return header, np.array([[float(cell or "nan") for cell in row] for row in rows])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A design for two barometers, from a log with gaps and faults."""
    folder = tmp_path_factory.mktemp("data")
    law = 300**2 * np.array([[1, 0.98], [0.98, 1]])
    rows = np.random.default_rng(0).multivariate_normal([101_325] * 2, law, 4000)
    rows[[10, 120], 0], rows[130], rows[3000, 0] = 0, (102_000, 100_600), np.nan
    log = save(folder / "log.csv", rows, f"{NAME},roof")
    options = "--csnr 15 --method sawtooth --effort quick"
    text = run("design", "side-info", "--data", log, *options.split(), "--out", folder).stdout
    (folder / "summary.txt").write_text(text)
    return folder


def test_the_report_gives_the_held_out_gain_despite_faults(folder):
    report = json.loads((folder / "report.json").read_text())
    held = report["held_out"]
    assert report["method"] == "sawtooth" and report["columns"] == [NAME, "roof"]
    assert [report["data"][f"{kind}_rows"] for kind in ("skipped", "wild", "stray")] == [1, 2, 1]
    assert (held["wild_rows"], held["stray_rows"]) == (1, 1)
    assert 3 < held["gain_interval_db"][0] < held["gain_db"] < held["gain_interval_db"][1]
    assert held["gain_with_strays_db"] < held["gain_db"]
    assert held["snr_db"] == pytest.approx(report["snr_db"], abs=1.5)
    assert "total variance" in report["convention"]
    summary = (folder / "summary.txt").read_text()
    assert "2 wild and 1 stray" in summary and f"{NAME} = 0 in row 11" in summary


def test_the_printout_leads_with_the_errors_in_the_readings_units(folder):
    held = json.loads((folder / "report.json").read_text())["held_out"]
    (rms,), (rare,), (most,) = (held["error"][key] for key in ("rms", "p999", "max"))
    assert rms == pytest.approx(held["distortion"] ** 0.5) and rms < rare < most
    (rms_of_line,), (rare_of_line,) = (held["linear_error"][key] for key in ("rms", "p999"))
    assert rare_of_line == pytest.approx(3.29 * rms_of_line, rel=0.1)  # its errors are Gaussian
    first = (folder / "summary.txt").read_text().splitlines()[0]
    assert first.startswith("error") and f"{NAME}: {rms:.3g} rms" in first


def test_the_picture_shows_real_held_out_rows(folder):
    code, log = jda.load(folder), np.loadtxt(folder / "log.csv", delimiter=",", skiprows=1)
    held, figure = code.report["held_out"], design_figure(code)
    assert f"SNR {held['snr_db']:.2f} dB at CSNR {held['csnr_db'][0]:.1f}" in figure.get_suptitle()
    shown = figure.axes[-1].lines[0].get_ydata()
    np.testing.assert_array_equal(shown[np.isfinite(shown)], log[code.excerpt.rows - 1, 0])
    assert (code.excerpt.rows - 1 >= 108).all()  # the first three blocks are fitted


def test_encode_and_decode_go_row_for_row(folder, tmp_path):
    code, log, sent = jda.load(folder), folder / "log.csv", tmp_path / "sent.csv"
    x, z = np.loadtxt(log, delimiter=",", skiprows=1).T
    run("encode", folder, log, "--out", sent)
    header, u = cells(sent.read_text())
    assert header == ["u"] and sent.read_text().splitlines()[3001] == '""'
    np.testing.assert_array_equal(u[:, 0], code.encoders[0](x))
    header, estimates = cells(run("decode", folder, sent, "--side", log).stdout)
    assert header == [f"'{NAME}_estimate"]
    np.testing.assert_allclose(estimates[:, 0], code.decoder(u[:, 0], z))
    both = save(tmp_path / "both.csv", np.c_[z, u], "Roof,y")
    np.testing.assert_allclose(cells(run("decode", folder, both).stdout)[1], estimates)


def test_a_failure_leaves_the_output_as_it_was(folder, tmp_path):
    out, short = tmp_path / "out.csv", save(tmp_path / "short.csv", np.zeros(5), "y")
    out.write_text("mine")
    decode = ("decode", folder, short, "--side", folder / "log.csv")
    assert "--force" in run(*decode, "--out", out, status=2).stderr
    assert "row for row" in run(*decode, "--out", out, "--force", status=2).stderr
    assert "also an input" in run(*decode, "--out", short, "--force", status=2).stderr
    assert out.read_text() == "mine" and len(list(tmp_path.iterdir())) == 2


def test_another_column_is_not_taken_for_the_designs_own(folder, tmp_path):
    other = save(tmp_path / "other.csv", np.ones(5), "roof")
    assert "--columns" in run("encode", folder, other, status=2).stderr
    assert len(run("encode", folder, other, "--columns", "roof").stdout.split()) == 6


def test_simulate_scores_a_file(folder):
    simulate = ("simulate", folder, "--data", folder / "log.csv", "--samples", 50_000)
    result = json.loads(run(*simulate, "--json").stdout)
    assert result["snr_db"] == pytest.approx(jda.load(folder).snr_db, abs=1.5)
    assert (result["rows"], result["wild_rows"], result["stray_rows"]) == (3996, 2, 1)
    noisier = json.loads(run(*simulate, "--csnr", 10, "--json").stdout)
    assert noisier["mean_csnr_db"] == pytest.approx(result["mean_csnr_db"] - 5)
    text = run(*simulate).stdout
    assert "1 incomplete" in text and f"{NAME}: {result['error']['rms'][0]:.3g} rms" in text


def test_export_writes_both_files_beside_the_design(folder):
    run("export", folder)
    assert (folder / "design.h").exists() and (folder / "design.mat").exists()
    assert "--force" in run("export", folder, status=2).stderr
    assert ".h or .mat" in run("export", folder, "--out", folder / "a.txt", status=2).stderr


def test_the_example_is_a_readable_log(tmp_path):
    run("example", "--out", tmp_path / "log.csv")
    assert read_columns(tmp_path / "log.csv", ["greenhouse", "station"]).values.shape == (10_000, 2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--data log.csv --rho 0.9", "--rho cannot go with --data"),
        ("--data log.csv --means=-3,3", "--means cannot"),
        ("--data log.csv --source laplace", "--source cannot"),
        ("--data log.csv --source-dim 2", "--source-dim cannot"),
        ("--rho 0.9 --columns a,b", "--columns needs --data"),
        ("--rho 0.9 --decimal comma", "--decimal needs --data"),
        ("--data absent.csv", "absent.csv"),
    ],
)
def test_bad_options_write_nothing(tmp_path, options, cause):
    out = tmp_path / "run"
    result = run("design", "side-info", *options.split(), "--csnr", 15, "--out", out, status=2)
    assert cause in result.stderr and not out.exists()


def test_the_verdict_has_the_later_gain_and_names_the_linear_codes_apart(folder):
    report = json.loads((folder / "report.json").read_text())
    assert report["later"]["gain_db"] == pytest.approx(report["held_out"]["gain_db"], abs=1)
    assert not [each for each in report["warnings"] if "change with time" in each]
    lines = {line[:15].strip(): line for line in (folder / "summary.txt").read_text().split("\n")}
    assert f"{report['later']['gain_db']:.2f} dB" in lines["later gain"]
    assert f"{report['held_out']['linear_encoder_snr_db']:.2f} dB" in lines["linear encoder"]
    assert "linear coding" not in lines["fitted model"]


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    """A design from a file for each sensor, with codes in both and a gap in the second."""
    folder = tmp_path_factory.mktemp("nodes")
    rows = np.random.default_rng(0).multivariate_normal([20, 18], [[9, 8.5], [8.5, 9]], 400)
    rows[10:20, 0], rows[30:35, 1] = 85, -127
    times = 60 * np.arange(400)
    save(folder / "in.csv", np.c_[times, rows[:, 0]], "t,temp")
    save(folder / "out.csv", np.c_[times + 3, rows[:, 1]][:-4], "t,temp")
    data = ("--data", folder / "in.csv", "--data", folder / "out.csv", "--time", "t")
    options = "--columns temp,temp --csnr 15 --method linear --effort quick"
    said = run("design", "side-info", *data, *options.split(), "--out", folder).stderr
    assert "85 in 'in:temp'" in said and "paired 396 rows" in said
    return folder, data


def test_encode_takes_the_designs_codes_for_missing(nodes, tmp_path):
    today = save(tmp_path / "today.csv", [20, 85, 21, -127], "temp")
    for options, gaps in [((), [1]), (("--missing", 21), [1, 2]), (("--missing", "none"), [])]:
        result = run("encode", nodes[0], today, *options)
        assert np.flatnonzero(np.isnan(cells(result.stdout)[1])).tolist() == gaps
        assert ("85 in 'temp'" in result.stderr) == bool(gaps)


def test_files_pair_by_time_in_every_command(nodes, tmp_path):
    (folder, data), sent = nodes, tmp_path / "sent.csv"
    run("encode", folder, folder / "in.csv", "--time", "t", "--out", sent)
    header, rows = cells(run("decode", folder, sent, "--side", data[3], "--time", "t").stdout)
    assert header == ["t", "in:temp_estimate"] and rows[:, 0].tolist() == [*range(0, 24_000, 60)]
    gaps = [*range(10, 20), *range(30, 35), *range(396, 400)]
    assert np.flatnonzero(np.isnan(rows[:, 1])).tolist() == gaps
    record = json.loads(run("simulate", folder, *data, "--samples", 5000, "--json").stdout)
    log = jda.read_log(data[1:4:2], time="t")
    assert (record["rows"], record["skipped_rows"]) == (381, 19)
    assert record["snr_db"] == jda.score(jda.load(folder), log, samples=5000).snr_db


@pytest.mark.filterwarnings("error:Glyph")
def test_odd_names_and_rounded_readings_give_clean_messages(tmp_path):
    rows = np.random.default_rng(0).multivariate_normal([20, 20], [[1, 0.9], [0.9, 1]], 600)
    rows[7, 0], log = 85, tmp_path / "log.csv"
    text = "\n".join(f"{a},{b}" for a, b in np.round(2 * rows) / 2)
    log.write_text(f'"温度\nroof",out\U0010fffd\n{text}', encoding="utf-8")
    options = "--bits 4 --method linear --effort quick --out"
    printed = [
        run("inspect", log),
        run("design", "side-info", "--data", log, *options.split(), tmp_path),
        run("simulate", tmp_path, "--data", log, "--samples", 2000),
    ]
    assert not any("\nroof" in each.output for each in printed)
    assert all("温度 roof" in each.output for each in printed[1:])
    assert jda.load(tmp_path).report["data"]["resolution"] == [0.5, 0.5]
    header = ["export", tmp_path, "--force", "--out", tmp_path / "a.h", "--count-scale"]
    assert "coarse" not in run(*header, 0.5).output
    assert "coarse" in run(*header, 0.75).output
