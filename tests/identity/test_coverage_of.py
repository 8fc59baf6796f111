"""The coverage of one side, against each pair's own alignment."""

from itertools import permutations, product

import numpy as np
import pytest

from gpualign import Aligner, InputError, InputWarning, read_sequences
from gpualign.measures.tasks import MeasureTask
from tests.msa.families import with_substitutions
from tests.support import GROUPS, random_text

SIDES = ("both", "shorter", "longer", "query", "target")


def is_covered(one, least, side):
    query = 100 * (one.query_end - one.query_start) >= least * len(one.query)
    target = 100 * (one.target_end - one.target_start) >= least * len(one.target)
    if side in ("query", "target"):
        return query if side == "query" else target
    if side == "both" or len(one.query) == len(one.target):
        return query and target
    return query if (len(one.query) < len(one.target)) == (side == "shorter") else target


def fragments(rng, count):
    gene = random_text(rng, 120, "ACGT")
    starts = rng.integers(0, 60, count)
    return [
        with_substitutions(rng, gene[start : start + rng.integers(25, 90)], 0.05)
        + random_text(rng, rng.integers(0, 15), "ACGT")
        for start in starts
    ]


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("device", ["numpy", "cpu"])
def test_lists_hold_the_pairs_that_have_it(rng, side, device):
    texts = fragments(rng, 23)
    queries, targets = texts[:9], texts[9:]
    aligner = Aligner(mode="local", device=device)
    positions = list(product(range(9), range(14)))
    sides = [queries[i] for i, _ in positions], [targets[j] for _, j in positions]
    every = dict(zip(positions, aligner.align_pairs(*sides), strict=True))
    covered = [pair for pair, one in every.items() if is_covered(one, 70, side)]
    close = [pair for pair in covered if every[pair].percent_identity >= 90]
    assert 0 < len(close) < len(covered) < len(every)

    options = {"min_coverage": 70, "coverage_of": side}
    found = aligner.sparse_scores(queries, targets, min_score=0, **options)
    assert list(zip(*found[:2], strict=True)) == covered
    found = aligner.sparse_distances(
        queries, targets, min_identity=90, denominator="alignment", **options
    )
    assert list(zip(*found[:2], strict=True)) == close
    kept = aligner.align_pairs(*sides, **options).query_indices
    assert [positions[k] for k in kept] == covered


def test_one_set_is_listed_in_both_orders_where_the_query_counts(rng):
    texts, aligner = fragments(rng, 12), Aligner(mode="local")
    found = aligner.sparse_scores(texts, min_score=0, min_coverage=70, coverage_of="query")
    assert list(zip(*found[:2], strict=True)) == [
        (i, j)
        for i, j in permutations(range(12), 2)
        if is_covered(aligner.align(texts[i], texts[j]), 70, "query")
    ]


def test_viral_species_by_95_percent_over_85_of_the_shorter():
    genomes = read_sequences(GROUPS / "votu.fa")
    options = {"denominator": "alignment", "min_coverage": 85, "coverage_of": "shorter"}
    found = Aligner(mode="local").clusters(genomes, 95, **options)
    assert genomes[found.labels == 0].names == ["genome", "half_97", "part_96_cov88"]
    assert len(found) == 3


def test_unrelated_pairs_are_not_traced(rng, monkeypatch):
    traced, finish = [], MeasureTask._finished

    def counting(task, pruner, pairs, bounds):
        traced.append(pairs.size)
        return finish(task, pruner, pairs, bounds)

    monkeypatch.setattr(MeasureTask, "_finished", counting)
    texts = [random_text(rng, 200) for _ in range(30)]
    options = {"denominator": "alignment", "min_coverage": 85, "coverage_of": "shorter"}
    Aligner(mode="local", device="cpu").sparse_distances(texts, min_identity=95, **options)
    assert traced and not np.any(traced)


def test_it_needs_a_known_side_and_a_coverage():
    with pytest.raises(InputError, match="unknown side"):
        Aligner().nearest(["MKV", "MKI"], coverage_of="short")
    with pytest.warns(InputWarning, match="coverage_of has no effect without min_coverage"):
        Aligner().nearest(["MKV", "MKI"], coverage_of="shorter")
