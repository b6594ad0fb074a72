"""Maps drawn in standard units, and their place on a problem's sources and link."""

from typing import cast

import jax
import numpy as np

from jda.codes.encoders import Encoder, Polyline
from jda.designers import waves
from jda.designers.finishing.refiner import Refiner
from jda.errors import InputError
from jda.grids.settings.grid import Grid
from jda.grids.settings.planning import rms_inputs
from jda.grids.settings.system import discretize_setting
from jda.problems.problem import Problem

TAIL = 1e-13  # a structured map keeps its form out to this probability


class Frame:
    """Standard units count deviations from the mean, in the direction of the first source.

    Attributes:
        refiner: It fits maps to the link on the `grid`, and measures them.
        scale: Each coordinate's deviation, negative if it moves against the first.
        ends: The corners of the source's box.
        rms: Each sender's likely rms input.
    """

    def __init__(self, problem: Problem, grid: Grid) -> None:
        system = discretize_setting(problem, grid)
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(system.joint)):
            raise InputError("the target is not finite on all of the source, tails included")
        self.problem, self.grid, self.refiner = problem, grid, Refiner(system)
        self.mean, covariance = self.problem.law.moments()
        self.deviation = np.sqrt(np.diag(covariance))
        self.correlations = covariance[0] / self.deviation / self.deviation[0]
        self.scale = np.where(self.correlations < 0, -1, 1) * self.deviation
        self.ends = np.stack(self.problem.law.extent(TAIL))
        self.rms = rms_inputs(self.problem)
        self.scalar_sources = all(each.dim == 1 for each in self.problem.terminals)

    def standard(self, sender: int, encoder: Encoder, side: float = 1.0) -> Polyline:
        """Return a scalar source's encoder in standard units, mirrored if `side` is -1."""
        scale = side * self.scale[sender]
        return cast(Polyline, encoder).moved(1 / scale, -self.mean[sender] / scale)

    def restored(self, sender: int, line: Polyline, side: float = 1.0) -> Polyline:
        """Undo `standard`."""
        return line.moved(side * self.scale[sender], self.mean[sender])

    def placed(self, sender: int, line: Polyline, amplitude: float = 1.0) -> Polyline:
        """Return the encoder for a map in standard units, at the likely power or on the symbols."""
        form = self.refiner.forms[sender]
        return form.fitted(self.restored(sender, line), self.rms[sender], amplitude)

    def range(self, sender: int) -> np.ndarray:
        """Return the ends of a scalar source in standard units."""
        return np.sort((self.ends[:, sender] - self.mean[sender]) / self.scale[sender])

    def folded(
        self, sender: int, jumps: np.ndarray, width: float, zigzag: bool = False, slope: float = 1.0
    ) -> Polyline:
        """Return lines of one slope that jump back at `jumps`.

        The outer pieces go on for ever, placed as if they were `width` wide. `zigzag` turns every
        second piece over.
        """
        edges, centres = self.bins(sender, jumps, width)
        slopes = slope * (-1.0 if zigzag else 1.0) ** np.arange(len(centres))
        return self.placed(sender, waves.teeth(edges, centres, slopes), width / 2)

    def line(self, sender: int, width: float | None = None, centre: float = 0.0) -> Polyline:
        """Return a straight line. On a digital link it is a uniform quantizer over `width`."""
        bits = np.log2(self.problem.channel.symbols or 1)
        width = width or 2.7 + 0.66 * bits  # near the best for a Gaussian, from 1 to 8 bits
        x = self.range(sender)
        return self.placed(sender, Polyline(x, x[:, None] - centre), width / 2)

    def bins(self, sender: int, jumps: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the edges and the centres of the bins that `jumps` cut the source into."""
        low, high = self.range(sender)
        jumps = jumps[(jumps > low) & (jumps < high)]
        walls = np.r_[jumps[0] - width, jumps, jumps[-1] + width] if len(jumps) else np.zeros(2)
        return np.r_[low, jumps, high], (walls[1:] + walls[:-1]) / 2
