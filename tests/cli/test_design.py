import json
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import jda
from jda.cli import main


def run(line, *more):
    return CliRunner().invoke(main, [*line.split(), *map(str, more)])


def test_without_a_folder_the_figures_are_printed_and_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = run("design side-info --rho 0.99 --csnr 20 --method linear")
    assert result.exit_code == 0 and "21.77 dB" in result.stdout and "--out DIR" in result.stdout
    assert not [*tmp_path.iterdir()]


def test_design_then_simulate(tmp_path):
    result = run("design side-info --rho 0.99 --csnr 20 --method sawtooth --out", tmp_path)
    assert result.exit_code == 0
    assert all(figure in result.stdout for figure in ("29.8", "21.77 dB", "37.05 dB"))
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {"design.npz", "report.json", "encoder.csv", "design.png"}
    assert "inside the interval" in run("simulate --samples 100000", tmp_path).stdout
    levels = json.loads(run("simulate --samples 20000 --csnr 10,30 --json", tmp_path).stdout)
    assert levels[0]["snr_db"] < 29 < levels[1]["snr_db"]

    vector = "design point-to-point --source-dim 2 --csnr 5 --method linear --json --out"
    assert "--force" in run(vector, tmp_path).stderr
    result = run(vector, tmp_path, "--force")
    assert json.loads(result.stdout) == json.loads((tmp_path / "report.json").read_text())
    assert not (tmp_path / "encoder.csv").exists()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("side-info --rho 1 --csnr 20", "rho"),
        ("side-info --rho nan --csnr 20", "rho must be finite"),
        ("side-info --csnr 20", "--rho"),
        ("side-info --rho 0.9", "--csnr or --lambda"),
        ("side-info --rho 0.9 --csnr 20 --lambda 0.1", "--csnr or --lambda"),
        ("side-info --rho 0.9 --csnr nan", "not finite"),
        ("side-info --rho 0.9 --csnr 20,20", "one value of CSNR"),
        ("side-info --rho 0.9 --csnr 20 --noise 1:0", "WEIGHT:MEAN:DEVIATION"),
        ("side-info --rho 0.9 --csnr 20 --cooling 2", "cooling"),
        ("side-info --rho 0.9 --csnr 20 --start nowhere", "cannot read"),
        ("distributed --rho 0.9 --csnr 1,2,3", "not 3"),
        ("point-to-point --source-dim 5 --csnr 20", "GB of memory"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(tmp_path, line, cause):
    result = run(f"design {line} --out", tmp_path / "out")
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr
    assert not list(tmp_path.iterdir())


def test_an_unwritable_folder_is_refused_before_the_work(tmp_path, monkeypatch):
    monkeypatch.setattr("jda.designers.search.settings.designer.SettingSearch", None)
    (tmp_path / "file").touch()
    result = run("design side-info --rho 0.9 --csnr 20 --out", tmp_path / "file" / "run")
    assert result.exit_code == 2 and "not a folder" in result.stderr


def test_a_run_that_goes_non_finite_reports_no_number(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "jda.annealing.schedule._first_price", lambda *given: given[-1] * float("nan")
    )
    result = run("design side-info --rho 0.99 --csnr 20 --method lattice --out", tmp_path)
    assert (result.exit_code, result.stdout) == (1, "")
    assert "non-finite" in result.stderr
    assert not list(tmp_path.iterdir())


def test_help_needs_no_jax_and_importing_changes_no_setting():
    program = """
import sys, jda.cli
assert not {"jax", "numpy"} & set(sys.modules)
import jax
before = dict(jax.config.values)
from jda import *
assert all(jax.config.values[key] == value for key, value in before.items())
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
    assert set(jda.__all__) <= set(dir(jda))


def test_a_design_that_arrives_while_another_is_being_saved_is_not_lost(tmp_path, monkeypatch):
    def overtaken(folder, force):
        (folder / "design.npz").write_bytes(b"the other command's")

    monkeypatch.setattr("jda.api.designs.check_folder", overtaken)
    result = run("design side-info --rho 0.99 --csnr 20 --method linear --out", tmp_path)
    assert result.exit_code == 2 and "--force" in result.stderr
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"the other command's"]


def test_force_removes_the_earlier_exports_and_says_so_but_keeps_a_users_files(tmp_path):
    line = "design point-to-point --csnr 5 --method linear --force --out"
    assert not run(line, tmp_path).stderr
    own = {path.name for path in tmp_path.iterdir()}
    run("export", tmp_path)
    run("export --sender 1", tmp_path)
    result = run(line, tmp_path)
    assert "removed the earlier design's design-sender1.h, design.h, design.mat" in result.stderr
    assert {path.name for path in tmp_path.iterdir()} == own

    for name in ("design.h", "design.mat"):
        (tmp_path / name).write_text("my own")
    assert not run(line, tmp_path).stderr
    assert (tmp_path / "design.h").read_text() == (tmp_path / "design.mat").read_text() == "my own"


def test_the_definition_of_snr_is_in_the_report_and_the_help_but_not_the_printout(tmp_path):
    printed = run("design point-to-point --csnr 5 --method linear --out", tmp_path).stdout
    printed += run("simulate --samples 2000", tmp_path).stdout
    assert printed.count("SNR") > 2 and "log10" not in printed
    sentence = json.loads((tmp_path / "report.json").read_text())["convention"]
    for command in ("", "design side-info", "sweep stream", "simulate"):
        assert sentence in " ".join(run(f"{command} --help").stdout.split())
    network = Path(__file__).parents[1] / "formats" / "v3-network.npz"
    assert "SNR weighs all" in run("simulate --samples 2000", network).stdout
