"""Input from, and results for, pandas, Biopython, Biotite and scikit-bio."""

import io
import pickle
import sys

import numpy as np
import pytest
from Bio import Align
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord

import gpualign
from gpualign import Aligner, InputError, InputWarning, Sequences, neighbor_joining, upgma
from gpualign.matrices import load
from tests.support import BLOSUM62, GLOBINS, peer, run_python


@pytest.fixture
def pd():
    return peer("pandas")


def test_a_frame_is_refused_and_a_series_brings_its_names(pd, globins):
    frame = pd.DataFrame({"name": globins.names, "sequence": list(globins)})
    with pytest.raises(InputError, match=r'df\["sequence"\]'):
        Aligner().distances(frame)
    assert Sequences(frame.set_index("name")["sequence"]) == globins
    assert Sequences(frame["sequence"]).names[0] == "seq1"
    assert Sequences(frame["sequence"][3:]).names[0] == "3"
    assert Sequences(pd.Series(["MKV", "MRV"], ["seq", "id"])).names == ["seq", "id"]
    with pytest.raises(InputError, match="'b' is float"):
        Sequences(pd.Series(["MKV", np.nan], ["a", "b"]))


def test_sequences_of_biotite_and_scikit_bio(globins):
    biotite, skbio = peer("biotite.sequence"), peer("skbio")
    for kind in (biotite.ProteinSequence, skbio.Protein):
        assert list(Sequences(kind(globins[0]))) == [globins[0]]
        assert list(Sequences(map(kind, globins))) == list(globins)
        assert Aligner().score(kind(globins[0]), kind(globins[1])) == 645
    assert Sequences(skbio.io.read(str(GLOBINS), "fasta", constructor=skbio.Protein)) == globins
    assert Sequences({"a": biotite.NucleotideSequence("ACGT")})["a"] == "ACGT"


@pytest.mark.parametrize(
    "given",
    ["globins.fasta", ["a.fa", "b.fa"], "data/Run1.FA.gz", str(GLOBINS), GLOBINS, [GLOBINS]],
    ids=range(6),
)
def test_a_files_name_is_not_aligned(given):
    with pytest.raises(InputError, match="read_sequences"):
        Aligner().distances(given)


def test_rows_with_dots_are_still_sequences():
    with pytest.warns(InputWarning, match="gaps were dropped"):
        assert list(Sequences(["MKV.FA", "mk..v.fa"])) == ["MKVFA"] * 2


def test_matrices_of_other_libraries(pd):
    tables = [
        BLOSUM62,
        peer("biotite.sequence.align").SubstitutionMatrix.std_protein_matrix(),
        peer("skbio").SubstitutionMatrix.by_name("BLOSUM62"),
        pd.DataFrame(np.array(BLOSUM62), list(BLOSUM62.alphabet), list(BLOSUM62.alphabet))[::-1],
    ]
    for table in tables:
        assert Aligner(table).score("MKWVHEL", "MRWIHDL") == 35
    with pytest.raises(InputError, match="single letters"):
        load(peer("Bio.Align.substitution_matrices").load("SCHNEIDER"))
    with pytest.raises(InputError, match="labelled by letters, not ndarray"):
        load(np.eye(4))


@pytest.mark.parametrize("build", [neighbor_joining, upgma])
def test_trees_take_labels(pd, globins, build):
    distances = Aligner().distances(globins)
    frame = gpualign.to_pandas(distances, globins)
    expected = build(distances, globins.names).newick()
    for labelled in (frame, frame[frame.columns[::-1]], gpualign.to_skbio(distances, globins)):
        assert build(labelled).newick() == expected
    assert build(frame, "abcdefg").names == list("abcdefg")
    assert build(pd.DataFrame(distances)).names[0] == "seq1"


def test_choosing_sequences(globins):
    assert globins["MYG_PHYCA"] == globins[globins.names.index("MYG_PHYCA")] == globins[np.int64(4)]
    expected = Sequences([globins[0], globins[2]], ["HBB_HUMAN", "HBA_HUMAN"])
    for chosen in ([0, 2], np.array([0, -5]), expected.names, np.isin(np.arange(7), [0, 2])):
        assert globins[chosen] == expected
    assert len(globins[[]]) == 0
    with pytest.raises(KeyError, match="no sequence is called 'x'"):
        globins["x"]
    with pytest.raises(IndexError):
        globins[[7]]


def test_a_progress_bar(globins, capsys):
    Aligner().distances(globins, progress=False)
    assert capsys.readouterr().err == ""
    Aligner().distances(globins, progress=True)
    shown = capsys.readouterr()
    assert shown.out == "" and "100 %" in shown.err.split("\r")[-1] and shown.err.count("\n") == 1
    with pytest.raises(InputError, match="progress is True"):
        Aligner().distances(globins, progress="yes")


def test_the_settled_scheme_is_public():
    aligner = Aligner(gap_open=20)
    scheme = aligner.scheme("ACGTACGT")
    assert (scheme.alphabet, scheme.matrix.name, scheme.gap_open) == ("nucleic", "NUC.4.4", 20)
    assert isinstance(scheme, gpualign.Scheme) and aligner.align("ACGT", "AGT").scheme == scheme


@pytest.mark.parametrize("aligner", [Aligner(), Aligner(match=1, mismatch=-1)], ids=str)
def test_a_pickled_alignment_is_small(globins, aligner):
    alignment = aligner.align(globins[0], globins[2])
    text = str(alignment)
    assert len(pickled := pickle.dumps(alignment)) < 2000
    assert pickle.loads(pickled) == alignment and str(pickle.loads(pickled)) == text


def test_frames_of_results(pd, globins, tmp_path):
    aligner = Aligner()
    frame = gpualign.to_pandas(aligner.scores(globins[:2], globins), globins[:2], globins)
    assert frame.shape == (2, 7) and frame.loc["HBB_HUMAN", "HBB_HORSE"] == 645
    square = gpualign.to_pandas(aligner.distances(globins, condensed=True), pd.Index(globins.names))
    assert square.equals(aligner.store(tmp_path / "d.zarr", globins).to_pandas())
    closest = ["HBB_HUMAN", "HBB_HORSE"]
    for pairs in (aligner.sparse_distances(globins, min_identity=80), aligner.nearest(globins)):
        row = pickle.loads(pickle.dumps(pairs)).to_pandas().iloc[0]
        assert row[["query", "target", "distance"]].tolist() == [*closest, 1 - 122 / 146]
    hits = Aligner.preset("blastp").search(globins[:1], globins, 3)
    row = hits.to_pandas().iloc[1]
    assert row[["query", "target", "score", "evalue"]].tolist() == [*closest, 645, hits.evalues[1]]
    assert hits.alignments.to_pandas()["gaps"].tolist() == [one.gaps for one in hits.alignments]
    members = aligner.clusters(globins, 80).to_pandas()
    assert members.iloc[1][["representative", "name"]].tolist() == closest
    assert members["is_representative"].sum() == 5
    with pytest.raises(InputError, match="names were given"):
        gpualign.to_pandas(np.zeros((3, 3)), globins)
    with pytest.raises(InputError, match="symmetric"):
        gpualign.to_skbio(aligner.scores(globins), globins)


def test_neither_library_is_needed(globins, monkeypatch):
    script = "import gpualign, sys; print({'pandas', 'skbio', 'matplotlib'} & set(sys.modules))"
    assert run_python("-c", script).stdout == "set()\n"
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(InputError, match="pip install pandas"):
        Aligner().nearest(globins).to_pandas()


ROWS = {"a": "MKWVTFISLLHC", "b": "MKWV--ISLLHC", "c": "MRWVTYISLMHC", "d": "MRWVTYLSL-HC"}


def holders_of_rows():
    """Each with whether it has names."""
    records = [SeqRecord(Seq(row), name) for name, row in ROWS.items()]
    fasta = "".join(f">{name}\n{row}\n" for name, row in ROWS.items())
    skbio, biotite = peer("skbio"), peer("biotite.sequence.align")
    proteins = [
        peer("biotite.sequence").ProteinSequence(row.replace("-", "")) for row in ROWS.values()
    ]
    return [
        (ROWS, True),
        (peer("pandas").Series(ROWS), True),
        (records, True),
        (Align.MultipleSeqAlignment(records), True),
        (Align.read(io.StringIO(fasta), "fasta"), True),
        (skbio.TabularMSA.read(io.StringIO(fasta), constructor=skbio.Protein), True),
        (gpualign.MultipleAlignment(ROWS.values(), ROWS), True),
        (
            biotite.Alignment(proteins, biotite.Alignment.trace_from_strings(list(ROWS.values()))),
            False,
        ),
        ([row.encode() for row in ROWS.values()], False),
    ]


def test_whatever_takes_rows_takes_them_from_any_holder():
    rows = list(ROWS.values())
    takers = [
        lambda given: gpualign.MultipleAlignment(given).rows,
        lambda given: gpualign.alignment_distances(given).tolist(),
        lambda given: gpualign.alignment_differences(given).tolist(),
        lambda given: gpualign.bootstrap_tree(given, 5).lengths.tolist(),
        lambda given: gpualign.multiple_align({"new": "MKWVTF"}, add_to=given).rows,
        lambda given: gpualign.sum_of_pairs(given),
        lambda given: gpualign.matrices.cut_blocks(given, 2),
    ]
    for given, has_names in holders_of_rows():
        assert [take(given) for take in takers] == [take(rows) for take in takers], type(given)
        names = list(ROWS) if has_names else ["seq1", "seq2", "seq3", "seq4"]
        assert gpualign.MultipleAlignment(given).names == names, type(given)
        assert gpualign.bootstrap_tree(given, 1).names == names
        with pytest.warns(InputWarning, match="gaps were dropped"):
            assert Sequences(given) == Sequences([row.replace("-", "") for row in rows], names)


def test_blocks_and_pairs_may_be_mappings():
    block = {"first": "ACGTACGT", "other": "ACGTACGA"}
    for take in (
        lambda given: gpualign.matrices.blosum_counts([given], None).counts,
        lambda given: gpualign.matrices.estimate_pam1([given], pseudocount=1).probabilities,
        lambda given: gpualign.matrices.pam_distances([given], model="nucleotide").distances,
    ):
        np.testing.assert_array_equal(take(block), take(list(block.values())))


def test_a_tree_takes_its_names_from_sequences(globins):
    assert gpualign.upgma(Aligner().distances(globins), globins).names == globins.names


@pytest.mark.parametrize("kind", ["numbers", "dates", "two levels", "repeated"])
def test_frames_keep_the_index_of_a_shuffled_series(pd, globins, kind):
    index = {
        "numbers": pd.RangeIndex(7),
        "dates": pd.date_range("2020-01-01", periods=7, tz="UTC"),
        "two levels": pd.MultiIndex.from_arrays([list("aaabbbc"), range(7)]),
        "repeated": pd.Index([1, 1, 2, 2, 3, 3, 4]),
    }[kind]
    frame = pd.DataFrame({"sequence": list(globins), "name": globins.names}, index)
    frame = frame.iloc[[4, 0, 6, 2, 5, 1, 3]].copy()
    aligner, series = Aligner(), frame["sequence"]
    for given in (series, Sequences(series)[:], Sequences(series, frame["name"])):
        clusters = aligner.clusters(given, 80)
        frame["cluster"] = clusters.to_pandas()["cluster"]
        assert frame["cluster"].tolist() == clusters.labels.tolist()
    for given in (series, Sequences(series), frame.index):
        square = gpualign.to_pandas(aligner.distances(series), given)
        pd.testing.assert_index_equal(square.index, frame.index)
        pd.testing.assert_index_equal(square.columns, frame.index)
    for result in (
        aligner.nearest(series),
        aligner.align_pairs(series, series),
        Aligner.preset("blastp").search(series, series, 1),
    ):
        assert result.to_pandas()["query"].tolist() == frame.index.tolist()
    assert set(aligner.clusters(series, 80).to_pandas()["representative"]) <= set(frame.index)


def test_pairs_have_a_size_and_still_unpack(globins):
    pairs = Aligner().sparse_distances(globins, min_identity=80)
    assert (pairs.size, len(pairs)) == (2, 3)


@pytest.mark.parametrize("index", [None, [7, 3, 9], ["x", "y", "z"]])
@pytest.mark.parametrize(
    ("title", "names"),
    [
        ("name", ["alpha", "beta", "gamma"]),
        ("gene", ["ACTB", "GAPDH", "MYC"]),
        ("species", ["Homo sapiens", "Mus musculus", "Danio rerio"]),
        ("protein", ["HBA_HUMAN", "P69905", "HBB_HORSE"]),
        ("sample", [10, 20, 30]),
    ],
)
def test_a_column_of_names_gives_the_labels(title, names, index):
    texts = ["MKVLEW", "MKILEW", "MKILDW"]
    frame = peer("pandas").DataFrame({title: names, "sequence": texts}, index)
    matrix, expected = gpualign.Aligner().distances(texts), list(map(str, names))
    assert gpualign.to_pandas(matrix, frame[title]).index.tolist() == expected
    assert list(gpualign.to_skbio(matrix, frame[title]).ids) == expected
    assert gpualign.neighbor_joining(matrix, frame[title]).names == expected
    figure = gpualign.plots.heat_map(matrix, frame[title])
    assert {text.get_text() for axes in figure.axes for text in axes.get_yticklabels()} >= {
        *expected
    }
    by_sequence = gpualign.to_pandas(matrix, frame["sequence"]).index.tolist()
    assert by_sequence == (index or ["seq1", "seq2", "seq3"])
