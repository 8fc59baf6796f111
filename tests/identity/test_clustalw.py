"""Corrected distances and bootstraps against ClustalW's own."""

import re
import subprocess

import numpy as np
import pytest

from gpualign import (
    Aligner,
    IdentityWarning,
    InputError,
    InputWarning,
    MultipleAlignment,
    alignment_differences,
    alignment_distances,
    bootstrap_tree,
    multiple_align,
    open_store,
    read_distances,
)
from tests.msa.families import with_substitutions
from tests.support import AMINO_ACIDS, program, random_text

pytestmark = pytest.mark.filterwarnings("ignore:some pairs are too far apart")


def rows_that_differ_at(percent):
    return ["L" * 100, "K" * percent + "L" * (100 - percent)]


@pytest.mark.parametrize(
    ("percent", "printed"), [(75, 1.95), (80, 2.46), (85, 3.30), (86, 3.54), (90, 5.17), (94, 10)]
)
def test_the_distances_that_clustalw_prints(percent, printed):
    found = alignment_distances(rows_that_differ_at(percent), correction="clustalw")
    assert found[0, 1] == pytest.approx(printed, rel=0.015)


def test_where_its_three_parts_meet():
    def distance(percent, correction):
        return alignment_distances(rows_that_differ_at(percent), correction=correction)[0, 1]

    assert distance(74, "clustalw") == distance(74, "kimura")
    assert distance(93, "clustalw") == distance(93, "pam") / 100 < 10


# ClustalW 2.1 counts a change between C and T as a transversion, so the DNA here has no T.
@pytest.mark.parametrize("letters", [AMINO_ACIDS, "ACG"])
@pytest.mark.parametrize("deletion", ["pairwise", "complete"])
def test_a_distant_family_with_gaps(letters, deletion, rng, run, tmp_path):
    ancestor = random_text(rng, 400, letters)
    rates = np.linspace(0.05, 0.74 if letters == AMINO_ACIDS else 0.35, 12)
    rows = [with_substitutions(rng, ancestor, rate, letters) for rate in rates]
    rows = [with_substitutions(rng, row, 0.03, "-") for row in rows]
    MultipleAlignment(rows).write("rows.aln")
    flags = ["-infile=rows.aln", "-tree", "-outputtree=dist", "-kimura"]
    if deletion == "complete":
        flags.append("-tossgaps")
    subprocess.run([program("clustalw"), *flags], check=True, capture_output=True)
    options = "--aligned", "--correction", "clustalw", "--deletion", deletion
    run("distances", "rows.aln", *options, "-o", "ours.phy")
    ours, theirs = (read_distances(name).values for name in ("ours.phy", "rows.dst"))
    assert letters != AMINO_ACIDS or 2.5 < theirs.max() < 5.2
    np.testing.assert_allclose(ours, theirs, rtol=0.02, atol=0.0005)


def test_unaligned_dna_gets_the_two_parameter_distance(rng):
    gene = random_text(rng, 80, "ACGT")
    texts = [with_substitutions(rng, gene, 0.15) for _ in range(4)]
    found, expected = (Aligner().distances(texts, correction=name) for name in ("clustalw", "k2p"))
    np.testing.assert_array_equal(found, expected)


def test_a_threshold_where_the_correction_turns_back():
    """At 75 % of differences the distance is less than at 74.9 %."""
    texts = ["L" * 1000, *("K" * count + "L" * (1000 - count) for count in (749, 750))]
    aligner = Aligner(gap_open=100, device="cpu")
    pairs = aligner.sparse_distances(texts[:1], texts[1:], max_distance=1.96, correction="clustalw")
    assert pairs.targets.tolist() == [1]


def test_kimura_s_formula_warns_where_it_parts_from_clustalw():
    with pytest.warns(IdentityWarning, match='correction="clustalw"'):
        alignment_distances(rows_that_differ_at(76), correction="kimura")


def test_saturated_replicates_are_told_and_the_better_correction_holds_the_beta_globins(globins):
    alignment = multiple_align(globins)
    with pytest.warns(InputWarning) as told:
        bootstrap_tree(alignment, 100, correction="kimura")
    assert re.search(r'of 100 replicates .* correction="clustalw"', str(told[-1].message))
    tree = bootstrap_tree(alignment, 200, correction="clustalw")
    assert tree.parents[0] == tree.parents[1] and tree.support[tree.parents[0]] > 90


def test_complete_deletion(run, tmp_path):
    rows = ["ACGTA-GTAC", "TCG-ACGTNT", "TCGAAAGTAC"]
    assert alignment_differences(rows, condensed=True).tolist() == [2, 2, 2]
    assert alignment_differences(rows, deletion="complete", condensed=True).tolist() == [2, 1, 1]
    with pytest.raises(InputError, match="every column has a gap"):
        alignment_distances(["AC--", "--GT"], deletion="complete")

    MultipleAlignment(rows).write("rows.afa")
    command = "distances", "rows.afa", "--aligned", "-o", "d.zarr"
    for _ in range(2):
        run(*command, "--deletion", "complete", "--resume")
    assert open_store("d.zarr").values[0].tolist() == pytest.approx([0, 2 / 7, 1 / 8])
    assert "other inputs" in run(*command, "--resume", status=2).stderr
    assert "--overwrite" in run(*command, "--deletion", "complete", "--grow", status=2).stderr
    assert "--aligned" in run("tree", "rows.afa", "--deletion", "complete", status=2).stderr
