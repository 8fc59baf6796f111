"""The compiled half of variant_index.py. Unsigned places spare Python's rules for negative ones."""

import numpy as np
from numpy import uint64

from gpualign._util.arrays import Codes, Integers
from gpualign._util.jit.compiling import compiled

_ONE = uint64(1)


@compiled
def hash_variants(
    codes: Codes,
    starts: Integers,
    owners: Integers,
    deletions: Integers,
    weights: Integers,
    length: int,
    keys: Integers,
) -> None:
    """Of each sequence less its `deletions`, in every way: its owner plus `weights[place, code]`.

    A letter moves up one place for each deletion before it. So each deletion adds a term of its
    own: what the letters before it weigh with one move less, less what they and it weigh now.
    """
    terms = np.zeros((3, length + 3), np.int64)
    at = uint64(0)
    for k in range(len(starts)):
        deleted, start = uint64(deletions[k]), uint64(starts[k])
        whole, key = uint64(length) + deleted, owners[k]
        if not deleted:
            for place in range(whole):
                key += weights[place, codes[start + place]]
            keys[at], at = key, at + _ONE
            continue
        for nth in range(deleted):
            unmoved, moved = weights[0, codes[start + nth]], 0
            terms[nth, nth] = 0
            for place in range(nth + _ONE, whole):
                code = codes[start + place]
                moved += weights[place - nth - _ONE, code]
                terms[nth, place] = unmoved - moved
                unmoved += weights[place - nth, code]
            if nth + _ONE == deleted:
                key += moved
        for first in range(whole):
            with_one = key + terms[0, first]
            if deleted == 1:
                keys[at], at = with_one, at + _ONE
                continue
            for second in range(first + _ONE, whole):
                with_two = with_one + terms[1, second]
                if deleted == 2:
                    keys[at], at = with_two, at + _ONE
                    continue
                for third in range(second + _ONE, whole):
                    keys[at], at = with_two + terms[2, third], at + _ONE


@compiled
def keep_shared(keys: Integers, bits: int) -> int:
    """Of sorted keys, move to the front those whose hash has another owner too, each once."""
    kept, last = 0, 0
    for at in range(_ONE, uint64(len(keys))):
        one, other = keys[at - _ONE], keys[at]
        if uint64((one ^ other) - 1) < uint64(
            (1 << bits) - 1
        ):  # they differ, in their owners alone
            if not kept or last != one:
                keys[kept], kept = one, kept + 1
            keys[kept], kept, last = other, kept + 1, other
    return kept
