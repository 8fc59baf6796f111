"""Families with a known history, and how much of it an alignment recovers."""

from itertools import combinations

import numpy as np

from tests.support import random_text


def simulated(rng, letters, count=16, length=120, rate=0.12):
    """Descendants of one ancestor; each residue keeps the number of the site that it comes from."""
    members = [list(enumerate(random_text(rng, length, letters)))]
    while len(members) < count:
        parent = members.pop(0)
        for _ in range(2):
            child = [
                (site, rng.choice(list(letters)) if rng.random() < rate else letter)
                for site, letter in parent
            ]
            at, size = rng.integers(len(child)), rng.integers(1, 6)
            child[at : at + size] = (
                []
                if rng.random() < 0.5
                else [(None, x) for x in random_text(rng, size, letters)] + child[at : at + size]
            )
            members.append(child)
    return ["".join(letter for _, letter in member) for member in members], [
        [site for site, _ in member] for member in members
    ]


def share_of_true_pairs(rows, sites):
    columns = [
        dict(zip(own, (k for k, letter in enumerate(row) if letter != "-"), strict=True))
        for row, own in zip(rows, sites, strict=True)
    ]
    return np.mean(
        [
            one[site] == other[site]
            for one, other in combinations(columns, 2)
            for site in one.keys() & other.keys() - {None}
        ]
    )


def assert_sound(alignment, texts):
    assert [row.replace("-", "") for row in alignment.rows] == list(texts)
    assert all(set(column) != {"-"} for column in zip(*alignment.rows, strict=True))


def with_substitutions(rng, text, rate, letters="ACGT"):
    return "".join(rng.choice(list(letters)) if rng.random() < rate else x for x in text)
