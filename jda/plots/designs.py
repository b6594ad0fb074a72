"""The panels of a code for single readings, and the annealing trace."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from jda.codes.encoders import Polyline
from jda.measuring.solution import Solution
from jda.problems.channels import Channel

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
SHOWN_TAIL = 3.2e-5  # four deviations of a Gaussian
MOST_MAPS = 3  # more folded maps in one panel cannot be told apart
LONGEST_GAP, MOST_CUTS = 10, 30  # rows that a drawn line bridges, and the breaks that are marked

Panels = dict[str, Callable[[Axes, Solution], None]]


def panels(design: Solution) -> Panels:
    """Return the panels of a code for single readings, by their names."""
    lines = [encoder for encoder in design.encoders if isinstance(encoder, Polyline)]
    plane = len(lines) == len(design.encoders) and sum(design.problem.channel_dims) == 2
    shared = design.problem.access.interfere
    shown = {
        "maps": (draw_maps, lines),
        "source": (draw_source_plane, design.problem.source_dim > 1),
        "channel": (draw_sum if shared else draw_channel_plane, plane or shared),
    }
    return {name: draw for name, (draw, wanted) in shown.items() if wanted}


def draw_polyline(axes: Axes, line: Polyline, use: int = 0, **style: Any) -> None:
    """Draw one channel use of an encoder, with a gap at each jump."""
    x, u = np.asarray(line.x), np.asarray(line.u)[:, use]
    jumps = np.flatnonzero(np.diff(x) <= 0) + 1
    axes.plot(np.insert(x, jumps, np.nan), np.insert(u, jumps, np.nan), **style)


def line_style(index: int) -> dict[str, str]:
    """Return the colour and the dashes of one among several curves."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": "--" if index % 2 else "-"}


def mark_link(axes: Axes, channel: Channel) -> None:
    """Show on the vertical axis what inputs a link allows: whole numbers, or up to a peak."""
    if channel.symbols:
        axes.yaxis.set_major_locator(ticker.MaxNLocator(8, integer=True))
    if channel.peak is not None and channel.peak < 1.5 * np.abs(axes.get_ylim()).max():
        for side in (-1, 1):
            axes.axhline(side * float(channel.peak), color="0.5", linewidth=0.8, linestyle=":")


def draw_maps(axes: Axes, design: Solution) -> None:
    """Draw each scalar source's encoder. Of many: the first, middle and last to be decoded."""
    names, drawn, count = design.report.get("columns"), 0, len(design.encoders)
    order = design.report.get("order", range(count))
    senders = sorted(order[round(k)] for k in np.linspace(0, count - 1, min(count, MOST_MAPS)))
    for i in senders:
        encoder = design.encoders[i]
        if not isinstance(encoder, Polyline):
            continue
        line = encoder.within(*_shown(design, design.problem.parts[i].start))
        for use in range(line.u.shape[1]):
            label = names[i] if names else f"g{i + 1}"
            label += f", use {use + 1}" if line.u.shape[1] > 1 else ""
            draw_polyline(axes, line, use, label=f" {label}", **line_style(drawn))
            drawn += 1
    source = " / ".join(names[i] for i in senders) if names else "source x"
    some = f" ({len(senders)} of {count} senders)" if count > MOST_MAPS else ""
    axes.set_xlabel(source + some, parse_math=False)
    mark_link(axes, design.problem.channel)
    axes.set_ylabel(input_label(design, "g(x)"))
    axes.grid(alpha=0.25)
    if drawn > 1:
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.15 * (high - low))  # room for the legend
        for text in axes.legend(ncols=drawn, loc="upper center").get_texts():
            text.set_parse_math(False)


def draw_channel_plane(axes: Axes, design: Solution) -> None:
    """Draw the curve that the inputs follow; for two senders, at full correlation."""
    _, u = _in_step(design)
    if design.problem.channel.symbols:
        axes.plot(*np.unique(u, axis=0).T, "o", color=COLOURS[0])
    else:
        axes.plot(*u.T, color=COLOURS[0])
    axes.set(xlabel=input_label(design, "1"), ylabel=input_label(design, "2"))
    axes.set_aspect("equal", adjustable="datalim")
    axes.grid(alpha=0.25)


def draw_sum(axes: Axes, design: Solution) -> None:
    """Draw what a shared channel carries while all readings agree."""
    x, u = _in_step(design)
    axes.plot(x, u.sum(1), color=COLOURS[2])
    first = design.report.get("columns", ["source x"])[0]
    axes.set_xlabel(f"{first}, with all readings in step", parse_math=False)
    axes.set_ylabel("sum of the inputs")
    axes.grid(alpha=0.25)


def _in_step(design: Solution) -> tuple[np.ndarray, np.ndarray]:
    """Return first readings, and all inputs at full correlation, with a row of NaN at each jump."""
    mean, covariance = design.problem.source.moments()
    gains = np.copysign(np.sqrt(covariance[0, 0] / covariance.diagonal()), covariance[0])
    lines = [
        line.moved(gains[i], mean[0] - gains[i] * mean[i])
        for i, line in enumerate(design.encoders)
        if isinstance(line, Polyline)
    ]
    x = np.linspace(*_shown(design, 0), 8001)
    u = np.hstack([line.at(x[:, None]) for line in lines])
    jumps = np.searchsorted(x, np.concatenate([line.jumps() for line in lines]))
    return np.insert(x, jumps, np.nan), np.insert(u, jumps, np.nan, axis=0)


def draw_source_plane(axes: Axes, design: Solution) -> None:
    """Draw a vector source's first channel input as colour, and at 2:1 the decoder's curve."""
    problem = design.problem
    across, up = (np.linspace(*_shown(design, axis), 400) for axis in (0, 1))
    x = np.tile(problem.source.moments()[0][: problem.source_dim], (400, 400, 1))
    x[..., 0], x[..., 1] = np.meshgrid(across, up)
    u = design.encoders[0].at(x)[..., 0]
    image = axes.pcolormesh(across, up, u, cmap="cividis", rasterized=True)
    label = input_label(design, "1" if problem.channel_dims[0] > 1 else "")
    axes.figure.colorbar(image, ax=axes, label=label)
    if problem.dims == (2, 0) and problem.channel_dims == (1,) and len(problem.weights) == 2:
        known = {"gain": 1.0} if problem.channel.fades else {}
        curve = design.decoder(np.linspace(u.min(), u.max(), 2000), **known)
        axes.plot(*curve.T, color="white", linewidth=1.5, label="decoder w(y)")
        axes.legend(loc="upper right", facecolor="0.6")
    axes.set(xlabel="source x1", ylabel="source x2", aspect="equal")


def draw_excerpt(axes: Axes, design: Solution) -> None:
    """Draw held-out rows of the log with their estimates, side by side where they are in blocks."""
    excerpt, data = design.excerpt, design.record.data
    assert excerpt is not None
    rows, places = excerpt.rows, np.arange(len(excerpt.rows))
    cuts = np.flatnonzero(np.diff(rows) > LONGEST_GAP) + 1
    line = (np.insert(each.astype(float), cuts, np.nan) for each in (places, excerpt.values))
    axes.plot(*line, color=COLOURS[0], linewidth=1, label="reading")
    axes.plot(excerpt.estimates, ".", color=COLOURS[1], markersize=4, label="estimate")
    for cut in cuts[:MOST_CUTS]:
        axes.axvline(cut - 0.5, color="0.7", linewidth=0.8, linestyle=":")
    ticks = np.unique(np.linspace(0, len(rows) - 1, 5).astype(int))
    axes.set_xticks(ticks, [f"{row:,}" for row in rows[ticks]])
    axes.set_xlabel("held-out row, around a large error")
    names = data.targets if data else None
    axes.set_ylabel(names[excerpt.target] if names else "target", parse_math=False)
    axes.margins(y=0.15)
    axes.grid(axis="y", alpha=0.25)
    axes.legend(ncols=2, loc="upper center")


def draw_trace(axes: Axes, design: Solution) -> None:
    """Draw distortion and entropy as the temperature falls, with the critical temperatures."""
    trace = design.trace or {}
    axes.loglog(trace["T"], trace["D"], color=COLOURS[0])
    for T in design.report["critical_temperatures"]:
        axes.axvline(T, color="0.7", linewidth=0.8, linestyle=":")
    for axis, key in ((axes.xaxis, "T"), (axes.yaxis, "D")):
        _mark_log_axis(axis, trace[key])
    axes.invert_xaxis()
    axes.set_xlabel("temperature T (dotted: critical)")
    axes.set_ylabel("distortion D", color=COLOURS[0])
    entropy = axes.twinx()
    entropy.plot(trace["T"], trace["H"].sum(1), color=COLOURS[1], linestyle="--")
    entropy.set_ylabel("entropy H (nats, dashed)", color=COLOURS[1])


def _mark_log_axis(axis: Axis, values: np.ndarray) -> None:
    """Label a few round values. Over a decade or so, the default labels run into each other."""
    span = values.max() / max(values.min(), np.finfo(values.dtype).tiny)
    if span < 100:
        locator = ticker.MaxNLocator(4) if span < 5 else ticker.LogLocator(subs=(1, 2, 5))
        axis.set_major_locator(locator)
        axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())  # they take a third of the time to draw


def _shown(design: Solution, axis: int) -> tuple[float, float]:
    low, high = design.problem.source.extent(SHOWN_TAIL)
    return float(low[axis]), float(high[axis])


def input_label(design: Solution, name: str) -> str:
    if design.problem.channel.symbols:
        return f"word {name}".strip()
    unit = " (noise deviations)" if np.isclose(design.problem.noise_variance, 1) else ""
    return f"channel input {name}".strip() + unit
