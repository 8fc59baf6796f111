"""Splits that keep significant local hits together, against a search in both directions."""

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from gpualign import Aligner, IdentityWarning, InputError, read_sequences
from gpualign.aligner import prepare
from gpualign.clustering.components import Components, join_relatives
from gpualign.residues.alphabets import reverse_complement
from gpualign.search.judging import Judge
from gpualign.search.relatives import Relatives
from tests.support import GROUPS, mutated, random_text

pytestmark = pytest.mark.filterwarnings("ignore:related sequences must stay together")
DOMAINS = GROUPS / "domains.fa"


def mosaics(rng, count=40, domains=14):
    """Remote domains in random flanks, biased stretches, copies and an empty one."""
    pool = [random_text(rng, rng.integers(20, 50)) for _ in range(domains)]
    texts = []
    for _ in range(count):
        domain = mutated(rng, pool[rng.integers(domains)], rate=rng.uniform(0.1, 0.6))
        flanks = [random_text(rng, rng.integers(0, 70)) for _ in range(2)]
        texts.append(domain.join(flanks))
    texts += [random_text(rng, 70, "QQQQNNHSPA") for _ in range(5)]
    return [*texts, texts[0], texts[3], ""]


def significant(texts, max_evalue, **scheme):
    hits = Aligner(mode="local", **scheme).search(
        texts, None, None, max_evalue=max_evalue, correct_composition=True
    )
    linked = np.zeros((len(texts),) * 2, bool)
    linked[hits.query_indices, hits.target_indices] = True
    np.fill_diagonal(linked, False)
    return linked | linked.T


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("max_evalue", [1e-6, 1e-3, 0.5])
def test_the_relatives_are_those_of_a_search(seed, max_evalue):
    texts = mosaics(np.random.default_rng(seed))
    expected = significant(texts, max_evalue)
    relatives = Relatives(prepare(Aligner(), texts), max_evalue)
    candidates = relatives.candidates(np.arange(len(texts)))
    confirmed = relatives.confirmed(candidates)
    assert confirmed.any() and not confirmed.all()
    found = np.zeros_like(expected)
    found[candidates.queries[confirmed], candidates.targets[confirmed]] = True
    np.testing.assert_array_equal(found | found.T, expected)

    joined = Components(len(texts))
    join_relatives(joined, relatives, candidates)
    np.testing.assert_array_equal(joined.result(), connected_components(expected)[1])


def test_every_back_end_gives_the_same_split(backend, rng):
    texts = mosaics(rng, 20, 8)
    parts = Aligner(device=backend).split(texts, max_evalue=1e-3)
    assert not (significant(texts, 1e-3) & (parts[:, None] != parts)).any()
    assert parts.tolist() == Aligner(device="cpu").split(texts, max_evalue=1e-3).tolist()


def test_a_chain_of_domains_is_cut_between_them(rng):
    domains = [random_text(rng, 40) for _ in range(31)]
    texts = [random_text(rng, 150).join(domains[k : k + 2]) for k in range(30)]
    parts = Aligner().split(texts, shares=(0.5, 0.5), max_evalue=1e-3)
    kept = parts >= 0
    assert 1 <= (~kept).sum() <= 2
    assert not (significant(texts, 1e-3) & (parts[:, None] != parts))[kept][:, kept].any()


def test_identity_still_links_what_no_e_value_does():
    peptides = ["MKVLAG", "MKVLSG", "PPHCWE", "PPHCWD", "YYNRTQ", "YYNRTF"]
    for seed in range(5):
        parts = Aligner().split(peptides, 80, [1 / 3] * 3, seed=seed, max_evalue=1e-30)
        assert parts[::2].tolist() == parts[1::2].tolist()


def test_a_reversed_fragment_stays_with_its_gene(rng):
    genes = [random_text(rng, 300, "ACGT") for _ in range(8)]
    texts = genes + [reverse_complement(gene[40:100]) for gene in genes]
    aligner = Aligner(match=2, mismatch=-3, gap_open=7, gap_extend=2)
    parts = aligner.split(texts, 90, (0.5, 0.5), max_evalue=1e-6, both_strands=True)
    assert parts[:8].tolist() == parts[8:].tolist()


def test_a_family_is_joined_with_few_alignments(rng, monkeypatch):
    traced, aligned = [], Judge.aligned
    monkeypatch.setattr(
        Judge, "aligned", lambda self, pairs: traced.append(pairs.size) or aligned(self, pairs)
    )
    parents = [random_text(rng, 80) for _ in range(2)]
    texts = [mutated(rng, parent) + random_text(rng, 300) for parent in parents * 30]
    Aligner().split(texts, 90, (0.5, 0.5), max_evalue=1e-3)
    assert 58 <= sum(traced) < 2 * len(texts)


def test_python_warns_where_a_fragment_can_hide(rng, recwarn):
    with pytest.warns(IdentityWarning, match="leak between parts; max_evalue=0.001"):
        Aligner().split(read_sequences(DOMAINS))
    Aligner().split(read_sequences(DOMAINS), max_evalue=1e-3)
    Aligner().split([random_text(rng, 60 + k) for k in range(10)])
    assert not [one for one in recwarn if one.category is IdentityWarning]


def test_the_command_counts_the_leaks_and_the_option_stops_them(run):
    linked = significant(list(read_sequences(DOMAINS)), 1e-3)

    def leaks(done):
        parts = np.array([line.split("\t")[1] for line in done.stdout.splitlines()[1:]])
        return (linked & (parts[:, None] != parts)).sum() // 2

    done = run("split", DOMAINS)
    assert leaks(done) and f"the parts leak: {leaks(done)} pairs" in done.stderr
    assert "--max-evalue 0.001" in done.stderr
    done = run("split", DOMAINS, "--max-evalue", "1e-3")
    assert not leaks(done) and "warning" not in done.stderr


@pytest.mark.parametrize(
    ("scheme", "max_evalue", "cause"),
    [({}, 0, "above 0"), ({"match": 1, "mismatch": 0}, 1, "no E-values")],
)
def test_bad_input(globins, scheme, max_evalue, cause):
    with pytest.raises(InputError, match=cause):
        Aligner(**scheme).split(globins, max_evalue=max_evalue)
