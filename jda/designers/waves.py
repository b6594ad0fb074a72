"""Sawtooths and staircases, from which every designer draws its structured maps.

Each comes as values at given points, and as a polyline whose jumps lie exactly in their places.
"""

import math

import numpy as np

from jda.codes.encoders import Polyline


def staircase(t: np.ndarray, step: float, phase: float = 0.0) -> np.ndarray:
    """Round `t` to multiples of `step`, which are moved down by `phase` steps."""
    return step * (np.round(t / step + phase) - phase)


def sawtooth(t: np.ndarray, period: float, phase: float = 0.0) -> np.ndarray:
    """Return what that staircase leaves of `t`."""
    return t - staircase(t, period, phase)


def turns(t: np.ndarray, period: float, phase: float = 0.0) -> np.ndarray:
    """Return 1 and -1 on its steps in turn."""
    return (-1) ** np.round(t / period + phase)


def zigzag(t: np.ndarray, period: float, phase: float = 0.0) -> np.ndarray:
    """Return the sawtooth with every second tooth turned over, so that it has no jumps."""
    return sawtooth(t, period, phase) * turns(t, period, phase)


def ramp(symbols: int | None = None) -> Polyline:
    """Return one tooth over -1/2 to 1/2: a line from -1 to 1, or a stair for each symbol."""
    if symbols:
        return Polyline.of_steps(np.linspace(-0.5, 0.5, symbols + 1), np.arange(symbols))
    return Polyline(np.array([-0.5, 0.5]), np.array([[-1.0], [1.0]]))


def repeated(tooth: Polyline, period: float, reach: float) -> Polyline:
    """Return a tooth over -1/2 to 1/2 at this period, once about 0 and then out to `reach`."""
    last = math.ceil(reach / period - 0.5)
    x = (np.arange(-last, last + 1)[:, None] + tooth.x).ravel() * period
    return Polyline(x, np.tile(tooth.u, (2 * last + 1, 1)))


def teeth(edges: np.ndarray, centres: np.ndarray, slopes: np.ndarray | float = 1.0) -> Polyline:
    """Return a line between each two `edges`, which passes through zero at its centre."""
    x = np.repeat(edges, 2)[1:-1]
    u = (x.reshape(-1, 2) - centres[:, None]) * np.reshape(slopes, (-1, 1))
    return Polyline(x, u.reshape(-1, 1))
