"""The code of a problem whose rows are independent."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np

from jda.codes.code import MapTable, OneReceiverCode, Received, require_fit
from jda.codes.decoder import Decoder
from jda.codes.encoders import Encoder, Polyline, squeezed
from jda.codes.successive import JointLinearDecoder, SuccessiveDecoder
from jda.problems.distributions import GaussianMixture
from jda.problems.problem import Problem
from jda.pytree import namespace


class MemorylessCode(OneReceiverCode[Problem]):
    """Each sender maps its reading, and the decoder takes the outputs of that row alone."""

    encoders: tuple[Encoder, ...]

    @property
    def order(self) -> Sequence[int] | None:
        return self.decoder.order if isinstance(self.decoder, SuccessiveDecoder) else None

    def encode(self, sender: int, x: np.ndarray, first: int = 0) -> np.ndarray:
        return self.encoders[sender].at(x)

    def decode(self, received: Received) -> np.ndarray:
        problem = self.problem
        ends = np.cumsum(problem.port_dims)[:-1]
        arguments = namespace(received.y).split(received.y, ends, axis=1)
        if problem.side_dim:
            arguments.append(received.side)
        known = {} if received.gain is None else {"gain": squeezed(received.gain)}
        estimates = self.decoder(*map(squeezed, arguments), **known)
        return estimates[:, None] if estimates.ndim == 1 else estimates

    def allowing_loss(self) -> Self:
        if not isinstance(self.decoder, Decoder):  # the others always do
            return self
        optional = sorted({*self.decoder.optional, *range(len(self.problem.ports))})
        decoder = dataclasses.replace(self.decoder, optional=tuple(optional))
        return dataclasses.replace(self, decoder=decoder)

    def _absent_side(self) -> np.ndarray | float:
        """A decoder that cannot do without z gets its mean."""
        own = self.problem
        return own.law.moments()[0][own.side_part] if own.side.lost is None else np.nan

    def table(self) -> MapTable | None:
        maps = {f"g{i + 1}": e for i, e in enumerate(self.encoders) if isinstance(e, Polyline)}
        if not self.problem.scalar:
            return None
        source, count = self.problem.source, self.problem.senders
        if isinstance(source, GaussianMixture):  # six deviations past every mean
            spread = np.sqrt(np.diagonal(source.covariances, axis1=1, axis2=2))
            low, high = (source.means - 6 * spread).min(0), (source.means + 6 * spread).max(0)
            deviation = spread.max(0)
        else:
            (low, high), deviation = source.extent(1e-9), np.sqrt(np.diag(source.moments()[1]))
        ends = float(low[:count].min()), float(high[:count].max())
        return MapTable(maps, *ends, float(deviation[:count].min()))

    def check(self) -> None:
        problem, decoder = self.problem, self.decoder
        if isinstance(decoder, SuccessiveDecoder | JointLinearDecoder):
            decoder.check()
            require_fit(problem.scalar and decoder.dims == problem.port_dims)
        else:
            require_fit(
                isinstance(decoder, Decoder)
                and len(decoder.offset) == len(problem.weights)
                and sum(problem.port_dims) <= decoder.mesh.dim
            )
        require_fit(len(self.encoders) == problem.senders)
        for encoder, (_, dim, uses) in zip(self.encoders, problem.terminals, strict=True):
            takes = 1 if isinstance(encoder, Polyline) else encoder.mesh.dim
            require_fit((takes, encoder.u.shape[1]) == (dim, uses))
        self._check_sending(problem.law.sample(np.random.default_rng(0), 2))
