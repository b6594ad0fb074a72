"""SNR against what was swept, beside the plain code and the bounds; and two receivers' region."""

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
from jda.plots.figure import find_glyphs
from jda.runtime.atomic import replace
from jda.sweeps.plan import spelled
from jda.sweeps.store import PLOT, Folder
from jda.sweeps.table import Row, all_rows, paths

Key = TypeVar("Key")

MOST_PANELS, MOST_TICKS = 12, 7
LEAST_SPAN = 1.0  # dB along each axis: seeds at one price differ only in their last digits
NAMES = {"rho": "ρ", "csnr": "CSNR", "csnr_db": "CSNR (dB)"}
REGION_CURVES = (("snr_db", "o-", "best design"), ("linear_snr_db", "x--", "linear coding"))
MARKERS = "os^vDPX<>*"


def write_plot(folder: Folder) -> None:
    """Draw all the folder's designs."""
    image, report = io.BytesIO(), folder.reports[min(folder.reports, key=lambda job: job.order)]
    figure = sweep_figure(all_rows(folder), report.setting, report.link or {})
    figure.savefig(image, format="png", dpi=150)
    replace(folder.root / PLOT, image.getvalue())


def sweep_figure(rows: Sequence[Row], setting: str, link: Mapping[str, object]) -> Figure:
    """Return a panel for each value of the other axes, with a curve through each method's best."""
    measured = rows[0]["held_out_snr_db"] is not None
    varied = [path for path in paths(rows[0]) if any(row[path] is not None for row in rows)]
    rows = [_plotted(row, varied) for row in rows if not varied or row[varied[0]] is not None]
    others = [*varied[1:], "csnr"] if varied else ["rho"]
    panels = list(_grouped(rows, lambda row: (_label(row, others), row["axis"])).items())
    link = {key: value for key, value in link.items() if key != "bits"}
    title = f"{setting}, {link_name(link)}" if link else setting
    receivers = [name.removeprefix("snr_db.") for name in rows[0] if name.startswith("snr_db.")]
    weights = [path for path in varied if path in {f"receivers.{r}.weight" for r in receivers}]
    regions = 1 if weights and len(receivers) == 2 else 0
    if len(panels) > (most := MOST_PANELS - regions):
        title += f" ({most} of {len(panels)} {'panels' if varied else 'values of ρ'})"
        panels = [panels[round(i)] for i in np.linspace(0, len(panels) - 1, most)]
    count = len(panels) + regions
    across = 2 if count == 4 else min(count, 3)
    down = math.ceil(count / across)
    figure = Figure(figsize=(4.4 * across + 2, 3.8 * down), layout="constrained")
    methods = sorted({row["requested_method"] for row in rows})
    limit = "zero-delay limit of the fitted law" if measured else "zero-delay limit"
    legend: dict[str, Artist] = {}
    for i, ((label, axis), own) in enumerate(panels):
        axes = figure.add_subplot(down, across, i + 1)
        plain = plain_name(link | ({"bits": 1} if axis == "bits" else {}))
        bounds = [
            ("opta_snr_db", bound_name(link, setting), "-", "_"),
            ("limit_snr_db", limit, ":", "+"),
            ("linear_snr_db", plain, "--", "x"),
        ]
        for paired, part in _grouped(own, lambda row: row["paired"]).items():
            _draw(axes, part, methods, bounds, paired)
        axes.set_ylabel("held-out SNR (dB)" if measured else "SNR (dB)")
        axes.set_title(label, parse_math=False, fontsize=10 if varied else None)
        _set_axis(axes, axis, sorted({row["x"] for row in own}))
        handles, labels = axes.get_legend_handles_labels()
        legend |= zip(labels, handles, strict=True)
    if regions:
        fixed = [path for path in (*varied, "csnr") if path not in weights]
        _draw_regions(figure.add_subplot(down, across, count), rows, receivers, weights, fixed)
    figure.legend(legend.values(), legend.keys(), loc="outside right center", frameon=False)
    figure.suptitle(title)
    find_glyphs(figure)
    return figure


def _plotted(row: Row, varied: Sequence[str]) -> Row:
    """Return a row with its `axis`, its place `x`, whether it is `paired`, and held-out figures."""
    axis = next(name for name in (*varied, "bits", "csnr_db", "seed") if row[name] is not None)
    held = {key: row[f"held_out_{key}"] for key in ("snr_db", "linear_snr_db")}
    paired = not varied and isinstance(row["csnr"] or row["lam"], tuple)
    place = {"axis": axis, "x": row[axis], "paired": paired}
    return row | place | (held if held["snr_db"] is not None else {})


def _label(row: Row, columns: Sequence[str]) -> str:
    given = [column for column in columns if row[column] is not None]
    return "\n".join(f"{NAMES.get(column, column)} = {spelled(row[column])}" for column in given)


def _set_axis(axes: Axes, axis: str, places: Sequence[float]) -> None:
    axes.set_xlabel(NAMES.get(axis, axis), parse_math=False)
    if axis == "csnr_db":
        axes.set_xlim(_widened(*axes.get_xlim()))
    elif axis.endswith(("bits", "seed")):
        axes.set_xticks(places)
    elif 0 < 10 * places[0] <= places[-1]:
        axes.set_xscale("log")
        axes.minorticks_off()
        if len(places) <= MOST_TICKS:
            axes.set_xticks(places, [f"{place:g}" for place in places])
    axes.set_ylim(_widened(*axes.get_ylim()))
    axes.grid(alpha=0.25)


def _draw_regions(
    axes: Axes,
    rows: Sequence[Row],
    receivers: Sequence[str],
    weights: Sequence[str],
    fixed: Sequence[str],
) -> None:
    """Draw the pairs of SNRs that the weights reach, for each value of the `fixed` columns."""
    groups = _grouped(rows, lambda row: _label(row, fixed))
    for (label, group), colour in zip(groups.items(), COLOURS, strict=False):
        points = _grouped(group, lambda row: _label(row, weights)).values()
        best = [max(tries, key=lambda row: row["snr_db"]) for tries in points]
        for column, style, name in REGION_CURVES:
            pairs = [[row.get(f"{column}.{each}") for each in receivers] for row in best]
            pairs = sorted(pair for pair in pairs if None not in pair)
            if pairs:
                text = f"{name}, {label}" if label else name
                axes.plot(*zip(*pairs, strict=True), style, color=colour, ms=5, label=text)
    axes.set_xlabel(f"SNR at {receivers[0]} (dB)", parse_math=False)
    axes.set_ylabel(f"SNR at {receivers[1]} (dB)", parse_math=False)
    axes.set(xlim=_widened(*axes.get_xlim()), ylim=_widened(*axes.get_ylim()))
    some = f" ({len(COLOURS)} of {len(groups)})" if len(groups) > len(COLOURS) else ""
    axes.set_title(f"the region of the two SNRs{some}", fontsize=10)
    axes.grid(alpha=0.25)
    for entry in axes.legend(fontsize=7).get_texts():
        entry.set_parse_math(False)


def _draw(
    axes: Axes, rows: list[Row], methods: list[str], bounds: Sequence[Sequence[str]], paired: bool
) -> None:
    """Draw one kind of power. Pairs lie on no single curve, so no line joins them."""
    suffix = ", power pairs" if paired else ""
    for key, name, line, marker in bounds:
        known = sorted({(row["x"], row[key]) for row in rows if row[key] is not None})
        if known:
            least = 0.5 if rows[0]["axis"] == "csnr_db" else 0.0
            loose = paired or known[-1][0] - known[0][0] <= least
            form = marker if loose else line
            axes.plot(*np.transpose(known), form, color="0.35", ms=9, label=name + suffix)
    for method, own in _grouped(rows, lambda row: row["requested_method"]).items():
        i = methods.index(method)
        colour, marker = COLOURS[i % len(COLOURS)], MARKERS[i % len(MARKERS)]
        style: dict[str, Any] = {"color": colour, "marker": marker, "ms": 5}
        style["fillstyle"] = "none" if paired else "full"
        points = _grouped(own, lambda row: row["lam"] or (row["csnr"], row["x"])).values()
        best = [min(seeds, key=lambda row: row["cost"] or -row["snr_db"]) for seeds in points]
        axes.plot(*_curve(own), linestyle="", alpha=0.3, **style)
        axes.plot(*_curve(best), linestyle="" if paired else "-", label=method + suffix, **style)


def _widened(low: float, high: float) -> tuple[float, float]:
    margin = max(LEAST_SPAN - (high - low), 0) / 2
    return low - margin, high + margin


def _curve(rows: Iterable[Row]) -> np.ndarray:
    return np.transpose(sorted((row["x"], row["snr_db"]) for row in rows))


def _grouped(rows: Iterable[Row], key: Callable[[Row], Key]) -> dict[Key, list[Row]]:
    groups = collections.defaultdict(list)
    for row in rows:
        groups[key(row)].append(row)
    return groups
