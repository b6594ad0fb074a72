"""The result of every method."""

import dataclasses
from typing import Any

import numpy as np

from jda.codes.decoder import Decoder
from jda.codes.encoders import Encoder
from jda.problems.problem import Problem


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A code, ready to use, with its problem and its figures.

    Attributes:
        encoders: One for each sender: `u = design.encoders[0](x)`.
        decoder: `decoder(y, z)`, `decoder(y1, y2)` or `decoder(y)`.
        report: What `report.json` holds.
        trace: T, F, J, D, P, H, lam, models and sweeps at each temperature of the anneal that led
            to this code, or under "auto" of the best anneal if none did. Otherwise None.
    """

    problem: Problem
    encoders: tuple[Encoder, ...]
    decoder: Decoder
    report: dict[str, Any]
    trace: dict[str, np.ndarray] | None = None

    @property
    def snr_db(self) -> float:
        return self.report["snr_db"]

    def __repr__(self) -> str:
        return (
            f"<Design: {self.problem.setting}, {self.report['method']}, SNR {self.snr_db:.2f} dB>"
        )
