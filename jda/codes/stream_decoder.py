"""What all decoders of streams share: how they are called, on a sequence or step by step."""

import abc
import functools
import operator
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar, cast

import jax
import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jda.codes.lookup import as_gains
from jda.codes.stream_encoder import Count, Encoder, as_sequence, check_count, next_step, turn
from jda.errors import InputError
from jda.grids.transforms import copied, varying
from jda.problems.channels import Channel
from jda.problems.markov import Autoregression, Markov
from jda.pytree import Array, is_traced, namespace
from jda.runtime.programs import program

T = TypeVar("T")
U = TypeVar("U")

CHUNK = 256  # NumPy input goes through the scan in pieces, so one program serves every length
PREPARED = 16 * CHUNK  # and so many steps are made ready for it at once
Rows = Float[Array, "steps sensors"]
Turns = Int[Array, "steps sensors"]
Tree = Any  # arrays in tuples, of a form that is each decoder's own


class FilterState(NamedTuple):
    """All that a receiver remembers: each sensor's next count, and its belief in the readings."""

    next_step: Int[Array, "*sensors"]
    belief: Tree


class Track(NamedTuple):
    """For each step: the estimate, the variance that the filter gives it, and the prediction."""

    estimate: Array
    variance: Array
    prediction: Array


class StreamDecoder(abc.ABC):
    """Estimates each row of readings from all that was received up to it, and nothing later.

    NaN in y is a lost packet, which still gets an estimate. NumPy input gives float64 NumPy
    output; JAX input gives JAX output, under `jit` and `vmap` too.

    Attributes:
        gains_by_batching: A step is so little work that `vmap` over many runs saves time.
        doubt: The steps for which a surprise can still end in a slip.
    """

    gains_by_batching: ClassVar[bool] = True
    doubt: ClassVar[int] = 20

    if TYPE_CHECKING:

        @property
        def source(self) -> Markov | Autoregression:
            """The law that the decoder believes in."""

        @property
        def channel(self) -> Channel:
            """The channel that it was made for."""

        @property
        def lead(self) -> int:
            """As in the encoders."""

    @property
    @abc.abstractmethod
    def maps(self) -> int:
        """How many maps each sensor has."""

    @abc.abstractmethod
    def prior(self) -> Tree:
        """Return the belief of a receiver that has heard nothing."""

    @abc.abstractmethod
    def prepared(self, turns: Turns, y: Rows, gain: Rows) -> Tree:
        """Return what `scan` needs of each step, given each output's map."""

    @abc.abstractmethod
    def scan(self, belief: Tree, steps: Tree, gaps: Array | None) -> tuple[Tree, Track]:
        """Return the belief after these prepared steps, and their track. This is pure JAX."""

    @abc.abstractmethod
    def check(self, *encoders: Encoder) -> None:
        """Raise a ValueError unless the tables fit together, and are those of these encoders."""

    def __call__(
        self,
        *y: ArrayLike,
        first: Count = 0,
        counts: ArrayLike | None = None,
        gaps: ArrayLike | None = None,
        times: ArrayLike | None = None,
        gain: ArrayLike | None = None,
    ) -> Float[Array, " steps *sensors"]:
        """Return the estimates, given a sequence of outputs for each sensor.

        Args:
            first: The count of the first step, for a receiver that joins mid-stream.
            counts: The count that came with each packet, so that the filter follows a sensor that
                restarts. Where it is NaN, as for a lost packet, the filter counts on by itself.
            gaps: For each step, the usual intervals since the one before. By default 1.
            times: In place of `gaps`, each step's time in seconds, if the design has an interval.
            gain: On a fading link, the gain of each output. It has the shape of the result, as
                `counts` does unless all sensors have the same.
        """
        if times is not None:
            if gaps is not None:
                raise InputError("give gaps or times, and not both")
            gaps = self.source.gaps(times)
        return self._run(self.init(first), y, counts, gaps, gain, 1)[1][0]

    def track(
        self,
        *y: ArrayLike,
        first: Count = 0,
        counts: ArrayLike | None = None,
        gaps: ArrayLike | None = None,
        gain: ArrayLike | None = None,
    ) -> Track:
        """Return the estimates with their variances, and the predictions."""
        return Track(*self._run(self.init(first), y, counts, gaps, gain, len(Track._fields))[1])

    def init(self, first: Count = 0) -> FilterState:
        """Return the state of a receiver that has heard nothing, and hears step `first` next."""
        check_count(first)
        counts = namespace(first).broadcast_to(first, np.shape(self.source.mean))
        return FilterState(counts, self.prior())

    def step(
        self,
        state: FilterState,
        y: ArrayLike,
        gap: ArrayLike = 1.0,
        *,
        count: ArrayLike | None = None,
        gain: ArrayLike | None = None,
    ) -> tuple[FilterState, Float[Array, "*sensors"]]:
        """Take each sensor's output, `gap` intervals after the last, and any `count` with it.

        Returns the new state and the estimates.
        """
        xp = namespace(self, state, y, gap, count, gain)
        row = as_sequence(xp, "y", y if np.ndim(self.source.mean) else cast(ArrayLike, [y]))
        counts, gaps = (None if v is None else cast(ArrayLike, [v]) for v in (count, gap))
        state, (estimates,) = self._run(state, tuple(row[:, None]), counts, gaps, gain, 1, 1)
        return state, estimates[0]

    def turns(self, first: Array, steps: int, told: Turns | None = None) -> Turns:
        """Return each sensor's map at each step. `told` is -1 where no count came."""
        xp, index = namespace(first, told), np.arange(steps)[:, None]
        counts = turn(first, self.maps, self.lead) + index
        if told is not None:
            latest = xp.maximum.accumulate(xp.where(told < 0, -1, index))
            since = turn(xp.take_along_axis(told, latest, 0), self.maps, self.lead) + index - latest
            counts = xp.where(latest < 0, counts, since)
        return xp.broadcast_to(
            turn(counts, self.maps, self.lead), (steps, np.size(self.source.mean))
        )

    def _run(
        self,
        state: FilterState,
        outputs: tuple[ArrayLike, ...],
        counts: ArrayLike | None,
        gaps: ArrayLike | None,
        gain: ArrayLike | None,
        fields: int,
        chunk: int = CHUNK,
    ) -> tuple[FilterState, list[Array]]:
        """Return the first `fields` of the track, and the state if the steps fill their chunks."""
        xp, row = namespace(self, state, outputs, counts, gaps, gain), np.shape(self.source.mean)
        y, (first, belief) = self._as_outputs(xp, outputs), state
        count, gains = len(y), self._as_gains(xp, gain, y.shape)
        gaps = None if gaps is None else _as_gaps(xp, gaps, count)
        told = None if counts is None else _as_counts(xp, counts, y.shape)
        if xp is not np:
            turns = xp.asarray(self.turns(first, count, told))
            belief, track = _scan(self, belief, self.prepared(turns, y, gains), gaps)
            first = next_step(turns[-1], self.maps, self.lead).reshape(row) if count else first
            return FilterState(first, belief), [v.reshape(count, *row) for v in track[:fields]]
        result = np.empty((fields, *y.shape))
        with jax.enable_x64():
            tables, belief = copied((self.for_scan(), belief))
            tables = jax.device_put(tables) if count > chunk else tables
            run = functools.partial(_on_host, tables)
            for start in range(0, count, PREPARED):
                rows = slice(start, start + PREPARED)
                turns = self.turns(first, len(y[rows]), None if told is None else told[rows])
                first = next_step(turns[-1], self.maps, self.lead).reshape(row)
                ready = self.prepared(turns, y[rows], gains[rows])
                steps = ready, None if gaps is None else gaps[rows]
                belief, track = in_chunks(run, belief, steps, chunk)
                result[:, rows] = track[:fields]
            belief = jax.device_get(belief)
        return FilterState(first, belief), list(result.reshape(fields, count, *row))

    def for_scan(self) -> "StreamDecoder":
        """Return the decoder without what only `prepared` needs, so that programs are shared."""
        return self

    def _as_outputs(self, xp: ModuleType, outputs: tuple[ArrayLike, ...]) -> Rows:
        sensors, symbols = np.size(self.source.mean), self.channel.symbols
        if len(outputs) != sensors:
            raise InputError(f"this decoder takes {sensors} input(s), not {len(outputs)}")
        columns = [as_sequence(xp, "y", each) for each in outputs]
        if len(lengths := {len(each) for each in columns}) > 1:
            raise InputError(f"the decoder's inputs differ in length: {sorted(lengths)}")
        y = xp.stack(columns, 1) if sensors > 1 else columns[0][:, None]
        if symbols and xp is np and ((y < 0) | (y >= symbols) | (y > np.floor(y))).any():
            raise InputError(f"y must hold whole numbers from 0 to {symbols - 1}, or NaN")
        return y

    def _as_gains(self, xp: ModuleType, gain: ArrayLike | None, shape: tuple[int, ...]) -> Rows:
        if gain is not None and shape[1] == 1:
            gain = as_sequence(xp, "gain", xp.atleast_1d(xp.asarray(gain)))[:, None]
            if len(gain) not in (1, shape[0]):
                raise InputError(f"there are {shape[0]} outputs, but {len(gain)} gains")
        return as_gains(xp, gain, self.channel.fades, shape)


def in_chunks(
    run: Callable[..., tuple[T, U]], carry: T, steps: tuple[Tree, ...], size: int
) -> tuple[T, U]:
    """Call `run(carry, *steps)` on `size` steps at a time, so that one program serves any length.

    Copies of the last step fill the last chunk. Returns the carry, and the outputs in NumPy.
    """
    count, pieces = len(jax.tree.leaves(steps)[0]), []
    for start in range(0, count, size):
        rows = np.arange(start, start + size).clip(max=count - 1)
        carry, piece = run(carry, *jax.tree.map(operator.itemgetter(rows), steps))
        pieces.append(piece)  # the next chunk need not wait for this one
    pieces = jax.tree.map(np.asarray, pieces)
    return carry, jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *pieces)


@jax.jit
def _scan(
    decoder: StreamDecoder, belief: Tree, steps: Tree, gaps: Array | None
) -> tuple[Tree, Track]:
    return decoder.scan(*varying((belief, steps, gaps)))


_on_host = program()(_scan)


def _as_counts(xp: ModuleType, counts: ArrayLike, shape: tuple[int, ...]) -> Turns:
    """Return whole numbers, with -1 where no count came."""
    given, axes = as_sequence(xp, "counts", xp.ravel(xp.asarray(counts))), xp.asarray(counts).shape
    if axes not in (shape, shape[:1]):
        raise InputError(f"there are {shape[0]} outputs, but counts of shape {axes}")
    if not is_traced(given) and ((given < 0) | (given > xp.floor(given)) | xp.isinf(given)).any():
        raise InputError("every count must be a whole number from 0 up, or NaN")
    whole = xp.where(xp.isnan(given), -1, xp.ravel(xp.asarray(counts))).astype(int)
    return xp.broadcast_to(whole.reshape(shape[0], *axes[1:] or (1,)), shape)


def _as_gaps(xp: ModuleType, gaps: ArrayLike, count: int) -> Float[Array, " steps"]:
    gaps = as_sequence(xp, "gaps", gaps)
    if len(gaps) != count:
        raise InputError(f"there are {count} outputs, but {len(gaps)} gaps or times")
    if not is_traced(gaps) and len(gaps) and not 0 <= gaps.min() <= gaps.max() < np.inf:
        raise InputError("every gap must be a finite number of intervals, from 0 up")
    return gaps
