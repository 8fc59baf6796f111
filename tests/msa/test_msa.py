import gzip
import io
import subprocess
from itertools import combinations, count, permutations
from types import SimpleNamespace

import numpy as np
import pytest
from Bio import AlignIO

from gpualign import (
    InputError,
    MultipleAlignment,
    Tree,
    blosum_from_families,
    matrices,
    multiple_align,
    read_alignment,
    sum_of_pairs,
    upgma,
)
from gpualign.msa import merging, passes
from gpualign.msa.kernels import merges
from tests.msa.families import assert_sound, share_of_true_pairs, simulated
from tests.support import AMINO_ACIDS, BLOSUM62, Oracle, program, random_text


@pytest.mark.parametrize(("letters", "rate"), [(AMINO_ACIDS, 0.12), ("ACGU", 0.05)])
def test_simulated_history_is_recovered_better_than_by_clustalw(rng, letters, rate, tmp_path):
    shares = []
    for _ in range(5):
        texts, sites = simulated(rng, letters, rate=rate)
        alignment = multiple_align(texts)
        assert_sound(alignment, texts)
        (tmp_path / "in.fa").write_text("".join(f">s{k}\n{text}\n" for k, text in enumerate(texts)))
        command = [program("clustalw"), "-infile=in.fa", "-outorder=input", "-align"]
        subprocess.run(command, cwd=tmp_path, check=True)
        theirs = [str(record.seq) for record in AlignIO.read(tmp_path / "in.aln", "clustal")]
        shares.append([share_of_true_pairs(rows, sites) for rows in (alignment.rows, theirs)])
    ours, clustalw = np.mean(shares, axis=0)
    assert ours > clustalw > 0.5


def test_the_globins_conserved_residues_line_up(backend, globins):
    alignment = multiple_align(globins, device=backend)
    assert_sound(alignment, globins)
    invariant = "".join(
        letter
        for letter, mark in zip(alignment.rows[0], alignment.conservation, strict=True)
        if mark == "*"
    )
    assert "WPF" in invariant and invariant.count("H") == 2  # the distal and proximal histidines
    assert alignment.rows == multiple_align(globins, device="cpu").rows


@pytest.mark.parametrize(
    "texts",
    [
        ["MKVLA"],
        ["MKVLAWHE", "MKVWHE"],
        ["MKVLA"] * 5,
        ["MKVLA", "", "MKLA"],
        ["", ""],
        [""],
        ["MKVLA", "MKLA", "WWWWWWWWW"],
        ["M", "K", "X*"],
    ],
)
def test_edge_cases(texts):
    alignment = multiple_align(texts)
    assert_sound(alignment, texts)
    assert len(set(texts)) > 1 or alignment.rows == texts


def test_a_user_s_guide_tree(globins):
    tree = Tree.from_newick("(" + ",".join(globins.names[::-1]) + ");")
    assert_sound(multiple_align(globins, guide_tree=tree), globins)
    with pytest.raises(InputError, match="HBB_HUMAN"):
        multiple_align(globins, guide_tree=Tree.from_newick("(a,b);"))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("clustal", "clustal"),
        ("fasta", "fasta"),
        ("stockholm", "stockholm"),
        ("phylip", "phylip-relaxed"),
        ("phylip-strict", "phylip"),
    ],
)
def test_biopython_reads_every_format(globins, ours, theirs):
    alignment = multiple_align(globins)
    records = AlignIO.read(io.StringIO(alignment.format(ours)), theirs)
    assert [(record.id, record.seq) for record in records] == list(
        zip(globins.names, alignment.rows, strict=True)
    )
    again = read_alignment(io.StringIO(alignment.format(ours)))
    assert (again.names, again.rows) == (globins.names, alignment.rows)
    awkward = MultipleAlignment(
        ["MK", "MR", "M-"], ["#a very long name", "#a very long name too", "//"]
    )
    assert len(AlignIO.read(io.StringIO(awkward.format(ours)), theirs)) == 3


def test_conservation_line():
    assert MultipleAlignment(["WSCW-", "WTSD-", "WAAWA"]).conservation == "*:.  "


def test_sum_of_pairs(rng):
    assert sum_of_pairs(["L"] * 6) == 15 * BLOSUM62["L", "L"]
    rows, weights = [random_text(rng, 30, "MKVLW----") for _ in range(7)], rng.random(7)
    oracle, scores = Oracle(BLOSUM62, 11, 1, "global"), {}
    for i, j in combinations(range(7), 2):
        one, other = zip(
            *(pair for pair in zip(rows[i], rows[j], strict=True) if pair != ("-", "-")),
            strict=True,
        )
        scores[i, j] = oracle.rescore(SimpleNamespace(query_aligned=one, target_aligned=other))
    assert sum_of_pairs(rows) == sum(scores.values())
    assert sum_of_pairs(rows, weights=weights) == pytest.approx(
        sum(weights[i] * weights[j] * score for (i, j), score in scores.items())
    )


def test_blosum_in_rounds_learns_the_families_substitutions(rng):
    step = matrices.pam_probabilities([70], "cpu")[0]

    def descendant(ancestor):
        codes = (rng.random((len(ancestor), 1)) > step.cumsum(axis=1)[ancestor, :-1]).sum(axis=1)
        return "".join(
            AMINO_ACIDS[code] for code in np.delete(codes, rng.integers(len(codes), size=2))
        )

    ancestors = rng.choice(20, (6, 250), p=matrices.load("PAM250").frequencies)
    built = blosum_from_families(
        [[descendant(ancestor) for _ in range(8)] for ancestor in ancestors], 80
    )
    assert (
        np.corrcoef(built.values[:20, :20].ravel(), matrices.pam(140).values[:20, :20].ravel())[
            0, 1
        ]
        > 0.9
    )


def test_a_gap_prefers_a_hydrophilic_stretch():
    # Either A may be the one that is skipped, so only the gap's cost can tell the two apart.
    for before, after, expected in (("LLL", "KKK", "A-"), ("KKK", "LLL", "-A")):
        texts = [f"WCHWYC{before}{middle}{after}CWFHWC" for middle in ("AA", "A")]
        assert multiple_align(texts).rows[1] == f"WCHWYC{before}{expected}{after}CWFHWC"


def test_the_default_for_proteins_is_pfasum60_unless_a_matrix_is_given():
    # The tables disagree on which of the two letters is nearer to the lone one.
    tables = [matrices.load(name) for name in ("PFASUM60", "BLOSUM62")]
    lone, near, far = max(
        permutations("ARNDQEGKSTP", 3),
        key=lambda x: min(
            tables[0][x[0], x[1]] - tables[0][x[0], x[2]],
            tables[1][x[0], x[2]] - tables[1][x[0], x[1]],
        ),
    )
    texts = [f"WCHWYCWW{middle}WWCWFHWC" for middle in (near + far, lone)]
    assert multiple_align(texts).rows[1][8:10] == lone + "-"
    assert multiple_align(texts, matrix="BLOSUM62").rows[1][8:10] == "-" + lone


@pytest.mark.parametrize("groups", [1, passes.MOST_GROUPS])
@pytest.mark.parametrize(("copied", "varied", "expected"), [("LF", "FL", "F-"), ("FL", "LF", "-F")])
def test_copies_of_one_sequence_do_not_outvote_three_distinct_ones(
    monkeypatch, groups, copied, varied, expected
):
    monkeypatch.setattr(passes, "MOST_GROUPS", groups)  # with one, only the weights can see to it
    middles = {f"copy{k}": copied for k in range(20)} | dict.fromkeys("abc", varied) | {"new": "F"}
    copies = ",".join(f"copy{k}:0" for k in range(20))
    tree = Tree.from_newick(f"((({copies}):0.2,((a:0.2,b:0.2):0,c:0.2):0):0.1,new:0.3);")
    texts = {name: f"WCHWYCWW{middle}WWCWFHWC" for name, middle in middles.items()}
    assert multiple_align(texts, guide_tree=tree).rows[-1] == f"WCHWYCWW{expected}WWCWFHWC"


def test_refinement_repairs_what_a_bad_guide_tree_does(rng):
    shares = []
    for _ in range(3):
        texts, sites = simulated(rng, AMINO_ACIDS, count=128, length=60, rate=0.1)
        tree = upgma(rng.random(128 * 127 // 2), [f"seq{k + 1}" for k in range(128)])
        rounds = (multiple_align(texts, guide_tree=tree, refine=count) for count in (0, 1))
        shares.append([share_of_true_pairs(alignment.rows, sites) for alignment in rounds])
    without, refined = np.mean(shares, axis=0)
    assert refined > without + 0.005


def test_consistency_between_groups_recovers_more(rng, monkeypatch):
    families = [simulated(rng, AMINO_ACIDS, length=80, rate=0.25) for _ in range(8)]

    def recovered():
        rows = [multiple_align(texts, refine=0).rows for texts, _ in families]
        return np.mean(list(map(share_of_true_pairs, rows, (sites for _, sites in families))))

    with_groups = recovered()
    monkeypatch.setattr(passes, "MOST_GROUPS", 1)
    assert with_groups > recovered() + 0.01


def test_threads_change_no_row_and_progress_reaches_each_total(rng):
    texts, _ = simulated(rng, AMINO_ACIDS, count=200, length=70, rate=0.06)
    told = []
    alone = multiple_align(texts, threads=1, progress=lambda *step: told.append(step))
    assert_sound(alone, texts)
    assert alone.rows == multiple_align(texts, threads=5).rows
    assert sum(done == total for done, total in told) == 2 and told[-1][0] == told[-1][1]


def test_an_error_in_one_merge_stops_the_others(rng, monkeypatch):
    calls, real = count(), merging.merged

    def failing(*arguments):
        if next(calls) == 20:
            raise MemoryError
        return real(*arguments)

    monkeypatch.setattr(merging, "merged", failing)
    with pytest.raises(MemoryError):
        multiple_align(simulated(rng, AMINO_ACIDS, count=64)[0], threads=2)


@pytest.mark.parametrize("letters", ["A", "AN", "ACGTN", "WX*U", AMINO_ACIDS])
def test_odd_sets_keep_every_residue(rng, letters):
    for _ in range(12):
        longest = int(rng.choice([3, 20, 400]))
        lengths = rng.integers(0, longest, rng.integers(2, 9))
        texts = [random_text(rng, length, letters) for length in lengths]
        assert_sound(multiple_align(texts, refine=int(rng.integers(3))), texts)


def test_a_compressed_file_has_the_format_of_its_inner_extension(tmp_path):
    MultipleAlignment({"a": "MKV", "b": "M-V"}).write(tmp_path / "x.FASTA.gz")
    assert gzip.decompress((tmp_path / "x.FASTA.gz").read_bytes()) == b">a\nMKV\n>b\nM-V\n"


def test_the_pilot_s_columns_and_the_groups_are_different_landmarks(rng, monkeypatch):
    """A merge walks two lists of links side by side, so each must rise by landmark."""
    seen = []

    def merged(one, other, links, *rest):
        seen.extend(side["landmark"] for side in links)
        return merges.merged(one, other, links, *rest)

    monkeypatch.setattr(merging, "merged", merged)
    length = multiple_align(simulated(rng, AMINO_ACIDS, length=60)[0]).length
    assert max(landmarks.max(initial=0) for landmarks in seen) > 2 * length
    assert all((np.diff(landmarks) >= 0).all() for landmarks in seen)
