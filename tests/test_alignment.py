import re
import subprocess
from functools import cache

import numpy as np
import pytest

from gpualign import Aligner
from tests.support import BLOSUM62, Oracle, program, random_text


def test_fields():
    found = Aligner(mode="local", gap_open=5).align("PPMKVLAWHEDCC", "MRVLWHEDCGGG")
    assert (found.query_aligned, found.target_aligned, found.cigar) == (
        "MKVLAWHEDC",
        "MRVL-WHEDC",
        "4M1I5M",
    )
    assert (found.query_start, found.query_end, found.target_start, found.target_end) == (
        2,
        12,
        0,
        9,
    )
    assert (found.percent_identity, found.percent_similarity, found.gaps) == (80, 90, 1)
    assert "|:|| |||||" in str(found)
    converted = found.to_biopython()
    assert (converted[0], converted[1], converted.score) == (
        "MRVL-WHEDC",
        "MKVLAWHEDC",
        found.score,
    )


def test_batches_are_columns(globins):
    batch = Aligner().align_pairs(globins, globins[::-1])
    assert batch.cigars == [one.cigar for one in batch]
    assert batch.scores.tolist() == [one.score for one in batch]
    assert batch[-1].query_name == batch[0].target_name == "LGB2_LUPLU"


def test_known_traps(backend):
    def align(query, target, mode):
        scoring = {"match": 1, "mismatch": -1, "gap_open": 1, "gap_extend": 1}
        found = Aligner(**scoring, mode=mode, device=backend, alphabet="protein").align(
            query, target
        )
        return found.score, found.query_aligned, found.target_aligned

    assert align("AABB", "AABBC", "global") == (3, "AABB-", "AABBC")
    assert (
        align("AABB", "AABBC", "semiglobal")
        == align("AABB", "CAABBC", "glocal")
        == (4, "AABB", "AABB")
    )
    assert align("AAA", "CCC", "local") == align("AAA", "CCC", "semiglobal") == (0, "", "")


@cache
def all_paths(rows, columns):
    if not rows or not columns:
        return ["I" * rows + "D" * columns]
    steps = ("M", 1, 1), ("I", 1, 0), ("D", 0, 1)
    return [path + move for move, i, j in steps for path in all_paths(rows - i, columns - j)]


@pytest.mark.parametrize(("gap_open", "gap_extend"), [(1, 1), (2, 1), (1, 0)])
def test_roads_are_the_extremes_of_all_optimal_paths(rng, gap_open, gap_extend):
    aligner = Aligner(match=1, mismatch=-1, gap_open=gap_open, gap_extend=gap_extend, device="cpu")
    for _ in range(25):
        query, target = (random_text(rng, rng.integers(2, 6), "AC") for _ in range(2))
        merits = {}
        for path in all_paths(len(query), len(target)):
            score = same = i = j = 0
            for before, move in zip(" " + path, path, strict=False):
                same += move == "M" and query[i] == target[j]
                score += (
                    (1 if query[i] == target[j] else -1)
                    if move == "M"
                    else -(gap_extend if move == before else gap_open)
                )
                i, j = i + (move != "D"), j + (move != "I")
            merits[path] = score, same
        best = [path for path in merits if merits[path] == max(merits.values())]
        for ties, preference in (("high", "IMD"), ("low", "DMI")):
            found = aligner.align(query, target, ties=ties)
            expected = min(best, key=lambda path: [preference.index(move) for move in path[::-1]])
            assert "".join("MID"[move] for move in found._moves) == expected


@pytest.mark.parametrize("preset", ["needle", "water"])
def test_presets_give_emboss_scores_on_200_real_pairs(preset, proteins, tmp_path):
    usable = [text for text in proteins if len(text) < 500 and set(text) <= set(BLOSUM62.alphabet)]
    queries, targets, theirs = usable[:4], usable[4:54], []
    (tmp_path / "targets.fa").write_text(
        "".join(f">t{k}\n{text}\n" for k, text in enumerate(targets))
    )
    for query in queries:
        (tmp_path / "query.fa").write_text(f">q\n{query}\n")
        command = [
            program(preset),
            "query.fa",
            "targets.fa",
            "-gapopen=10",
            "-gapextend=0.5",
            "-sprotein",
            "-auto",
            "out.txt",
        ]
        subprocess.run(command, cwd=tmp_path, check=True)
        theirs.append(
            [
                float(score)
                for score in re.findall(r"# Score: (\S+)", (tmp_path / "out.txt").read_text())
            ]
        )
    ours = Aligner.preset(preset).scores(queries, targets)
    mode = {"needle": "semiglobal", "water": "local"}[preset]
    np.testing.assert_array_equal(ours, Oracle(BLOSUM62, 10, 0.5, mode, 2).scores(queries, targets))
    np.testing.assert_array_equal(ours, theirs)
