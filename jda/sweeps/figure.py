"""SNR against CSNR or bits, beside the plain code and the bounds."""

import collections
import io
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jda.measuring.wording import bound_name, link_name, plain_name
from jda.plots.designs import COLOURS
from jda.runtime.atomic import replace
from jda.sweeps.store import PLOT, Folder
from jda.sweeps.table import Row, all_rows

Key = TypeVar("Key")

MOST_PANELS = 12
LEAST_SPAN = 1.0  # dB along each axis: seeds at one price differ only in their last digits
MARKERS = "os^vDPX<>*"


def write_plot(folder: Folder) -> None:
    """Draw all the folder's designs."""
    image, report = io.BytesIO(), folder.reports[min(folder.reports, key=lambda job: job.order)]
    figure = sweep_figure(all_rows(folder), report.setting, report.link or {})
    figure.savefig(image, format="png", dpi=150)
    replace(folder.root / PLOT, image.getvalue())


def sweep_figure(rows: Sequence[Row], setting: str, link: Mapping[str, object]) -> Figure:
    """Return a panel for each rho, with a curve for each method through its best seeds."""
    measured = rows[0]["held_out_snr_db"] is not None
    rows = [_plotted(row) for row in rows]
    panels = list(_grouped(rows, lambda row: (row["rho"], row["bits"] is not None)).items())
    link = {key: value for key, value in link.items() if key != "bits"}
    title = f"{setting}, {link_name(link)}" if link else setting
    if len(panels) > MOST_PANELS:
        title += f" ({MOST_PANELS} of {len(panels)} values of ρ)"
        panels = [panels[round(i)] for i in np.linspace(0, len(panels) - 1, MOST_PANELS)]
    across = 2 if len(panels) == 4 else min(len(panels), 3)
    down = math.ceil(len(panels) / across)
    figure = Figure(figsize=(4.4 * across + 2, 3.8 * down), layout="constrained")
    methods = sorted({row["requested_method"] for row in rows})
    limit = "zero-delay limit of the fitted law" if measured else "zero-delay limit"
    legend: dict[str, Artist] = {}
    for i, ((rho, digital), own) in enumerate(panels):
        axes = figure.add_subplot(down, across, i + 1)
        bounds = [
            ("opta_snr_db", bound_name(link, setting), "-", "_"),
            ("limit_snr_db", limit, ":", "+"),
            ("linear_snr_db", plain_name(link | ({"bits": 1} if digital else {})), "--", "x"),
        ]
        for paired, part in _grouped(own, _paired).items():
            _draw(axes, part, methods, bounds, paired)
        axes.set_xlabel("bits" if digital else "CSNR (dB)")
        axes.set_ylabel("held-out SNR (dB)" if measured else "SNR (dB)")
        axes.set_title("" if rho is None else f"ρ = {rho}")
        if digital:
            axes.set_xticks(sorted({row["bits"] for row in own}))
        axes.set(xlim=_widened(*axes.get_xlim()), ylim=_widened(*axes.get_ylim()))
        axes.grid(alpha=0.25)
        handles, labels = axes.get_legend_handles_labels()
        legend |= zip(labels, handles, strict=True)
    figure.legend(legend.values(), legend.keys(), loc="outside right center", frameon=False)
    figure.suptitle(title)
    return figure


def _plotted(row: Row) -> Row:
    """Return a row with its place `x`, and with held-out figures where it has them."""
    held = {key: row[f"held_out_{key}"] for key in ("snr_db", "linear_snr_db")}
    return row | {"x": row["bits"] or row["csnr_db"]} | (held if held["snr_db"] is not None else {})


def _draw(
    axes: Axes, rows: list[Row], methods: list[str], bounds: Sequence[Sequence[str]], paired: bool
) -> None:
    """Draw one kind of power. Pairs lie on no single curve, so no line joins them."""
    suffix = ", power pairs" if paired else ""
    for key, name, line, marker in bounds:
        known = sorted({(row["x"], row[key]) for row in rows if row[key] is not None})
        if known:
            loose = paired or known[-1][0] - known[0][0] < 0.5
            style: Any = {"linestyle": "", "marker": marker} if loose else {"linestyle": line}
            axes.plot(*np.transpose(known), color="0.35", ms=9, label=name + suffix, **style)
    for method, own in _grouped(rows, lambda row: row["requested_method"]).items():
        i = methods.index(method)
        style = {"color": COLOURS[i % len(COLOURS)], "marker": MARKERS[i % len(MARKERS)], "ms": 5}
        style["fillstyle"] = "none" if paired else "full"
        points = _grouped(own, lambda row: (row["csnr"], row["lam"], row["bits"])).values()
        best = [min(seeds, key=lambda row: row["cost"] or -row["snr_db"]) for seeds in points]
        axes.plot(*_curve(own), linestyle="", alpha=0.3, **style)
        axes.plot(*_curve(best), linestyle="" if paired else "-", label=method + suffix, **style)


def _widened(low: float, high: float) -> tuple[float, float]:
    margin = max(LEAST_SPAN - (high - low), 0) / 2
    return low - margin, high + margin


def _paired(row: Row) -> bool:
    return isinstance(row["csnr"] or row["lam"], tuple)


def _curve(rows: Iterable[Row]) -> np.ndarray:
    return np.transpose(sorted((row["x"], row["snr_db"]) for row in rows))


def _grouped(rows: Iterable[Row], key: Callable[[Row], Key]) -> dict[Key, list[Row]]:
    groups = collections.defaultdict(list)
    for row in rows:
        groups[key(row)].append(row)
    return groups
