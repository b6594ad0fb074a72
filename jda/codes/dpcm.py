"""Differential coding on a digital link, whose sensor keeps the receiver's last estimate."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jda.codes.code import fits, require_fit
from jda.codes.stream_decoder import CHUNK, Rows, StreamDecoder, Track, Turns
from jda.codes.stream_encoder import EmphasisEncoder, Encoder, EncoderState, as_sequence, turn
from jda.grids.transforms import copied, varying
from jda.problems.channels import Channel
from jda.problems.markov import Autoregression
from jda.pytree import Array, namespace, pytree, static

EMPHASIS_BITS = 16  # binary places of a coefficient, so that integers can follow it exactly


@pytree
class DpcmEncoder(EmphasisEncoder):
    """Quantizes x - a (kept - mean), and then keeps mean + a (kept - mean) + the word's level.

    With a < 1 the receiver forgets a lost word. A missing reading counts as a level of 0, as a
    lost word does at the receiver.
    """

    levels: Float[Array, "maps words"]

    def run(self, state: EncoderState, x: ArrayLike) -> tuple[EncoderState, Float[Array, " steps"]]:
        xp = namespace(self, state, x)
        x = as_sequence(xp, "x", x)
        count, x = len(x), xp.where(xp.isinf(x), xp.nan, x)
        if xp is np:  # lengths are rounded up, so that few programs serve them all
            size = 1 if count == 1 else max(CHUNK, 1 << (count - 1).bit_length())
            with jax.enable_x64():
                kept, words = jax.device_get(_quantized(*copied((self, state)), np.resize(x, size)))
        else:
            kept, words = _quantized(self, state, x)
        last = kept[count - 1] if count else state.kept
        return EncoderState(self._count_after(state, count), last), xp.array(words[:count])

    def check(self) -> None:
        EmphasisEncoder.check(self)
        words = np.concatenate([each.u[:, 0] for each in self.maps])
        known = np.isin(words, np.arange(np.shape(self.levels)[-1])).all()
        require_fit(known and self.levels.shape[:-1] == (len(self.maps),), "levels")


@jax.jit
def _quantized(
    encoder: DpcmEncoder, state: EncoderState, x: Float[Array, " steps"]
) -> tuple[Float[Array, " steps"], Float[Array, " steps"]]:
    """Return what is kept after each reading, and its word."""

    def step(kept: jax.Array, now: tuple[Array, Array]) -> tuple[jax.Array, tuple[Array, Array]]:
        count, reading = now
        which = turn(count, len(encoder.maps), encoder.lead)
        forecast = encoder.forecast(count, kept, reading)
        word = jax.lax.switch(which, [each.__call__ for each in encoder.maps], reading - forecast)
        level = encoder.levels[which, jnp.nan_to_num(word).round().astype("int32")]
        kept = jnp.where(jnp.isnan(reading), 0, level) + forecast + encoder.mean
        return kept, (kept, jnp.where(jnp.isnan(reading), jnp.nan, word))

    counts = state.next_step + jnp.arange(len(x))
    return jax.lax.scan(step, varying(jnp.asarray(state.kept, x.dtype), x), (counts, x))[1]


@pytree
class DpcmDecoder(StreamDecoder):
    """Repeats each sensor's own reconstruction, with a level of 0 for a lost word.

    Attributes:
        emphasis, levels, lead: As in the encoders.
        variance: Of each sensor's quantization error.
    """

    source: Autoregression
    channel: Channel
    emphasis: Float[Array, "sensors maps"]
    levels: Float[Array, "sensors maps words"]
    variance: Float[Array, " sensors"]
    lead: int = static()

    @property
    def maps(self) -> int:
        return self.levels.shape[1]

    def prior(self) -> tuple[Float[Array, " sensors"], Float[Array, " sensors"]]:
        """The reconstruction less the mean, and the variance of its distance from the sensor's."""
        return np.zeros(self.source.sensors), self.source.deviation.reshape(-1) ** 2

    def for_scan(self) -> "DpcmDecoder":
        return dataclasses.replace(self, channel=None)  # type: ignore[arg-type]

    def prepared(self, turns: Turns, y: Rows, gain: Rows) -> tuple[Rows, Rows]:
        xp, own, words = namespace(self, turns, y), np.arange(y.shape[1]), self.levels.shape[-1]
        word = xp.nan_to_num(y).clip(0, words - 1).astype("int32")
        levels = xp.where(xp.isnan(y), xp.nan, xp.asarray(self.levels)[own, turns, word])
        return xp.asarray(self.emphasis)[own, turns], levels

    def scan(
        self, belief: tuple[Array, Array], steps: tuple[Rows, Rows], gaps: Array | None
    ) -> tuple[tuple[Array, Array], Track]:
        mean, rho = self.source.mean, self.source.rho
        missed = self.source.deviation**2 * (1 - rho**2)

        def step(belief: tuple[Array, Array], now: tuple[Array, Array]) -> tuple[tuple, Track]:
            (kept, apart), (emphasis, level) = belief, now
            forecast = emphasis * kept
            kept, apart = forecast + jnp.nan_to_num(level), emphasis**2 * apart
            apart += jnp.where(jnp.isnan(level), missed, 0)
            return (kept, apart), Track(mean + kept, self.variance + apart, mean + forecast)

        return jax.lax.scan(step, belief, steps)

    def check(self, *encoders: Encoder) -> None:
        self.source.check()
        require_fit(
            fits(self.variance, len(encoders)) and len(self.levels) == len(encoders), "sizes"
        )
        for each, emphasis, levels in zip(encoders, self.emphasis, self.levels, strict=True):
            require_fit(each.lead == self.lead, "encoders")
            require_fit(np.array_equal(emphasis, each.emphasis), "emphasis")
            require_fit(type(each) is DpcmEncoder and np.array_equal(levels, each.levels), "levels")
        require_fit(self.levels.shape[-1] == self.channel.symbols, "levels")
