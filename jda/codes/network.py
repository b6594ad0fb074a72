"""The code of a described network: an encoder for each sender, and a decoder for each receiver."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jda.codes.code import Batch, Code, MapTable, Transmission, require_fit
from jda.codes.decoder import Decoder
from jda.codes.encoders import Encoder, Polyline, as_points, squeezed
from jda.codes.successive import JointLinearDecoder, SuccessiveDecoder
from jda.errors import InputError
from jda.problems.network import Network
from jda.pytree import Array, namespace, pytree, static

UNBOUNDED = 1e30
PlainDecoder = Decoder | SuccessiveDecoder | JointLinearDecoder  # what a named setting may have
Gains = Array | float | Sequence[Array] | None


@pytree
class FrontEnd:
    """What a node does to each input before its table: scale it, limit it and quantize it.

    Attributes:
        step: The quantizer's, counted from `low`. Zero leaves an input as it is.
        absent: What stands for NaN, in the inputs that are `filled`.
    """

    scale: Float[Array, " inputs"]
    low: Float[Array, " inputs"]
    high: Float[Array, " inputs"]
    step: Float[Array, " inputs"]
    absent: Float[Array, " inputs"]
    filled: tuple[int, ...] = static(default=())

    @staticmethod
    def plain(count: int) -> "FrontEnd":
        """Return the front end that changes nothing."""
        ones = np.ones(count)
        return FrontEnd(ones, -UNBOUNDED * ones, UNBOUNDED * ones, 0 * ones, 0 * ones)

    def filling(self, inputs: tuple[int, ...], values: Array) -> "FrontEnd":
        """Return the front end that puts its one of `values` for NaN in each of these inputs."""
        return dataclasses.replace(self, absent=values, filled=inputs)

    def __call__(self, v: Float[Array, "*n inputs"]) -> Float[Array, "*n inputs"]:
        xp = namespace(self, v)
        v = xp.clip(v * self.scale, self.low, self.high)
        origin, step = xp.where(self.step > 0, self.low, 0), xp.where(self.step > 0, self.step, 1)
        v = xp.where(self.step > 0, origin + step * xp.floor((v - origin) / step + 0.5), v)
        return xp.where(xp.isnan(v) & np.isin(np.arange(len(step)), self.filled), self.absent, v)


@pytree
class LossyEncoder:
    """The encoder of a sender that hears a lossy channel. It takes NaN for what is absent."""

    front: FrontEnd
    map: Encoder

    def __call__(self, x: ArrayLike) -> Array:
        return squeezed(self.at(as_points(namespace(self, x), "x", x, len(self.front.scale))))

    def at(self, points: Array) -> Array:
        return self.map.at(self.front(points))


def plain_map(encoder: Encoder | LossyEncoder) -> Encoder:
    """Return an encoder without any front end."""
    return encoder.map if isinstance(encoder, LossyEncoder) else encoder


@pytree
class AffineDecoder:
    """The least-squares affine estimate, with a matrix for each pattern of absent arguments.

    The pattern's bit k is set where the k-th of the `optional` arguments is NaN. A NaN counts as
    that argument's mean.
    """

    means: Float[Array, " inputs"]
    matrices: Float[Array, "patterns inputs wants"]
    offset: Float[Array, " wants"]
    optional: tuple[int, ...] = static(default=())

    @property
    def dims(self) -> tuple[int, ...]:
        return (1,) * len(self.means)

    def __call__(self, *received: ArrayLike, gain: Gains = None) -> Array:
        xp = namespace(self, received)
        v = xp.stack(received, -1) - self.means
        pattern = sum(xp.isnan(v[..., a]) * 2**k for k, a in enumerate(self.optional))
        terms = xp.where(xp.isnan(v), 0, v)[..., None] * xp.asarray(self.matrices)[pattern]
        return squeezed(self.offset + terms.sum(-2))


@pytree
class ReceiverDecoder:
    """One receiver. Call it with one argument for each name in its `sees`; NaN is a lost packet.

    Where it sees fading channels, give their `gain`: an array, or a list of one for each.

    Attributes:
        decoder: It gets the arguments in this `order`, after the `front`.
        gains: The place of each gain that it takes, among those that are given.
    """

    front: FrontEnd
    decoder: PlainDecoder | AffineDecoder
    order: tuple[int, ...] = static()
    gains: tuple[int, ...] = static(default=())

    def __call__(self, *received: ArrayLike, gain: Gains = None) -> Array:
        if len(received) != len(self.order):
            raise InputError(f"this decoder takes {len(self.order)} input(s), not {len(received)}")
        xp = namespace(self, received, gain)
        columns = xp.broadcast_arrays(*(xp.asarray(received[a], dtype=float) for a in self.order))
        parts = xp.split(self.front(xp.stack(columns, -1)), np.cumsum(self.decoder.dims)[:-1], -1)
        if not self.gains:
            return self.decoder(*map(squeezed, parts))
        if gain is None:
            raise InputError("this receiver hears a fading channel: call decoder(..., gain=h)")
        listed = isinstance(gain, tuple | list) and np.ndim(gain[0]) == columns[0].ndim
        known = xp.stack(gain, -1) if listed else xp.asarray(gain, dtype=float)
        known = known[..., None] if known.ndim <= columns[0].ndim else known
        if known.shape[-1] <= max(self.gains):
            raise InputError("gain must have a column for each fading channel that is seen")
        return self.decoder(*map(squeezed, parts), gain=squeezed(known[..., np.array(self.gains)]))


@pytree
class Receivers:
    """The decoders of a network, in the order of its description."""

    decoders: tuple[ReceiverDecoder, ...]

    def __call__(self, *received: ArrayLike, gain: Gains = None) -> Array:
        if len(self.decoders) > 1:
            raise InputError("this network has several receivers: call one of design.decoders")
        return self.decoders[0](*received, gain=gain)


class NetworkCode(Code[Network]):
    """Each row passes through the senders and channels in the order of the signals."""

    encoders: tuple[Encoder | LossyEncoder, ...]
    decoder: Receivers

    @property
    def decoders(self) -> tuple[ReceiverDecoder, ...]:
        return self.decoder.decoders

    def signals(
        self, batch: Batch, conditions: Network, rng: np.random.Generator
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Return the values of every variable, and each channel's gains.

        Where the code was not designed for it, a gain is divided out, and what a relay would send
        for a lost packet is lost too.
        """
        network, gains, xp = self.problem, {}, namespace(batch.rows)

        def send(i: int, seen: list[np.ndarray]) -> np.ndarray:
            return xp.transpose(self.encoders[i].at(xp.stack(seen, -1)))

        def carry(k: int, heard: list[np.ndarray]) -> np.ndarray:
            channel, total = conditions.channels[k], conditions.channels[k].gains @ xp.stack(heard)
            noise = None if batch.noise is None else channel.link.channel.unit * batch.noise[:, k]
            y, gains[channel.name] = channel.link.transmit(total, rng, noise)
            return y if network.channels[k].link.channel.fades else y / gains[channel.name]

        return network.propagate(batch.rows.T, send, carry), gains

    def run(self, batch: Batch, conditions: Network, rng: np.random.Generator) -> Transmission:
        network, estimates, xp = self.problem, [], namespace(batch.rows)
        values, gains = self.signals(batch, conditions, rng)
        for receiver, decoder in zip(network.receivers, self.decoders, strict=True):
            known = [gains[name] for name in network.fading(receiver.sees)]
            estimates.append(decoder(*(values[name] for name in receiver.sees), gain=known or None))
        sent = [xp.stack([values[name] for name in s.sends], -1) for s in network.transmitters]
        return Transmission(xp.column_stack(estimates), list(map(xp.nan_to_num, sent)))

    def words(self, rows: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
        values, _ = self.signals(Batch(rows), self.problem, rng)
        digital = [sender for sender in self.problem.transmitters if sender.bits]
        return [np.column_stack([values[name] for name in sender.sends]) for sender in digital]

    def table(self) -> MapTable | None:
        """Return the maps of senders that each have one reading of the source, and one use."""
        network, lines = self.problem, [e for e in self.encoders if isinstance(e, Polyline)]
        read = [name for sender in network.transmitters for name in sender.sees]
        scalar = len(lines) == network.senders == sum(network.channel_dims)
        if not scalar or not set(read) <= set(network.names):
            return None
        at, maps = network.indices(read), {f"g{i + 1}": line for i, line in enumerate(lines)}
        (low, high), variances = network.source.extent(1e-9), network.source.moments()[1].diagonal()
        return MapTable(maps, low[at].min(), high[at].max(), variances[at].min() ** 0.5)

    def check(self) -> None:
        network = self.problem
        try:
            require_fit(len(self.encoders) == network.senders)
            for sender, encoder in zip(
                network.transmitters, map(plain_map, self.encoders), strict=True
            ):
                takes = 1 if isinstance(encoder, Polyline) else encoder.mesh.dim
                require_fit((takes, encoder.u.shape[1]) == (len(sender.sees), len(sender.sends)))
            for each in self.decoders:
                require_fit(sorted(each.order) == [*range(sum(each.decoder.dims))])
                if isinstance(each.decoder, SuccessiveDecoder | JointLinearDecoder):
                    each.decoder.check()
            for receiver in network.receivers:
                require_fit(network.targets(receiver).shape == (receiver.dim, network.columns))
            names = [sender.name for sender in network.transmitters]
            names += [channel.name for channel in network.channels]
            names += [receiver.name for receiver in network.receivers]
            require_fit(all(isinstance(name, str) for name in names) and network.signal > 0)
            self._check_sending(network.source.sample(np.random.default_rng(0), 2))
        except (KeyError, IndexError, TypeError, AttributeError, InputError):
            require_fit(False)
