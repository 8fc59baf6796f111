import logging
import pickle

import pytest

from gpualign import Aligner, InputError, InputWarning
from gpualign.engine.job import Job
from tests.support import AMINO_ACIDS, MODES, mutated, random_text


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("letters", [AMINO_ACIDS + "XBU*", "acgtn", "ACGU"])
@pytest.mark.parametrize("gaps", [{}, {"gap_open": 2.5, "gap_extend": 0.5}, {"gap_open": 10**7}])
def test_a_plain_pair_gives_what_a_job_gives(mode, letters, gaps, rng, monkeypatch):
    queries = [random_text(rng, length, letters) for length in (30, 127, 255, 256, 700)]
    targets = [mutated(rng, query, letters)[3:] for query in queries]
    aligner = Aligner(mode=mode, ambiguous="missing", **gaps)
    expected = aligner.align_pairs(queries, targets)
    monkeypatch.delattr(Job, "start")
    for query, target, one in zip(queries, targets, expected, strict=True):
        score, found = aligner.score(query, target), aligner.align(query, target)
        assert (score, type(score)) == (one.score, type(one.score))
        assert vars(found) == vars(one) | {"query_name": "query", "target_name": "target"}
    assert pickle.loads(pickle.dumps(aligner)).score(query, target) == score


def test_a_doubtful_pair_still_gets_its_warning_or_error(globins):
    dna = "ACGTTGCA" * 4
    with pytest.raises(InputError, match=r"translate the DNA with gpualign\.translate"):
        Aligner().score(dna, globins[0])
    with pytest.raises(InputError, match="not a residue"):
        Aligner().align(globins[0] + "1", globins[0])
    with pytest.raises(InputError, match="not a nucleotide"):
        Aligner("NUC.4.4").score(globins[0], globins[1])
    with pytest.warns(InputWarning, match="matrix is for protein"):
        Aligner("BLOSUM62").score(dna, dna)
    with pytest.warns(InputWarning, match="gaps were dropped"):
        Aligner().score(dna + "-", dna)
    with pytest.warns(InputWarning, match="not negative"):
        Aligner(match=2, mismatch=1, mode="local").score(dna, dna)


def test_a_listening_log_does_not_close_the_short_path(globins, caplog, monkeypatch):
    caplog.set_level(logging.INFO)
    monkeypatch.delattr(Job, "start")
    assert Aligner().score(globins[0], globins[1]) == 645
