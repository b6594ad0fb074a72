"""The solvers' compiled programs: made once for each shape, and few in memory.

JAX's compilation cache keeps them on disk, under a key that is the traced program itself. A command
spares the tracing too. A wrong result from a cache is worse than a slow start, so its key holds all
that shapes a program: the state of each of jda's files, the libraries' versions, the processor, the
settings of JAX and XLA, and the arguments' types, static fields and shapes. Only a command sets
`store`, because a user's program can patch any function.
"""

import ast
import collections
import contextlib
import dataclasses
import functools
import hashlib
import importlib.metadata
import operator
import os
import pickle
import secrets
import sys
import threading
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.stages import Compiled
from jax.tree_util import PyTreeDef

from jda.runtime.atomic import replace

R = TypeVar("R")

# Each program holds memory and hundreds of memory maps, and a process that runs out of maps dies.
SPARE_PROGRAMS = 12
PROGRAMS_PER_DEVICE = 4  # about what one design uses
PACKAGE = Path(__file__).parents[1]
LIBRARIES = ("jax", "jaxlib", "numpy", "opt_einsum", "optax")
COARSE_SECONDS = 2.0  # a file's times can be this far off
DIGEST_BYTES = 32
# How JAX's experimental and private parts fail once they have moved or changed.
CHANGED = (AttributeError, ImportError, NotImplementedError, TypeError, ValueError)


class Store(NamedTuple):
    """A private folder, and a time before which no numerical code was loaded."""

    folder: Path
    began: float


store: Store | None = None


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
                    slot.compiled = _stored(function.__name__, tree, facts, build)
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


def _stored(
    name: str, tree: PyTreeDef, facts: Hashable, build: Callable[[str], Compiled]
) -> Compiled:
    """Return the stored program, or `build` it and store it if that is safe.

    `tree` is the structure of its arguments, and `facts` holds all else that tells it from others.
    `build` takes the name to give it.
    """
    one_cpu = jax.default_backend() == "cpu" and jax.device_count() == 1
    if not (store and one_cpu and (files := _files(store.began))):
        return build(name)
    try:
        key = files, _platform(), _described(tree), facts
    except (*CHANGED, SyntaxError):
        return build(name)
    path = store.folder / f"{name}-{hashlib.sha256(repr(key).encode()).hexdigest()}-program"
    with contextlib.suppress(*CHANGED, OSError, jax.errors.JaxRuntimeError):
        content = path.read_bytes()
        if hashlib.sha256(body := content[DIGEST_BYTES:]).digest() == content[:DIGEST_BYTES]:
            if not body:  # it cannot be stored, so JAX's own cache serves
                return build(name)
            return _loaded(body)
    # What JAX loads from its own cache has lost its machine code if it is stored again. A new name
    # keeps that cache from answering.
    compiled = build(f"{name}_{secrets.token_hex(8)}")
    if _files(store.began) == files:  # tracing may have loaded more of them
        body = _serialized(compiled)
        with contextlib.suppress(OSError):
            replace(path, hashlib.sha256(body).digest() + body)
    return compiled


def _serialized(compiled: Compiled) -> bytes:
    """Return a program as bytes, or none if JAX cannot store it."""
    with contextlib.suppress(*CHANGED, jax.errors.JaxRuntimeError):
        from jax.experimental import serialize_executable

        return pickle.dumps(serialize_executable.serialize(compiled))
    return b""


def _loaded(body: bytes) -> Compiled:
    from jax.experimental import serialize_executable

    if b"lapack_" in body:  # JAX loads that library only as it lowers a call to it
        jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))
    return serialize_executable.deserialize_and_load(*pickle.loads(body))


def _files(began: float) -> list[tuple[str, int, float]] | None:
    """Return the state of jda's files, or None if the loaded code may differ from theirs."""
    paths = [os.path.join(folder, name) for folder, _, names in os.walk(PACKAGE) for name in names]
    try:
        found = [(path, os.stat(path)) for path in paths if path.endswith(".py")]
    except OSError:
        return None
    files = sorted((path, s.st_size, max(s.st_mtime, s.st_ctime)) for path, s in found)
    return files if all(changed < began - COARSE_SECONDS for *_, changed in files) else None


@functools.cache
def _platform() -> list[int | str | None]:
    from jaxlib import xla_client  # JAX's own cache tells processors apart in the same way

    processor = xla_client.get_topology_for_devices(jax.local_devices()).fingerprint()
    versions = map(importlib.metadata.version, LIBRARIES)
    return [processor, os.environ.get("XLA_FLAGS"), sys.version, *versions]


def _described(tree: PyTreeDef) -> str:
    """Spell out a structure. Raises for another's class, or a static field that is no literal."""
    if not (node := tree.node_data()):
        return "*"
    kind, statics = node
    if kind.__module__.partition(".")[0] not in ("builtins", "jda"):
        raise ValueError(kind)
    statics = ast.literal_eval(repr(statics))
    children = ", ".join(map(_described, tree.children()))
    return f"{kind.__module__}.{kind.__qualname__}({statics!r}, {children})"
