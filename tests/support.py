"""Independent answers and seeded inputs that the tests share."""

import os
import shutil
import subprocess
import sys
import warnings
from importlib import import_module
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from Bio.Align import PairwiseAligner, substitution_matrices

from gpualign import IdentityWarning

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
DATA = ROOT / "tests" / "data"
GROUPS = DATA / "groups"
GLOBINS, REPRESSORS = EXAMPLES / "globins7.fasta", EXAMPLES / "repressors.fasta"
PROTEINS, RRNA = EXAMPLES / "proteins800.fasta.gz", EXAMPLES / "rrna150.fasta.gz"
AMINO_ACIDS = "ARNDCQEGHILKMFPSTWYV"
MODES = ("global", "local", "semiglobal", "glocal")
ENDS = ("query_start", "query_end", "target_start", "target_end")
EVERY_CHOICE_OF_ENDS = [ends for count in range(5) for ends in combinations(ENDS, count)]
ENDS_OF_MODES = {"global": (), "local": ENDS, "semiglobal": ENDS, "glocal": ENDS[2:]}
_BIOPYTHON_ENDS = {
    "query_start": "left_deletion_score",
    "query_end": "right_deletion_score",
    "target_start": "left_insertion_score",
    "target_end": "right_insertion_score",
}
BLOSUM62 = substitution_matrices.load("BLOSUM62")
NUC44 = substitution_matrices.load("NUC.4.4")


def missing(what):
    if os.environ.get("CI") == "true":
        pytest.fail(f"{what} is missing")
    pytest.skip(f"{what} is not installed")


def program(name):
    return shutil.which(name) or missing(name)


def peer(name):
    try:
        return import_module(name)
    except ImportError:
        return missing(name)


def run_python(*arguments, **options):
    options = {"capture_output": True, "text": True, "cwd": ROOT, "timeout": 500} | options
    return subprocess.run([sys.executable, *map(str, arguments)], **options)


def with_warnings(call, category=IdentityWarning):
    """Its result, and the text of each warning; by default, that the measure misleads."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", category)
        return call(), [str(one.message) for one in caught]


def dna_matrix(values):
    return substitution_matrices.Array("ACGT", 2, np.array(values, float))


def random_text(rng, length, letters=AMINO_ACIDS):
    return "".join(rng.choice(list(letters), length))


def mutated(rng, text, letters=AMINO_ACIDS, rate=0.15):
    pieces = []
    for letter in text:
        roll = rng.random() / rate
        if roll < 0.2:
            pieces.append(letter + random_text(rng, rng.integers(1, 4), letters))
        elif roll > 0.5:
            pieces.append(letter if roll > 1 else random_text(rng, 1, letters))
    return "".join(pieces)


def family(rng, lengths, letters=AMINO_ACIDS):
    """Sequences of exactly these lengths: mostly related stretches, and some unrelated."""
    ancestor = random_text(rng, 2 * max(lengths) + 30, letters)
    return [
        random_text(rng, length, letters)
        if rng.random() < 0.25
        else mutated(rng, ancestor[rng.integers(8) :], letters)[:length]
        for length in lengths
    ]


class Oracle:
    """Biopython's aligner, run on whole numbers so that it is exact."""

    def __init__(self, matrix, gap_open, gap_extend, mode, scale=1, identical=None):
        """The mode may be a tuple of free ends."""
        self.letters, self.table = matrix.alphabet, np.rint(np.array(matrix) * scale)
        self.open, self.extend = round(gap_open * scale), round(gap_extend * scale)
        self.mode, self.scale = mode, scale
        self.free = ENDS_OF_MODES.get(mode, mode)
        self.identical = np.eye(len(self.letters)) if identical is None else identical

    def _packed(self, queries, targets, pack):
        table = self.table * pack + self.identical * (pack > 1)
        aligner = PairwiseAligner(mode="local" if self.mode == "local" else "global")
        aligner.substitution_matrix = substitution_matrices.Array(self.letters, 2, table)
        aligner.open_gap_score, aligner.extend_gap_score = -self.open * pack, -self.extend * pack
        # Biopython's first sequence picks the row, so our query is its target.
        for end in self.free if self.mode != "local" else ():
            setattr(aligner, _BIOPYTHON_ENDS[end], 0)

        def score(query, target):
            if query and target:
                return aligner.score(query, target)
            side = "query" if query else "target"
            gap = 0 if any(end.startswith(side) for end in self.free) else len(query + target)
            return -(self.open + (gap - 1) * self.extend) * pack if gap else 0

        return np.array(
            [[score(query, target) for target in targets] for query in queries], np.int64
        )

    def scores(self, queries, targets=None):
        return self._packed(queries, queries if targets is None else targets, 1) / self.scale

    def identities(self, queries, targets=None):
        pack = 2 + max(map(len, queries))
        return self._packed(queries, queries if targets is None else targets, pack) % pack

    def rescore(self, alignment):
        total, previous = 0, None
        for one, other in zip(alignment.query_aligned, alignment.target_aligned, strict=True):
            gap = "query" if one == "-" else "target" if other == "-" else None
            if gap:
                total -= self.extend if gap == previous else self.open
            else:
                total += self.table[self.letters.index(one), self.letters.index(other)]
            previous = gap
        return total / self.scale
