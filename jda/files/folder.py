"""The folder that `jda design` writes: the design, its report, its table and its picture."""

import math
import re
from pathlib import Path

import numpy as np

from jda.codes.code import MapTable
from jda.files.design_file import FILE_NAME
from jda.runtime.atomic import check_writable

REPORT, TABLE, PICTURE = "report.json", "encoder.csv", "design.png"
FILES = (FILE_NAME, REPORT, TABLE, PICTURE)
EXPORT = re.compile(r"design(-sender\d+)?\.h|design\.mat")
MOST_ROWS, MOST_CELLS = 200_000, 1_000_000


def check_folder(folder: Path, force: bool) -> None:
    """Refuse a folder that cannot take a design, or that holds one and `force` is off."""
    for name in FILES:
        check_writable(folder / name, force)
    for path in exports_in(folder):
        check_writable(path, force)


def exports_in(folder: Path) -> list[Path]:
    """Return the files that `jda export` has written there, under its default names."""
    named = [path for path in sorted(folder.glob("design*")) if EXPORT.fullmatch(path.name)]
    return [path for path in named if _is_export(path)]


def _is_export(path: Path) -> bool:
    """Tell an export from a user's own file of that name."""
    try:
        with path.open("rb") as file:
            if path.suffix == ".h":
                return b"written by jda" in file.readline(200)
            from scipy.io import whosmat

            return {"encoders", "report"} <= {name for name, _, _ in whosmat(file)}
    except Exception:  # SciPy refuses another kind of file in many ways
        return False


def maps_text(table: MapTable) -> str:
    """Tabulate the maps in steps near deviation / 1000."""
    named, first, last, deviation = table
    exponent = max(
        math.floor(math.log10(deviation) + 0.3) - 3,
        math.ceil(math.log10((last - first) / min(MOST_ROWS, MOST_CELLS / len(named)))),
    )
    step = 10.0**exponent
    x = np.arange(math.floor(first / step + 1e-6), math.ceil(last / step - 1e-6) + 1) * step
    row = ",".join([f"%.{max(-exponent, 0)}f"] + ["%.9g"] * len(named)) + "\n"
    cells = np.column_stack([x, *(line(x) for line in named.values())]).ravel().tolist()
    return ",".join(["x", *named]) + "\n" + row * len(x) % tuple(cells)
