"""A quick guess of how well two parts of a code would go together."""

from collections.abc import Sequence

import numpy as np

from jda.codes.encoders import Encoder
from jda.designers.search.baselines.frame import Frame

MOST_PROBES = 256
SPREAD = 2.0  # noise deviations: it also bridges the gaps between the probes
OVERLAP = 0.2  # about the share of two colliding probes' bound that they really lose


class Collisions:
    """Follows a few likely readings through a code. It costs far less than a measurement."""

    def __init__(self, frame: Frame) -> None:
        problem, own = frame.problem, frame.refiner.system.senders[0]
        count = min(len(own.x) // 2, MOST_PROBES)
        pool = problem.law.sample(np.random.default_rng(0), 64 * count)
        pool = pool[np.argsort(pool[:, 0])]
        # Evenly spaced readings, each with the others' readings of a draw near it.
        x = np.linspace(own.x[0, 0], own.x[-1, 0], count)
        near = pool[np.searchsorted(pool[:, 0], x).clip(0, len(pool) - 1)]
        covariance = problem.law.moments()[1]
        self.points = near + (x - near[:, 0])[:, None] * covariance[0] / covariance[0, 0]
        self.places = (self.points[:, 0] - frame.mean[0]) / frame.scale[0]
        chance = np.interp(x, own.x[:, 0], own.mass).clip(0)
        self.chance, t = chance / chance.sum(), np.asarray(problem.targets(self.points))
        self.variance = self.chance @ (t - self.chance @ t) ** 2 @ problem.weights
        z = self.points[:, problem.side_part] / problem.law.detail()[problem.side_part]
        alike = np.sqrt(np.outer(self.chance, self.chance)) * np.exp(
            -((z[:, None] - z) ** 2).sum(-1) / 8
        )
        self.harm = (OVERLAP * alike * ((t[:, None] - t) ** 2 @ problem.weights)).astype(np.float32)
        uses = np.eye(sum(problem.channel_dims))
        columns = np.split(uses, np.cumsum(problem.channel_dims)[:-1], axis=1)
        ports = np.hstack([sum(columns[i] for i in port) for port in problem.ports])
        self.to_ports = ports / (SPREAD * float(own.unit))

    def inputs(self, encoders: Sequence[Encoder]) -> np.ndarray:
        """Return what the encoders send at the probes: (probes, all channel uses)."""
        return np.hstack([e.at(self.points[:, i : i + 1]) for i, e in enumerate(encoders)])

    def beyond(self, cut: float, side: float) -> np.ndarray:
        """Say which probes lie at `cut` or past it, in standard units mirrored if `side` is -1."""
        return side * self.places >= cut

    def costs(
        self, inputs: np.ndarray, moved: np.ndarray, offsets: np.ndarray, usual: float
    ) -> np.ndarray:
        """Return about the log cost, plus a constant, with each offset added at the `moved` probes.

        `usual` is the distortion with no collisions. It is taken to fall as the power rises.
        """
        u = inputs + offsets[:, None] * moved[:, None]
        power = self.chance @ (u**2).sum(-1).T - ((self.chance @ u) ** 2).sum(-1)
        y = u @ self.to_ports
        still, shifted = y[0, ~moved], y[:, moved].reshape(-1, y.shape[2])
        # Minus half the square distance of every pair, as one product.
        left = np.column_stack([shifted, -(shifted**2).sum(1) / 2, np.ones(len(shifted))])
        right = np.vstack([still.T, np.ones(len(still)), -(still**2).sum(1) / 2])
        near = left.astype(np.float32) @ right.astype(np.float32)
        np.exp(near.clip(-40, 0, out=near), out=near)
        harm = near.reshape(len(offsets), -1) @ self.harm[moved][:, ~moved].ravel()
        return np.log(power + 1e-300) + np.log1p(harm / usual)
