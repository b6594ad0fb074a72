"""A described network in C: a function for each sender and for each receiver.

The names from the description stand in comments alone.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jda.codes.encoders import Encoder, Polyline
from jda.codes.network import (
    UNBOUNDED,
    AffineDecoder,
    FrontEnd,
    LossyEncoder,
    ReceiverDecoder,
    Receivers,
    plain_map,
)
from jda.exports.c import device, senders
from jda.exports.c.senders import RECENTRE, TOLERANCE, Signature
from jda.exports.c.syntax import (
    Argument,
    Part,
    Routine,
    comment,
    function,
    is_nan,
    joined,
    literals,
    unless_nan,
)
from jda.exports.sensors import Sensor, numbered
from jda.measuring.solution import Solution
from jda.problems.network import Network, ReceiverNode


def form(design: Solution[Network], sensor: Sensor, prefix: str) -> Signature:
    """Return the form of one sender's encoder. A digital word comes as a whole float."""
    network, node = design.problem, design.problem.transmitters[sensor.number - 1]
    ratios = [ratio for name in node.sends for ratio in network.gains_over_noise(name)]
    finest = min(1 / (max(ratios, default=0) + 1e-300), node.rms / 10)
    tolerance = 0.0 if node.bits else TOLERANCE * finest
    real, count = device.reading_type(design), len(node.sees)

    def write(encoder: Encoder | LossyEncoder, name: str, purpose: str) -> Part:
        line, result = plain_map(encoder), ("float", "u", sensor.uses)
        centre = float(np.median(line.x)) if isinstance(line, Polyline) else 0.0
        routine = senders.routine(line, prefix, name, real, centre, tolerance)
        body = routine.body.rstrip() + senders.limiter(node.peak, sensor.uses)
        body = unless_nan(prefix, [f"v[{a}]" for a in range(count)], result, body)
        paragraphs = [routine.tables]
        if isinstance(encoder, LossyEncoder):
            inner, body = _behind(encoder.front, range(count), body, prefix, name, real, result)
            paragraphs.append(inner)
        code = function(name, [(f"{prefix}_reading", "x", count)], result, body)
        return Part([*paragraphs, f"{comment(purpose)}\n{code}"], routine.size)

    name = numbered(f"{prefix}_encode", sensor.number, network.senders)
    purpose = f'The sender "{node.name}": from {_listed(node.sees)} to {_listed(node.sends)}. '
    purpose += "NaN stands for a lost packet." if network.lossy(node.sees) else "NaN gives NaN."
    guards = (device.double_guard(name, RECENTRE),) if real == "double" else ()
    return Signature(prefix, name, (f"{prefix}_reading", "x"), "float", purpose, write, guards)


def receivers(
    write: Callable[[Any, str, str], Routine],
    decoders: Receivers,
    design: Solution[Network],
    prefix: str,
) -> Part:
    """Return `decode`, or `decode1`, `decode2` and so on. `write` gives any decoder's routine."""
    network, parts = design.problem, []
    for k, (node, own) in enumerate(zip(network.receivers, decoders.decoders, strict=True), 1):
        name = numbered(f"{prefix}_decode", k, len(decoders.decoders))
        parts.append(_receiver(network, node, own, write(own.decoder, prefix, name), prefix, name))
    paragraphs, sizes, scratches, programs = zip(*parts, strict=True)
    return Part(sum(paragraphs, []), sum(sizes), max(scratches), sum(programs))


def affine(table: AffineDecoder, prefix: str, name: str) -> Routine:
    """Return the product with the matrix for the pattern of absent arguments."""
    _, inputs, wants = table.matrices.shape
    bits = [f"({is_nan(prefix, f'v[{a}]')} ? {2**k} : 0)" for k, a in enumerate(table.optional)]
    body = f"""
        const long first = ({" + ".join(bits) or 0}) * {inputs}L;
        int a, k;
        for (k = 0; k < {wants}; k++) {{
            estimate[k] = {name}_offset(k);
            for (a = 0; a < {inputs}; a++)
                if (!{is_nan(prefix, "v[a]")})
                    estimate[k] +=
                        {name}_matrices((first + a) * {wants} + k) * (v[a] - {name}_means(a));
        }}
    """
    numbers = {key: getattr(table, key) for key in ("means", "matrices", "offset")}
    return joined(device.tables(prefix, name, "double", **numbers), body=body)


def _receiver(
    network: Network,
    node: ReceiverNode,
    own: ReceiverDecoder,
    routine: Routine,
    prefix: str,
    name: str,
) -> Part:
    count = len(node.sees)
    inputs = [("double", "y", count)]
    targets = _listed(network.written_targets(node))
    purpose = f'The receiver "{node.name}": from {_listed(node.sees)} to {targets}.'
    if own.gains and (faded := network.fading(node.sees)):
        inputs.append(("double", "gain", len(faded)))
        purpose += f" It also takes the gain of {_listed(faded)}."
    order = [*own.order, *(count + k for k in own.gains)]
    result = ("double", "estimate", node.dim)
    inner, body = _behind(own.front, order, routine.body, prefix, name, "double", result)
    text = comment(f"{purpose} NaN stands for a lost packet.")
    paragraphs = [routine.tables, inner, f"{text}\n{function(name, inputs, result, body)}"]
    return Part(paragraphs, routine.size, routine.scratch + 3 * len(order), routine.program)


def _behind(
    front: FrontEnd,
    order: Sequence[int],
    body: str,
    prefix: str,
    name: str,
    real: str,
    result: Argument,
) -> tuple[str, str]:
    """Return `body` as a function, and a body that calls it on the front end's outputs.

    Inputs past those of the front end go to it as they are.
    """
    lines = [f"{real} in[{len(order)}];", *(f"in[{a}] = v[{k}];" for a, k in enumerate(order))]
    rows = np.c_[front.scale, front.low, front.high, front.step, front.absent]
    for a, numbers in enumerate(rows):
        scale, low, high, step, absent = literals(real, numbers)
        steps = [f"in[{a}] *= {scale};"] if front.scale[a] != 1 else []
        if front.high[a] < UNBOUNDED:
            steps += [
                f"if (in[{a}] < {low}) in[{a}] = {low};",
                f"if (in[{a}] > {high}) in[{a}] = {high};",
            ]
        if front.step[a]:
            bin_ = f"(long)((in[{a}] - ({low})) / {step} + ({real})0.5)"
            steps.append(f"in[{a}] = {low} + {step} * ({real}){bin_};")
        missing = is_nan(prefix, f"in[{a}]")
        if steps:
            lines += [f"if (!{missing}) {{", *(f"    {line}" for line in steps), "}"]
        if a in front.filled:
            lines.append(f"if ({missing}) in[{a}] = {absent};")
    call = f"{name}_core({'in' if len(order) > 1 else 'in[0]'}"
    lines.append(f"{call}, {result[1]});" if result[2] > 1 else f"{result[1]}[0] = {call});")
    return function(f"{name}_core", [(real, "in", len(order))], result, body), "\n".join(lines)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)
