"""Codes as sets of letters, and gaps as differences."""

import re
import shutil
from itertools import groupby

import numpy as np
import pytest
from Bio.Align import substitution_matrices
from Bio.Data.IUPACData import ambiguous_dna_values

import gpualign
from gpualign import Aligner, IdentityWarning, InputError, open_store, read_sequences
from gpualign.engine.pruning import lcs_filter, pruner, sieve
from gpualign.residues.alphabets import reverse_complement
from tests.support import (
    AMINO_ACIDS,
    BLOSUM62,
    DATA,
    MODES,
    NUC44,
    RRNA,
    Oracle,
    family,
    mutated,
    random_text,
    with_warnings,
)

CASES = DATA / "identity"
PROTEIN_SETS = {one: one for one in AMINO_ACIDS} | {
    "B": "DN",
    "Z": "EQ",
    "J": "IL",
    "X": AMINO_ACIDS,
}
KINDS = {
    "nucleic": (ambiguous_dna_values, NUC44, 16, 4),
    "protein": (PROTEIN_SETS, BLOSUM62, 11, 1),
}
PRIMERS = {
    "515F": "GTGYCAGCMGCCGCGGTAA",
    "806R": "GGACTACNVGGGTWTCTAAT",
    "341F": "CCTACGGGNGGCWGCAG",
}


def oracle_of(alphabet, mode):
    sets, plain, *gaps = KINDS[alphabet]
    best = [[max(plain[x, y] for x in a for y in b) for b in sets.values()] for a in sets.values()]
    overlap = np.array([[bool(set(a) & set(b)) for b in sets.values()] for a in sets.values()])
    matrix = substitution_matrices.Array("".join(sets), 2, np.array(best))
    return Oracle(matrix, *gaps, mode, identical=overlap)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("alphabet", KINDS)
def test_scores_and_identities_go_by_the_sets(alphabet, mode, backend, rng):
    oracle = oracle_of(alphabet, mode)
    texts = family(rng, rng.integers(1, 40, 12), oracle.letters)
    aligner = Aligner(ambiguous="compatible", mode=mode, alphabet=alphabet, device=backend)
    np.testing.assert_array_equal(aligner.scores(texts), oracle.scores(texts))
    np.testing.assert_array_equal(aligner.identities(texts), oracle.identities(texts))
    expected = oracle.identities(texts)[:, ::-1].diagonal().tolist()
    assert [one.identities for one in aligner.align_pairs(texts, texts[::-1])] == expected
    assert aligner.align(texts[0], texts[-1]).identities == expected[0]


@pytest.mark.parametrize("length", [14, 450])
@pytest.mark.parametrize("backend", ["cpu", "sm_80"], indirect=True)
def test_no_shortcut_loses_a_pair_that_has_few_equal_letters(length, backend, rng, monkeypatch):
    for module, name in (
        (lcs_filter, "_FEWEST_CELLS"),
        (pruner, "_FEWEST_CELLS"),
        (pruner, "_FEWEST_RESIDUES_FOR_CLOSE_PAIRS"),
        (sieve, "_FEWEST_NANOSECONDS_FOR_AN_INDEX"),
    ):
        monkeypatch.setattr(module, name, 0)
    count = 300 if length < 100 and backend == "cpu" else 8
    plain = [random_text(rng, length, "ACGT") for _ in range(count)]
    texts = plain + [text.replace("A", "R").replace("C", "Y") for text in plain]
    aligner = Aligner(ambiguous="compatible", alphabet="dna", device=backend)
    close = oracle_of("nucleic", "global").identities(texts) >= 0.92 * length
    found = aligner.sparse_distances(texts, min_identity=92, denominator="longest")
    assert np.column_stack(found[:2]).tolist() == np.argwhere(np.triu(close, 1)).tolist()
    labels = aligner.clusters(texts, 100).labels
    assert (labels[:count] == labels[count:]).all() and not aligner.nearest(texts).values.any()


@pytest.mark.parametrize("name", PRIMERS)
def test_a_primer_has_no_difference_just_where_a_regular_expression_finds_it(name):
    genes = [text.replace("U", "T") for text in read_sequences(RRNA)]
    genes[::3] = map(reverse_complement, genes[::3])
    sets = ambiguous_dna_values
    pattern = "".join(
        f"[{''.join(code for code in sets if set(sets[code]) & set(sets[letter]))}]"
        for letter in PRIMERS[name]
    )
    expected = [any(re.search(pattern, one) for one in (g, reverse_complement(g))) for g in genes]
    aligner = Aligner(mode="glocal", ambiguous="compatible")
    (found,) = aligner.differences(PRIMERS[name], genes, gaps="columns", both_strands=True)
    assert (found == 0).tolist() == expected and 0 < sum(expected) < len(genes)


@pytest.mark.parametrize("more", [[], ["--max-distance", 0]])
def test_the_second_look_advises_sets_for_a_primer(more, run):
    files = CASES / "primer.fa", CASES / "primer_templates.fa"
    command = "distances", *files, "--mode", "glocal", "--both-strands", "--differences", "-q"
    (said,) = run(*command, *more).stderr.splitlines()
    assert "name --ambiguous compatible" in said and "missing" not in said
    done = run(*command, "--ambiguous", "compatible", "--gaps", "columns")
    assert done.stdout.split()[-3:] == ["1", "0", "1"] and not done.stderr


def test_and_leaves_out_the_unread_bases_of_a_gene():
    with pytest.warns(IdentityWarning, match='ambiguous="missing"'):
        Aligner().differences(read_sequences(CASES / "few_N.fa"))


def by_hand(one, other, gaps, unread=""):
    """From two rows, column by column."""
    kinds = [
        (a == "-", b == "-", a != b and a not in unread and b not in unread)
        for a, b in zip(one, other, strict=True)
        if (a, b) != ("-", "-")
    ]
    count = 0
    for gap, columns in groupby(kinds, key=lambda kind: kind[:2]):
        differing = sum(kind[2] for kind in columns)
        if not any(gap):
            count += differing
        else:
            count += {"ignore": 0, "columns": differing, "runs": differing > 0}[gaps]
    return count


@pytest.mark.parametrize("gaps", ["ignore", "columns", "runs"])
@pytest.mark.parametrize("ambiguous", ["letter", "missing"])
@pytest.mark.parametrize("mode", MODES)
def test_gaps_as_differences(mode, ambiguous, gaps, backend, rng):
    queries, targets = (family(rng, [0, *rng.integers(5, 50, 9)], "AACCGGTTN") for _ in "qt")
    targets[1:5] = [mutated(rng, text, "ACGTN", 0.3) for text in queries[1:5]]
    aligner = Aligner(mode=mode, ambiguous=ambiguous, gap_open=6, gap_extend=2, device=backend)
    found = aligner.differences(queries, targets, gaps=gaps)
    for k, pair in enumerate(zip(queries, targets, strict=True)):
        if mode != "glocal":  # each pair is aligned in a fixed order
            pair = sorted(pair, key=lambda text: (len(text), text))
        one = aligner.align(*pair)
        rows = one.query_aligned, one.target_aligned
        assert found[k, k] == by_hand(*rows, gaps, "N" * (ambiguous == "missing"))


@pytest.mark.parametrize("gaps", ["ignore", "columns", "runs"])
def test_the_gaps_of_an_alignment_but_for_those_at_a_row_s_ends(gaps, rng):
    rows = [
        "".join(random_text(rng, 1, "ACN---") * rng.integers(1, 4) for _ in range(99))
        for _ in range(70)
    ]
    rows = [row[:150].ljust(150, "-") for row in rows] + ["-" * 150]
    read = [re.sub("^-+|-+$", lambda found: "N" * len(found[0]), row) for row in rows]
    expected = [[by_hand(one, other, gaps, "N") for other in read] for one in read]
    with pytest.warns(gpualign.InputWarning, match="no column in common"):
        assert gpualign.alignment_differences(rows, gaps=gaps).tolist() == expected


@pytest.mark.parametrize("gaps", ["columns", "runs"])
def test_the_second_look_quotes_what_the_columns_would_give(gaps):
    rows = ["--ACGTTTGCA-G-ACGGTCA--CCGT", "GGACG-T-GCAT--ACGGTCATTCCGT"]
    with pytest.warns(gpualign.InputWarning, match="gaps"):
        sequences = gpualign.Sequences(rows)
    (said,) = with_warnings(lambda: Aligner().differences(sequences, gaps=gaps))[1]
    assert f"but at {gpualign.alignment_differences(rows, gaps=gaps)[0, 1]} in the" in said


def test_gaps_are_for_differences_alone(run):
    assert "--differences" in run("tree", CASES / "few_N.fa", "--gaps", "runs", status=2).stderr
    options = "--aligned", "--differences", "--gaps", "runs", "--bootstrap", 5
    assert "bootstrap" in run("tree", CASES / "few_N.fa", *options, status=2).stderr


STORED = {"a": "ACGTTGCATGCARYNNGTAGC", "b": "TTGCATGGCAACCTGTAGCAA", "c": "GCATGCAGTTTGAGC"}
NEW_SETTINGS = {
    "free_ends": ({"free_ends": ("query_start", "target_end")}, {}),
    "ambiguous": ({"ambiguous": "compatible"}, {}),
    "gaps": ({}, {"gaps": "runs"}),
}


@pytest.mark.parametrize("setting", NEW_SETTINGS)
def test_a_store_with_a_new_setting_is_version_3(setting, tmp_path):
    scheme, options = NEW_SETTINGS[setting]
    aligner, texts = Aligner(alphabet="dna", **scheme), list(STORED.values())
    stored = aligner.store(tmp_path / "new.zarr", texts, values="differences", **options)
    assert stored.description["format_version"] == 3
    np.testing.assert_array_equal(stored.values[:], aligner.differences(texts, **options))
    old = Aligner().store(tmp_path / "old.zarr", texts, values="differences")
    assert old.description["format_version"] == 2
    with pytest.raises(InputError, match=f"{setting} was"):
        aligner.store(old.path, texts, values="differences", if_exists="resume", **options)
    with pytest.raises(InputError, match=f"{setting} was"):
        Aligner().store(stored.path, texts, values="differences", if_exists="resume")


def test_format_version_3_opens_and_grows(tmp_path):
    aligner = Aligner(free_ends=("query_start", "target_end"), ambiguous="compatible")
    store = open_store(DATA / "version3.zarr")
    np.testing.assert_array_equal(store.values[:], aligner.differences(STORED, gaps="runs"))
    path, more = shutil.copytree(store.path, tmp_path / "copy.zarr"), STORED | {"d": "CATGCAACGT"}
    grown = aligner.store(path, more, values="differences", gaps="runs", if_exists="grow")
    np.testing.assert_array_equal(grown.values[:], aligner.differences(more, gaps="runs"))
