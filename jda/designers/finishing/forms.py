"""The form that one sender's encoder takes on a grid: a curve, a sheet, a staircase or a table."""

import dataclasses

import numpy as np

from jda.codes.encoders import Encoder, Patchwork, Polyline
from jda.designers.finishing.shapes import (
    KNOTS_PER_PIECE,
    Curve,
    Shape,
    Sheet,
    Staircase,
    encoder_of_samples,
    tidied,
    tidied_steps,
)
from jda.grids.mesh import Mesh
from jda.grids.sender import Sender

NODES_PER_KNOT = 2
NODES_PER_STAIR = 2


@dataclasses.dataclass(frozen=True)
class Form:
    """A vector source's encoder, which keeps one value for each node."""

    sender: Sender

    @property
    def nodes(self) -> Mesh:
        return self.sender.nodes

    @property
    def unit(self) -> float:
        return float(self.sender.unit)

    def of_samples(self, u: np.ndarray) -> Encoder:
        """Return the encoder that sends `u` at the nodes."""
        return encoder_of_samples(self.nodes, u, self.unit)

    def tidy(self, encoder: Encoder) -> Encoder:
        """Return `encoder` on the grid's range, with no specks and no more pieces than fit."""
        return encoder

    def shape(self, encoder: Encoder) -> Shape:
        """Return `encoder` as a shape whose arrays depend on the grid alone."""
        return Sheet(self.nodes, encoder.at(self.sender.x), self.sender.mass, self.unit)

    def scaled(self, encoder: Encoder, gain: float) -> Encoder:
        """Return `encoder` times `gain`, within the peak."""
        encoder, peak = encoder.scaled(gain), self.sender.peak
        return encoder if peak is None else encoder.clipped(float(peak))

    def fitted(self, encoder: Encoder, rms: float, amplitude: float) -> Encoder:
        """Fit to the link a map whose values mostly lie within ±`amplitude`."""
        power = self.sender.mass @ (encoder.at(self.sender.x) ** 2).mean(1)
        return self.scaled(encoder, rms / np.sqrt(power + 1e-300))

    def _on_grid(self, encoder: Encoder) -> Polyline:
        (low,), (high,) = self.sender.cells.box
        return as_polyline(encoder).within(float(low), float(high))


class CurveForm(Form):
    """A scalar source's encoder on an analog link."""

    @property
    def _most_pieces(self) -> int:
        """Leave a third of the knots to share out by length, so that long pieces get enough."""
        return self.nodes.size // NODES_PER_KNOT // KNOTS_PER_PIECE * 2 // 3

    def tidy(self, encoder: Encoder) -> Polyline:
        line = self._on_grid(encoder)
        return tidied(line, self.nodes, self.sender.mass, self.unit, self._most_pieces)

    def shape(self, encoder: Encoder) -> Shape:
        line = self._on_grid(encoder)
        line = self.tidy(line) if len(line.jumps()) >= self._most_pieces else line
        return Curve.of(line, self.sender, self.nodes.size // NODES_PER_KNOT, self.unit)


class StairForm(Form):
    """A scalar source's encoder on a digital link."""

    def of_samples(self, u: np.ndarray) -> Polyline:
        edges = self.nodes.start + (np.arange(self.nodes.size + 1) - 0.5) * self.nodes.step
        return self.tidy(Polyline.of_steps(edges, np.round(u[:, 0])))

    def tidy(self, encoder: Encoder) -> Polyline:
        most = self.nodes.size // NODES_PER_STAIR
        return tidied_steps(self._on_grid(encoder), self.nodes, self.sender.mass, most)

    def shape(self, encoder: Encoder) -> Shape:
        return Staircase.of(self.tidy(encoder), self.sender, self.nodes.size // NODES_PER_STAIR)

    def fitted(self, encoder: Encoder, rms: float, amplitude: float) -> Polyline:
        count = self.sender.levels.size
        thresholds = np.linspace(-amplitude, amplitude, count + 1)[1:-1]
        edges = as_polyline(encoder).crossings(thresholds)
        middles = encoder((edges[1:] + edges[:-1]) / 2)
        return Polyline.of_steps(edges, np.searchsorted(thresholds, middles))


class TableForm(Form):
    """An encoder with one value for each node. It is level along bins, and all over for words."""

    def of_samples(self, u: np.ndarray) -> Patchwork:
        if not self.sender.levels.ordered:
            words = np.round(u).clip(0, self.sender.levels.shape[0] - 1)
            return Patchwork(self.nodes, words, np.zeros((*u.shape, self.nodes.dim)))
        patches = Patchwork.of_samples(self.nodes, u)
        sloped = ~np.isin(np.arange(self.nodes.dim), self.sender.binned)
        return dataclasses.replace(patches, slopes=patches.slopes * sloped)

    def scaled(self, encoder: Encoder, gain: float) -> Encoder:
        return Form.scaled(self, self.of_samples(encoder.at(self.sender.x)), gain)


def form_of(sender: Sender) -> Form:
    """Return the form that suits a sender's source and link."""
    scalar = sender.nodes.dim == 1
    if sender.binned:
        return TableForm(sender)
    if sender.levels.ordered:
        return CurveForm(sender) if scalar else Form(sender)
    return StairForm(sender) if scalar and sender.levels.dim == 1 else TableForm(sender)


def as_polyline(encoder: Encoder) -> Polyline:
    """Return the encoder of a scalar source, as what it is."""
    assert isinstance(encoder, Polyline)
    return encoder
