"""From a matrix that one already has to other formats and to clusters, judged by other programs."""

import io
import subprocess
from pathlib import Path

import numpy as np
import pytest
from Bio import Phylo
from Bio.Nexus import Nexus
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

import gpualign
from gpualign import Aligner, InputWarning, read_distances, read_sequences
from tests.support import DATA, GLOBINS, peer, program, with_warnings

pytestmark = pytest.mark.filterwarnings("ignore::gpualign.InputWarning")
ALL_PAIRS = DATA / "matrices" / "all_pairs.tsv"


@pytest.fixture
def many(run, proteins):
    """More than a line of .dst holds."""
    some = proteins[:11]
    Path("in.fa").write_text("".join(f">p_{k}\n{text}\n" for k, text in enumerate(some)))
    run("distances", "in.fa", "--denominator", "longest", "-o", "d.tsv")
    return Aligner().distances(some, denominator="longest")


def in_r(expression):
    printed = subprocess.check_output([program("Rscript"), "-e", f"cat({expression})"], text=True)
    return printed.split()


def test_nexus_for_r_and_biopython(run, many):
    run("convert", "d.tsv", "-o", "d.nex")
    read = "phangorn::read.nexus.dist('d.nex')"
    np.testing.assert_allclose(np.array(in_r(read), float), squareform(many), atol=1e-6)
    parsed = Nexus.Nexus("d.nex")
    (distances,) = parsed.unknown_blocks  # it knows the taxa's, and keeps the other's commands
    assert parsed.ntax == 11 and distances.title == "distances"
    assert distances.commandlines[-1][-1].split()[:3] == ["MATRIX", "'p_0'", "0.000000"]


def test_dst_for_clustalo_and_pim_for_ape(run, many):
    run("convert", "d.tsv", "-o", "d.dst", "-o", "d.pim")
    words = "-i in.fa --distmat-in=d.dst --guidetree-out=guide.dnd -o out.afa"
    subprocess.run([program("clustalo"), *words.split()], check=True)
    nearest = np.argwhere(many == squareform(many).min())[0]
    guide = Phylo.read("guide.dnd", "newick")
    assert guide.common_ancestor([f"p_{k}" for k in nearest]).count_terminals() == 2
    table = "as.matrix(read.table('d.pim')[, -(1:2)])"
    np.testing.assert_allclose(np.array(in_r(table), float), 100 * (1 - many.ravel()), atol=0.006)
    (length,) = in_r(f"sum(ape::nj(1 - {table} / 100)$edge.length)")
    assert float(length) == pytest.approx(gpualign.neighbor_joining(many).lengths.sum(), abs=0.01)


def test_pim_and_dst_have_clustalw_s_layout(run, many):
    subprocess.run(
        [program("clustalw"), "-infile=in.fa", "-quiet"], check=True, capture_output=True
    )
    words = "-infile=in.aln -tree -pim -outputtree=dist -quiet"
    subprocess.run([program("clustalw"), *words.split()], check=True, capture_output=True)
    for ending in "pim", "dst":
        run("convert", f"in.{ending}", "-o", f"ours.{ending}")
        theirs, ours = (
            Path(f"{name}.{ending}").read_text().splitlines() for name in ("in", "ours")
        )
        assert [len(line.split()) for line in ours[3:]] == [
            len(line.split()) for line in theirs[3:]
        ]
        np.testing.assert_allclose(
            *(read_distances(f"{n}.{ending}").values for n in ("in", "ours"))
        )


@pytest.mark.parametrize("ending", ["nex", "meg", "dst", "pim", "csv", "parquet", "npy", "phy"])
@pytest.mark.parametrize("count", [2, 5])
def test_each_format_is_read_back_with_awkward_names(run, ending, count):
    names = ["it's", "=a b", "[c];#", "7", "é_x"][:count]
    values = squareform(np.arange(1, 11)[: count * (count - 1) // 2] / 20)
    gpualign.to_pandas(values, names).to_csv("in.csv")
    run("convert", "in.csv", "-o", f"out.{ending}")
    read = read_distances(f"out.{ending}")
    np.testing.assert_allclose(read.values, values, atol=1e-9)
    assert read.names == names or ending not in ("nex", "csv", "parquet")


def test_a_formula_in_a_tsv_is_told(run):
    Path("in.fa").write_text(">=SUM(A1)\nACGT\n>b\nACGA\n")
    for line in "distances", "nearest", "cluster", "search", "align --format tsv":
        assert "for a formula" in run(*line.split(), "in.fa").stderr
    assert (
        "formula" not in run("distances", "in.fa", "--both-strands", "--format", "long-csv").stderr
    )


def test_what_a_format_cannot_hold_is_refused(run):
    for line, cause in (
        ("distances --correction poisson -o d.pim", "corrected distances"),
        ("distances --identity -o d.nex", "holds distances"),
        ("scores -o d.dst", "holds distances"),
        ("distances --mode glocal -o d.meg", "not symmetric"),
    ):
        assert cause in run(*line.split(), GLOBINS, status=2).stderr


@pytest.mark.parametrize("method", ["single", "complete"])
def test_the_clusters_of_a_matrix_are_scipy_s(run, rng, method):
    values = squareform(rng.permutation(190) / 200 + 0.002)
    frame = gpualign.to_pandas(values, [f"s{k}" for k in range(20)])
    frame.to_csv("d.csv")
    (100 - 100 * frame).to_csv("identity.csv")
    expected = fcluster(
        linkage(squareform(values), method), 0.06 if method == "single" else 0.5, "distance"
    )
    limit = 0.06 if method == "single" else 0.5
    for words in (
        ("d.csv", "--max-distance", limit),
        ("identity.csv", "--min-identity", 100 - 100 * limit),
    ):
        table = peer("pandas").read_csv(
            io.StringIO(run("cluster", *words, "--linkage", method).stdout), sep="\t"
        )
        assert (
            2
            < len(set(zip(table.cluster, expected, strict=True)))
            == max(expected)
            == table.cluster.nunique()
        )
    assert "either --max-distance" in run("cluster", "d.csv", status=2).stderr
    assert "holds sequences" in run("cluster", GLOBINS, "--max-distance", 0.1, status=2).stderr


def test_a_list_of_every_pair_is_cut_by_its_values(run):
    Path("st.fa").write_text("".join(f">st{k}\n{'ACGT' * k}\n" for k in range(1, 5)))
    words = "st.fa", "--pairs", ALL_PAIRS
    assert "holds every pair" in run("cluster", *words).stderr
    done = run("cluster", *words, "--max-distance", 30)
    assert [row.split()[1::2] for row in done.stdout.splitlines()[1:]] == [
        ["1", "15"], ["1", "0"], ["0", "11"], ["0", "0"],
    ]  # fmt: skip
    assert "warning" not in done.stderr
    parts = run("split", *words, "--max-distance", 30, "--shares", "0.5,0.5").stdout.split()[3::2]
    assert parts[0] == parts[1] != parts[2] == parts[3]

    sequences, frame = read_sequences("st.fa"), peer("pandas").read_csv(ALL_PAIRS, sep="\t")
    identities = frame.assign(distance=100 - frame.distance).rename(columns={"distance": "ANI"})
    untitled = identities.to_csv(sep="\t", header=False, index=False)
    for given, limit in (frame, 30), (identities, 0.3), (io.StringIO(untitled), 0.3):
        found, said = with_warnings(
            lambda given=given, limit=limit: gpualign.clusters_from_pairs(
                given, sequences, max_distance=limit
            ),
            InputWarning,
        )
        assert found.labels.tolist() == [1, 1, 0, 0] and bool(said) == (limit < 1)
    with pytest.raises(gpualign.InputError, match="does not say what its values are"):
        gpualign.clusters_from_pairs(io.StringIO("st1 st2 97 5\n"), sequences, max_distance=3)
    with pytest.warns(InputWarning, match="keeps every pair"):
        gpualign.clusters_from_pairs(identities, sequences, max_distance=30, values="identity")
