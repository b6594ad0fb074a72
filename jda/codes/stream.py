"""The code of a stream."""

from typing import cast

import numpy as np

from jda.codes.code import MapTable, OneReceiverCode, Received, require_fit
from jda.codes.dpcm import DpcmEncoder
from jda.codes.encoders import Polyline
from jda.codes.stream_decoder import StreamDecoder
from jda.codes.stream_encoder import EmphasisEncoder, Encoder, StreamEncoder
from jda.problems.stream import Stream


class StreamCode(OneReceiverCode[Stream]):
    """Each sensor's maps, which take turns, and the filter that follows their readings."""

    encoders: tuple[Encoder, ...]
    decoder: StreamDecoder

    @property
    def folds(self) -> bool:
        """Some map falls back, so that a filter can slip."""
        return any((np.diff(line.u[:, 0]) < 0).any() for e in self.encoders for line in e.cycle)

    def encode(self, sender: int, x: np.ndarray, first: int = 0) -> np.ndarray:
        return cast(np.ndarray, self.encoders[sender](x[:, 0], first=first))[:, None]

    def decode(self, received: Received) -> np.ndarray:
        y, gain, _, first, gaps = received
        known = None if gain is None else gain.reshape(-1, *self.problem.source.mean.shape)
        estimates = self.decoder(*y.T, first=first, gaps=gaps, gain=known)
        return cast(np.ndarray, estimates).reshape(y.shape)

    def table(self) -> MapTable | None:
        """The maps that open the stream come first, and then those that take turns.

        A table of readings cannot say what a sensor sends that also keeps one.
        """
        if any(each.emphasis.any() for each in self.encoders):
            return None
        source, maps = self.problem.source, dict[str, Polyline]()
        for sensor, encoder in enumerate(self.encoders, 1):
            own = f"sensor{sensor}_" if len(self.encoders) > 1 else ""
            maps |= {f"{own}step{k}": line for k, line in enumerate(encoder.maps[: encoder.lead])}
            maps |= {f"{own}g{k + 1}": line for k, line in enumerate(encoder.cycle)}
        low, high = np.min(source.mean - source.span), np.max(source.mean + source.span)
        return MapTable(maps, float(low), float(high), float(np.min(source.deviation)))

    def check(self) -> None:
        problem, kind = self.problem, encoder_type(self.problem)
        fit = [type(each) for each in self.encoders] == [kind] * problem.columns
        if not (fit and isinstance(self.decoder, StreamDecoder)):
            raise ValueError("its encoders and decoder do not fit a stream")
        require_fit(type(problem.memory) is int and problem.memory in (0, 1))
        problem.source.check()
        for encoder in self.encoders:
            encoder.check()
        require_fit(np.size(self.decoder.source.mean) == problem.columns)
        self.decoder.check(*self.encoders)
        ours, theirs = self.decoder.channel, problem.channel
        require_fit((ours.symbols, ours.fades) == (theirs.symbols, theirs.fades))

    def with_state(self) -> "StreamCode":
        """Return the code with encoders of the problem's type, whichever code has won.

        So firmware for a sensor that may keep a reading does not change with the design.
        """
        means = np.ravel(self.problem.source.mean)
        encoders = tuple(map(self._with_state, self.encoders, means))
        return StreamCode(self.problem, encoders, self.decoder)

    def _with_state(self, encoder: Encoder, mean: float) -> Encoder:
        kind, symbols = encoder_type(self.problem), self.problem.channel.symbols
        if type(encoder) is kind:
            return encoder
        parts = encoder.maps, encoder.emphasis, np.array(mean), encoder.lead
        if symbols:
            return DpcmEncoder(*parts, np.zeros((len(encoder.maps), symbols)))
        return EmphasisEncoder(*parts)


def encoder_type(problem: Stream) -> type[Encoder]:
    if not problem.memory:
        return StreamEncoder
    return DpcmEncoder if problem.channel.symbols else EmphasisEncoder
