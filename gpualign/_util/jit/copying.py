"""Copying, counting and spelling bytes, where there are enough to repay starting Numba."""

import numpy as np

from gpualign._util.arrays import Codes, Integers
from gpualign._util.jit import vectors as v
from gpualign._util.jit.compiling import compiled, helper
from gpualign._util.jit.shuffles import SPAN, load_span, look_up, store_span

_BEFORE_A = ord("A") - 1
_ZERO, _NEWLINE = b"0\n"
_ODD_MULTIPLIER = 0x2545F4914F6CDD1D


@compiled
def translate(letters: Codes, table: Codes, out: Codes) -> None:
    """Capitals differ in their low five bits, so a span of those takes one look-up."""
    done = 0
    while done + SPAN <= len(letters):
        span = load_span((letters, done))
        places = v.minus(span, v.splat(span, _BEFORE_A))
        if v.count_true(v.equal(v.bit_and(places, v.splat(span, SPAN - 1)), places)) < SPAN:
            for k in range(done, done + SPAN):
                out[k] = table[letters[k]]
        else:
            store_span((out, done), look_up((table, _BEFORE_A), places, SPAN))
        done += SPAN
    for k in range(done, len(letters)):
        out[k] = table[letters[k]]


@compiled
def count_of_each(letters: Codes, wanted: Integers, counts: Integers) -> None:
    vectors = len(letters) // v.lanes_of(letters)
    for k in range(len(wanted)):
        letter, count = v.splat(letters, wanted[k]), 0
        for at in range(vectors):
            count += v.count_true(v.equal(v.load(letters, at), letter))
        for at in range(vectors * v.lanes_of(letters), len(letters)):
            count += letters[at] == wanted[k]
        counts[k] = count


@compiled
def copy_ranges(
    values: Codes, starts: Integers, counts: Integers, out: Codes, places: Integers
) -> None:
    for piece in range(len(starts)):
        start, place, count = starts[piece], places[piece], counts[piece]
        if count < SPAN:
            for k in range(count):
                out[place + k] = values[start + k]
            continue
        for k in range(0, count - SPAN, SPAN):
            store_span((out, place + k), load_span((values, start + k)))
        store_span((out, place + count - SPAN), load_span((values, start + count - SPAN)))


@helper
def _end_of_run(values: Codes, start: int, stop: int) -> int:
    at = start + 1
    while at < stop and at + SPAN <= len(values):
        same = v.trailing_zeros(
            ~v.as_bits(v.equal(load_span((values, at)), load_span((values, at - 1))))
        )
        at += same
        if same < SPAN:
            return min(at, stop)
    while at < stop and values[at] == values[start]:
        at += 1
    return min(at, stop)


@compiled
def spell_runs(values: Codes, offsets: Integers, letters: Codes, text: Codes) -> int:
    """A line for each piece, with each run as its length and its value's letter. Gives the size."""
    size = 0
    for piece in range(len(offsets) - 1):
        start, stop = offsets[piece], offsets[piece + 1]
        while start < stop:
            end = _end_of_run(values, start, stop)
            length, digits, power = np.uint64(end - start), 1, np.uint64(10)
            while power <= length:
                digits, power = digits + 1, power * np.uint64(10)
            for place in range(size + digits - 1, size - 1, -1):
                text[place], length = _ZERO + length % np.uint64(10), length // np.uint64(10)
            text[size + digits] = letters[values[start]]
            size, start = size + digits + 1, end
        text[size] = _NEWLINE
        size += 1
    return size


@compiled
def hash_ranges(codes: Codes, starts: Integers, lengths: Integers) -> Integers:
    hashes = lengths.copy()
    for k in range(len(starts)):
        for code in codes[starts[k] : starts[k] + lengths[k]]:
            hashes[k] = (hashes[k] + code + 1) * _ODD_MULTIPLIER
    return hashes
