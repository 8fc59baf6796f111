"""Lengths and overhangs far beyond what one floating-point scale holds."""

import numpy as np
import pytest

from gpualign import Aligner, InputError, multiple_align, sum_of_pairs
from gpualign._util import machine
from gpualign.msa import merging
from tests.msa.families import assert_sound, share_of_true_pairs, simulated, with_substitutions
from tests.support import AMINO_ACIDS, random_text


@pytest.fixture(params=["anchors", "whole matrix"])
def either_way(request, monkeypatch):
    if request.param == "whole matrix":
        monkeypatch.setattr(merging, "_MOST_UNANCHORED_CELLS", 10**9)


@pytest.mark.parametrize("letters", ["ACGT", AMINO_ACIDS])
@pytest.mark.parametrize("start", [0, 6000, 11850])
def test_a_fragment_finds_its_place(rng, either_way, letters, start):
    gene = random_text(rng, 12000, letters)
    piece = gene[start : start + 150]
    assert multiple_align([gene, piece]).rows == [gene, "-" * start + piece + "-" * (11850 - start)]


def test_a_long_insertion_loses_neither_side(rng, either_way):
    whole = random_text(rng, 4200, AMINO_ACIDS)
    rows = multiple_align([whole[:1000] + whole[3200:], whole]).rows
    assert rows[1] == whole
    assert rows[0][:1000].count("-") + rows[0][3200:].count("-") <= 10


@pytest.mark.parametrize(("length", "overlap"), [(200, 60), (1000, 300), (3000, 300)])
def test_overlapping_pieces_are_joined(rng, either_way, length, overlap):
    gene = random_text(rng, 2 * length - overlap, "ACGT")
    gaps = "-" * (length - overlap)
    rows = multiple_align([gene[:length], gene[-length:]]).rows
    assert rows == [gene[:length] + gaps, gaps + gene[-length:]]


def test_overlapping_proteins_are_joined(rng):
    protein = random_text(rng, 2940, AMINO_ACIDS)
    assert multiple_align([protein[:1500], protein[-1500:]]).length == 2940


def test_genomes_align_in_memory_that_grows_with_their_length(rng, monkeypatch):
    monkeypatch.setattr(machine, "usable_memory", lambda: 100 << 20)
    texts, sites = simulated(rng, "ACGT", count=4, length=35_000, rate=0.02)
    alignment = multiple_align(texts)
    assert_sound(alignment, texts)
    assert share_of_true_pairs(alignment.rows, sites) > 0.9995
    with pytest.raises(InputError, match="35,000 columns"):
        multiple_align([random_text(rng, 35_000, "ACGT") for _ in range(2)])


def test_repeats_and_a_moved_block_do_not_mislead_the_anchors(rng):
    a, b, c, repeat = (random_text(rng, size, "ACGT") for size in (2000, 300, 2000, 50))
    texts = [a + b + repeat * 8 + c, with_substitutions(rng, a + repeat * 6 + c + b, 0.05)]
    best = Aligner().score(*texts)
    assert sum_of_pairs(multiple_align(texts)) > 0.99 * best


def test_masked_stretches_stay_in_place_and_their_gaps_go_where_others_have_them(rng):
    gene = random_text(rng, 3000, "ACGT")
    masked = gene[:500] + "N" * 700 + gene[1200:]
    assert multiple_align([gene, masked]).rows == [gene, masked]
    texts = [gene, gene, gene[:520] + gene[530:], masked[:600] + masked[610:]]
    rows = multiple_align(texts).rows
    assert np.array_equal(*([letter == "-" for letter in row] for row in rows[2:]))
    assert multiple_align([gene, texts[3]]).rows[1] == gene[:500] + "-" * 10 + masked[510:]
    longer = masked[:600] + "N" * 10 + masked[600:]
    assert multiple_align([gene, longer]).rows[0].count("-" * 10) == 1
