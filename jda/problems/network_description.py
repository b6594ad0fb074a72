"""From a TOML file or a dict to a `Network`. Every refusal names its table and key."""

import difflib
import graphlib
import os
import sys
import tomllib
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np

from jda.errors import InputError, naming
from jda.problems.channels import AnalogChannel
from jda.problems.distributions import Distribution, as_floats, gaussian, gaussian_mixture
from jda.problems.links import MOST_BITS, Link
from jda.problems.network import ChannelNode, Network, ReceiverNode, SenderNode
from jda.problems.responses import AdditiveNoise
from jda.pytree import Array, is_traced, namespace

MOST_BYTES = 2**20
MOST_NODES = 256  # of each kind
MOST_DEPTH = 16  # of tables and lists within each other
MAGNITUDES = (1e-12, 1e12)  # of a variance, a power, a peak, a noise deviation or a weight

LENGTH = msgspec.Meta(min_length=1, max_length=MOST_NODES)
Names = Annotated[tuple[str, ...], LENGTH]
Tables = Annotated[dict[str, Any], LENGTH]
Targets = Annotated[tuple[str | Tables, ...], LENGTH]
Number = Any  # it may be a JAX tracer, so that `_positive` checks it
Key = TypeVar("Key", str, int)
Table = TypeVar("Table", bound=msgspec.Struct)


class Description(msgspec.Struct):
    source: object
    senders: Tables
    channels: Tables
    receivers: Tables


class SourceTable(msgspec.Struct):
    names: Names
    covariance: Number = None
    mixture: Annotated[tuple[object, ...], LENGTH] | None = None
    law: object = None


class ComponentTable(msgspec.Struct):
    weight: Number
    mean: tuple[Number, ...]
    covariance: Number


class SenderTable(msgspec.Struct):
    sees: Names
    sends: Names
    power: Number = None
    peak: Number = None
    bits: Annotated[int, msgspec.Meta(ge=1, le=MOST_BITS)] | None = None


class ChannelTable(msgspec.Struct):
    hears: Tables
    noise_std: Number = None
    adc: Any = None
    fading: str | None = None
    packet_loss: Number = None
    bit_error: Number = None


class ReceiverTable(msgspec.Struct):
    sees: Names
    wants: Targets
    weight: Number = 1.0


def network(description: str | os.PathLike[str] | Mapping[str, Any]) -> Network:
    """Return the network that a TOML file, or a dict of the same shape, describes.

    A dict's numbers may be traced by JAX. `docs/any-network.md` lists the tables and their keys.

    >>> link = network({
    ...     "source": {"names": ["x"], "covariance": [[4]]},
    ...     "senders": {"sensor": {"sees": ["x"], "sends": ["u"], "power": 100}},
    ...     "channels": {"y": {"hears": {"u": 1}}},
    ...     "receivers": {"base": {"sees": ["y"], "wants": ["x"]}},
    ... })
    >>> float(link.signal)
    4.0
    """
    content = (
        read_description(description) if isinstance(description, str | os.PathLike) else description
    )
    for place, value in _values("", content):
        if isinstance(value, int) and abs(value) > sys.float_info.max:
            raise InputError(f"{place}: this whole number is too large")
    tables = _table("the description", content, Description)
    source = _table("source", tables.source, SourceTable)
    senders = tuple(_sender(*each) for each in tables.senders.items())
    kinds = _kinds(source.names, senders, tables.channels)
    for sender in senders:
        _check_names(f"senders.{sender.name}.sees", sender.sees, kinds, ("source", "channels"))
    result = Network(
        source=_law(source),
        names=source.names,
        transmitters=senders,
        channels=tuple(_channel(*each, senders, kinds) for each in tables.channels.items()),
        receivers=tuple(_receiver(*each, kinds) for each in tables.receivers.items()),
    )
    _check_no_loop(result)
    _check_fading(result)
    return result


def read_description(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the tables of a TOML file."""
    try:
        with open(path, "rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > MOST_BYTES:
        raise InputError(f"{path} is larger than 1 MB, which is the limit for a description")
    try:
        text = content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


def _values(where: str, content: object, depth: int = 0) -> Iterator[tuple[str, object]]:
    """Yield all that stands in these tables and lists, each after its path."""
    if depth > MOST_DEPTH:
        raise InputError(f"{where}: the tables and lists nest too deep")
    if isinstance(content, Mapping | list | tuple):
        for key, item in content.items() if isinstance(content, Mapping) else enumerate(content):
            yield from _values(f"{where}.{key}" if where else str(key), item, depth + 1)
    else:
        yield where, content


def _check_numeric(where: str, content: object) -> None:
    """Refuse truth values and text, which NumPy would take for numbers."""
    for place, value in _values(where, content):
        if isinstance(value, bool | str):
            raise InputError(f"{place} must be a number, not {value!r}")


def _table(where: str, content: object, kind: type[Table]) -> Table:
    if not isinstance(content, Mapping):
        raise InputError(f"{where} must be a table, not {type(content).__name__}")
    keys = kind.__struct_fields__
    for key in content:
        if key not in keys:
            raise InputError(f"{where}: unknown key {key!r}{hint(str(key), keys)}")
    try:
        return msgspec.convert(content, kind)
    except msgspec.ValidationError as error:
        cause, _, place = str(error).partition(" - at `$")
        cause = cause.replace("Object missing required field", "it needs the key")
        cause = cause.replace("`object`", "a table").replace("`", "")
        raise InputError(f"{where}{place.strip('`')}: {cause[0].lower()}{cause[1:]}") from None


def hint(name: str, known: Collection[str]) -> str:
    """Return the end of a refusal: the known name that is nearest, or else a list of them."""
    near = difflib.get_close_matches(name[:80], known, 1)
    return f": did you mean {near[0]!r}?" if near else f": choose from {', '.join([*known][:12])}"


def _number(where: str, value: Number) -> Array:
    if isinstance(value, bool | str) or (number := as_floats(where, value, 0)).ndim:
        raise InputError(f"{where} must be one number, not {value!r}")
    return number


def _positive(where: str, value: Number) -> Array:
    number, (low, high) = _number(where, value), MAGNITUDES
    if not is_traced(number) and not low <= number <= high:
        raise InputError(f"{where} must be positive, from {low:g} to {high:g}, not {value!r}")
    return number


def _numbers(where: str, table: Mapping[Key, Number]) -> Array:
    numbers = [_number(f"{where}.{key}", value) for key, value in table.items()]
    stacked = namespace(numbers).stack(numbers)
    if not is_traced(stacked) and np.abs(stacked).max() > MAGNITUDES[1]:
        raise InputError(f"{where}: a number may be {MAGNITUDES[1]:g} at most")
    return stacked


def _law(source: SourceTable) -> Distribution:
    count = len(source.names)
    if sum(key is not None for key in (source.covariance, source.mixture, source.law)) != 1:
        raise InputError(
            "source: it needs just one of the keys covariance, mixture and, in a dict, law"
        )
    if source.law is not None:
        if not isinstance(source.law, Distribution) or source.law.dim != count:
            raise InputError(f"source.law must be a law, like jda.gaussian, of {count} variable(s)")
        return source.law
    if source.mixture is None:
        return gaussian(np.zeros(count), _covariance("source.covariance", source.covariance, count))
    weights, means, covariances = [], [], []
    for k, content in enumerate(source.mixture):
        where = f"source.mixture.{k}"
        table = _table(where, content, ComponentTable)
        if len(table.mean) != count:
            raise InputError(f"{where}.mean must have {count} number(s): one for each name")
        weights.append(_positive(f"{where}.weight", table.weight))
        means.append(_numbers(f"{where}.mean", dict(enumerate(table.mean))))
        covariances.append(_covariance(f"{where}.covariance", table.covariance, count))
    return gaussian_mixture(weights, means, covariances)


def _covariance(where: str, value: Number, count: int) -> Array:
    _check_numeric(where, value)
    matrix = as_floats(where, value, 0)
    if matrix.shape != (count, count):
        raise InputError(f"{where} must be {count} by {count}: a row for each name")
    for variance in matrix.diagonal():
        _positive(f"{where}: each variance", variance)
    with naming(where):
        scales = matrix.diagonal() ** 0.5
        gaussian(np.zeros(count), matrix / scales / scales[:, None])  # symmetric in any units
        gaussian(np.zeros(count), matrix)
    return matrix


def _sender(name: str, content: object) -> SenderNode:
    where = f"senders.{name}"
    table = _table(where, content, SenderTable)
    if (table.bits is None) == (table.power is None and table.peak is None):
        raise InputError(f"{where}: it needs the key power or peak, or else bits, but not both")
    peak = None if table.peak is None else _positive(f"{where}.peak", table.peak)
    most = None if peak is None else namespace(peak).asarray(peak**2)
    power = most if table.power is None else _positive(f"{where}.power", table.power)
    return SenderNode(name, table.sees, table.sends, power, peak, table.bits)


def _kinds(
    names: Sequence[str], senders: Sequence[SenderNode], channels: Collection[str]
) -> dict[str, str]:
    """Return the kind of table that defines each variable."""
    places: dict[str, str] = {}
    defined = [(name, "source.names") for name in names]
    defined += [(name, f"senders.{s.name}.sends") for s in senders for name in s.sends]
    for name, place in defined + [(name, f"channels.{name}") for name in channels]:
        if name in places:
            raise InputError(f"{place}: the name {name!r} is already taken, in {places[name]}")
        places[name] = place
    return {name: place.partition(".")[0] for name, place in places.items()}


def _check_names(
    where: str, names: Sequence[str], kinds: Mapping[str, str], allowed: Sequence[str]
) -> None:
    words = {
        "source": "a source variable",
        "senders": "a channel input",
        "channels": "a channel's output",
    }
    for name in names:
        if name not in kinds:
            fitting = [known for known, kind in kinds.items() if kind in allowed]
            raise InputError(f"{where}: unknown name {name!r}{hint(name, fitting)}")
        if kinds[name] not in allowed:
            wanted = " or ".join(words[kind] for kind in allowed)
            raise InputError(f"{where}: {name!r} is {words[kinds[name]]}, not {wanted}")
        if names.count(name) > 1:
            raise InputError(f"{where}: the name {name!r} stands twice")


def _channel(
    name: str, content: object, senders: Sequence[SenderNode], kinds: Mapping[str, str]
) -> ChannelNode:
    where = f"channels.{name}"
    table = _table(where, content, ChannelTable)
    hears = tuple(table.hears)
    _check_names(f"{where}.hears", hears, kinds, ("senders", "source"))
    gains = _numbers(f"{where}.hears", table.hears)
    deviation = _positive(f"{where}.noise_std", 1 if table.noise_std is None else table.noise_std)
    link = Link(AnalogChannel(AdditiveNoise(gaussian(0.0, deviation**2))))
    if bits := [s.bits for s in senders if s.bits and set(s.sends) & set(hears)]:
        if len(hears) > 1 or (not is_traced(gains) and gains[0] != 1):
            raise InputError(f"{where}.hears: a digital word is heard alone, with the gain 1")
        if table.noise_std is not None:
            raise InputError(f"{where}.noise_std has no meaning on a digital link: give bit_error")
        link = link.changed({"bits": bits[0]})
    for key in ("adc", "fading", "packet_loss", "bit_error"):
        if (value := getattr(table, key)) is not None:
            if not (key in ("adc", "fading") and isinstance(value, str)):
                _check_numeric(f"{where}.{key}", value)
            with naming(f"{where}.{key}"):
                link = link.changed({key: value})
    return ChannelNode(name, hears, gains, link)


def _receiver(name: str, content: object, kinds: Mapping[str, str]) -> ReceiverNode:
    where = f"receivers.{name}"
    table = _table(where, content, ReceiverTable)
    _check_names(f"{where}.sees", table.sees, kinds, ("source", "channels"))
    variables = [each for each in table.wants if isinstance(each, str)]
    _check_names(f"{where}.wants", variables, kinds, ("source",))
    if known := [each for each in variables if each in table.sees]:
        raise InputError(f"{where}.wants: it sees {known[0]!r} already")
    weight = _positive(f"{where}.weight", table.weight)
    if len(variables) == len(table.wants):
        return ReceiverNode(name, table.sees, tuple(variables), weight)
    sums = [{each: 1} if isinstance(each, str) else each for each in table.wants]
    wants, rows = tuple(dict.fromkeys(key for terms in sums for key in terms)), []
    unseen = np.array([each not in table.sees for each in wants])
    for k, terms in enumerate(sums):
        _check_names(f"{where}.wants.{k}", list(terms), kinds, ("source",))
        row = _numbers(f"{where}.wants.{k}", dict.fromkeys(wants, 0) | terms)
        if not is_traced(row) and np.abs(row * unseen).max() < MAGNITUDES[0]:
            raise InputError(
                f"{where}.wants.{k}: this sum is zero, or it sees all its terms already"
            )
        rows.append(row)
    return ReceiverNode(name, table.sees, wants, weight, namespace(rows).stack(rows))


def _check_fading(network: Network) -> None:
    for receiver in () if is_traced(network) else network.receivers:
        links = [network.channel(name).in_noise_units() for name in network.fading(receiver.sees)]
        if len({link.keywords().get("adc") for link in links}) > 1:
            raise InputError(
                f"receivers.{receiver.name}.sees: its fading channels must have the same adc, "
                "in units of their noise_std"
            )


def _check_no_loop(network: Network) -> None:
    try:
        graphlib.TopologicalSorter(network.parents).prepare()
    except graphlib.CycleError as error:
        loop = error.args[1]
        sender = next(s for s in network.transmitters if set(s.sends) & set(loop))
        raise InputError(
            f"senders.{sender.name}.sees: there is a loop, {' -> '.join(loop)}. "
            "For feedback, describe each later channel use as a sender of its own"
        ) from None
