"""What pruning, bit-parallel kernels and the short path gain, on one thread, with agreeing results.

The folder holds sarscov2_40, zika_17, amplicons_5000 and uniprot_2000, each as NAME.fasta.gz.
"""

import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from bench.timing import PROTEINS, RRNA, in_turns, require, spread
from gpualign import Aligner, Sequences, read_sequences

_ONE_THREAD: dict[str, Any] = {"device": "cpu", "threads": 1}
_WFA_STEP = 7  # it gets every seventh pair
_VSEARCH_STEP = 25  # it gets every 25th amplicon


def _as_text(codes: Any) -> str:
    return "".join(np.array(list("ACGT"))[codes])


def _descendant(rng: np.random.Generator, codes: Any, rate: float) -> str:
    """Of the changes, a twentieth are insertions and a twentieth deletions."""
    changed = np.where(rng.random(len(codes)) < 0.9 * rate, (codes + 1) % 4, codes)
    copies = rng.choice(3, len(codes), p=[rate / 20, 1 - rate / 10, rate / 20])
    return _as_text(changed.repeat(copies))


class Shortcuts:
    def __init__(self, folder: Path, runs: int) -> None:
        self.folder = folder
        self.runs = runs

    def _read(self, name: str) -> Sequences:
        return read_sequences(self.folder / f"{name}.fasta.gz")

    def _race(
        self,
        label: str,
        ours: Callable[[], Any],
        theirs: Callable[[], Any],
        agree: Callable[[Any, Any], Any] | None = np.array_equal,
        their_share: float = 1,
    ) -> str:
        """`their_share` is how much of our job the other side does."""
        ours()  # compiling is not timed
        seconds, results = in_turns([ours, theirs], self.runs)
        require(agree is None or agree(*results), label)
        ratios = seconds[1] / their_share / seconds[0]
        return f"{label}: {np.median(seconds[0]):.3g} s, {spread(ratios)}"

    def _unpruned(self, label: str, call: Callable[[Aligner], Any], **options: Any) -> str:
        ours, whole = (Aligner(**_ONE_THREAD, **options, prune=on) for on in (True, False))
        return self._race(f"{label}, against unpruned", partial(call, ours), partial(call, whole))

    def genomes(self) -> Iterator[str]:
        yield from self._against_wfa("sarscov2_40", self._read("sarscov2_40"))

    def outbreak(self) -> Iterator[str]:
        """Whole genomes without N, which suit WFA2 best."""
        rng = np.random.default_rng(0)
        ancestor = rng.integers(0, 4, 30_000)
        genomes = Sequences([_descendant(rng, ancestor, 0.0005) for _ in range(100)])
        yield from self._against_wfa("100 genomes 0.1 % apart", genomes)

    def _against_wfa(self, label: str, genomes: Sequences) -> Iterator[str]:
        from pywfa import WavefrontAligner

        pairs = list(combinations(genomes, 2))
        sample = pairs[::_WFA_STEP]
        aligner = Aligner(match=5, mismatch=-4, gap_open=16, gap_extend=4, **_ONE_THREAD)
        scores = aligner.scores(genomes, condensed=True)[::_WFA_STEP]

        def wfa(scope: str) -> list[int]:
            # Its penalties count from a match of 0 (Eizenga and Paten 2022).
            peer = WavefrontAligner(
                mismatch=18, gap_opening=24, gap_extension=13, span="end-to-end", scope=scope
            )
            return [(5 * len(a + b) + peer.wavefront_align(a, b)) // 2 for a, b in sample]

        for scope, method in (("score", aligner.scores), ("full", aligner.distances)):
            yield self._race(
                f"{label} {method.__name__}, against pywfa ({scope})",
                partial(method, genomes, condensed=True),
                partial(wfa, scope),
                lambda ours, theirs: np.array_equal(scores, theirs),
                len(sample) / len(pairs),
            )

    def zika(self) -> Iterator[str]:
        genomes = self._read("zika_17")
        yield self._unpruned("zika_17 distances", lambda aligner: aligner.distances(genomes))

    def genes(self) -> Iterator[str]:
        genes = read_sequences(RRNA)
        yield self._unpruned("16S distances", lambda aligner: aligner.distances(genes))
        yield self._unpruned(
            "16S local scores", lambda aligner: aligner.scores(genes), mode="local"
        )

    def unrelated(self) -> Iterator[str]:
        proteins = read_sequences(PROTEINS)
        yield self._unpruned("800 proteins, scores", lambda aligner: aligner.scores(proteins))

    def amplicons(self) -> Iterator[str]:
        amplicons = self._read("amplicons_5000")
        sample = amplicons[::_VSEARCH_STEP]
        ours, whole = (Aligner(mode="semiglobal", **_ONE_THREAD, prune=on) for on in (True, False))
        found, expected = (one.sparse_distances(sample, min_identity=97) for one in (ours, whole))
        require(np.array_equal(found, expected), "amplicons")
        with tempfile.NamedTemporaryFile("w") as file:
            file.writelines(f">{k}\n{text}\n" for k, text in enumerate(sample))
            file.flush()
            options = [
                "--id",
                "0.97",
                "--iddef",
                "0",
                "--threads",
                "1",
                "--quiet",
                "--blast6out",
                "/dev/null",
            ]
            yield self._race(
                "amplicons_5000 at 97 %, against vsearch --allpairs_global",
                partial(ours.sparse_distances, amplicons, min_identity=97),
                partial(
                    subprocess.check_call, ["vsearch", "--allpairs_global", file.name, *options]
                ),
                None,  # its scores and ties are its own
                len(sample) * (len(sample) - 1) / len(amplicons) / (len(amplicons) - 1),
            )

    def threshold(self) -> Iterator[str]:
        proteins, aligner = self._read("uniprot_2000"), Aligner(**_ONE_THREAD)
        yield self._race(
            "uniprot_2000 at 50 % of the longest, against the whole matrix",
            partial(aligner.sparse_distances, proteins, min_identity=50, denominator="longest"),
            partial(aligner.distances, proteins, denominator="longest", condensed=True),
            lambda pairs, matrix: np.array_equal(pairs.values, matrix[matrix <= 0.5]),
        )

    def presets(self) -> Iterator[str]:
        proteins = read_sequences(PROTEINS)[::2]
        needle, clustalw = (Aligner.preset(name, **_ONE_THREAD) for name in ("needle", "clustalw"))
        yield self._race(
            "needle, denominator alignment, against shortest",
            partial(needle.distances, proteins, denominator="alignment"),
            partial(needle.distances, proteins),
            None,
        )
        yield self._race(
            "clustalw distances, against the default's",
            partial(clustalw.distances, proteins),
            partial(Aligner(**_ONE_THREAD).distances, proteins),
            None,
        )

    def edits(self) -> Iterator[str]:
        from rapidfuzz.distance import Levenshtein
        from rapidfuzz.process import cdist

        rng = np.random.default_rng(1)
        residues = "".join(read_sequences(PROTEINS))
        peptides = [residues[30 * k :][: rng.integers(10, 31)] for k in range(6000)]
        amplicons = list(self._read("amplicons_5000")[::10])
        aligner = Aligner(match=0, mismatch=-1, gap_open=1, gap_extend=1, **_ONE_THREAD)
        for name, texts in (("6,000 peptides", peptides), ("500 amplicons", amplicons)):
            yield self._race(
                f"edit distances of {name}, against RapidFuzz",
                partial(aligner.scores, texts),
                partial(
                    cdist, texts, texts, scorer=Levenshtein.distance, dtype=np.int64, workers=1
                ),
                lambda ours, theirs: np.array_equal(-ours, theirs),
            )

    def one_pair(self) -> Iterator[str]:
        from Bio.Align import PairwiseAligner, substitution_matrices

        texts = [text[:150] for text in read_sequences(PROTEINS) if len(text) >= 150]
        pairs = list(pairwise(texts))
        aligner, peer = Aligner(), PairwiseAligner(open_gap_score=-11, extend_gap_score=-1)
        peer.substitution_matrix = substitution_matrices.load("BLOSUM62")
        yield self._race(
            f"score of {len(pairs)} pairs of 150 in a loop, against Biopython",
            lambda: [aligner.score(*pair) for pair in pairs],
            lambda: [peer.score(*pair) for pair in pairs],
        )
        yield self._race(
            "align of the same, against Biopython",
            lambda: [aligner.align(*pair).score for pair in pairs],
            lambda: [peer.align(*pair)[0].score for pair in pairs],
        )

    def long_pair(self) -> Iterator[str]:
        rng = np.random.default_rng(1)
        codes = rng.integers(0, 4, 100_000)
        pair = _as_text(codes), _descendant(rng, codes, 0.01)
        yield self._unpruned("100 kb pair at 99 %", lambda aligner: aligner.align(*pair).cigar)

    def jobs(self) -> dict[str, Callable[[], Iterator[str]]]:
        parts = (
            self.genomes, self.outbreak, self.zika, self.genes, self.amplicons, self.threshold,
            self.unrelated, self.presets, self.edits, self.one_pair, self.long_pair,
        )  # fmt: skip
        return {part.__name__.replace("_", "-"): part for part in parts}
