"""A design as users hold it, and the files that keep it."""

import dataclasses
import html
import json
import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, cast

import jax

from jda.files import design_file
from jda.files.folder import PICTURE, REPORT, TABLE, check_folder, exports_in, maps_text
from jda.measuring.solution import Solution, require_design
from jda.measuring.summary import summary_rows
from jda.runtime.atomic import Content, deliver

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@jax.tree_util.register_static  # so that it can be an argument under `jit`
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Design(Solution):
    """A code, ready to use, with its problem and its figures.

    Encoders and decoders take and return the shape (n,) for scalars, and (n, dim) for vectors.
    NumPy input gives float64 NumPy output, and JAX input gives JAX output, under `jit` and `vmap`
    too. NaN gives NaN unless the design allows for an absent input, and any other input gives a
    finite output. In Jupyter a design shows as a table.

    Attributes:
        problem: What it was designed for.
        encoders: One for each sender: `u = design.encoders[0](x)`. That of a scalar source has its
            knots `x` and `u`, and the methods `jumps()`, `pieces()` and `within(low, high)`.
        decoder: `decoder(y, z)`, `decoder(y1, y2)` or `decoder(y)`.
        decoders: One for each receiver of a described network.
        snr_db: The SNR in dB.
        report: What `report.json` holds.
        trace: T, F, J, D, P, H, lam, models and sweeps at each temperature of the anneal that led
            to this code, or under "auto" of the best anneal if none did. Otherwise None.
    """

    def plot(self, axes: "Axes | None" = None, panel: str = "maps") -> "Figure":
        """Return the Matplotlib figure of `design.png`, or draw one `panel` of it on `axes`.

        The panels are "maps", "channel", "source", "run" and "trace", where the design has them.
        """
        from jda.plots.figure import design_figure, draw_panel  # matplotlib is slow to import

        if axes is None:
            return design_figure(self)
        draw_panel(axes, self, panel)
        return cast("Figure", axes.figure)

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{html.escape(name)}</th><td>{html.escape(text)}</td></tr>"
            for name, text in summary_rows(self.record)
        )
        return f"<table><caption>{html.escape(self.report['setting'])}</caption>{rows}</table>"

    def __repr__(self) -> str:
        return (
            f"<Design: {self.problem.setting}, {self.report['method']}, SNR {self.snr_db:.2f} dB>"
        )


def as_design(solution: Solution) -> Design:
    return Design(**vars(solution))


def load(path: str | os.PathLike[str]) -> Design:
    """Open a design from its file, or from the folder that holds `design.npz`."""
    return as_design(design_file.read(Path(path)))


def save_folder(design: Design, folder: str | os.PathLike[str], *, force: bool = False) -> None:
    """Write `design.npz`, `report.json`, `design.png` and, for scalar maps, `encoder.csv`.

    None takes its place until all are whole. Replacing a design needs `force`, and removes its
    exports, with a warning.
    """
    require_design(design)
    folder = Path(folder)
    check_folder(folder, force)
    table = design.code.table()
    report = json.dumps(design.report, indent=2, allow_nan=False) + "\n"
    files: dict[Path, Content] = {
        folder / design_file.FILE_NAME: design_file.content(design),
        folder / REPORT: report.encode(),
        folder / TABLE: None if table is None else maps_text(table).encode(),
        folder / PICTURE: lambda path: design.plot().savefig(path, format="png", dpi=110),
    }
    stale = exports_in(folder)
    deliver(files | dict.fromkeys(stale), force)
    if stale:
        names = ", ".join(path.name for path in stale)
        warnings.warn(f"removed the earlier design's {names}: export the new one", stacklevel=2)
