import io
from itertools import combinations

import numpy as np
import pytest

from gpualign import Aligner, InputError, InputWarning, matrices
from gpualign.matrices import blosum, blosum_counts, cut_blocks
from tests.support import family, random_text

UPPER = np.triu_indices(3)


def test_without_clustering():
    block = ["BABA", "AAAC", "AACC", "AABA", "AACC", "AABC"]
    found = blosum_counts([block], None)
    np.testing.assert_allclose(found.shares[UPPER] * 60, [26, 8, 10, 3, 6, 7])
    assert found.scores[UPPER].round(2).tolist() == [0.70, -1.09, -1.61, 1.70, 0.53, 1.80]
    assert blosum([block], identity=None).values[UPPER].tolist() == [1, -1, -2, 2, 1, 2]


def test_clustered_at_75_percent():
    found = blosum_counts([["BABA", "BABC", "AACC"], ["CBB", "CBB", "ABC", "AAC"]], 75)
    np.testing.assert_allclose(
        found.shares[UPPER], [2 / 13, 3 / 13, 5 / 26, 1 / 13, 3 / 13, 3 / 26]
    )
    np.testing.assert_allclose(found.letter_shares, [13 / 34, 5 / 17, 11 / 34])
    np.testing.assert_allclose(found.marginals, [19 / 52, 4 / 13, 17 / 52])


def test_pairs_never_seen():
    block = ["AAI", "SAL", "TAL", "TAV", "AAL"]
    expected = {"AA": 2, "AS": 0, "AT": 0, "IL": 4, "IV": 4, "LL": 3, "LV": 4, "ST": 4, "TT": 2}
    with pytest.warns(InputWarning, match="12 pairs were never seen"):
        built = blosum([block], identity=None)
    assert {pair: built[tuple(pair)] for pair in expected} == expected and built["A", "I"] == -1
    counts = blosum_counts([block], None, pseudocount=1)
    assert np.triu(counts.counts).sum() == 30 + 210 and not counts.unseen


def test_one_column():
    found = blosum_counts([[*"AAAAAAAAA", "S"]], None)
    assert found.shares[0].tolist() == pytest.approx([0.8, 0.2]) and found.scores[0].round(
        2
    ).tolist() == [-0.04, 0.30]


def test_an_interval_counts_only_its_pairs(rng):
    block = [random_text(rng, 10, "ACGT") for _ in range(15)]
    expected = np.zeros((4, 4))
    for one, other in combinations(block, 2):
        if 3 <= sum(map(str.__eq__, one, other)) <= 4:
            for pair in zip(one, other, strict=True):
                expected[tuple(sorted(map("ACGT".index, pair)))] += 1
    np.testing.assert_allclose(
        np.triu(blosum_counts([block], None, interval=(30, 40)).counts), expected
    )


def test_blocks_from_alignments_and_files():
    assert cut_blocks(["MKV-LAWH", "mkvql.wh"], 2) == [["MKV", "MKV"], ["WH", "WH"]]
    entry = (
        "ID   GLOBIN; BLOCK\nAC   BL1;\nBL   motif; width=4\nHBA_HUMAN|P1 "
        "(  12) MKVL  31\n\nHBB (3) MRVL 100\n//\n"
    )
    assert matrices.read_blocks(io.StringIO(entry * 2)) == [["MKVL", "MRVL"]] * 2
    assert matrices.read_blocks(io.StringIO(">a\nMKVLAW-H\n>b\nMRVLAWEH\n")) == [
        ["MKVLAW", "MRVLAW"]
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([["MKV", "MKV"], ["MK", "M"]],), "block 2 is ragged: row 2 has length 1"),
        (([["M-V", "MKV"]],), "a gap"),
        ((["MKV", "MRV"],), "list of equal-length strings"),
        (([["MKV", "MKV"]],), "different clusters"),
        (([["MKV", "WWW"]], 0.62), "type 62"),
    ],
)
def test_errors(arguments, message):
    with pytest.raises(InputError, match=message):
        blosum(*arguments)


def test_statistics():
    said = matrices.statistics("BLOSUM62")
    assert said.lambda_ == pytest.approx(0.3176, abs=5e-5)  # BLAST's ungapped lambda
    assert said.target_frequencies.sum() == pytest.approx(1)
    dna = matrices.statistics(matrices.SubstitutionMatrix("ACGT", 2 * np.eye(4) - 1))
    assert (dna.lambda_, dna.expected_score, dna.expected_identity) == pytest.approx(
        (np.log(3), -0.5, 0.75)
    )
    assert dna.relative_entropy == pytest.approx(0.5 * np.log2(3))
    with pytest.raises(InputError, match="negative expected score"):
        matrices.statistics(matrices.load("IDENTITY"))


def test_every_name_in_the_catalogue_loads_and_aligns():
    assert matrices.load("BLOSUM62")["F", "Y"] == 3 and matrices.load("ednafull") == matrices.load(
        "NUC.4.4"
    )
    for name in matrices.available():
        matrix = matrices.load(name)
        text = "ACGTN" if matrix.alphabet == "nucleic" else "MKWUX"
        assert Aligner(name, gap_open=500, device="numpy").identities(text, text) == 5, name


def test_ranking_counts_relatives_above_the_first_stranger(rng):
    texts = [text for _ in range(3) for text in family(rng, [40] * 5)]
    labels = np.repeat(list("abc"), 5)
    scores = Aligner("PAM30", mode="local").scores(texts)
    expected = sum(
        scores[i, j] > scores[i, labels != labels[i]].max()
        for i in range(15)
        for j in range(15)
        if i != j and labels[i] == labels[j]
    )
    assert (
        matrices.rank_relatives(texts, labels, ["PAM30"]) == [("PAM30", expected, 60)]
        and 0 < expected < 60
    )


def test_a_protein_of_letters_that_are_also_base_codes_is_counted_whole():
    counts = blosum_counts([["MKWRCGATSHDY", "MRWKCGSTAHNY"]], None)
    assert np.triu(counts.counts).sum() == 12 and set(counts.letters) == set("MKWRCGATSHDYN")


def test_u_counts_as_t_where_dna_and_rna_are_mixed():
    rows = ["ACGTTTGA", "ACGTTTGA", "ATGTCTGA", "CCGATTGG"]
    mixed = [rows[0], *(row.replace("T", "U") for row in rows[1:])]
    for identity in (None, 90):
        found, plain = (blosum_counts([block], identity) for block in (mixed, rows))
        assert found.letters == "ACGT"
        np.testing.assert_array_equal(found.counts, plain.counts)


@pytest.mark.parametrize(
    ("block", "left_out"),
    [(["GATCGATCAK", "GATCGATCAM"], "K, M"), (["ARNDCQEGHILKMFPU"] * 2, "U")],
)
def test_letters_that_are_left_out_are_named(block, left_out):
    with pytest.warns(InputWarning, match=rf"\({left_out}\) are left out"):
        blosum_counts([block], None)
