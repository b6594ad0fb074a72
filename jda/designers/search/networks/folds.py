"""Codes in which several senders fold at once, and those downstream undo the folds.

A fold gains nothing until someone unfolds it. So each sender here follows the best linear code, but
in place of what it hears it takes the conditional mean of what it would have heard with no folds.
It may then fold that in turn. The periods to try follow from the linear code's second moments.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jda.designers.finishing.candidate import TWINS, Candidate
from jda.designers.search.networks.starts import Start, Starts
from jda.designers.waves import sawtooth, zigzag
from jda.grids.mesh import apply_axes
from jda.grids.scales import sharp
from jda.problems.network import ChannelNode
from jda.runtime.workers import Workers

PERIOD, LONGEST = 7.0, 5.5  # in deviations of what a listener does not know; and of the signal
NO_FOLD = 10.0  # a longer period changes nothing
KNOWN = 5e-3  # of a signal's deviation: a listener that knows it so well gains nothing from it
RATIOS = (1.25, 1.25**0.5, 1.25**0.25)  # by which a period is tuned, in turn
MOST_MOVES = 6  # by one ratio
TUNED, BEAM = 3, 2  # codes whose new period is tuned in each round, and that get a further fold


class Fold(NamedTuple):
    """Channel inputs that fold with one period, in deviations of what is folded.

    Attributes:
        reading: What is folded, if not the linear code's signal.
        channel: Here the inputs add up to a modulo code: they have one span at the output, and
            each takes out the interference that its sender knows.
        passing: The relays that forward the fold as it is, for a later node to undo.
    """

    inputs: tuple[str, ...]
    period: float
    reading: str | None = None
    channel: str | None = None
    passing: tuple[int, ...] = ()
    wave: Callable[[np.ndarray, float, float], np.ndarray] = sawtooth
    phase: float = 0.0

    @property
    def name(self) -> str:
        return "modulo" if self.channel else self.wave.__name__


Folded = frozenset[Fold]


class Folds:
    """Builds and measures folded codes on the grid of `starts`."""

    def __init__(self, starts: Starts, workers: Workers) -> None:
        self.starts, self.workers, self.network = starts, workers, starts.network
        self.system = starts.system
        self.rows = {name: np.asarray(row) for name, row in starts.code.rows.items()}
        senders = enumerate(self.network.transmitters)
        self.places = {n: (i, use) for i, node in senders for use, n in enumerate(node.sends)}
        self.measured: dict[Folded, Candidate] = {}

    def best(self, count: int) -> list[Start]:
        """Return the best codes that fold different inputs, each with the senders that fold."""
        proposals, beam = list(dict.fromkeys(self._proposals())), [Folded()]
        self._ranked(beam)
        while beam:
            added = {c | {f}: f for c in beam for f in proposals if not _inputs(c) & set(f.inputs)}
            leaders = _distinct(self._ranked(list(added)))[:TUNED]
            tuned = self.workers.map("", lambda c: self._tuned(c, added[c]), leaders)  # noqa: B023
            goal = self._cost(beam[0]) - 10 * TWINS if beam[0] else np.inf
            beam = [code for code in self._ranked(tuned)[:BEAM] if self._cost(code) < goal]
        leaders = _distinct(self._ranked(list(self.measured)))[:count]
        return [
            Start(self.measured[code], {self.places[name][0] for name in _inputs(code)})
            for code in self._ranked(self.workers.map("", self._reshaped, leaders))
        ]

    def candidate(self, code: Folded) -> Candidate:
        """Return the encoders of a folded code, not yet measured."""
        folds = {name: fold for fold in code for name in fold.inputs}
        passing = {i for fold in code for i in fold.passing}
        bent = {*folds, *(n for n, (i, _) in self.places.items() if i in self.starts.fixed)}
        inputs: dict[int, np.ndarray] = {}
        signals: dict[str, np.ndarray] = {}  # what each input would be with no fold
        for i in self.system.order:
            node = self.network.transmitters[i]
            unfolded = [n for n in node.sees if self.network.ancestors([n]) & bent]
            mass, x = self._readings(i, [] if i in passing else unfolded, inputs, signals)
            uses = []
            for name in node.sends:
                fold = folds.get(name)
                signals[name], u = self._sent(name, fold, mass, x)
                uses.append(u)
            inputs[i] = self.starts.sent(i, np.stack(uses, 1))
        method = "+".join([*sorted({fold.name for fold in code} or ["linear"]), "polish"])
        return self.starts.candidate(inputs, method)

    def _cost(self, code: Folded) -> float:
        if code not in self.measured:
            self.measured[code] = self.starts.refiner.measure(self.candidate(code))
        return float(np.nan_to_num(self.measured[code].cost, nan=np.inf))

    def _ranked(self, codes: Sequence[Folded]) -> list[Folded]:
        self.workers.map("", self._cost, codes)
        return sorted(codes, key=self._cost)

    def _tuned(self, code: Folded, fold: Fold) -> Folded:
        """Return the code with the best period for one of its folds."""
        others = code - {fold}
        for ratio in RATIOS:
            for factor in (ratio, 1 / ratio):
                for _ in range(MOST_MOVES):
                    moved = fold._replace(period=round(fold.period * factor, 6))
                    goal = self._cost(others | {fold}) - TWINS
                    if moved.period > NO_FOLD or self._cost(others | {moved}) > goal:
                        break
                    fold = moved
        return others | {fold}

    def _reshaped(self, code: Folded) -> Folded:
        """Return the code with the best wave, phase and period for each fold in turn."""
        for fold in sorted(code, key=lambda fold: fold.inputs):
            others, waves = code - {fold}, [sawtooth] if fold.channel else [sawtooth, zigzag]
            shapes = [fold._replace(wave=w, phase=p) for w in waves for p in (0.0, 0.5)]
            best = min(shapes, key=lambda shape: self._cost(others | {shape}))  # noqa: B023
            code = self._tuned(others | {best}, best)
        return code

    def _proposals(self) -> Iterator[Fold]:
        """Yield a fold for each input alone, and for all that one node or one channel hears."""
        network = self.network
        free = [name for name, (i, _) in self.places.items() if i not in self.starts.fixed]
        for name in free:
            sees = network.transmitters[self.places[name][0]].sees
            for reading in (None, *sees) if len(sees) > 1 else (None,):
                yield from self._with_periods(Fold((name,), 0.0, reading))
        for node in network.nodes:
            heard = {term for name in node.sees for term in network.parents[name]}
            if len(inputs := tuple(name for name in free if name in heard)) > 1:
                yield from self._with_periods(Fold(inputs, 0.0))
        for channel in network.channels:
            inputs = tuple(name for name in free if _gain(channel, name))
            for group in dict.fromkeys([inputs, *((name,) for name in inputs)]):
                fold = Fold(group, 0.0, channel=channel.name)
                if len(group) > 1 or (group and self._interference(group[0], fold).any()):
                    yield from self._with_periods(fold)

    def _with_periods(self, fold: Fold) -> Iterator[Fold]:
        """Yield the fold with a period for each node downstream that could undo it."""
        network, signals = self.network, {}
        for name in fold.inputs:
            seen = self._seen_rows(name)
            row, known = self._weights(name, fold) @ seen, self._interference(name, fold) @ seen
            rest = _residual(row, [known])
            if np.linalg.norm(rest) > KNOWN**0.5 * np.linalg.norm(row):
                signals[name] = rest / np.linalg.norm(rest)
        if fold.channel and signals:  # the sum may be far narrower than its terms
            channel = network.channel(fold.channel)
            total = sum(np.sign(_gain(channel, name)) * row for name, row in signals.items())
            yield fold._replace(period=_period(float(np.linalg.norm(total))))
        for (name, row), node in itertools.product(signals.items(), network.nodes):
            side = [self.rows[n] for n in node.sees if name not in network.ancestors([n])]
            unknown = float(np.linalg.norm(_residual(row, side)))
            if len(side) < len(node.sees) and unknown > KNOWN:
                between = [
                    i
                    for i, relay in enumerate(network.transmitters)
                    if name in network.ancestors(relay.sees)
                    and set(relay.sends) & network.ancestors(node.sees)
                ]
                for passing in ((), tuple(between)):
                    yield fold._replace(period=_period(unknown), passing=passing)

    def _seen_rows(self, name: str) -> np.ndarray:
        """Return the linear code's rows for all that the sender of an input sees."""
        sees = self.network.transmitters[self.places[name][0]].sees
        return np.stack([self.rows[seen] for seen in sees])

    def _weights(self, name: str, fold: Fold | None) -> np.ndarray:
        """Return the weight of each reading in the signal that an input carries."""
        i, use = self.places[name]
        node = self.network.transmitters[i]
        if fold and (fold.reading or not self.starts.is_used(name)):
            return np.eye(len(node.sees))[node.sees.index(fold.reading or node.sees[0])]
        return np.asarray(self.starts.code.encoders[i][use])

    def _interference(self, name: str, fold: Fold) -> np.ndarray:
        """Return the weight of each reading in what an input must cancel on the fold's channel."""
        seen = self._seen_rows(name)
        weights = np.zeros(len(seen))
        if not fold.channel:
            return weights
        channel = self.network.channel(fold.channel)
        noise = channel.link.channel.unit
        for term in channel.hears:
            row = _gain(channel, term) * self.rows[term]
            sharers = [n for n in fold.inputs if _knows(self._seen_rows(n), row, noise)]
            if term not in fold.inputs and sharers[:1] == [name]:
                weights += np.linalg.lstsq(seen.T, row)[0]
        power = sum((_gain(channel, n) * self._span(n, fold)) ** 2 / 12 for n in fold.inputs)
        return weights / _gain(channel, name) * power / (power + noise**2)  # Costa's factor

    def _span(self, name: str, fold: Fold) -> float:
        """Return the widest range over which an input may be spread evenly."""
        node = self.network.transmitters[self.places[name][0]]
        if fold.channel:
            channel, alone = self.network.channel(fold.channel), fold._replace(channel=None)
            spans = [abs(_gain(channel, n)) * self._span(n, alone) for n in fold.inputs]
            return min(spans) / abs(_gain(channel, name))
        if node.bits:
            return 2.0**node.bits
        return min(12**0.5 * float(node.rms), np.inf if node.peak is None else 2 * float(node.peak))

    def _readings(
        self,
        i: int,
        unfolded: Sequence[str],
        inputs: Mapping[int, np.ndarray],
        signals: Mapping[str, np.ndarray],
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the probability of each of a sender's nodes, and what it reads there.

        For the `unfolded` channels, that is the conditional mean of the `signals` that they hear.
        """
        system, sees, x = self.system, self.network.transmitters[i].sees, self.starts.centred[i]
        upstream = system.views[i].contraction.senders
        p = {k: sharp(system.senders[k], inputs[k]) for k in upstream}

        def seen(weighted: Mapping[int, np.ndarray]) -> np.ndarray:
            emissions = [np.empty((s.cells.size, s.levels.size)) for s in system.senders]
            for k, table in {**p, **weighted}.items():
                emissions[k] = np.asarray(system.senders[k].emission_of_lattice(table))
            law = system.seen(system.views[i], emissions).reshape(-1, 1)
            return np.asarray(apply_axes(system.senders[i].links, law))[:, 0]

        mass, x = seen({}), x.copy()
        for name in unfolded:
            channel, total = self.network.channel(name), np.zeros(len(x))
            for term in filter(signals.__contains__, channel.hears):
                # Two positive parts, since a contraction takes its tables for probabilities.
                k, low = self.places[term][0], signals[term].min()
                raised = seen({k: p[k] * (signals[term] - low)[:, None]})
                total += _gain(channel, term) * (raised + low * mass)
            x[:, sees.index(name)] = total / (mass + 1e-13 * mass.max())
        return mass / mass.sum(), x

    def _sent(
        self, name: str, fold: Fold | None, mass: np.ndarray, x: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the signal of one input at the nodes, and what is sent for it."""

        def rms(values: np.ndarray) -> float:
            return float(np.sqrt(mass @ values**2)) + 1e-150

        signal = x @ self._weights(name, fold)
        signal = signal - mass @ signal
        if fold is None:
            return signal, signal * self.starts.code.deviation(name) / rms(signal)
        i, span = self.places[name][0], self._span(name, fold)
        known = self.starts.centred[i] @ self._interference(name, fold)
        rest = signal - known * (mass @ (signal * known)) / rms(known) ** 2
        if rms(rest) < KNOWN**0.5 * rms(signal):  # a helper has nothing of its own to send
            rest = np.zeros_like(rest)
        u = fold.wave(span / fold.period * rest / rms(rest) - known, span, fold.phase)
        node = self.network.transmitters[i]
        return rest, u if fold.channel or node.bits else u * node.rms / rms(u)


def _inputs(code: Folded) -> frozenset[str]:
    return frozenset(name for fold in code for name in fold.inputs)


def _distinct(codes: Sequence[Folded]) -> list[Folded]:
    """Keep the first of all the codes that differ only in their periods and shapes."""
    firsts: dict[frozenset[tuple[tuple[str, ...], str | None, str | None]], Folded] = {}
    for code in codes:
        firsts.setdefault(frozenset((f.inputs, f.reading, f.channel) for f in code), code)
    return list(firsts.values())


def _gain(channel: ChannelNode, name: str) -> float:
    return float(channel.gains[channel.hears.index(name)]) if name in channel.hears else 0.0


def _period(unknown: float) -> float:
    """Return the period for a listener that lacks so much, rounded so that near ones are one."""
    steps = round(np.log(min(PERIOD * max(unknown, KNOWN), LONGEST)) / np.log(RATIOS[0]))
    return round(RATIOS[0] ** steps, 6)


def _residual(row: np.ndarray, known: Sequence[np.ndarray]) -> np.ndarray:
    """Return what is left of a variable, given the best linear estimate from others."""
    rows = np.reshape(known, (-1, len(row)))
    return row - np.linalg.lstsq(rows.T, row)[0] @ rows


def _knows(seen: np.ndarray, row: np.ndarray, noise: float) -> bool:
    return bool(np.linalg.norm(_residual(row, list(seen))) < noise < np.linalg.norm(row))
