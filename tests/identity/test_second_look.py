"""Clean families are spoilt in each way, from slightly to grossly.

Every result must be the clean one, or come with a warning whose advice gives the clean one.
"""

import re
from typing import NamedTuple

import numpy as np
import pytest

import gpualign
from gpualign import Aligner, IdentityWarning, read_sequences
from gpualign.residues.alphabets import reverse_complement
from tests.support import (
    AMINO_ACIDS,
    DATA,
    EXAMPLES,
    mutated,
    random_text,
    run_python,
    with_warnings,
)

pytestmark = pytest.mark.filterwarnings("error::gpualign.IdentityWarning")
CASES = DATA / "identity"
LETTERS = {"dna": "ACGT", "protein": AMINO_ACIDS}
LENGTH = 200
COUNTS = [3, 40, 400, pytest.param(5000, marks=pytest.mark.slow)]


def substituted(rng, text, letters, rate):
    changed = np.array(list(text))
    places = rng.random(len(text)) < rate
    changed[places] = rng.choice(list(letters), places.sum())
    return "".join(changed)


def families(rng, count, letters, rate=0.02, length=LENGTH, size=50):
    """Unrelated families of one length, in turns. Relatives differ by substitutions alone."""
    ancestors = [random_text(rng, length, letters) for _ in range(-(-count // size))]
    return [substituted(rng, ancestors[k % len(ancestors)], letters, rate) for k in range(count)]


def advice_in(message):
    """As keyword arguments."""
    advised = message.rpartition("; name ")[2].partition(", or ")[0]
    return {name: eval(value) for name, value in re.findall(r"(\w+)=(\S+)", advised)}


class Spoilt(NamedTuple):
    """The sequence `odd` was made from its `twin`, from which it is truly `distance` apart."""

    texts: list[str]
    odd: int
    twin: int
    distance: float
    tolerance: float


def masked(rng, text, kind, strength):
    letters, count = np.array(list(text)), max(1, int(strength * len(text)))
    places = rng.choice(len(text), count, replace=False)
    if rng.random() < 0.5:
        places = rng.integers(len(text) - count) + np.arange(count)
    letters[places] = "N" if kind == "dna" else "X"
    return "".join(letters), 0, 1e-9


def cut(rng, text, kind, strength):
    count = max(1, int(strength * len(text)))
    start = rng.choice([0, rng.integers(len(text) - count), len(text) - count])
    return text[:start] + text[start + count :], count / len(text), 0.05


def turned(rng, text, kind, strength):
    changed = substituted(rng, text, "ACGT", strength / 8)
    distance = np.mean([a != b for a, b in zip(text, changed, strict=True)])
    return reverse_complement(changed), distance, 1e-9


def spoilt(distortion, kind, count, strength):
    rng = np.random.default_rng([count, int(1000 * strength)])
    texts = families(rng, count, LETTERS[kind])
    odd, twin = rng.choice(count, 2, replace=False)
    texts[odd], distance, tolerance = distortion(rng, texts[twin], kind, strength)
    return Spoilt(texts, odd, twin, distance, tolerance)


def in_matrix(aligner, case, tmp_path, **options):
    return aligner.distances(case.texts, **options)[case.odd, case.twin]


def in_two_sets(aligner, case, tmp_path, **options):
    others = case.texts[: case.odd] + case.texts[case.odd + 1 :]
    return aligner.distances(others, [case.texts[case.odd]], **options).min()


def in_tree(aligner, case, tmp_path, **options):
    """As trees are built: from the condensed form, and corrected."""
    found = aligner.distances(case.texts, condensed=True, correction="poisson", **options)
    first, second = sorted((case.odd, case.twin))
    return 1 - np.exp(-found[first * (2 * len(case.texts) - first - 3) // 2 + second - 1])


def in_store(aligner, case, tmp_path, **options):
    store = aligner.store(tmp_path / "d.zarr", case.texts, if_exists="overwrite", **options)
    return store.values[case.odd, case.twin]


def in_list(aligner, case, tmp_path, **options):
    pairs = aligner.sparse_distances(case.texts, max_distance=case.distance + 0.03, **options)
    ends = {case.odd, case.twin}
    found = [value for *pair, value in zip(*pairs, strict=True) if set(pair) == ends]
    return found[0] if found else 1


def in_nearest(aligner, case, tmp_path, **options):
    return aligner.nearest(case.texts, **options).values[case.odd]


JOBS = [in_matrix, in_two_sets, in_tree, in_store, in_list, in_nearest]
DISTORTIONS = [
    (masked, "dna", "ambiguous"),
    (masked, "protein", "ambiguous"),
    (cut, "dna", "denominator"),
    (cut, "protein", "denominator"),
    (turned, "dna", "both_strands"),
]


def following(advice):
    """The aligner, and the call's options."""
    options = dict(advice)
    return Aligner(ambiguous=options.pop("ambiguous", "letter")), options


@pytest.mark.parametrize("count", COUNTS)
@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize(("distortion", "kind", "option"), DISTORTIONS)
def test_a_spoilt_value_is_clean_or_warned_of(distortion, kind, option, job, count, tmp_path):
    for strength in (0.005, 0.04, 0.06, 0.15, 0.45) if count < 400 else (0.06,):
        case = spoilt(distortion, kind, count, strength)
        found, said = with_warnings(lambda case=case: job(Aligner(), case, tmp_path))
        if not said:
            assert abs(found - case.distance) <= case.tolerance
            continue
        (advice,) = map(advice_in, said)
        assert option in advice
        if count < 5000 or job in (in_two_sets, in_list):  # the others are slow on both strands
            aligner, options = following(advice)
            assert job(aligner, case, tmp_path, **options) == pytest.approx(case.distance, abs=1e-9)


@pytest.mark.parametrize("count", COUNTS)
@pytest.mark.parametrize(("distortion", "kind", "option"), [*DISTORTIONS[:2], DISTORTIONS[4]])
def test_a_spoilt_sequence_stays_with_its_twin_or_is_warned_of(distortion, kind, option, count):
    def are_together(case, aligner, **options):
        labels = aligner.clusters(case.texts, 90, "single", **options).labels
        return labels[case.odd] == labels[case.twin]

    for strength in (0.005, 0.08, 0.11, 0.45) if count < 400 else (0.11,):
        case = spoilt(distortion, kind, count, strength)
        together, said = with_warnings(lambda case=case: are_together(case, Aligner()))
        assert together or said
        for advice in map(advice_in, said):
            aligner, options = following(advice)
            assert option in advice and are_together(case, aligner, **options)


@pytest.mark.parametrize(("distortion", "kind", "option"), [*DISTORTIONS[:2], DISTORTIONS[4]])
def test_a_split_that_could_leak_is_warned_of(distortion, kind, option):
    rng = np.random.default_rng(1)
    texts = families(rng, 60, LETTERS[kind], size=3)
    assert len(set(Aligner().split(texts, 80))) == 3
    texts.append(distortion(rng, texts[7], kind, 0.3)[0])
    with pytest.raises(IdentityWarning, match=option):
        Aligner().split(texts, 80)


@pytest.mark.parametrize("count", COUNTS[:3])
@pytest.mark.parametrize("kind", LETTERS)
def test_masked_counts(kind, count):
    for strength in (0.005, 0.04, 0.3):
        case = spoilt(masked, kind, count, strength)
        with pytest.warns(IdentityWarning, match='; name ambiguous="missing", or'):
            assert Aligner().differences(case.texts)[case.odd, case.twin] > 0
    assert Aligner(ambiguous="missing").differences(case.texts)[case.odd, case.twin] == 0


@pytest.mark.parametrize("count", [3, 4, 8, 40, 400])
@pytest.mark.parametrize("kind", LETTERS)
def test_variable_sites_give_their_counts_or_are_warned_of(kind, count):
    misled = 0
    for seed, rate in enumerate((0.01, 0.02, 0.05, 0.1) * (1 if count > 8 else 4)):
        rng = np.random.default_rng(seed)
        ancestor, letters = random_text(rng, 1500, LETTERS[kind]), LETTERS[kind]
        clades = [substituted(rng, ancestor, letters, rate) for _ in range(3)]
        texts = [substituted(rng, clades[k % 3], letters, rate / count) for k in range(count)]
        grid = np.array([list(text) for text in texts])
        sites = grid[:, (grid != grid[0]).any(axis=0)]
        if kind == "protein" and sites.shape[1] <= 60:
            continue  # which nothing tells from peptides
        rows, truth = ["".join(row) for row in sites], (sites[:, None] != sites).sum(axis=2)
        found, said = with_warnings(lambda rows=rows: Aligner().differences(rows))
        assert len(said) == (not np.array_equal(found, truth))
        assert all("alignment_differences" in message for message in said)
        np.testing.assert_array_equal(gpualign.alignment_differences(rows), truth)
        misled += len(said)
    assert misled


@pytest.mark.parametrize("count", [*COUNTS[:3], pytest.param(2000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", LETTERS)
@pytest.mark.parametrize("shared", [12, 40, 70])
def test_a_match_of_a_few_residues_is_warned_of(kind, count, shared):
    rng = np.random.default_rng(count + shared)
    texts = families(rng, count, LETTERS[kind], size=count)
    odd = rng.integers(1, count)
    texts[odd] = texts[0][50 : 50 + shared] + random_text(rng, LENGTH - shared, LETTERS[kind])
    aligner = Aligner(mode="local", match=1, mismatch=-4)  # under which chance extends nothing far
    with pytest.warns(IdentityWarning, match=f"'seq{odd + 1}'.* name min_coverage=50"):
        found = aligner.clusters(texts, 90, "single", "alignment")
    assert len(found) == 1
    assert len(aligner.clusters(texts, 90, "single", "alignment", min_coverage=50)) == 2
    if count <= 400:
        with pytest.raises(IdentityWarning, match="min_coverage=50"):
            aligner.distances(texts, denominator="aligned")
        aligner.distances(texts[:40], denominator="aligned", min_coverage=0)


def clean_sets():
    rng = np.random.default_rng(5)
    for kind, letters in LETTERS.items():
        for count in (3, 10, 120):
            for rate, size in ((0.01, count), (0.25, count), (0.02, count // 2), (0.05, 2)):
                yield f"{kind}-{count}-{rate}", families(rng, count, letters, rate, size=size)
        ancestor = random_text(rng, 260, letters)
        yield f"{kind}-indels", [mutated(rng, ancestor, letters, 0.02) for _ in range(20)]
    gene = random_text(rng, 400, "ACGT")
    for count in (3, 12, 200):
        yield f"cut-{count}", [mutated(rng, gene, "ACGT", 0.1)[:250] for _ in range(count)]
        yield f"peptides-{count}", [random_text(rng, 9) for _ in range(count)]
        yield f"receptors-{count}", [f"CASS{random_text(rng, 8)}YEQYF" for _ in range(count)]
        yield f"barcodes-{count}", [random_text(rng, 16, "ACGT") for _ in range(count)]
    yield (
        "amplicons",
        [text[:200] for text in read_sequences(EXAMPLES / "amplicons.fasta.gz")[:300]],
    )


@pytest.mark.parametrize("texts", [pytest.param(texts, id=name) for name, texts in clean_sets()])
def test_clean_sets_get_no_warning(texts):
    aligner = Aligner(device="cpu")
    assert aligner.distances(texts).shape == aligner.differences(texts).shape
    assert aligner.sparse_distances(texts, min_identity=50).size <= len(texts) ** 2
    assert len(aligner.clusters(texts)) <= aligner.nearest(texts).size


@pytest.mark.parametrize(
    ("command", "warning", "remedy", "right"),
    [
        (
            "few_N.fa --differences",
            "'iso1' and 'iso2' differ at 8 sites with ambiguous letters such as N counted, but at "
            "0 without; name --ambiguous missing, or --ambiguous letter to keep this",
            "--ambiguous missing",
            [0, 2, 2],
        ),
        (
            "core_snps.aln --differences",
            "'st1' and 'st3' differ at 30 sites when aligned again, but at 71 in the columns as "
            "given; name --aligned",
            "--aligned",
            [15, 71],
        ),
        (
            "big_deletion.fa --identity",
            "'whole' and 'deleted' are 100.0 % identical over the shorter length, but 76.6 % over "
            "the longer; name --denominator longest, or shortest to keep this",
            "--denominator longest",
            [76.6],
        ),
        (
            "local_tiny.fa --mode local --denominator alignment --identity",
            "'first' and 'second' are 100.0 % identical, but their alignment takes in only 3 of "
            "the shorter one's 80 residues; name --min-coverage 50, or 0 to keep this",
            "--min-coverage 50",
            [0],
        ),
    ],
)
def test_the_command_quotes_both_numbers(command, warning, remedy, right, run):
    file, *options = command.split()
    (said,) = run("distances", CASES / file, *options, "-q").stderr.splitlines()
    assert said.endswith(warning)
    done = run("distances", CASES / file, *options, *remedy.split(), "-q", "-o", "right.npy")
    found = np.load("right.npy")
    assert found[np.triu_indices(len(found), 1)][: len(right)].round(1).tolist() == right
    assert not done.stderr


def test_an_option_that_is_named_is_not_questioned(run):
    assert not run("distances", CASES / "few_N.fa", "--ambiguous", "letter", "-q").stderr
    for options in (["--denominator", "shortest"], ["--preset", "clustalw"]):
        assert not run("distances", CASES / "big_deletion.fa", *options, "-q").stderr


def test_missing_letters_still_count_over_the_longer_length(run):
    command = "cluster", CASES / "few_N.fa", "--min-identity", 99, "--ambiguous", "missing", "-q"
    assert "name --denominator alignment" in run(*command).stderr
    done = run(*command, "--denominator", "alignment")
    assert not done.stderr and len({line.split()[1] for line in done.stdout.splitlines()[1:]}) == 1


@pytest.mark.parametrize("mode", ["semiglobal", "local", "glocal"])
def test_free_ends_expect_pieces_but_not_deletions(mode, rng):
    gene = random_text(rng, 400, "ACGT")
    assert Aligner(mode=mode).distances([gene[50:300]], [gene]) == 0
    with pytest.raises(IdentityWarning, match="over the longer"):
        Aligner(mode=mode).distances([gene[:150] + gene[200:]], [gene])


def test_every_device_gets_the_same_warnings(device):
    case = spoilt(masked, "dna", 4, 0.04)
    texts = [*case.texts, reverse_complement(case.texts[0])[:170]]
    said = with_warnings(lambda: Aligner(device=device).distances(texts))[1]
    assert len(said) == 3 and said == with_warnings(lambda: Aligner().distances(texts))[1]
    if device == "cuda":
        aligner = Aligner(device=device)
        assert with_warnings(lambda: aligner.device_matrix(texts, values="distances"))[1] == said


def test_a_small_job_waits_for_no_compiler():
    program = (
        "import sys, warnings, gpualign\n"
        "warnings.showwarning = lambda message, *where: print(message)\n"
        f"read = lambda name: gpualign.read_sequences({str(CASES)!r} + '/' + name)\n"
        "gpualign.Aligner().distances(read('few_N.fa'))\n"
        "gpualign.Aligner().differences(read('core_snps.aln'))\n"
        "gpualign.Aligner(mode='local').distances(read('local_tiny.fa'), denominator='aligned')\n"
        "print('numba' in sys.modules)"
    )
    *said, has_numba = run_python("-c", program).stdout.splitlines()
    assert (len(said), has_numba) == (3, "False")


def test_single_pairs_and_scores_are_left_alone():
    one, other, _ = read_sequences(CASES / "few_N.fa")
    aligner = Aligner()
    assert aligner.score(one, other) == aligner.align(one, other).score
    assert aligner.scores([one, other])[0, 1] == aligner.align_pairs([one], [other])[0].score
