import subprocess
import sys

import openpyxl
import pytest

import jda

ROWS = [[i + 0.5, i * i] for i in range(20)]


def workbook(path, cells, sheet=None, style="General"):
    book = openpyxl.Workbook()
    for row in [["a", "b"], *ROWS]:
        book.active.append(row)
    where = book.create_sheet(sheet) if sheet else book.active
    for place, value in cells.items():
        where[place] = value
        where[place].number_format = style
    book.save(path / "log.xlsx")
    return path / "log.xlsx"


@pytest.mark.parametrize("place", ["CL1048576", "XFD1048576", "XFD5000"])
def test_a_stray_cell_is_refused_under_a_memory_cap(tmp_path, place):
    pytest.importorskip("resource")
    code = "import resource as r; r.setrlimit(r.RLIMIT_AS, (3 * 10**9,) * 2); import jda.cli"
    code += "; jda.cli.main()"
    path = workbook(tmp_path, {place: 1})
    run = subprocess.run([sys.executable, "-c", code, "inspect", path], capture_output=True)
    assert run.returncode == 2 and b"stray cell" in run.stderr


def test_a_stray_cell_on_another_sheet_is_no_obstacle(tmp_path):
    path = workbook(tmp_path, {"A1": 1, "XFD1048576": 1}, "notes")
    with pytest.raises(jda.InputError, match="sheet 'notes'.*--sheet"):
        jda.read_log(path)
    assert jda.read_log(path, sheet="Sheet").values.tolist() == ROWS


@pytest.mark.parametrize(
    ("value", "style"), [(1e10, "[h]:mm:ss"), (-1e300, "[h]:mm:ss"), (1e15, "yyyy-mm-dd")]
)
def test_a_huge_duration_in_another_column_costs_no_row(tmp_path, value, style):
    path = workbook(tmp_path, {"C1": "uptime", "C5": value, "C9": value}, style=style)
    assert jda.read_log(path, ["a", "b"]).values.tolist() == ROWS


def test_the_time_limit_holds_where_the_system_sets_none(tmp_path, monkeypatch):
    (tmp_path / "endless.py").write_text("import time; time.sleep(30); print([])")
    monkeypatch.setattr("jda.readings.workbook._TRIAL", tmp_path / "endless.py")
    monkeypatch.setattr("jda.readings.workbook._SECONDS", (1, 0))
    monkeypatch.setattr("jda.readings.workbook._PATIENCE", 0.2)
    with pytest.raises(jda.InputError, match="or 1 s to load"):
        jda.read_log(workbook(tmp_path, {}))
