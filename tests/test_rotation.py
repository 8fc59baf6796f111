"""Circles that were cut anywhere give the identities that they give when cut alike."""

import re
from pathlib import Path

import numpy as np
import pytest

from gpualign import (
    Aligner,
    InputError,
    Sequences,
    multiple_align,
    read_distances,
    read_sequences,
    rotate,
)
from gpualign.residues.alphabets import reverse_complement
from tests.support import DATA, GLOBINS, missing, random_text, with_warnings

POINTS = 0.003
MITOCHONDRIA = [
    Path("/usr/share/doc", name)
    for name in (
        *(f"last-align/examples/{animal}Mito.fa" for animal in ("human", "mouse", "chicken")),
        "minimap2/test/MT-orang.fa.gz",
    )
]


def bases(rng, length):
    return random_text(rng, length, "ACGT")


def descendant(rng, text, rate):
    """One change in ten is a gap of up to eight bases."""
    pieces, at = [], 0
    for site in np.flatnonzero(rng.random(len(text)) < rate).tolist():
        if site < at:
            continue
        kind, size = rng.random(), int(rng.integers(1, 9))
        change = rng.choice(list("ACGT".replace(text[site], "")))
        if kind < 0.1:
            change = text[site] + bases(rng, size) if kind < 0.05 else ""
        pieces += [text[at:site], change]
        at = site + (size if not change else 1)
    return "".join([*pieces, text[at:]])


def with_repeats(rng, length):
    element, unit = bases(rng, length // 10), bases(rng, 11)
    parts = [unit * 4, element, bases(rng, length // 3), element, "A" * 30]
    text = "".join([*parts, bases(rng, length - sum(map(len, parts)) - 33), unit * 3])
    return text[-300:] + text[:-300]  # a cut within a tandem repeat has no one right place


def cut_anywhere(rng, texts, strands=False):
    starts = (rng.integers(len(text)) for text in texts)
    cut = [text[start:] + text[:start] for text, start in zip(texts, starts, strict=True)]
    return [reverse_complement(text) if strands and rng.random() < 0.5 else text for text in cut]


def distances(texts, denominator="aligned"):
    return with_warnings(lambda: Aligner().distances(texts, denominator=denominator))[0]


@pytest.mark.parametrize("rate", [0, 0.002, 0.05, 0.17])
@pytest.mark.parametrize("both_strands", [False, True])
def test_families_with_indels_and_repeats(rng, rate, both_strands):
    founders = [with_repeats(rng, 3000), bases(rng, 2800), with_repeats(rng, 1800)]
    texts = [descendant(rng, founders[k % 3], rate) for k in range(15)]
    given = cut_anywhere(rng, [*texts, bases(rng, 3000)], both_strands)
    rotated = rotate(Sequences(given, list("abcdefghijklmnop")), both_strands)
    assert rotated.names == list("abcdefghijklmnop")
    assert list(rotated[[0, 1, 2, 15]]) == [*given[:3], given[15]]
    for before, after in zip(given, rotated, strict=True):
        assert len(after) == len(before)
        assert after in 2 * before or (both_strands and after in 2 * reverse_complement(before))
    for denominator in "aligned", "longest":
        for first in range(3):
            expected = distances(texts[first::3], denominator)
            found = distances(list(rotated)[first:15:3], denominator)
            assert np.abs(found - expected).max() <= POINTS
    assert rate < 0.17 or 0.27 < distances(texts[::3]).max() < 0.33


def test_small_circles_against_every_rotation(rng):
    aligner, shortfalls = Aligner(), []
    for rate in [0.02, 0.1, 0.2, 0.3] * 5:
        first = bases(rng, 400)
        (second,) = cut_anywhere(rng, [descendant(rng, first, rate)])
        every = [second[k:] + second[:k] for k in range(len(second))]
        best = every[aligner.scores(first, every).argmax()]
        ours = rotate([first, second])[1]
        shortfalls.append(distances([first, ours])[0, 1] - distances([first, best])[0, 1])
    assert np.abs(shortfalls).max() <= POINTS


def test_a_relative_that_only_a_later_one_links_begins_alike(rng):
    chain = [bases(rng, 2000)]
    for _ in range(4):
        chain.append(descendant(rng, chain[-1], 0.22))
    order = [0, 4, 3, 2, 1]
    rotated = rotate([chain[0], *cut_anywhere(rng, [chain[k] for k in order[1:]])])
    steps = distances([rotated[order.index(k)] for k in range(5)]).diagonal(1)
    np.testing.assert_allclose(steps, distances(chain).diagonal(1), atol=POINTS)


def test_real_mitochondria(rng):
    if not all(path.exists() for path in MITOCHONDRIA):
        missing("the examples of last-align and minimap2")
    genomes = [read_sequences(path)[0] for path in MITOCHONDRIA]
    # They were deposited from different sites, so cut all by hand at one that is conserved.
    site = "GTGCCAGCCACCGCGGT"
    alike = [text[text.index(site) :] + text[: text.index(site)] for text in genomes]
    expected = distances(alike)
    assert expected.max() > 0.28
    for given in genomes, cut_anywhere(rng, genomes, strands=True):
        assert np.abs(distances(rotate(given, both_strands=True)) - expected).max() <= POINTS
    assert distances(cut_anywhere(rng, genomes)).max() > 0.4


def test_what_cannot_be_rotated():
    with pytest.raises(InputError, match="this input is protein"):
        rotate(read_sequences(GLOBINS))
    for texts in [], [""], ["", "A", "ACG", "N" * 50, "N" * 50, "AC" * 40]:
        assert list(rotate(texts, both_strands=True)) == texts


@pytest.mark.parametrize("count", [2, 300])
@pytest.mark.parametrize(("rate", "shift"), [(0, 0.08), (0.01, 0.5), (0.1, 0.3), (0.1, 0.85)])
@pytest.mark.parametrize("is_reversed", [False, True])
def test_the_second_look_finds_one_rotated_circle(rng, count, rate, shift, is_reversed):
    founder = bases(rng, 600)
    texts = [descendant(rng, founder, rate / 2) for _ in range(count)]
    odd = count // 2
    start = int(shift * len(texts[odd]))
    texts[odd] = texts[odd][start:] + texts[odd][:start]
    if is_reversed:
        texts[odd] = reverse_complement(texts[odd])
    for job in Aligner().distances, Aligner().clusters:
        options = (
            {"min_identity": 80, "denominator": "longest"} if job.__name__ == "clusters" else {}
        )
        said = with_warnings(lambda job=job, options=options: job(texts, **options))[1]
        (advice,) = (one for one in said if "gpualign.rotate" in one)
        assert f"'seq{odd + 1}'" in advice and ("both_strands" in advice) == is_reversed
    assert not with_warnings(
        lambda: Aligner().distances(rotate(texts, is_reversed), denominator="longest")
    )[1]


def test_reads_that_overlap_are_no_circles(rng):
    genome = bases(rng, 3000)
    reads = [descendant(rng, genome[start : start + 600], 0.01) for start in range(0, 2400, 200)]
    assert not any("rotate" in one for one in with_warnings(lambda: Aligner().distances(reads))[1])


def test_the_command(run, rng):
    plasmids = DATA / "identity" / "rotated.fa"
    words = plasmids, "--identity", "--denominator", "aligned"
    assert (
        "53.7 % identical as given, but 100.0 % once rotated; name --circular"
        in run("distances", *words).stderr
    )
    done = run("distances", *words, "--circular")
    assert set(done.stdout.split()[3:]) == {*read_sequences(plasmids).names, "100.0000"}
    first, second, _ = read_sequences(plasmids)
    (start,) = re.findall(r"plasmid_from_401 at (\d+)", done.stderr)
    assert (
        second[int(start) - 1 :] + second[: int(start) - 1] == first
        and "warning" not in done.stderr
    )
    assert "look like circles" in with_warnings(lambda: multiple_align([first, second]))[1][0]

    other = reverse_complement(second)
    Path("other.fa").write_text(f">other\n{other}\n")
    done = run(
        "search",
        plasmids,
        "other.fa",
        "--circular",
        "--both-strands",
        *("--max-evalue", 1e-9),
        "--columns",
        "length,qstart,sstart",
    )
    assert done.stdout.split() == [str(len(first)), "1", "1"] * 3
    (start,) = map(int, re.findall(r"other backwards from (\d+)", done.stderr))
    assert reverse_complement(other[start:] + other[:start]) == first

    run("cluster", plasmids, "--circular", "--min-identity", 100, "-o", "one.fa")
    assert list(read_sequences("one.fa")) == [first]
    Path("second.fa").write_text(f">second\n{second}\n")
    run("distances", "one.fa", "-o", "d.zarr")
    run("distances", "second.fa", "-o", "d.zarr", "--grow", "--circular")
    assert not read_distances("d.zarr").values.any()
    assert (
        "-"
        not in run(
            "msa", "second.fa", "--add-to", "one.fa", "--circular", "--format", "fasta"
        ).stdout
    )
