"""The encoders of a stream: a few maps, used in turn, on the reading or on its difference."""

from types import ModuleType
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jda.codes.code import require_fit
from jda.codes.encoders import Polyline
from jda.errors import InputError
from jda.pytree import Array, is_traced, namespace, pytree, static

Count = int | Array


def turn(count: Count, maps: int, lead: int) -> Array:
    """Return the map of step `count`: the first `lead` serve once, and the rest in turn.

    >>> turn(np.arange(6), maps=3, lead=1)
    array([0, 1, 2, 1, 2, 1])
    """
    xp = namespace(count)
    return xp.where(count < lead, count, lead + (xp.maximum(count, lead) - lead) % (maps - lead))


def next_step(count: Count, maps: int, lead: int) -> Array:
    """Return the least count that gives the same maps as `count + 1`, so that none overflows."""
    which = turn(count, maps, lead)
    return namespace(count).where(which < maps - 1, which + 1, lead)[()]


def as_sequence(xp: ModuleType, name: str, values: ArrayLike) -> Array:
    """Return `values` as floats along one axis."""
    try:
        found = xp.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be made of numbers") from None
    if found.ndim != 1:
        raise InputError(f"{name} must be one sequence, of shape (steps,), not {found.shape}")
    return found


def check_count(count: Count) -> None:
    """Refuse what cannot be the count of a step."""
    if not is_traced(count) and (np.asarray(count).dtype.kind not in "iu" or np.any(count < 0)):
        raise InputError(f"a step's count must be a whole number from 0 up, not {count!r}")


@pytree
class StreamEncoder:
    """Sends each reading through the map whose turn it is. It keeps nothing but a count of steps.

    A missing reading (NaN) takes its turn, and gives NaN. NumPy input gives float64 NumPy output;
    JAX input gives JAX output, under `jit` and `vmap` too.

    Attributes:
        lead: How many of the maps serve only once, at the start. A folded code opens with a line,
            which tells the receiver on which fold the stream begins.
    """

    maps: tuple[Polyline, ...]
    lead: int = static(default=0)

    def __call__(self, x: ArrayLike, *, first: Count = 0) -> Array:
        """Return the channel inputs for the readings `x` (steps,), which begin at step `first`."""
        xp = namespace(self, x, first)
        x = as_sequence(xp, "x", x)
        check_count(first)
        return self.step(first + xp.arange(len(x)), x)

    def step(self, count: Count, x: ArrayLike) -> Array:
        """Return the channel input for the reading `x` at step `count`."""
        xp = namespace(self, count, x)
        check_count(count)
        x, which = xp.asarray(x, dtype=float), turn(count, len(self.maps), self.lead)
        x, which = xp.broadcast_arrays(x, which)
        u = xp.zeros(x.shape)
        for index, line in enumerate(self.maps):
            if xp is np:
                u[which == index] = line(x[which == index])
            else:
                u = xp.where(which == index, line(x), u)
        return xp.where(xp.isnan(x), xp.nan, u)[()]

    def next_step(self, count: Count) -> Array:
        """Return the count of the following step. It stays below the number of maps for ever."""
        check_count(count)
        return next_step(count, len(self.maps), self.lead)

    @property
    def cycle(self) -> tuple[Polyline, ...]:
        """The maps that take turns."""
        return self.maps[self.lead :]

    @property
    def emphasis(self) -> np.ndarray:
        """The share of a kept reading that each map takes away, which here is none."""
        return np.zeros(len(self.maps))

    def check(self) -> None:
        """Raise a ValueError unless the tables fit together."""
        require_fit(0 <= self.lead < len(self.maps), "maps")
        for line in self.maps:
            rises = len(line.x) > 1 and (np.diff(line.x) >= 0).all()
            require_fit(rises and line.u.shape == (len(line.x), 1), "maps")


class EncoderState(NamedTuple):
    """All that a sensor remembers: the next step's count, and a reading, which is NaN at first."""

    next_step: Int[Array, ""]
    kept: Float[Array, ""]


@pytree
class EmphasisEncoder:
    """Sends x - a (kept - mean) through the map whose turn it is, and then keeps x.

    A sensor that has nothing yet, as after a reboot, takes the reading itself for the kept one. A
    missing reading (NaN) takes its turn, gives NaN, and leaves the kept one as it is. NumPy input
    gives float64 NumPy output; JAX input gives JAX output, under `jit` and `vmap` too.

    Attributes:
        emphasis: The coefficient a of each map.
        lead: As in `StreamEncoder`. The map of step 0 has no emphasis.
    """

    maps: tuple[Polyline, ...]
    emphasis: Float[Array, " maps"]
    mean: Float[Array, ""]
    lead: int = static()

    def __call__(self, x: ArrayLike, *, first: Count = 0) -> Float[Array, " steps"]:
        """Return the channel inputs for the readings of a sensor that starts at step `first`."""
        return self.run(self.init(first), x)[1]

    def init(self, first: Count = 0) -> EncoderState:
        """Return the state of a sensor that has kept nothing, and sends step `first` next."""
        check_count(first)
        count = turn(namespace(first).asarray(first), len(self.maps), self.lead)
        return EncoderState(count, np.array(np.nan))

    def step(self, state: EncoderState, x: ArrayLike) -> tuple[EncoderState, Float[Array, ""]]:
        """Take one reading. Returns the new state and the channel input."""
        state, u = self.run(state, cast(ArrayLike, [x]))
        return state, u[0]

    def run(self, state: EncoderState, x: ArrayLike) -> tuple[EncoderState, Float[Array, " steps"]]:
        """Take readings in a row. Returns the new state and the channel inputs."""
        xp = namespace(self, state, x)
        x = as_sequence(xp, "x", x)
        x = xp.where(xp.isinf(x), xp.nan, x)
        counts, known = state.next_step + xp.arange(len(x)), xp.append(state.kept, x)
        latest = xp.where(xp.isnan(known), 0, xp.arange(len(known)))
        kept = known[xp.maximum.accumulate(latest)]
        u = self.memoryless.step(counts, x - self.forecast(counts, kept[:-1], x))
        return EncoderState(self._count_after(state, len(x)), kept[-1]), u

    def forecast(self, count: Array, kept: Array, x: Array) -> Array:
        """Return what is taken from the reading `x` at step `count`."""
        xp = namespace(self, count, kept, x)
        emphasis = xp.asarray(self.emphasis)[turn(count, len(self.maps), self.lead)]
        return emphasis * (xp.where(xp.isnan(kept), x, kept) - self.mean)

    def next_step(self, count: Count) -> Int[Array, ""]:
        """Return the count of the following step. It stays below the number of maps for ever."""
        return self.memoryless.next_step(count)

    def _count_after(self, state: EncoderState, steps: int) -> Int[Array, ""]:
        return turn(state.next_step + steps, len(self.maps), self.lead)

    @property
    def memoryless(self) -> StreamEncoder:
        """The maps alone."""
        return StreamEncoder(self.maps, self.lead)

    @property
    def cycle(self) -> tuple[Polyline, ...]:
        """The maps that take turns."""
        return self.maps[self.lead :]

    def check(self) -> None:
        """Raise a ValueError unless the tables fit together."""
        self.memoryless.check()
        fit = np.shape(self.emphasis) == (len(self.maps),) and np.shape(self.mean) == ()
        require_fit(fit and (np.abs(self.emphasis) < 1).all(), "emphasis")


Encoder = StreamEncoder | EmphasisEncoder
