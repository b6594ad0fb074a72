"""The solvers' compiled programs: made once for each shape, and few in memory.

JAX's compilation cache keeps them on disk, under a key that is the traced program itself. A command
spares the tracing too: see `jda.runtime.executables`.
"""

import collections
import contextlib
import dataclasses
import functools
import operator
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax.stages import Compiled
from jax.tree_util import PyTreeDef

from jda.runtime import executables

R = TypeVar("R")

# Each program holds memory and hundreds of memory maps, and a process that runs out of maps dies.
SPARE_PROGRAMS = 12
PROGRAMS_PER_DEVICE = 4  # about what one design uses


@dataclasses.dataclass
class _Slot:
    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)
    compiled: Compiled | None = None


_slots: collections.OrderedDict[Hashable, _Slot] = collections.OrderedDict()
_lock = threading.Lock()
# Each of JAX's settings may shape a trace. Those that later imports add would only split the slots.
_settings = operator.itemgetter(*jax.config.values)


def program(**cpu_options: bool | int | str) -> Callable[[Callable[..., R]], Callable[..., R]]:
    """Compile a function for the host to call.

    `cpu_options` are XLA's, and are dropped where it does not know them.
    """

    def decorate(function: Callable[..., R]) -> Callable[..., R]:
        @functools.wraps(function)
        def call(*arguments: Any) -> R:
            leaves, tree = jax.tree.flatten(arguments)
            leaves = [leaf if hasattr(leaf, "dtype") else np.asarray(leaf) for leaf in leaves]
            shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
            settings = repr(_settings(jax.config.values))
            slot = _slot((function, tree, shapes, settings))
            with slot.lock:  # a second thread waits, and does not compile the same again
                if not slot.compiled:
                    build = functools.partial(_compile, function, tree, shapes, cpu_options)
                    facts = function.__module__, function.__qualname__, shapes, settings
                    slot.compiled = executables.stored(function.__name__, tree, facts, build)
            return slot.compiled(*leaves)

        return call

    return decorate


def _slot(key: Hashable) -> _Slot:
    with _lock:
        if key not in _slots:
            _slots[key] = _Slot()
            while len(_slots) > SPARE_PROGRAMS + PROGRAMS_PER_DEVICE * jax.local_device_count():
                _slots.popitem(last=False)
        _slots.move_to_end(key)
        return _slots[key]


def _compile(
    function: Callable[..., R],
    tree: PyTreeDef,
    shapes: Sequence[tuple[tuple[int, ...], np.dtype]],
    options: dict[str, Any],
    name: str,
) -> Compiled:
    def flat(*leaves: jax.Array) -> R:
        return function(*jax.tree.unflatten(tree, leaves))

    flat.__name__ = name
    specs = [jax.ShapeDtypeStruct(s, jax.dtypes.canonicalize_dtype(d)) for s, d in shapes]
    lowered = jax.jit(flat).lower(*specs)
    if options and jax.default_backend() == "cpu":
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            return lowered.compile(options)
    return lowered.compile()
