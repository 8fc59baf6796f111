"""Tables of hits and pairs, as other programs and libraries read them."""

import io
import subprocess
from pathlib import Path

import numpy as np
import pytest

import gpualign
from gpualign import Aligner, InputError, Pairs, plots, read_sequences
from gpualign.residues.alphabets import reverse_complement
from gpualign.writers import formats, tables
from tests.cli.catalogue import invoke
from tests.support import GLOBINS, peer, program

pytestmark = pytest.mark.usefixtures("awkward_files")
FIELDS = "qseqid sseqid pident length mismatch gapopen qstart qend sstart send score qlen slen"
FIELDS += " nident gaps positive ppos qseq sseq"


def rows_of(*words):
    done = invoke(*map(str, words), "-q")
    assert done.exit_code == 0, done.stderr
    return [line.split("\t") for line in done.stdout.splitlines()]


def test_columns_mean_what_they_mean_to_blastp():
    command = [program("blastp"), "-query", GLOBINS, "-subject", GLOBINS, "-comp_based_stats", "0"]
    printed = subprocess.check_output([*command, "-outfmt", f"6 {FIELDS} qcovhsp"], text=True)
    theirs = {tuple(row[-3:-1]): row for row in map(str.split, printed.splitlines())}
    ours = rows_of("search", GLOBINS, GLOBINS, "--preset", "blastp", "--columns", f"6 {FIELDS}")
    coverage = rows_of(
        "search", GLOBINS, GLOBINS, "--preset", "blastp", "--columns", "qcovhsp,scovhsp"
    )
    compared = 0
    for row, (of_query, of_target) in zip(ours, coverage, strict=True):
        if same_path := theirs.get(tuple(row[-2:])):
            compared += 1
            assert row == same_path[:-1] and abs(float(of_query) - int(same_path[-1])) <= 0.55
        assert float(of_target) == round(100 * (int(row[9]) - int(row[8]) + 1) / int(row[12]), 1)
    assert compared > 20


def test_the_minus_strand_and_missing_letters():
    gene = read_sequences("in.fa")[0]
    Path("q.fa").write_text(f">q its title\n{reverse_complement(gene[5:20] + 'NN' + gene[22:])}NN")
    words = "search", "q.fa", "in.fa", "--both-strands", "--top", 1, "--ambiguous", "missing"
    fields = "qstart,qend,sstart,send,sstrand,length,mismatch,gaps,qtitle"
    assert rows_of(*words, "--columns", fields) == [
        ["1", "45", "50", "6", "minus", "43", "0", "0", "q its title"]
    ]
    assert "unknown column 'qid'" in invoke("search", "in.fa", "--columns", "qid").stderr


@pytest.mark.parametrize(
    ("line", "by_default"),
    [
        ("search in.fa", False),
        ("nearest in.fa", True),
        ("distances in.fa --min-identity 70", True),
        ("distances in.fa --format long", True),
        ("scores in.fa --min-score 100", True),
        ("convert in.zarr --max-distance 0.3", True),
    ],
)
def test_titles_and_parquet(line, by_default, monkeypatch):
    monkeypatch.setattr(tables, "ROWS_AT_ONCE", 4)
    titles, *rows = rows_of(*line.split(), "--header")
    assert rows_of(*line.split(), "--no-header") == rows and len(rows) > 4
    assert rows_of(*line.split()) == [titles] * by_default + rows
    rows_of(*line.removesuffix("--format long").split(), "-o", "out.parquet")
    frame = peer("polars").read_parquet("out.parquet")
    assert frame.columns == titles and frame[:, :2].rows() == [tuple(row[:2]) for row in rows]
    assert all(kind.is_numeric() for kind in frame.dtypes[2:])
    np.testing.assert_allclose(frame[:, 2], [float(row[2]) for row in rows], atol=1e-3)


def test_an_empty_list_keeps_its_types_and_parquet_goes_down_a_pipe():
    done = invoke("scores", "in.fa", "--min-score", "9999", "--format", "parquet")
    read = peer("pyarrow.parquet").read_table(io.BytesIO(done.stdout_bytes))
    assert (len(read), list(map(str, read.schema.types))) == (0, ["string", "string", "int64"])


def test_every_format_has_its_own_writer():
    for kind in vars(formats).values():
        if isinstance(kind, formats.Formats):
            assert len(set(kind.writers.values())) == len(kind.names)
            drawn = set(kind.extensions.values()) - set(kind.names)
            assert drawn <= {*formats.DRAWN_FORMATS, "zarr"}


@pytest.mark.parametrize("listing", ["hits.tsv", "hits.csv", "hits.parquet"])
def test_listed_pairs_are_aligned_as_the_search_aligned_them(listing):
    files = "in.fa", "targets.fa"
    hits = rows_of("search", *files, "--top", 2, "--columns", "qseqid,sseqid,score,cigar")
    rows_of("search", *files, "--top", 2, "-o", listing)
    _, *rows = rows_of("align", *files, "--pairs", listing, "--mode", "local", "--format", "tsv")
    assert [[*row[:3], row[10]] for row in rows] == hits


def test_a_list_keeps_its_order_except_in_sam_and_names_its_faults():
    Path("list.txt").write_text("s1 s0\ns2 s0\ns1 s7\n")
    words = "align", "in.fa", "--pairs", "list.txt", "--format"
    assert [row[0] for row in rows_of(*words, "tsv")[1:]] == ["s1", "s2", "s1"]
    lines = [row[:2] for row in rows_of(*words, "sam") if row[0][0] != "@"]
    assert lines == [["s1", "0"], ["s1", "256"], ["s2", "0"]]
    assert "line 1 names 's0', which is not" in invoke(*words, "tsv", "targets.fa").stderr


def test_sequences_come_from_parquet_arrow_and_frames():
    arrow, polars, globins = peer("pyarrow"), peer("polars"), read_sequences(GLOBINS)
    names = ['with "quotes"', "a\ttab", "é", *globins.names[3:]]
    columns = {"embedding": [[0.5, 1.0]] * 7, "id": names, "size": range(7)}
    table = arrow.table(columns | {"sequence": arrow.array(list(globins)).dictionary_encode()})
    peer("pyarrow.parquet").write_table(table, "in.parquet", row_group_size=3)
    peer("pyarrow.feather").write_feather(table, "in.arrow")
    table.to_pandas().set_index("id").rename_axis(None).to_parquet("indexed.parquet")
    for source in "in.parquet", "in.arrow", table, polars.from_arrow(table), table.to_pandas():
        read = read_sequences(source)
        assert (read.names, list(read)) == (names, list(globins))
    assert read_sequences("indexed.parquet").names == names
    named = gpualign.Sequences(table["sequence"], table["id"])
    assert (named.names, list(named)) == (names, list(globins))
    assert list(gpualign.to_pandas(np.eye(7), table["id"]).index) == names
    Path("cut.parquet").write_bytes(Path("in.parquet").read_bytes()[:-9])
    with pytest.raises(InputError, match="cut or damaged Parquet"):
        read_sequences("cut.parquet")
    for frame in table, polars.from_arrow(table):
        with pytest.raises(InputError, match=r"read_sequences\(df\)") as refusal:
            Aligner().scores(frame)
        assert "set_index" not in str(refusal.value)


@pytest.mark.filterwarnings("ignore::gpualign.InputWarning")
def test_sparse_matrices_hold_zeros_and_both_orders():
    texts, aligner = read_sequences("in.fa"), Aligner()
    dense = aligner.distances(texts)
    graph = aligner.sparse_distances(texts, max_distance=0.1).to_scipy()
    is_listed = (dense <= 0.1 + 1e-9) & ~np.eye(len(texts), dtype=bool)
    assert (graph.nnz, graph.shape) == (is_listed.sum(), dense.shape) and (graph.data == 0).any()
    assert np.array_equal(graph.toarray(), dense * is_listed)
    assert aligner.nearest(texts[:2], texts).to_scipy().shape == (2, len(texts))

    glocal = Aligner(mode="glocal")
    scores, graph = glocal.scores(texts), glocal.sparse_scores(texts, min_score=99).to_scipy()
    assert np.array_equal(graph.toarray(), (scores - np.diag(scores.diagonal())) * (scores >= 99))
    scores, graph = aligner.scores(texts), aligner.search(texts, min_score=99).to_scipy()
    assert np.array_equal(graph.toarray(), (scores - np.diag(scores.diagonal())) * (scores >= 99))
    assert Pairs(*np.array([[0], [2], [7]])).to_scipy().toarray().tolist() == [[0, 0, 7]]


def test_a_histogram_counts_each_pair_once():
    globins, aligner = read_sequences(GLOBINS), Aligner.preset("blastp")
    hits, scores = aligner.search(globins, min_score=1), aligner.scores(globins)
    for given, values in (scores, hits.scores), (hits, hits.bit_scores), (-scores, -hits.scores):
        counts, edges, _ = plots.score_histogram(given).axes[0].patches[0].get_data()
        assert counts.tolist() == np.histogram(values, edges)[0].tolist() and counts.sum() == 21
    with pytest.raises(InputError, match="of the kind 'distance'"):
        plots.score_histogram(aligner.nearest(globins))
