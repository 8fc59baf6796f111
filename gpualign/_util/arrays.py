"""The array types that the package passes around."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Integers: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Codes: TypeAlias = NDArray[np.uint8]


def starts_of(sizes: Integers) -> Integers:
    """Where each piece starts when pieces of these sizes lie end to end."""
    return np.cumsum(sizes) - sizes


def offsets_of(sizes: Integers) -> Integers:
    """As `starts_of`, followed by where the last piece ends."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def runs(starts: Integers, counts: Integers) -> Integers:
    """`counts[k]` numbers from each `starts[k]` on."""
    return np.repeat(starts - starts_of(counts), counts) + np.arange(counts.sum())


def slices_within(sizes: Integers, most: int) -> Iterator[slice]:
    """Runs of pieces whose sizes add up to no more than `most`, or else single pieces."""
    offsets = offsets_of(sizes)
    start = 0
    while start < len(sizes):
        stop = max(start + 1, int(np.searchsorted(offsets, offsets[start] + most, "right")) - 1)
        yield slice(start, stop)
        start = stop


def sum_of_products(one: NDArray[Any], other: NDArray[Any]) -> float:
    """In floats, which do not overflow. `@` would wake BLAS's threads, and they spin."""
    return float(np.multiply(one, other, dtype=float).sum())


def divide_up(amount: Any, size: Any) -> Any:
    """How many pieces of this size it takes to hold the amount."""
    return -(-amount // size)


def piece_sizes(amount: int, size: int) -> Integers:
    """The amount in pieces of this size, of which the last may be smaller."""
    return np.diff([*range(0, amount, size), amount])


def evenly_spaced(count: int, most: int, phase: float = 0.5) -> Integers:
    """Up to `most` of so many positions, and at least one. Each is `phase` into its stretch."""
    taken = min(count, max(1, most))
    return ((np.arange(taken) + phase) * count / max(1, taken)).astype(np.int64)


def first_of_each(labels: Integers) -> Integers:
    """For each position, the first that has the same label."""
    _, firsts, places = np.unique(labels, return_index=True, return_inverse=True)
    return firsts[places]


def stable_order(keys: Integers) -> Integers:
    """A stable `argsort` of keys from 0 up, by sorting values, which is several times faster."""
    bits = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + bits > 63:
        return np.argsort(keys, kind="stable")
    return np.sort(keys << bits | np.arange(len(keys))) & ((1 << bits) - 1)
