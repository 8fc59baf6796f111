import re
import subprocess

import numpy as np
import pytest

from gpualign import Aligner, InputError, InputWarning, Sequences
from gpualign.matrices import SubstitutionMatrix, load, statistics
from gpualign.search.calibration import calibrate
from tests.support import AMINO_ACIDS, GLOBINS, REPRESSORS, mutated, program, random_text

ROBINSON = statistics(load("BLOSUM62")).frequencies
BLASTP = Aligner.preset("blastp")


def random_proteins(rng, count, length, shares=ROBINSON):
    return ["".join(rng.choice(list(AMINO_ACIDS), length, p=shares)) for _ in range(count)]


def biased(rng, length):
    return random_text(rng, length, "GGGPPPAEKQ")


def test_published_statistics(globins):
    hits = BLASTP.search(globins[:1], globins, None, max_evalue=1e-20)
    assert hits.statistics == (0.267, 0.041, "published")
    assert hits.target_indices.tolist() == [0, 1, 2, 3]
    assert round(hits.bit_scores[0]) == 303  # as blastp gives for the raw score 775
    assert np.isnan(Aligner().search(globins[:1], globins).evalues).all()
    with pytest.raises(InputError, match="local"):
        Aligner().search(globins, globins, max_evalue=1)


@pytest.mark.parametrize(
    ("matrix", "opening", "extension"), [("BLOSUM62", 11, 1), ("PAM70", 10, 1)]
)
def test_e_values_are_corrected_for_length_as_in_blastp(
    globins, tmp_path, matrix, opening, extension
):
    (target := tmp_path / "target.fa").write_text(f">t\n{globins[2]}\n")
    command = [program("blastp"), "-query", GLOBINS, "-subject", target, "-matrix", matrix]
    command += ["-gapopen", str(opening), "-gapextend", str(extension), "-comp_based_stats", "0"]
    lines = subprocess.check_output([*command, "-outfmt", "6 qseqid score evalue"], text=True)
    theirs = {(name, int(score)): float(e) for name, score, e in map(str.split, lines.splitlines())}
    aligner = Aligner(matrix, gap_open=opening + extension, gap_extend=extension, mode="local")
    hits = aligner.search(globins, globins[2])
    ours = dict(zip(zip(globins.names, hits.scores, strict=True), hits.evalues, strict=True))
    shared = ours.keys() & theirs.keys()
    assert len(shared) >= 5
    for hit in shared:
        assert ours[hit] == pytest.approx(theirs[hit], rel=0.03, abs=0)


def test_the_fit_comes_close_to_the_published_values(globins):
    lambda_, k, _ = calibrate(BLASTP.scheme(globins), None).statistics
    assert lambda_ == pytest.approx(0.267, rel=0.06)
    assert 0.5 < k / 0.041 * np.exp((0.267 - lambda_) * 60) < 2


@pytest.mark.parametrize("length", [40, 350])
@pytest.mark.parametrize("scheme", [("VTML160", 19, 2), ("BLOSUM62", 11, 1)], ids=str)
def test_e_values_predict_chance_hits(rng, scheme, length):
    texts = random_proteins(rng, 300, length)
    aligner = Aligner(scheme[0], gap_open=scheme[1], gap_extend=scheme[2], mode="local")
    hits = aligner.search(texts[:100], texts[100:], None, max_evalue=2)
    assert 1 < len(hits) / 100 < 4


def test_both_strands_double_the_e_values(rng):
    genes = [random_text(rng, 200, "ACGT") for _ in range(5)]
    aligner = Aligner(match=1, mismatch=-3, gap_open=7, gap_extend=2, mode="local")
    one, both = (aligner.search(genes[0][:60], genes, 1, both_strands=on) for on in (False, True))
    assert both.evalues[0] / one.evalues[0] == pytest.approx(2)


@pytest.mark.parametrize(
    ("aligner", "letters"),
    [
        (Aligner.preset("water"), "ACGT"),
        (Aligner.preset("water"), AMINO_ACIDS),
        (Aligner.preset("clustalw"), AMINO_ACIDS),
        *(
            (Aligner(name, mode="local"), AMINO_ACIDS)
            for name in ("PAM250", "BLOSUM50", "BLOSUM80")
        ),
    ],
    ids=str,
)
def test_e_values_are_withheld_where_chance_scores_grow_and_the_advice_works(rng, aligner, letters):
    texts = [random_text(rng, 60, letters) for _ in range(2)]
    with pytest.warns(InputWarning, match="no E-values") as caught:
        hits = aligner.search(texts[0], texts[1])
    assert hits.statistics is None and np.isnan([hits.evalues, hits.bit_scores]).all()
    with pytest.raises(InputError, match="E-values need"):
        aligner.search(texts[0], texts[1], max_evalue=1)
    advice = re.search(r"gap_open=([\d.]+), gap_extend=([\d.]+)", str(caught[0].message))
    matrix = aligner.scheme(texts).matrix
    advised = Aligner(matrix, gap_open=float(advice[1]), gap_extend=float(advice[2]), mode="local")
    if letters == AMINO_ACIDS:
        long = random_proteins(rng, 22, 3000)
    else:
        long = [random_text(rng, 3000, letters) for _ in range(22)]
    assert 0.1 < np.median(advised.search(long[:11], long[11:], 1).evalues) < 3


@pytest.mark.filterwarnings("ignore:the expected score")
def test_no_gap_costs_help_a_positive_expectation(globins):
    with pytest.warns(InputWarning, match="under any gap costs"):
        Aligner(match=5, mismatch=-0.1, mode="local").search(globins[:1], globins)


@pytest.mark.parametrize("corrects", [False, True])
def test_a_hit_at_exactly_the_largest_e_value_is_kept(globins, corrects):
    every = BLASTP.search(globins[:2], globins, None, correct_composition=corrects)
    for limit in every.evalues:
        hits = BLASTP.search(
            globins[:2], globins, None, max_evalue=limit, correct_composition=corrects
        )
        assert hits.evalues.tolist() == every.evalues[every.evalues <= limit].tolist()


def test_without_targets_every_query_meets_every_query(globins):
    hits = BLASTP.search(globins, None, None)
    assert len(hits) == 49
    assert hits.evalues.tolist() == BLASTP.search(globins, globins, None).evalues.tolist()


def test_the_fit_does_not_run_on_the_reference(globins, monkeypatch):
    from gpualign.engine import hardware

    opened = []
    real = hardware.open_devices
    monkeypatch.setattr(hardware, "open_devices", lambda *how: opened.append(how[0]) or real(*how))
    aligner = Aligner(gap_open=17, gap_extend=3, mode="local", device="numpy")
    assert aligner.search(globins[0], globins[1]).statistics.source == "fitted"
    assert opened.count("numpy") == 2  # the search, and its alignments


def test_the_fit_follows_the_frequencies_of_the_matrix(globins):
    table = load("BLOSUM62")
    found = []
    for shares in (None, np.ones(20), ROBINSON**2):
        matrix = SubstitutionMatrix(table.letters, table.values, frequencies=shares)
        aligner = Aligner(matrix, gap_open=14, gap_extend=1, mode="local")
        found.append(aligner.search(globins[0], globins[1]).statistics)
    assert [one.source for one in found] == ["published", "fitted", "fitted"]
    assert found[1] != found[2] == calibrate(aligner.scheme(globins), None).statistics


def test_shared_bias_is_warned_of_and_corrected(rng):
    pair = biased(rng, 300), biased(rng, 300)
    with pytest.warns(InputWarning, match="correct_composition=True"):
        plain = BLASTP.search(*pair)
    corrected = BLASTP.search(*pair, correct_composition=True)
    assert plain.evalues[0] < 1e-30 and corrected.evalues[0] > 0.01
    assert corrected.scores.tolist() == plain.scores.tolist()
    assert corrected.bit_scores[0] < 30


def test_at_rich_dna_is_corrected_too(rng):
    texts = [random_text(rng, 1500, "AAAATTTTCG") for _ in range(6)]
    aligner = Aligner(mode="local")
    with pytest.warns(InputWarning, match="biased composition"):
        aligner.search(texts[0], texts[1:], both_strands=True)
    hits = aligner.search(texts[0], texts[1:], both_strands=True, correct_composition=True)
    assert hits.evalues.min() > 0.01


def test_a_true_domain_survives_between_biased_flanks(rng, globins):
    query, target = (biased(rng, 600) + globins[k] + biased(rng, 600) for k in (0, 2))
    assert BLASTP.search(query, target, correct_composition=True).evalues[0] < 1e-20


def test_shuffled_proteins_find_nothing_and_real_ones_their_relatives(rng, proteins):
    by_bias = np.argsort([-np.bincount(list(text.encode())).max() / len(text) for text in proteins])
    targets = Sequences([proteins[k][:600] for k in by_bias[:120]])
    shuffled = ["".join(rng.permutation(list(text))) for text in targets]
    with pytest.warns(InputWarning, match="biased composition"):
        assert len(BLASTP.search(shuffled, targets, None, max_evalue=1e-3)) > 20
    options = {"max_evalue": 1e-3, "correct_composition": True}
    assert len(BLASTP.search(shuffled, targets, None, **options)) <= 1
    related = BLASTP.search([mutated(rng, text) for text in targets], targets, None, **options)
    assert (related.query_indices == related.target_indices).sum() >= 0.9 * len(targets)


def test_a_hit_that_the_correction_drops_gives_up_its_place(rng, globins):
    query = biased(rng, 400) + globins[0]
    targets = [biased(rng, 400), biased(rng, 400), globins[2], globins[3], globins[2]]
    options = {"max_evalue": 1e-3, "correct_composition": True}
    hits = BLASTP.search([globins[2], query], targets, 2, **options)
    assert hits.target_indices.tolist() == [2, 4, 2, 4]
    assert [one.score for one in hits.alignments] == hits.scores.tolist()


def test_the_command_corrects_composition(run, rng, tmp_path):
    for name in ("q.fa", "t.fa"):
        (tmp_path / name).write_text(f">{name}\n{biased(rng, 300)}\n")
    assert "use --correct-composition" in run("search", "q.fa", "t.fa").stderr
    assert float(run("search", "q.fa", "t.fa", "--correct-composition").stdout.split()[10]) > 0.01


def test_the_closing_line_of_a_search_leaves_out_its_calibration(run):
    options = "--gap-open", 13.25, "--gap-extend", 2, "--device", "numpy", "--top", 1
    said = run("search", REPRESSORS, REPRESSORS, *options).stderr
    # 237 ** 2 + 216 ** 2 are scored and aligned, and 237 * 216 scored once.
    assert "device numpy; 2.57e+05 cells" in said
