"""All 16 choices of free ends, against Biopython and parasail."""

from dataclasses import replace

import numpy as np
import pytest

from gpualign import Aligner, InputError
from gpualign._util.ends import Ends
from gpualign.backends import traceback
from gpualign.backends.cpu import groups
from gpualign.backends.problem import Problem, Scoring
from gpualign.engine.devices import open_devices
from gpualign.engine.pruning import pruner
from gpualign.residues.alphabets import reverse_complement
from tests.engine.test_pruning import (
    REFERENCE,
    SCHEMES,
    assert_same_paths,
    listed,
    relatives,
    whole_tile,
)
from tests.support import (
    BLOSUM62,
    ENDS,
    EVERY_CHOICE_OF_ENDS,
    NUC44,
    Oracle,
    family,
    mutated,
    peer,
    random_text,
)

every_choice = pytest.mark.parametrize("ends", EVERY_CHOICE_OF_ENDS, ids="+".join)


def check_paths(found, oracle, ends):
    for one in found:
        assert oracle.rescore(one) == one.score
        left_out = one.query_start, len(one.query) - one.query_end
        left_out += one.target_start, len(one.target) - one.target_end
        assert {end for end, count in zip(ENDS, left_out, strict=True) if count} <= set(ends)


@every_choice
def test_scores_identities_and_paths_are_biopython_s(ends, backend, rng):
    texts = family(rng, [0, 1, 2, *rng.integers(3, 50, 15)])
    aligner, oracle = Aligner(free_ends=ends, device=backend), Oracle(BLOSUM62, 11, 1, ends)
    scores, identities = oracle.scores(texts), oracle.identities(texts)
    np.testing.assert_array_equal(aligner.scores(texts), scores)
    np.testing.assert_array_equal(aligner.scores(texts[:5], texts), scores[:5])
    np.testing.assert_array_equal(aligner.identities(texts), identities)
    np.testing.assert_array_equal(aligner.identities(texts, texts[-3:]), identities[:, -3:])
    rows, columns = rng.integers(len(texts), size=(2, 60))
    pairs = [texts[k] for k in rows], [texts[k] for k in columns]
    np.testing.assert_array_equal(aligner.score_pairs(*pairs), scores[rows, columns])
    for ties in ("high", "low"):
        found = aligner.align_pairs(*pairs, ties=ties)
        np.testing.assert_array_equal(found.identities, identities[rows, columns])
        check_paths(found, oracle, ends)
    reference = Aligner(free_ends=ends, device="numpy")
    assert aligner.align(*texts[-2:]) == reference.align(*texts[-2:])
    for denominator in ("aligned", "alignment"):
        np.testing.assert_array_equal(
            *(one.distances(texts[1:], denominator=denominator) for one in (aligner, reference))
        )


@every_choice
def test_scores_are_parasail_s(ends, rng):
    parasail = peer("parasail")
    parts = {(True, True): "x", (True, False): "b", (False, True): "e"}
    name = "sg" if ends else "nw"
    for side, own in (("q", ENDS[:2]), ("d", ENDS[2:])) if len(ends) < 4 else ():
        if part := parts.get(tuple(end in ends for end in own)):
            name += f"_{side}{part}"
    # It lacks those that have three, and it never leaves two sequences wholly unaligned.
    if not hasattr(parasail, name):
        assert len(ends) == 3
        return
    ancestor = random_text(rng, 90)
    texts = [mutated(rng, ancestor[rng.integers(20) : rng.integers(60, 90)]) for _ in range(12)]
    align = getattr(parasail, name)
    theirs = [[align(a, b, 11, 1, parasail.blosum62).score for b in texts] for a in texts]
    assert Aligner(free_ends=ends).scores(texts).tolist() == theirs


@every_choice
@pytest.mark.parametrize("scheme", ["dna", "linear", "steep"])
@pytest.mark.parametrize("backend", ["cpu", "sm_80"], indirect=True)
def test_every_kernel_in_its_narrowest_band(ends, scheme, backend, rng, monkeypatch):
    pool = relatives(rng, 130 if backend == "cpu" else 300, 24 if backend == "cpu" else 4)
    tile, device = whole_tile(pool), open_devices(backend, 1).current
    scoring = Scoring.for_mode(*SCHEMES[scheme], "global")
    problem = Problem(pool, replace(scoring, ends=Ends(**dict.fromkeys(ends, True))), True)
    pairs, needed = listed(tile), tile.is_needed()
    expected = REFERENCE.paths(problem, *pairs)
    paired = np.zeros(tile.shape, np.int64)
    paired[needed] = expected.paired
    monkeypatch.setattr(groups, "_FEWEST_RESIDUES_TO_REBASE", 0)
    for asked, values in ((problem, expected.identities), (problem.scores_only, expected.scores)):
        np.testing.assert_array_equal(device.pairs(asked, *pairs, expected.paired), values)
        for band in (None, paired):
            np.testing.assert_array_equal(device.tile(asked, tile, band)[needed], values)
    counted = device.counted(problem, tile, low_road=False).paired[needed]
    np.testing.assert_array_equal(counted[counted >= 0], expected.paired[counted >= 0])
    assert_same_paths(device.paths(problem, *pairs, expected.paired), expected)
    monkeypatch.setattr(traceback, "DIRECTION_BYTES", 20_000)
    few = [side[:3] for side in pairs]
    for band in (None, expected.paired[:3]):
        assert_same_paths(device.paths(problem, *few, band), REFERENCE.paths(problem, *few))


@every_choice
@pytest.mark.parametrize("backend", ["cpu", "sm_80"], indirect=True)
def test_pruning_changes_nothing(ends, backend, rng, monkeypatch):
    monkeypatch.setattr(pruner, "_FEWEST_CELLS", 0)
    monkeypatch.setattr(pruner, "_FEWEST_RESIDUES_FOR_CLOSE_PAIRS", 0)
    gene = random_text(rng, 700, "ACGT")
    cuts = rng.choice([0, 0, 3, 25], (6, 2))
    texts = [mutated(rng, gene[a : len(gene) - b], "ACGT", 0.01) for a, b in cuts]
    aligner, oracle = Aligner(free_ends=ends, device=backend), Oracle(NUC44, 16, 4, ends)
    scores, identities = oracle.scores(texts), oracle.identities(texts)
    np.testing.assert_array_equal(aligner.scores(texts), scores)
    found = aligner.align_pairs(texts, texts[::-1])
    np.testing.assert_array_equal(found.identities, identities[:, ::-1].diagonal())
    assert list(found) == list(
        Aligner(free_ends=ends, device="cpu", prune=False).align_pairs(texts, texts[::-1])
    )
    least = np.median(scores)
    pairs = aligner.sparse_scores(texts[:3], texts, min_score=least)
    assert np.column_stack(pairs[:2]).tolist() == np.argwhere(scores[:3] >= least).tolist()


def test_a_floor_on_scores_loses_no_overlap(rng):
    """Its bound must not charge for what hangs over a free end."""
    genome = random_text(rng, 4000, "ACGT")
    reads = [genome[start : start + 100] for start in range(0, 3900, 60)]
    aligner = Aligner(free_ends=("query_start", "target_end"), device="cpu")
    pairs = aligner.sparse_scores(reads, min_score=200)
    assert np.column_stack(pairs[:2]).tolist() == [[k, k + 1] for k in range(len(reads) - 1)]
    for coverage, count in ((40, len(reads) - 1), (41, 0)):
        assert aligner.sparse_scores(reads, min_score=200, min_coverage=coverage).size == count


@every_choice
def test_the_other_strand_s_start_is_the_given_one_s_end(ends, rng):
    texts = family(rng, [20, 25, 30, 35, 40], "ACGT")
    texts[1::2] = map(reverse_complement, texts[1::2])
    oracle = Oracle(NUC44, 16, 4, ends)
    turned = oracle.scores(list(map(reverse_complement, texts)), texts)
    found = Aligner(free_ends=ends).scores(texts, both_strands=True)
    np.testing.assert_array_equal(found, np.maximum(oracle.scores(texts), turned))


def test_ends_that_have_a_mode_become_it_and_beside_one_are_refused(run, globins):
    assert Aligner(free_ends=ENDS[2:]).scheme("MKV") == Aligner(mode="glocal").scheme("MKV")
    assert Aligner.preset("water", free_ends=["query_end"]).scheme("MKV").mode == "global"
    with pytest.raises(InputError, match="not both"):
        Aligner(mode="local", free_ends=["query_end"])
    with pytest.raises(InputError, match="unknown end 'qb'; choose from query_start"):
        Aligner(free_ends=["qb"])
    with pytest.raises(InputError, match="not 'free query end'"):
        Aligner(free_ends=["query_end"]).align_general("MKV", "MKV", "logarithmic")
    done = run("scores", "-", "--free-ends", "Target-End, query-start", input=">a\nMKV\n")
    assert "protein, free query start and target end, BLOSUM62" in done.stderr
