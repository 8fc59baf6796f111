"""Splits in which each part has its share of each class."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from gpualign import Aligner, InputError, InputWarning
from gpualign.clustering.stratifying import stratify
from tests.support import GROUPS, mutated, random_text

LABELS = GROUPS / "labels.csv"


def misfit(parts, classes, shares):
    """How far, in shares of their sizes, the classes lie outside their rounded shares."""
    total = 0
    for one in set(classes):
        sizes = np.bincount(parts[classes == one], minlength=len(shares))
        wanted = np.round(shares * sizes.sum(), 9)
        outside = np.maximum(np.floor(wanted) - sizes, sizes - np.ceil(wanted))
        total += outside.clip(0).sum() / sizes.sum()
    return total


@pytest.mark.parametrize("seed", range(12))
def test_few_families_are_dealt_as_well_as_can_be(seed):
    rng = np.random.default_rng(seed)
    shares = np.array([(0.7, 0.3), (0.5, 0.3, 0.2)][seed % 2])
    groups = np.repeat(np.arange(7), rng.integers(2, 9, 7))
    classes = np.where(rng.random(len(groups)) < 0.7, groups % 3, rng.integers(0, 3, len(groups)))
    ways = (np.array(way) for way in product(range(len(shares)), repeat=7))
    best = min(misfit(way[groups], classes, shares) for way in ways if len(set(way)) == len(shares))
    parts = stratify(groups, classes, shares, rng)
    assert len(set(parts)) == len(shares)
    assert misfit(parts[groups], classes, shares) == pytest.approx(best, abs=0.01)


@pytest.mark.parametrize("count", [2, 40, 1500])
def test_many_families_meet_every_share(rng, count):
    shares = np.array([0.8, 0.1, 0.1])
    groups = np.repeat(np.arange(2000), rng.geometric(0.6, 2000))
    classes = rng.integers(0, count, 2000)[groups]
    parts = stratify(groups, classes, shares, rng)[groups]
    np.testing.assert_allclose(np.bincount(parts) / len(parts), shares, atol=0.03)
    assert count == 1500 or misfit(parts, classes, shares) == 0


def test_every_seed_puts_four_positives_in_the_test_set(run):
    frame, tests = pd.read_csv(LABELS), set()
    for seed in range(10):
        done = run(
            "split", LABELS, "--shares", "0.8,0.2", "--class-column", "label", "--seed", seed
        )
        in_test = np.array([line.endswith("test") for line in done.stdout.splitlines()[1:]])
        assert frame["label"][in_test].sum() == 4 and "class '1': train 12, test 4" in done.stderr
        tests.add(in_test.tobytes())
    assert len(tests) > 5


def test_classes_go_by_position_name_or_index():
    frame = pd.read_csv(LABELS).sample(frac=1, random_state=1)
    named = frame.set_index("id")

    def split(sequences, classes):
        return Aligner().split(sequences, shares=(0.8, 0.2), classes=classes).tolist()

    expected = split(list(frame["sequence"]), list(frame["label"]))
    assert split(frame["sequence"], frame["label"].sort_index()) == expected
    assert split(named["sequence"], named["label"].sort_index()) == expected
    assert split(dict(named["sequence"]), dict(named["label"].sort_index())) == expected


@pytest.mark.filterwarnings("ignore:related sequences must stay together")
def test_a_family_that_is_cut_keeps_the_other_classes_even(rng):
    chain = [random_text(rng, 60)]
    while len(chain) < 40:
        chain.append(mutated(rng, chain[-1], rate=0.12))
    texts = chain + [random_text(rng, 60) for _ in range(10)]
    classes = ["chain"] * 40 + ["lone"] * 10
    parts = Aligner().split(texts, 75, (0.5, 0.5), classes=classes)
    assert np.bincount(parts[40:]).tolist() == [5, 5] and (parts < 0).any()


@pytest.mark.filterwarnings("ignore:related sequences must stay together, so the parts")
def test_a_class_of_one_family_is_reported(rng):
    texts = [random_text(rng, 50) for _ in range(14)] + ["MKVLEWHPRC" * 5] * 6
    with pytest.warns(InputWarning, match="classes miss the shares: 'rare'"):
        Aligner().split(texts, shares=(0.5, 0.5), classes=["usual"] * 14 + ["rare"] * 6)


@pytest.mark.parametrize(
    ("classes", "cause"),
    [("label", "an entry for each"), ([1], "1 entries for 7"), ({"a": 1}, "no entry for 'HBB")],
)
def test_bad_classes(globins, classes, cause):
    with pytest.raises(InputError, match=cause):
        Aligner().split(globins, classes=classes)


def test_the_column_must_exist(run):
    assert "no column 'kind'" in run("split", LABELS, "--class-column", "kind", status=2).stderr
    done = run("split", GROUPS / "chain.fa", "--class-column", "label", status=2)
    assert "not a table" in done.stderr
