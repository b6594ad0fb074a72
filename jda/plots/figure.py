"""The picture of a design: the panels of its kind of code, under one headline."""

import contextlib
import functools
from collections.abc import Callable

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from jda.codes.code import Code
from jda.codes.memoryless import MemorylessCode
from jda.codes.network import NetworkCode
from jda.codes.stream import StreamCode
from jda.errors import InputError
from jda.measuring.solution import Solution
from jda.measuring.wording import link_name
from jda.plots import designs, network, streams
from jda.plots.designs import Panels

PANELS: dict[type[Code], Callable[[Solution], Panels]] = {
    MemorylessCode: designs.panels,
    StreamCode: streams.panels,
    NetworkCode: network.panels,
}


def panels(design: Solution) -> Panels:
    """Return the function that draws each panel, by its name."""
    cooled = design.trace and len(design.trace["T"]) > 1  # one step draws no line
    trace: Panels = {"trace": designs.draw_trace} if cooled else {}
    real: Panels = {"run": designs.draw_excerpt} if design.excerpt else {}
    return PANELS[type(design.code)](design) | real | trace


def design_figure(design: Solution) -> Figure:
    """Return the maps, the channel or source plane where there is one, and the annealing trace."""
    draws = panels(design).values()
    figure = Figure(figsize=(max(4.8 * len(draws), 6.4), 4.0), layout="constrained")
    for axes, draw in zip(figure.subplots(1, len(draws), squeeze=False)[0], draws, strict=True):
        draw(axes, design)
    figure.suptitle(headline(design), fontsize=10, wrap=True)
    find_glyphs(figure)
    return figure


def draw_panel(axes: Axes, design: Solution, name: str) -> None:
    """Draw one panel of `design_figure`, by its name."""
    known = panels(design)
    if name not in known:
        has = ", ".join(map(repr, known))
        raise InputError(f"this design has no panel {name!r}: it has {has}")
    known[name](axes, design)
    find_glyphs(axes)


def find_glyphs(artist: Artist) -> None:
    """Give each text the installed fonts that it needs, and a "?" for a character that none has."""
    for text in artist.findobj(Text):
        content, families = text.get_text(), list(text.get_fontfamily())
        own = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
        lacking = {c for c in content if c != "\n" and not own.get_char_index(ord(c))}
        for character in sorted(lacking):
            if family := _family_with(character):
                families.append(family)
            else:
                content = content.replace(character, "?")
        text.set(text=content, fontfamily=list(dict.fromkeys(families)))


@functools.cache
def _family_with(character: str) -> str | None:
    for font in font_manager.fontManager.ttflist:
        boxes = font.name.replace(" ", "").lstrip(".").startswith("LastResort")
        plain = font.style == "normal" and font.weight == 400 and not boxes
        with contextlib.suppress(OSError, RuntimeError):  # it was removed, or cannot be read
            if plain and font_manager.get_font(font.fname).get_char_index(ord(character)):
                return font.name
    return None


def headline(design: Solution) -> str:
    """Return a design's setting, link, result, power and method in one line."""
    report = design.record
    shown = report.held_out or report
    result = f"{'held-out SNR' if report.held_out else 'SNR'} {shown.snr_db:.2f} dB"
    if report.cost is not None and not report.held_out:
        result += f", cost {report.cost:.8g},"
    csnr = shown.csnr_db if len(shown.csnr_db) <= 3 else [shown.mean_csnr_db or 0]
    power = f" at CSNR {', '.join(f'{value:.1f}' for value in csnr)} dB" if csnr else ""
    senders = f"{len(design.encoders)} senders" if len(design.encoders) > 2 else ""
    what = ", ".join(filter(None, [report.setting, senders, link_name(report.link or {})]))
    return f"{what}: {result}{power} ({report.method})"
