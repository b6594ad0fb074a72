"""The documented C calls of any design, with inputs for them and Python's results."""

from typing import NamedTuple

import numpy as np

from jda.codes.code import Batch
from jda.codes.stream_encoder import EmphasisEncoder
from jda.exports.sensors import readings, sensors
from jda.problems.network import Network


class Call(NamedTuple):
    """A statement from the row v into the row w, the rows to try, and what w should be."""

    statement: str
    rows: np.ndarray
    expected: np.ndarray
    options: dict


def encoding(design, count=20):
    """Call the first encoder, or a network's all. An analog one also gets NaN and infinities."""
    if isinstance(design.problem, Network):
        return _network_encoding(design, count)
    encoder, sensor = design.encoders[0], sensors(design)[0]
    mean, deviation = (each[sensor.part] for each in readings(design)[:2])
    x = mean + deviation * np.random.default_rng(0).normal(0, 1.5, (count, len(mean)))
    digital, number = bool(design.problem.channel.symbols), _number(0, design.encoders)
    step = ", (unsigned long)i" * design.problem.sequential
    form = f"w[0] = jda_encode{number}{'_count' * digital}(READING{step});"
    if isinstance(encoder, EmphasisEncoder):
        name = f"jda_encoder{number}"
        form = f"static {name} s; if (!i) {name}_init(&s, 0);\nw[0] = {name}_step(&s, READING);"
    if digital:
        counts, statement = np.round(x * 128), form.replace("READING", "(int32_t)v[0]")
        return Call(statement, counts, encoder(counts[:, 0] / 128)[:, None], {"count_scale": 2**-7})
    x[:3, 0] = np.nan, np.inf, -np.inf
    statement = _array("jda_reading", "x", range(len(mean)))
    statement += form.replace("READING", f"{'*' * (len(mean) == 1)}x")
    return Call(statement, x, encoder(x.squeeze())[:, None], {})


def decoding(design, count=40):
    """Call the decoder on what a link delivers, with a fifth of every input absent."""
    if isinstance(design.problem, Network):
        return _network_decoding(design, count)
    problem, rng, stream = design.problem, np.random.default_rng(0), design.problem.sequential
    source, fades = problem.source.sample(rng, count).reshape(count, -1), problem.channel.fades
    pairs = zip(design.encoders, sensors(design), strict=True)
    u = np.column_stack([encoder(source[:, each.part].squeeze()) for encoder, each in pairs])
    u = u.sum(1, keepdims=True) if len(problem.ports) < problem.senders else u
    (y, h), outputs = problem.channel.sample(u, rng), u.shape[1]
    given = np.c_[y, source[:, problem.side_part]]
    given[rng.random(given.shape) < 0.2], given[count // 2] = np.nan, np.nan
    gain = {"gain": h.squeeze()} if fades else {}
    expected = design.decoder(*given.T, **gain).reshape(count, -1)
    rows, width = np.c_[given, h], given.shape[1]
    arguments = ["v"] if outputs > 2 - stream else [f"v[{k}]" for k in range(width)]
    arguments += [f"v[{width}]" if outputs == 1 else f"v + {width}"] * fades
    call = f"{'jda_filter_step(&f, ' if stream else 'jda_decode('}{', '.join(arguments)}"
    start = "static jda_filter f; if (!i) jda_filter_init(&f, 0);\n" * stream
    statement = f"{call}, w);" if expected.shape[1] > 1 else f"w[0] = {call});"
    return Call(start + statement, rows, expected, {})


def chained(*calls):
    """Make the calls one after another, each on its own columns of v and w."""
    blocks, inputs, outputs = [], 0, 0
    for statement, rows, expected, _ in calls:
        own = statement.replace("v[", f"v[{inputs} + ").replace("w[", f"w[{outputs} + ")
        blocks.append(f"{{\n{own}\n}}")
        inputs, outputs = inputs + rows.shape[1], outputs + expected.shape[1]
    _, rows, expected, options = zip(*calls, strict=True)
    return Call("\n".join(blocks), np.hstack(rows), np.hstack(expected), options[-1])


def signals(design, count):
    """Return every variable of a network, and the gains of its fading links."""
    network, rng = design.problem, np.random.default_rng(0)
    return design.code.signals(Batch(network.source.sample(rng, count)), network, rng)


def _network_encoding(design, count):
    (values, _), nodes, calls = signals(design, count), design.problem.transmitters, []
    for k, node in enumerate(nodes):
        seen, sent = ([values[name] for name in names] for names in (node.sees, node.sends))
        name = f"jda_encode{_number(k, nodes)}"
        calls.append(_call(name, "jda_reading", [seen], "float", np.transpose(sent)))
    return chained(*calls)


def _network_decoding(design, count):
    (values, gains), network, calls = signals(design, count), design.problem, []
    for k, (node, decoder) in enumerate(zip(network.receivers, design.decoders, strict=True)):
        seen = [values[name] for name in node.sees]
        known = [gains[name] for name in network.fading(node.sees)] * bool(decoder.gains)
        expected = decoder(*seen, gain=known or None).reshape(count, -1)
        name = f"jda_decode{_number(k, network.receivers)}"
        calls.append(_call(name, "double", [seen, known] if known else [seen], "double", expected))
    return chained(*calls)


def _call(function, kind, arguments, result, expected):
    """Call a function that takes and gives single values as such, and several as arrays."""
    lines, passed, first, outputs = [], [], 0, expected.shape[1]
    for k, columns in enumerate(arguments):
        lines.append(_array(kind, f"in{k}", range(first, first := first + len(columns))))
        passed.append(f"{'*' * (len(columns) == 1)}in{k}")
    call = f"{function}({', '.join(passed)}"
    lines += [f"{result} r[{outputs}];", f"{call}, r);" if outputs > 1 else f"r[0] = {call});"]
    lines += [f"w[{k}] = r[{k}];" for k in range(outputs)]
    return Call("\n".join(lines), np.transpose(sum(arguments, [])), expected, {})


def _array(kind, name, places):
    return f"const {kind} {name}[] = {{{', '.join(f'({kind})v[{k}]' for k in places)}}};\n"


def _number(k, several):
    return str(k + 1) * (len(several) > 1)
