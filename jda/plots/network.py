"""The panels of a described network: its graph, and each sender's map."""

import collections
import functools
import itertools
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Text

from jda.codes.code import Batch
from jda.codes.encoders import Polyline
from jda.codes.network import NetworkCode
from jda.measuring.solution import Solution
from jda.measuring.wording import printable
from jda.plots.designs import COLOURS, Panels, draw_polyline
from jda.problems.network import Network

MOST_MAPS = 6
SHOWN_ROWS, PIXELS = 8192, 400  # a map is drawn over the range of so many draws
STYLES = {
    "source": {"boxstyle": "ellipse,pad=0.15", "facecolor": "0.92"},
    "sender": {"boxstyle": "square,pad=0.4", "facecolor": "#CCE3F0"},
    "channel": {"boxstyle": "round,pad=0.4,rounding_size=0.8", "facecolor": "white"},
    "receiver": {"boxstyle": "square,pad=0.4", "facecolor": "#F7DFCC"},
}
Node = tuple[str, str]  # its kind and its name
Edge = tuple[Node, Node, str]


def panels(design: Solution) -> Panels:
    """Return the panels "network", "maps" for the first sender, then "maps 2" and so on."""
    senders = range(min(design.problem.senders, MOST_MAPS))
    maps = {
        f"maps {i + 1}" if i else "maps": functools.partial(draw_map, sender=i) for i in senders
    }
    return {"network": draw_graph, **maps}


def draw_graph(axes: Axes, design: Solution) -> None:
    """Draw the nodes from left to right in the order of the signals, with each receiver's SNR."""
    network, figures = design.problem, design.report["receivers"]
    places, routes = _layout(network, _edges(network))
    columns = collections.Counter(x for x, _ in places.values())
    size = float(np.clip(min(48 / len(columns), 70 / max(columns.values())), 2, 10))
    boxes = {}
    for (kind, name), (x, y) in places.items():
        if kind in STYLES:
            text = printable(name, 12)
            text += f"\n{figures[name]['snr_db']:.1f} dB" if kind == "receiver" else ""
            box = _text(axes, x, y, text, size, STYLES[kind] | {"edgecolor": "0.3"})
            boxes[kind, name] = box.get_bbox_patch()
    for route, label in routes:
        for start, end in itertools.pairwise(route):
            head, ends = "-|>" if end in boxes else "-", (boxes.get(start), boxes.get(end))
            arrow = {
                "arrowstyle": head,
                "color": "0.35",
                "shrinkA": 0,
                "shrinkB": 0,
                "patchA": ends[0],
                "patchB": ends[1],
            }
            axes.annotate("", places[end], places[start], arrowprops=arrow, zorder=4, size=size)
        if label:  # off the middle, where two arrows may cross
            x, y = np.average([places[node] for node in route[-2:]], 0, (0.58, 0.42))
            _text(axes, x, y, label, 0.8 * size, {"color": "white", "pad": 0.5}).set_zorder(5)
    axes.set(xlim=(-0.55, len(columns) - 0.5), ylim=(-0.55, 0.55))
    axes.set_axis_off()


def draw_map(axes: Axes, design: Solution, sender: int) -> None:
    """Draw a map of one variable as curves. Of more, draw the first use over the first two."""
    code, rng = cast(NetworkCode, design.code), np.random.default_rng(0)
    network, node, encoder = code.problem, code.problem.transmitters[sender], code.encoders[sender]
    values, _ = code.signals(Batch(network.source.sample(rng, SHOWN_ROWS)), network, rng)
    seen = np.stack([values[name] for name in node.sees])
    seen = np.where(np.isnan(seen).all(1, keepdims=True), 0, seen)
    ranges = [np.linspace(np.nanmin(row), np.nanmax(row), PIXELS) for row in seen[:2]]
    sends, label = [printable(name) for name in node.sends], "word" if node.bits else "input"
    if len(ranges) > 1:
        points = np.tile(np.nanmedian(seen, 1), (PIXELS, PIXELS, 1))
        points[..., 0], points[..., 1] = np.meshgrid(*ranges)
        image = axes.pcolormesh(
            *ranges, encoder.at(points)[..., 0], cmap="cividis", rasterized=True
        )
        axes.figure.colorbar(image, ax=axes).set_label(f"{label} {sends[0]}", parse_math=False)
        axes.set_ylabel(printable(node.sees[1]), parse_math=False)
    else:
        (x,) = ranges
        line = encoder if isinstance(encoder, Polyline) else Polyline(x, encoder.at(x[:, None]))
        for use, name in enumerate(sends):
            style = {"color": COLOURS[use % len(COLOURS)], "linestyle": "--" if use % 2 else "-"}
            draw_polyline(axes, line.within(x[0], x[-1]), use, label=f" {name}", **style)
        for text in axes.legend().get_texts() if len(sends) > 1 else ():
            text.set_parse_math(False)
        axes.set_ylabel(f"{label} {', '.join(sends)}", parse_math=False)
        axes.grid(alpha=0.25)
    axes.set_xlabel(printable(node.sees[0]), parse_math=False)
    axes.set_title(printable(node.name), fontsize=10, parse_math=False)


def _text(axes: Axes, x: float, y: float, text: str, size: float, box: dict[str, Any]) -> Text:
    return axes.text(x, y, text, size=size, ha="center", va="center", bbox=box, parse_math=False)


def _edges(network: Network) -> list[Edge]:
    """Return each arrow. One into a channel bears its gain, unless that is 1."""
    makers: dict[str, Node] = {name: ("source", name) for name in network.names}
    makers |= {name: ("sender", s.name) for s in network.transmitters for name in s.sends}
    makers |= {channel.name: ("channel", channel.name) for channel in network.channels}
    edges = [(makers[n], ("sender", s.name), "") for s in network.transmitters for n in s.sees]
    for channel in network.channels:
        for name, gain in zip(channel.hears, channel.gains, strict=True):
            edges.append((makers[name], makers[channel.name], "" if gain == 1 else f"{gain:.3g}"))
    return edges + [
        (makers[n], ("receiver", r.name), "") for r in network.receivers for n in r.sees
    ]


def _columns(network: Network, edges: list[Edge]) -> dict[Node, int]:
    """Put each node one column past its inputs, and each source variable just before its use."""
    depths = network.propagate(
        [0] * network.columns,
        lambda i, seen: [max(seen) + 1] * network.channel_dims[i],
        lambda _, heard: max(heard) + 1,
    )
    column: dict[Node, int] = {("sender", s.name): depths[s.sends[0]] for s in network.transmitters}
    column |= {("channel", c.name): depths[c.name] for c in network.channels}
    column |= {("receiver", r.name): max(depths.values()) + 1 for r in network.receivers}
    for node in (("source", name) for name in network.names):
        column[node] = min((column[end] for start, end, _ in edges if start == node), default=1) - 1
    return column


def _layout(
    network: Network, edges: list[Edge]
) -> tuple[dict[Node, tuple[float, float]], list[tuple[list[Node], str]]]:
    """Return the places of a layered drawing (Sugiyama), and each arrow's route and label.

    A long arrow has a bend in each column that it passes, so that it runs through no box. Each
    column is sorted by the mean height of its neighbours, on the left and on the right in turn.
    """
    column, routes = _columns(network, edges), []
    for k, (start, end, label) in enumerate(edges):
        bends = {(f"bend {x}", str(k)): x for x in range(column[start] + 1, column[end])}
        column |= bends
        routes.append(([start, *bends, end], label))
    neighbours = collections.defaultdict(list)
    for left, right in (pair for route, _ in routes for pair in itertools.pairwise(route)):
        neighbours[right, 1].append(left)
        neighbours[left, -1].append(right)
    heights = dict.fromkeys(column, 0.0)
    for way in (1, -1, 1):
        for x in sorted(set(column.values()))[::way]:
            own = (node for node in column if column[node] == x)
            means = {n: np.mean([heights[m] for m in neighbours[n, way] or [n]]) for n in own}
            nodes = sorted(means, key=lambda n: (-means[n], -heights[n]))  # noqa: B023
            heights |= {node: 0.5 - (k + 0.5) / len(nodes) for k, node in enumerate(nodes)}
    return {node: (x, heights[node]) for node, x in column.items()}, routes
