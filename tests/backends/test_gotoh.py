"""The scalar reference against brute force and Biopython, and every back end against it."""

import re
from itertools import product

import numpy as np
import pytest

from gpualign import Aligner
from gpualign.backends import gotoh
from gpualign.backends.problem import Scoring
from gpualign.matrices import SubstitutionMatrix
from tests.support import MODES, Oracle, dna_matrix, family, random_text

pytestmark = pytest.mark.filterwarnings("ignore:the expected score")


def random_scheme(rng):
    gap_extend = int(rng.integers(0, 3))
    table = rng.integers(-6, 3, (4, 4)) + rng.integers(0, 5) * np.eye(4, dtype=int)
    return table, gap_extend + int(rng.integers(0, 4)), gap_extend


def solve(scheme, mode, query, target):
    codes = (np.array(["ACGT".index(base) for base in text], np.uint8) for text in (query, target))
    return gotoh.solve(Scoring.for_mode(*scheme, mode), *codes)


def all_paths(rows, columns):
    if not rows and not columns:
        yield ""
    for move, down, across in (("M", 1, 1), ("I", 1, 0), ("D", 0, 1)):
        if rows >= down and columns >= across:
            yield from (path + move for path in all_paths(rows - down, columns - across))


def value_of(path, scheme, query, target):
    table, gap_open, gap_extend = scheme
    one, other = iter(query), iter(target)
    columns = [(move == "D" or next(one), move == "I" or next(other)) for move in path]
    pairs = [column for column in columns if True not in column]
    gaps = sum(gap_open + (len(run) - 1) * gap_extend for run in re.findall("I+|D+", path))
    score = sum(table["ACGT".index(a), "ACGT".index(b)] for a, b in pairs)
    return score - gaps, sum(a == b for a, b in pairs)


def brute_force(scheme, mode, query, target):
    def ranges(text):
        return [(a, b) for a in range(len(text) + 1) for b in range(a, len(text) + 1)]

    values = []
    for (a, b), (c, d) in product(ranges(query), ranges(target)):
        allowed = {
            "local": True,
            "semiglobal": (a == 0 or c == 0) and (b == len(query) or d == len(target)),
            "glocal": b - a == len(query),
            "global": b - a == len(query) and d - c == len(target),
        }
        if allowed[mode]:
            paths = all_paths(b - a, d - c)
            values += [value_of(path, scheme, query[a:b], target[c:d]) for path in paths]
    return max(values)


@pytest.mark.parametrize("mode", MODES)
def test_it_finds_the_best_of_all_alignments(mode, rng):
    for _ in range(40):
        scheme = random_scheme(rng)
        query, target = (random_text(rng, rng.integers(0, 5), "ACGT") for _ in range(2))
        found = solve(scheme, mode, query, target)
        path = "".join("MID"[move] for move in found.moves)
        own = value_of(path, scheme, query[found.query_start :], target[found.target_start :])
        assert found[:2] == own == brute_force(scheme, mode, query, target)


@pytest.mark.parametrize("mode", MODES)
def test_it_agrees_with_biopython(mode, rng):
    for _ in range(30):
        table, *gaps = scheme = random_scheme(rng)
        query, target = family(rng, rng.integers(1, 40, 2), "ACGT")
        oracle = Oracle(dna_matrix(table), *gaps, mode)
        expected = oracle.scores([query], [target]), oracle.identities([query], [target])
        assert solve(scheme, mode, query, target)[:2] == expected


@pytest.mark.parametrize("mode", MODES)
def test_every_back_end_takes_the_same_path(backend, mode, rng):
    for _ in range(6):
        table, gap_open, gap_extend = scheme = random_scheme(rng)
        matrix = SubstitutionMatrix("ACGT", table)
        aligner = Aligner(
            matrix, gap_open=gap_open, gap_extend=gap_extend, mode=mode, device=backend
        )
        queries, targets = (family(rng, rng.integers(0, 25, 15), "ACG") for _ in range(2))
        for found in aligner.align_pairs(queries, targets):
            runs = re.findall(r"(\d+)(\D)", found.cigar)
            moves = ["MID".index(move) for count, move in runs for _ in range(int(count))]
            expected = solve(scheme, mode, found.query, found.target)
            starts = found.query_start, found.target_start
            assert (found.score, found.identities, *starts, moves) == expected


def test_a_forbidden_identity_stays_forbidden(backend):
    # Two gaps cost 6, so kernels raise the -1000 to -7. At -6 the identity would win the tie.
    matrix = SubstitutionMatrix("ACGT", np.diag([-1000, 9, 9, 9]))
    aligner = Aligner(matrix, gap_open=3, gap_extend=3, device=backend)
    assert aligner.identities(["A"], ["A"]) == 0
