"""Tables with labelled axes, and the cheapest way to contract them where some axes add.

A channel that adds two inputs could be a table over both and their sum. But the law of a sum is a
convolution, which costs far less. So a contraction is a tree of `einsum`s and convolutions.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import opt_einsum
import scipy

from jda.grids.mesh import diagonal_sums
from jda.pytree import Array, namespace

Label = str | tuple[str, ...]  # a variable's name, or a channel's with the terms added so far
Sizes = Mapping[Label, int]

MOMENTS: Label = ()  # the axis of a law, and of each target times it
OPERATIONS = 32  # a product does this many in the time that it takes to read one entry
FFT_PASSES = 4  # a transform takes as long as reading its table this often
ROUNDING = 8  # in machine epsilons of a row's peak: what an FFT gives below this is its own error


class Work(NamedTuple):
    """Time in entries read, the entries of all tables, and the `largest` one with its labels."""

    time: float
    entries: float
    largest: float
    labels: tuple[Label, ...]

    @staticmethod
    def of_table(labels: Sequence[Label], sizes: Sizes, passes: float = 1) -> Work:
        entries = math.prod(float(sizes[label]) for label in labels)
        return Work(passes * entries, entries, entries, tuple(labels))

    @staticmethod
    def total(parts: Sequence[Work]) -> Work:
        largest = max(parts, key=lambda part: part.largest)
        time, entries = sum(p.time for p in parts), sum(p.entries for p in parts)
        return Work(time, entries, largest.largest, largest.labels)


@dataclasses.dataclass(frozen=True)
class Factor:
    """The table at `index`: the law of the variables that it `makes`, given the others."""

    labels: tuple[Label, ...]
    makes: tuple[Label, ...]
    index: int

    def __call__(self, tables: Sequence[Array]) -> Array:
        return tables[self.index]

    def work(self, sizes: Sizes) -> Work:
        return Work.of_table(self.labels, sizes)


@dataclasses.dataclass(frozen=True)
class Product:
    """An `einsum` of its parts."""

    labels: tuple[Label, ...]
    parts: tuple[Tensor, ...]

    @property
    def makes(self) -> tuple[Label, ...]:
        return tuple(label for part in self.parts for label in part.makes)

    def __call__(self, tables: Sequence[Array]) -> Array:
        operands = [part(tables) for part in self.parts]
        return _einsum([part.labels for part in self.parts], self.labels, operands)

    def work(self, sizes: Sizes) -> Work:
        inputs = [part.labels for part in self.parts]
        letters, shapes = _letters(inputs), tuple(tuple(map(sizes.__getitem__, i)) for i in inputs)
        order = _order(_subscripts(inputs, self.labels), shapes)[1]
        labels = {letter: label for label, letter in letters.items()}
        made = [step[2].partition("->")[2] for step in order.contraction_list]
        tables = [Work.of_table([labels[letter] for letter in word], sizes) for word in made]
        products = Work(float(order.opt_cost) / OPERATIONS, 0, 0, ())
        return Work.total([products, *tables, *(part.work(sizes) for part in self.parts)])


@dataclasses.dataclass(frozen=True)
class DiagonalSum:
    """The law of the sum of the last two axes of a joint law."""

    labels: tuple[Label, ...]
    joint: Product

    @property
    def makes(self) -> tuple[Label, ...]:
        return (*self.joint.makes, self.labels[-1])

    def __call__(self, tables: Sequence[Array]) -> Array:
        return diagonal_sums(self.joint(tables))

    def work(self, sizes: Sizes) -> Work:
        sheared = Work.of_table([*self.labels, self.joint.labels[-2]], sizes, passes=2)
        return Work.total([sheared, self.joint.work(sizes)])


@dataclasses.dataclass(frozen=True)
class FourierSum:
    """The law of the sum of the last axes of two tables, by FFT."""

    labels: tuple[Label, ...]
    parts: tuple[Product, Product]

    @property
    def makes(self) -> tuple[Label, ...]:
        return (*self.parts[0].makes, *self.parts[1].makes, self.labels[-1])

    def __call__(self, tables: Sequence[Array]) -> Array:
        operands = [part(tables) for part in self.parts]
        xp, count = namespace(operands), sum(each.shape[-1] for each in operands) - 1
        length = scipy.fft.next_fast_len(count, real=True)
        spectra = [xp.fft.rfft(operand, length) for operand in operands]
        law = xp.fft.irfft(_einsum(self._spectra, self.labels, spectra), length)[..., :count]
        # In the tails, where wrong folds are decided, rounding must not pass for a probability.
        density = law[:1] if self.labels[0] == MOMENTS else law
        rounding = law * (density < ROUNDING * xp.finfo(law.dtype).eps * density.max(-1)[..., None])
        return law - (rounding if xp is np else jax.lax.stop_gradient(rounding))

    def work(self, sizes: Sizes) -> Work:
        transforms = [
            Work.of_table(own, sizes, FFT_PASSES) for own in (*self._spectra, self.labels)
        ]
        terms = Work.of_table(list(_letters(self._spectra)), sizes).entries
        products = Work(terms / 2, 0, 0, ())  # these are small and complex, and so slow
        return Work.total([products, *transforms, *(part.work(sizes) for part in self.parts)])

    @property
    def _spectra(self) -> list[tuple[Label, ...]]:
        return [(*part.labels[:-1], self.labels[-1]) for part in self.parts]


Tensor = Factor | Product | DiagonalSum | FourierSum


class Sum(NamedTuple):
    """Two axes of one step, whose indices add up to that of a third."""

    first: Label
    second: Label
    total: Label


def planned(
    tables: Sequence[Tensor], sums: Sequence[Sum], output: tuple[Label, ...], sizes: Sizes
) -> Product:
    """Return a cheap contraction of the tables. Each sum comes after those on which it depends."""
    pool = list(tables)

    def time(pool: list[Tensor], later: Sequence[Sum]) -> float:
        for k, addition in enumerate(later):
            pool = next(_ways(pool, addition, later[k + 1 :], output))
        return Product(output, tuple(pool)).work(sizes).time

    for k, addition in enumerate(sums):
        later = sums[k + 1 :]
        pool = min(_ways(pool, addition, later, output), key=functools.partial(time, later=later))
    return Product(output, tuple(pool))


def _ways(
    pool: list[Tensor], addition: Sum, later: Sequence[Sum], output: tuple[Label, ...]
) -> Iterator[list[Tensor]]:
    """Yield what is left of the pool after each way to work out one sum."""
    first, second, total = addition
    needed = {*output, *(term for each in later for term in each[:2])}

    def product(parts: list[Tensor], *terms: Label) -> Product:
        outside = needed.union(*(other.labels for other in pool if other not in parts))
        kept = [label for label in _letters([p.labels for p in parts]) if label in outside]
        return Product((*sorted(kept, key=lambda label: label != MOMENTS), *terms), tuple(parts))

    def replaced(parts: list[Tensor]) -> tuple[tuple[Label, ...], list[Tensor]]:
        return product(parts, total).labels, [other for other in pool if other not in parts]

    left, right = _upstream(pool, first), _upstream(pool, second)
    both = list(dict.fromkeys(left + right))
    labels, rest = replaced(both)
    yield [*rest, DiagonalSum(labels, product(both, first, second))]
    splits = [
        ([part for part in left if part not in right], right),
        (left, [part for part in right if part not in left]),
        (left[:1], right[:1]),
    ]
    for own, other in splits:
        if own and other and own != other:
            labels, rest = replaced(own + other)
            yield [*rest, FourierSum(labels, (product(own, first), product(other, second)))]


def _upstream(pool: Sequence[Tensor], label: Label) -> list[Tensor]:
    """Return the table that makes a variable, and then all on which that depends."""
    found = [table for table in pool if label in table.makes]
    for table in found:
        found += [t for t in pool if t not in found and set(t.makes) & set(table.labels)]
    return found


def _einsum(
    inputs: Sequence[tuple[Label, ...]], output: tuple[Label, ...], operands: Sequence[Array]
) -> Array:
    subscripts = _subscripts(inputs, output)
    path = _order(subscripts, tuple(operand.shape for operand in operands))[0]
    if namespace(operands) is np:
        return opt_einsum.contract(subscripts, *operands, optimize=path)
    return jnp.einsum(subscripts, *operands, optimize=path, precision="highest")


@functools.lru_cache(maxsize=1024)
def _order(
    subscripts: str, shapes: tuple[tuple[int, ...], ...]
) -> tuple[list[tuple[int, ...]], opt_einsum.contract.PathInfo]:  # type: ignore[name-defined]
    """Return the order in which to contract tables of these shapes, and what it costs."""
    search = opt_einsum.DynamicProgramming(minimize=f"combo-{OPERATIONS}", search_outer=True)
    how = search if len(shapes) < 10 else "greedy"
    return opt_einsum.contract_path(subscripts, *shapes, shapes=True, optimize=how)


def _letters(inputs: Sequence[Sequence[Label]]) -> dict[Label, str]:
    labels = dict.fromkeys(label for own in inputs for label in own)
    return {label: opt_einsum.get_symbol(k) for k, label in enumerate(labels)}


def _subscripts(inputs: Sequence[Sequence[Label]], output: Sequence[Label]) -> str:
    letters = _letters(inputs)
    *words, result = ("".join(letters[label] for label in own) for own in (*inputs, output))
    return f"{','.join(words)}->{result}"
