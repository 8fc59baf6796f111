from itertools import permutations, product

import numpy as np
import pytest

from gpualign import Aligner, InputError
from gpualign.matrices import (
    DipeptideMatrix,
    SubstitutionMatrix,
    blosum,
    dipeptide_matrix,
    load,
    read_dipeptides,
)
from tests.support import BLOSUM62, GLOBINS, Oracle, family, random_text

OPEN, EXTEND = 2.5, 0.5


@pytest.fixture
def odd_table(rng):
    single = SubstitutionMatrix("EFL", rng.integers(-4, 5, (3, 3)) - 0.5)
    return DipeptideMatrix(single, rng.integers(-90, 70, (9, 9)) / 10)


def score_of_rows(table, one, other):
    total = 0
    for k, column in enumerate(zip(one, other, strict=True)):
        last = (one[k - 1], other[k - 1]) if k else ("", "")
        if "-" in column:
            total -= EXTEND if last[column.index("-")] == "-" else OPEN
        elif k and "-" not in last:
            total += table[last[0] + column[0], last[1] + column[1]] - table.single[last]
        else:
            total += table.single[column]
    return total


def all_rows(query, target):
    if not query or not target:
        yield query + "-" * len(target), "-" * len(query) + target
        return
    for a, b in ((query[0], target[0]), (query[0], "-"), ("-", target[0])):
        for one, other in all_rows(query[a != "-" :], target[b != "-" :]):
            yield a + one, b + other


def stretches(text):
    return {text[a:b] for a in range(len(text) + 1) for b in range(a, len(text) + 1)}


@pytest.mark.parametrize("mode", ["global", "local"])
@pytest.mark.filterwarnings("ignore:the expected score")
def test_against_every_alignment(rng, odd_table, mode):
    aligner = Aligner(mode=mode, gap_open=OPEN, gap_extend=EXTEND)
    for _ in range(40):
        query, target = (random_text(rng, rng.integers(0, 6), "EFL") for _ in range(2))
        parts = (
            product(stretches(query), stretches(target)) if mode == "local" else [(query, target)]
        )
        best = max(score_of_rows(odd_table, *rows) for part in parts for rows in all_rows(*part))
        found = aligner.align_dipeptides(query, target, odd_table)
        rescored = score_of_rows(odd_table, found.query_aligned, found.target_aligned)
        assert found.score == pytest.approx(best) == rescored


@pytest.mark.parametrize("mode", ["global", "local"])
def test_the_product_gives_the_ordinary_scores(rng, mode):
    texts = family(rng, [0, 1, 40, 70, 90], "ARNDCQEGHILKMFPSTWYVBZX")
    table = DipeptideMatrix("BLOSUM62")
    assert table["WA", "FS"] == BLOSUM62["W", "F"] + BLOSUM62["A", "S"]
    found = [[Aligner(mode=mode).align_dipeptides(q, t, table).score for t in texts] for q in texts]
    assert found == Oracle(BLOSUM62, 11, 1, mode).scores(texts).tolist()


def test_the_table_follows_its_formula():
    clusters = [["BJOOBJ", "BJOOBB"], ["JBOJBO"], ["OJJOBJ"]]
    single, seen = np.ones((3, 3)) / 2 + np.eye(3) / 2, np.zeros((3,) * 4)
    for one, other in permutations(clusters, 2):
        for rows in product(one, other):
            x, y = (["BJO".index(letter) for letter in row] for row in rows)
            weight = 1 / len(one) / len(other)
            np.add.at(single, (x, y), weight / 2)
            np.add.at(seen, (x[:-1], x[1:], y[:-1], y[1:]), weight)
    odds = single * single.sum() / np.outer(single.sum(axis=1), single.sum(axis=1))
    totals = seen.sum(axis=(2, 3))
    built = dipeptide_matrix([[row for rows in clusters for row in rows]], 80, pseudocount=0.5)
    for a, b, c, d in product(range(3), repeat=4):
        both = odds[a, c] * odds[b, d]
        expected = both * totals[a, b] * totals[c, d] / totals.sum()
        score = 2 * np.log2(both * (seen[a, b, c, d] + 0.5) / (expected + 0.5))
        assert built["BJO"[a] + "BJO"[b], "BJO"[c] + "BJO"[d]] == pytest.approx(score, abs=0.0051)


def test_a_large_pseudocount_leaves_the_product_of_blosums_odds(rng):
    blocks = [[random_text(rng, 50) for _ in range(8)] for _ in range(5)]
    built = dipeptide_matrix(blocks, pseudocount=1e9)
    assert built.values.shape == (400, 400)
    np.testing.assert_allclose(built.values, DipeptideMatrix(built.single).values, atol=0.016)
    np.testing.assert_allclose(built.single.values, blosum(blocks, pseudocount=1).values, atol=0.51)


def test_files(odd_table, tmp_path):
    odd_table.write(path := tmp_path / "d.txt")
    assert read_dipeptides(path) == odd_table
    with pytest.raises(InputError, match="is a dipeptide matrix"):
        load(path)
    above, below = path.read_text().split("\n\n")
    lines = below.splitlines()
    path.write_text("\n".join([*lines[:2], *lines[:1:-1]]))
    assert read_dipeptides(path, odd_table.single) == odd_table
    for text, cause in [
        (below, "needs its single-letter matrix"),
        (above, "not a dipeptide matrix"),
        ("\n".join([above, *lines[:-1]]), "LL has no row"),
        ("\n".join([above, *lines]) + " 1", "10 numbers where 9 belong"),
    ]:
        path.write_text(text)
        with pytest.raises(InputError, match=cause):
            read_dipeptides(path)


def test_the_commands(run, globins):
    run("msa", GLOBINS, "-o", "globins.afa")
    run("matrix", "dipeptides", "globins.afa", "-o", "d.txt")
    options = "--dipeptides", "d.txt", "--mode", "local", "--format", "tsv"
    header, first, *_ = map(str.split, run("align", GLOBINS, *options).stdout.splitlines())
    expected = Aligner(mode="local").align_dipeptides(globins[0], globins[1], "d.txt")
    assert float(first[header.index("score")]) == expected.score > 300
    assert (
        "'global' or 'local'"
        in run("align", GLOBINS, *options, "--mode", "glocal", status=2).stderr
    )
