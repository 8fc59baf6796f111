"""Each recipe runs with no warning, and another program or the simulated truth judges it."""

import gzip
import re
import subprocess
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from Bio import Phylo, SeqIO
from Bio.Align import PairwiseAligner
from Bio.Data.IUPACData import ambiguous_dna_values

from tests.manual import follow
from tests.support import EXAMPLES, GLOBINS, PROTEINS, ROOT, peer, program

pytestmark = pytest.mark.filterwarnings("error::gpualign.IdentityWarning")
RECIPES = ROOT / "docs" / "recipes"


@pytest.fixture
def recipe(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def followed(name):
        page = RECIPES / f"{name}.md"
        notes, variables = follow(page)
        assert "warning" not in notes
        pictures = re.findall(r"!\[.*?\]\((.*?)\)", page.read_text())
        assert pictures and all(Path(picture).exists() for picture in pictures)
        return variables

    return followed


def records_in(path):
    with (gzip.open if str(path).endswith(".gz") else open)(path, "rt") as file:
        return list(SeqIO.parse(file, "fasta"))


def table(path):
    return peer("pandas").read_csv(path, sep="," if path.endswith(".csv") else "\t", index_col=0)


def groups(labels):
    return {frozenset(name for name in labels if labels[name] == one) for one in labels.values()}


def truth_in_headers(name):
    return {one.id: one.description.split("=")[-1] for one in records_in(EXAMPLES / name)}


def test_every_recipe_is_judged():
    assert all(f"test_{page.stem}" in globals() for page in RECIPES.glob("*.md"))


def test_clustalw(recipe):
    recipe("clustalw")
    ours, theirs = (Phylo.read(path, "newick") for path in ("globins.nwk", "globins.ph"))
    names = [leaf.name for leaf in ours.get_terminals()]
    for pair in combinations(names, 2):
        assert ours.distance(*pair) == pytest.approx(theirs.distance(*pair), rel=0.01)
    assert ours.root.clades[0].name == "LGB2_LUPLU"
    assert ours.common_ancestor("HBB_HUMAN", "HBB_HORSE").confidence > 95

    printed = subprocess.check_output(
        [program("clustalw"), f"-infile={GLOBINS}", "-outfile=a.aln", "-newtree=a.dnd"], text=True
    )
    scores = np.array(re.findall(r"\((\d):(\d)\) Aligned. Score: +(\d+)", printed), int)
    found = table("identity.tsv").to_numpy()[scores[:, 0] - 1, scores[:, 1] - 1]
    assert len(scores) == 21 and np.abs(np.floor(found) - scores[:, 2]).mean() < 1


def test_scores(recipe, rng):
    variables = recipe("scores")
    theirs, proteins = variables["theirs"], records_in(PROTEINS)
    scores = np.load("scores.npy")
    for i, j in rng.integers(len(proteins), size=(200, 2)):
        assert scores[i, j] == theirs.score(proteins[i].seq, proteins[j].seq)
    globins = variables["seqs"]
    assert variables["scores"].tolist() == [[theirs.score(a, b) for b in globins] for a in globins]


def test_split(recipe):
    recipe("split")
    assert Path("leaks.tsv").read_text() == ""
    assert [len(records_in(f"parts.{part}.fasta")) for part in ("train", "test")] == [640, 160]


def test_otus(recipe):
    recipe("otus")
    sources = truth_in_headers("amplicons.fasta.gz")
    assert groups(table("members.tsv")["cluster"].to_dict()) == groups(sources)
    genes = {one.id: one.seq.upper() for one in records_in(EXAMPLES / "rrna150.fasta.gz")}
    for otu in records_in("otus.fasta"):
        source = otu.description.split("=")[-1]
        reads = sum(int(name.split("=")[1]) for name in sources if sources[name] == source)
        assert otu.seq in genes[source] and otu.id.endswith(f";size={reads}")


def test_outbreak(recipe):
    recipe("outbreak")
    clusters = groups(table("clusters.tsv")["cluster"].to_dict())
    assert clusters == groups(truth_in_headers("outbreak.fasta.gz"))
    count = 'ape::dist.dna(ape::read.FASTA("aligned.fasta"), "N", pairwise.deletion=TRUE)'
    printed = subprocess.check_output([program("Rscript"), "-e", f"cat({count})"])
    snps = table("snps.tsv").to_numpy()
    assert snps[np.triu_indices(len(snps), 1)].tolist() == list(map(int, printed.split()))


def test_species(recipe):
    recipe("species")
    cuts = truth_in_headers("viruses.fasta.gz")
    genomes = {
        one.id: one.seq[-int(cuts[one.id]) :] + one.seq[: -int(cuts[one.id])]
        for one in records_in(EXAMPLES / "viruses.fasta.gz")
    }
    assert groups(table("species.tsv")["cluster"].to_dict()) == groups({k: k[:2] for k in genomes})
    identity = table("identity.csv")
    # Our scores, with a slight bonus that settles ties for the most identities, as we do.
    theirs = PairwiseAligner(
        match_score=5 + 2**-14, mismatch_score=-4, open_gap_score=-16, extend_gap_score=-4
    )
    for one, other in combinations(genomes, 2):
        assert (identity.loc[one, other] >= 75) == (one[0] == other[0])
    for other in "A1-b", "A3-a", "B2-a":
        counts = theirs.align(genomes["A1-a"], genomes[other])[0].counts()
        percent = 100 * counts.identities / (counts.identities + counts.mismatches)
        assert identity.loc["A1-a", other] == pytest.approx(percent, abs=0.05)


def test_receptors(recipe):
    variables = recipe("receptors")
    cells, close = variables["cells"], variables["close"]
    assert groups(cells["clonotype"].to_dict()) == groups(cells["true_clone"].to_dict())
    distance = peer("rapidfuzz.distance.Levenshtein").distance
    expected = [
        [one, other, -edits]
        for (one, a), (other, b) in combinations(cells["cdr3_aa"].items(), 2)
        if (edits := distance(a, b)) <= 1
    ]
    assert close[["query", "target", "score"]].to_numpy().tolist() == expected


def test_primers(recipe):
    mismatches, regex = recipe("primers")["mismatches"], peer("regex")
    sets = ambiguous_dna_values
    for primer in records_in(EXAMPLES / "primers.fasta"):
        pattern = "".join(
            f"[{''.join(code for code in sets if set(sets[code]) & set(sets[letter]))}]"
            for letter in primer.seq
        )
        for gene in records_in(EXAMPLES / "rrna150.fasta.gz"):
            both = f"{gene.seq} {gene.seq.reverse_complement()}".upper()
            edits = next(k for k in range(3) if regex.search(f"(?:{pattern}){{e<={k}}}", both))
            assert mismatches.loc[gene.id, primer.id] == edits


def kinds_of_transporter():
    proteins = records_in(EXAMPLES / "transporters.fasta")
    return {one.id: one.description.split()[-1] for one in proteins}


def blast_table(path):
    return [line.split("\t") for line in Path(path).read_text().splitlines()]


@pytest.mark.slow  # blastp is
def test_network(recipe):
    variables, kinds = recipe("network"), kinds_of_transporter()
    islands = variables["nx"].connected_components(variables["network"])
    assert sorted(sorted({kinds[name] for name in island}) for island in islands) == [
        ["CysA", "PotA"], ["EcfA"], ["MacB"], ["MetN"], ["MsbA"], ["RbsA"],
    ]  # fmt: skip
    assert len(blast_table("edges.tsv")) == variables["hits"].number_of_edges()
    theirs = [row for row in blast_table("blastp.tsv") if row[0] != row[1]]
    for ours, bits in (variables["hits"], 0), (variables["network"], 180):
        found = set(map(frozenset, ours.edges))
        expected = {frozenset(row[:2]) for row in theirs if float(row[11]) >= bits}
        assert len(found & expected) > 0.98 * len(found | expected)


def test_orthologues(recipe):
    recipe("orthologues")
    there, back = (
        {row[0]: row for row in blast_table(path)[::-1]} for path in ("there.tsv", "back.tsv")
    )
    theirs = [row for row in there.values() if back.get(row[1], [0, 0])[1] == row[0]]
    ours = blast_table("best.tsv")
    assert sorted(row[:2] for row in ours) == sorted(row[:2] for row in theirs)
    own, expected = (np.mean([float(row[2]) for row in rows]) for rows in (ours, theirs))
    assert own == pytest.approx(expected, abs=0.3)
    said = f"reciprocal best hits: {len(ours)}, on average {own:.2f} % identical"
    assert said in (RECIPES / "orthologues.md").read_text()


def test_graph(recipe):
    variables, kinds = recipe("graph"), list(kinds_of_transporter().values())
    labels, whole = variables["labels"], variables["DBSCAN"](eps=0.6, metric="precomputed")
    assert labels.tolist() == whole.fit_predict(variables["distances"]).tolist()
    clustered = {(label, kind) for label, kind in zip(labels, kinds, strict=True) if label >= 0}
    assert len(clustered) == labels.max() + 1 >= len(set(kinds)) and np.mean(labels < 0) < 0.05
