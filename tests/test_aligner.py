import io
import logging
import math
import re
import subprocess
from itertools import combinations

import numpy as np
import pytest
from Bio.Align import substitution_matrices
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord
from scipy.spatial.distance import squareform

import gpualign
from gpualign import Aligner, InputError, InputWarning, Sequences, read_sequences
from gpualign.matrices import SubstitutionMatrix
from tests.support import (
    BLOSUM62,
    GLOBINS,
    MODES,
    NUC44,
    REPRESSORS,
    RRNA,
    Oracle,
    family,
    mutated,
    program,
    random_text,
)


def test_published_scores(backend, globins):
    linear = Aligner(match=1, mismatch=-1, gap_open=2, gap_extend=2, device=backend)
    alignment = linear.align("TCGCA", "TCCA")
    assert (alignment.score, alignment.query_aligned, alignment.target_aligned) == (
        2,
        "TCGCA",
        "TC-CA",
    )

    no_gaps, pair = (
        {"gap_open": 1000, "gap_extend": 1000, "device": backend},
        ("aagtttcttg", "aaactccctg"),
    )
    assert Aligner(match=1, mismatch=-1, **no_gaps).score_pairs(*pair) == [2]
    assert Aligner("TRANSITION", **no_gaps).score_pairs(*pair) == [4]

    default = Aligner(device=backend)
    assert default.scores("GCPWDPWC", "KNLRRITRKIIHIIKKYG") == [[-34]]
    assert default.scores(globins[0], globins).tolist() == [[775, 645, 281, 263, 78, 93, 18]]
    assert default.identities(globins[0], globins).tolist() == [[146, 122, 64, 63, 37, 35, 28]]

    repressors = read_sequences(REPRESSORS)
    assert Aligner.preset("needle", device=backend).score_pairs(*repressors) == [312.0]
    assert Aligner.preset("water", device=backend).score_pairs(*repressors) == [321.5]


def test_result_types():
    assert Aligner().scores(["MKV", "MKL"]).dtype == np.int64
    assert Aligner(gap_open=11.0, gap_extend=1.0).scores(["MKV"]).dtype == np.int64
    assert Aligner(gap_extend=0.5).scores(["MKV"]).dtype == np.float64
    assert Aligner().scores([]).shape == (0, 0)
    assert Aligner().distances(["MKV"], []).shape == (1, 0)
    assert len(Aligner().align_pairs([], [])) == len(Aligner().score_pairs([], [])) == 0


def test_every_kind_of_input_gives_the_same_result():
    texts = ["MKVLA", "MRVLW"]
    expected = Aligner().scores(texts)
    for given in (
        (text.lower() for text in texts),
        [text.encode() for text in texts],
        dict(zip("ab", texts, strict=True)),
        [Seq(text) for text in texts],
        [SeqRecord(Seq(text), id=text) for text in texts],
        np.array(texts),
        ["MK VLA\n", "MRVLW"],
    ):
        np.testing.assert_array_equal(Aligner().scores(given), expected)
    with pytest.warns(InputWarning, match="one sequence with no name"):
        assert Aligner().scores("MKVLA").shape == Aligner().scores(Seq("MKVLA")).shape == (1, 1)
    assert Sequences({"x": "acg"}).names == ["x"]
    with pytest.warns(InputWarning, match="gaps"):
        assert list(Sequences(["MK-V"])) == ["MKV"]


@pytest.mark.parametrize(
    ("denominator", "size"),
    [("shortest", min), ("longest", max), ("mean", lambda a, b: (a + b) / 2)],
)
@pytest.mark.parametrize("mode", MODES)
def test_distances(rng, mode, denominator, size):
    sequences = family(rng, [0, 0, 1, 30, 41, 55])
    counts = Oracle(BLOSUM62, 11, 1, mode).identities(sequences)
    expected = [
        [
            0 if i == j else 1 - counts[i, j] / size(len(a), len(b)) if a and b else 1
            for j, b in enumerate(sequences)
        ]
        for i, a in enumerate(sequences)
    ]
    np.testing.assert_allclose(
        Aligner(mode=mode).distances(sequences, denominator=denominator), expected, atol=1e-15
    )


@pytest.mark.parametrize("mode", ["global", "semiglobal", "local"])
def test_path_denominators_are_symmetric_and_count_columns(backend, rng, mode):
    sequences = ["", *(random_text(rng, length, "ACGT") for length in (5, 5, 9, 12, 12, 12, 20))]
    aligner = Aligner(match=1, mismatch=-1, gap_open=1, gap_extend=1, mode=mode, device=backend)
    for denominator in ("alignment", "aligned"):
        square = aligner.distances(sequences, denominator=denominator)
        across = aligner.distances(sequences[::-1], sequences, denominator=denominator)[::-1]
        for i, j in combinations(range(len(sequences)), 2):
            found = aligner.align(
                *sorted((sequences[i], sequences[j]), key=lambda text: (len(text), text))
            )
            paired = found.length - found.gaps
            columns = found.length if mode == "local" else len(sequences[i] + sequences[j]) - paired
            expected = 1 - found.identities / max(
                1, paired if denominator == "aligned" else columns
            )
            assert square[i, j] == square[j, i] == across[i, j] == across[j, i] == expected


def test_corrections_and_saturation():
    proteins, genes = ["MKVLAWHEDC", "MKVLAWHRRR"], ["ACGTACGTAC", "ACGTACGTCA"]
    aligner = Aligner(gap_open=100)
    assert aligner.distances(proteins, correction="poisson")[0, 1] == pytest.approx(-math.log(0.7))
    assert aligner.distances(proteins, correction="kimura")[0, 1] == pytest.approx(
        -math.log(1 - 0.3 - 0.018)
    )
    assert aligner.distances(proteins, correction="jukes-cantor")[0, 1] == pytest.approx(
        -0.95 * math.log(1 - 0.3 / 0.95)
    )
    assert aligner.distances(genes, correction="jukes-cantor")[0, 1] == pytest.approx(
        -0.75 * math.log(1 - 0.2 / 0.75)
    )
    for correction, cap in (("kimura", 10), ("poisson", 10), ("jukes-cantor", 10), ("pam", 1000)):
        with pytest.warns(InputWarning, match="too far apart"):
            assert aligner.distances(["WWWW", "DDDD"], correction=correction).tolist() == [
                [0, cap],
                [cap, 0],
            ]


def test_condensed_form(rng):
    sequences = family(rng, rng.integers(0, 50, 90))
    for method in (Aligner().scores, Aligner().identities, Aligner().distances):
        np.testing.assert_array_equal(
            method(sequences, condensed=True), squareform(method(sequences), checks=False)
        )
    with pytest.raises(InputError, match="symmetric"):
        Aligner(mode="glocal").scores(sequences, condensed=True)


@pytest.mark.parametrize("mode", ["global", "glocal"])
@pytest.mark.parametrize("split", [None, 7, 60])
def test_thresholds_equal_filtering_the_matrix(rng, mode, split):
    sequences, aligner = family(rng, rng.integers(0, 50, 70)), Aligner(mode=mode, device="cpu")
    inputs = [sequences] if split is None else [sequences[:split], sequences[split:]]
    scores, distances = aligner.scores(*inputs), aligner.distances(*inputs)
    listed = np.ones(scores.shape, bool) if split else ~np.eye(70, dtype=bool)
    listed = np.triu(listed) if mode == "global" and not split else listed
    for found, matrix, keep in (
        (aligner.sparse_scores(*inputs, min_score=20), scores, scores >= 20),
        (aligner.sparse_distances(*inputs, max_distance=0.3), distances, distances.round(9) <= 0.3),
        (aligner.sparse_distances(*inputs, min_identity=60), distances, distances.round(9) <= 0.4),
    ):
        assert 0 < len(found.values) < listed.sum()
        np.testing.assert_array_equal(found, [*np.nonzero(keep & listed), matrix[keep & listed]])


def test_letters():
    assert Aligner().identities("ACGUACGU", "acgtacgt") == 8
    assert Aligner().scores("ACGTACGTRN", "ACGTACGTAC") == Oracle(NUC44, 16, 4, "global").scores(
        ["ACGTACGTRN"], ["ACGTACGTAC"]
    )
    assert Aligner().scores("MKUOJ", "MKCKL") == Aligner().scores("MKXXX", "MKCKL")
    assert Aligner().identities("MKU", "MKO") == 2
    gonnet = substitution_matrices.load("GONNET1992")
    assert Aligner("GONNET1992").scores("X", "W")[0, 0] == round(np.mean(gonnet["W"]), 1)
    asymmetric = SubstitutionMatrix("AB", [[1, 7], [-3, 1]])
    assert Aligner(asymmetric).scores(["A", "B"]).tolist() == [[1, 7], [-3, 1]]


@pytest.mark.parametrize(
    ("texts", "alphabet"),
    [
        (["MUGAUCLLUKGUAU", "GAUCU"], "protein"),
        (["ACGT" + "N" * 90], "nucleic"),
        (["ACGUACGUUGCARYK"], "nucleic"),
        (["GATTACA", "MKVLWEEF"], "protein"),
    ],
)
def test_alphabet_detection(texts, alphabet, caplog):
    with caplog.at_level(logging.INFO, "gpualign"):
        Aligner().scores(texts)
    assert caplog.messages[-1].startswith(alphabet)


def test_mixed_up_alphabets():
    dna, protein = "ACGTTGCATGCATGCCGTAGCTAG", "MKVLAWEEFHILPQRSTMKV"
    with pytest.raises(InputError, match="queries are protein and the targets are nucleic acid"):
        Aligner().scores(protein, dna)
    with pytest.warns(InputWarning, match="looks like DNA"):
        Aligner("BLOSUM62").scores([dna])
    with pytest.raises(InputError, match="'seq1', position 4: 'L' is not a nucleotide"):
        Aligner("NUC.4.4").scores([protein])
    with pytest.warns(InputWarning, match="expected score"):
        Aligner("IDENTITY", mode="local").scores([protein])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Aligner(gap_open=-11), "set gap_open to 11"),
        (lambda: Aligner(gap_open=1, gap_extend=2), "set gap_open to 3"),
        (lambda: Aligner(gap_extend=20).scores("MKV"), r"gap_open \(11\) is below"),
        (lambda: Aligner(gap_open=math.nan), "finite"),
        (lambda: Aligner(gap_extend=math.pi).scores(["MKV"]), "six decimals"),
        (lambda: Aligner(gap_open=1e17).scores(["MKV"]), "too large"),
        (lambda: Aligner(match=1), "both match and mismatch"),
        (lambda: Aligner(match=1, mismatch=2), "signed"),
        (lambda: Aligner("BLOSUM62", match=1, mismatch=-1), "not both"),
        (lambda: Aligner("BLOSSUM62"), "did you mean BLOSUM62"),
        (lambda: Aligner("NUC.4.4", alphabet="protein"), "nucleic matrix"),
        (lambda: Aligner(mode="overlap"), "semiglobal"),
        (lambda: Aligner(device="gpu"), "cuda"),
        (lambda: Aligner(threads=0), "at least 1"),
        (lambda: Aligner.preset("blast"), "blastp"),
        (lambda: Aligner().scores(["MK1V"]), "'seq1', position 3: '1'"),
        (lambda: Aligner().scores(["MKV", None]), "NoneType"),
        (lambda: Aligner().scores(GLOBINS), "read_sequences"),
        (lambda: Aligner().score_pairs(["A"], ["A", "C"]), "as many"),
        (lambda: Aligner().align(["A", "C"], "A"), "one sequence"),
        (lambda: Aligner().distances(["A"], denominator="least"), "shortest"),
        (lambda: Aligner().distances(["A"] * 600_000), "needs 2.9 TB"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_progress_rises_to_its_total_and_can_cancel(proteins):
    calls = []
    Aligner(device="cpu", threads=2).scores(
        proteins[:150], progress=lambda *call: calls.append(call)
    )
    done, totals = zip(*calls, strict=True)
    assert len(calls) > 3 and list(done) == sorted(done) and {done[-1]} == set(totals)

    with pytest.raises(ZeroDivisionError):
        Aligner(device="cpu").scores(proteins, progress=lambda done, total: 1 / (done == 0))


@pytest.mark.parametrize("mode", MODES)
def test_real_sequences(mode, proteins):
    few, oracle, aligner = (
        list(proteins[:6]),
        Oracle(BLOSUM62, 11, 1, mode),
        Aligner(mode=mode, device="cpu"),
    )
    many = [text for text in proteins[:70] if set(text) <= set(BLOSUM62.alphabet)]
    np.testing.assert_array_equal(aligner.scores(many)[:6], oracle.scores(few, many))
    np.testing.assert_array_equal(aligner.identities(many)[:6], oracle.identities(few, many))
    genes = list(read_sequences(RRNA)[:34])
    np.testing.assert_array_equal(
        aligner.identities(genes)[:1], Oracle(NUC44, 16, 4, mode).identities(genes[:1], genes)
    )


def test_a_40_kb_pair_far_past_16_bits(rng):
    query = random_text(rng, 40_000, "ACGT")
    target, aligner = mutated(rng, query, "ACGT", 0.05), Aligner(device="cpu")
    oracle = Oracle(NUC44, 16, 4, "global")
    score, identities = divmod(oracle._packed([query], [target], 1 << 16)[0, 0], 1 << 16)
    assert aligner.score_pairs(query, target) == score > 150_000
    alignment = aligner.align(query, target)
    assert (alignment.score, oracle.rescore(alignment), alignment.identities) == (
        score,
        score,
        identities,
    )


def clustalw_percentages(sequences, folder, kind):
    (folder / "in.fa").write_text("".join(f">s{k}\n{text}\n" for k, text in enumerate(sequences)))
    command = [program("clustalw"), "-infile=in.fa", "-align", f"-type={kind}"]
    printed = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    return np.array(re.findall(r"Aligned\. Score:\s+(\d+)", printed), float)


@pytest.mark.parametrize("kind", ["protein", "dna"])
def test_clustalw_preset_tracks_clustalw(kind, globins, tmp_path):
    sequences = (
        [*globins, *read_sequences(REPRESSORS)]
        if kind == "protein"
        else [text[:700] for text in read_sequences(RRNA)[:10]]
    )
    ours = 100 - 100 * Aligner.preset("clustalw").distances(sequences, condensed=True)
    assert (
        np.abs(np.floor(ours + 1e-9) - clustalw_percentages(sequences, tmp_path, kind)).mean() < 1
    )


def test_every_public_name_has_a_docstring():
    for module in (gpualign, gpualign.matrices):
        for name in module.__all__:
            public = getattr(module, name)
            members = (
                [member for key, member in vars(public).items() if key[0] != "_"]
                if isinstance(public, type)
                else []
            )
            callables = [
                member for member in members if callable(member) or isinstance(member, property)
            ]
            assert all(item.__doc__ for item in (public, *callables)), name


def test_the_library_prints_nothing(capfd):
    Aligner().distances(read_sequences(io.StringIO(">a\nMKV\n>b\nMRV\n")))
    assert capfd.readouterr() == ("", "")
