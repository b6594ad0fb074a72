import csv
import functools

import numpy as np
import pytest
from click.testing import CliRunner

import jda
from jda.cli import main
from jda.designers.search.settings import density
from jda.designers.search.settings.rivals import fit_gaussian
from jda.sweeps import passes

CHEAP = {"method": "linear", "effort": "quick", "progress": False}


def table(out):
    with (out / "results.csv").open() as file:
        return list(csv.DictReader(file))


def test_bits_are_an_axis_and_the_limit_is_found_once(tmp_path, monkeypatch):
    line = f"sweep point-to-point --bits 1,2 --method linear --effort quick --out {tmp_path}"
    assert CliRunner().invoke(main, line.split()).exit_code == 0
    assert "limit_snr_db" not in table(tmp_path)[0]
    assert "0 new, 2 reused" in CliRunner().invoke(main, [*line.split(), "--limit"]).stdout
    monkeypatch.setattr(passes, "limit", None)
    jda.sweep(jda.point_to_point, tmp_path, bits=1, seed=1, limit=True, **CHEAP)
    rows = table(tmp_path)
    assert [(row["bits"], row["csnr_db"]) for row in rows] == [("1", ""), ("1", ""), ("2", "")]
    found = [float(row["limit_snr_db"]) for row in rows]
    alone = [jda.limit(jda.point_to_point(bits=b), effort="quick").limit_snr_db for b in (1, 2)]
    assert found == pytest.approx([alone[0], *alone])
    with pytest.raises(jda.InputError, match="another finish"):
        jda.sweep(jda.point_to_point, tmp_path, bits=1, finish="full", **CHEAP)


def test_a_limit_that_does_not_exist_is_refused_at_once(tmp_path):
    with pytest.raises(jda.InputError, match="limit does not serve"):
        jda.sweep(jda.distributed, tmp_path / "out", rho=0.5, csnr=0, limit=True, **CHEAP)
    assert not [*tmp_path.iterdir()]


@pytest.mark.filterwarnings("ignore::jda.DataWarning")
def test_a_sweep_over_readings_knows_them_again(tmp_path, monkeypatch):
    monkeypatch.setattr(density, "fit_density", lambda rows, seed: fit_gaussian(rows))
    rows = np.random.default_rng(0).multivariate_normal([20, 18], [[9, 5], [5, 9]], 800)
    sweep = functools.partial(jda.sweep, jda.side_info, tmp_path, csnr=0, **CHEAP)
    (row,) = sweep(data=rows).rows
    alone = jda.design_from_data("side-info", rows, csnr=0, method="linear", effort="quick")
    assert row["held_out_snr_db"] == alone.report["held_out"]["snr_db"] and row["rho"] is None
    assert sweep(data=rows).reused == 1
    for other in ({"data": rows[1:]}, {"data": rows, "block_rows": 10}, {"rho": 0.0}):
        with pytest.raises(jda.InputError, match="other readings"):
            sweep(**other)
