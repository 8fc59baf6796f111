"""Turn circles of DNA so that relatives begin at the same site.

The first sequence that is not yet placed starts a family, and guides it. Shared k-mers propose
relatives, with a base at which to cut both. One global alignment confirms each, and shows which of
its bases meets the guide's first. Those that are far from their guide then guide others in turn.
"""

from collections import deque
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpualign._util.arrays import Flags, Integers, slices_within
from gpualign.aligner import Aligner, prepare
from gpualign.alignment import Alignment
from gpualign.errors import InputError
from gpualign.residues.alphabets import NUCLEIC, likeliest_alphabet, reverse_complement
from gpualign.residues.circles import CircleIndex, Meetings, from_base, kmer_size
from gpualign.sequences import SequenceInput, Sequences, as_sequences, letters_of, with_texts

_BASES_IN_AN_INDEX = 1 << 24
_SHORT_QUANTILE = 0.1  # the k-mers must suit the shorter circles
# Unrelated circles are aligned in vain in this share of pairs, or as far as these cells go.
_SHARE_IN_VAIN, _CELLS_IN_VAIN = 0.002, 10**7
# Under the default scheme unrelated bases score under 0 each, and at 60 % identity about 1. A
# difference in length is let off half of what it costs.
_LEAST_SCORE_PER_BASE, _REFUND_PER_BASE = 0.5, 2
_MOST_IDENTITY_OF_A_GUIDE = 0.95  # a nearer one would find the relatives that its own guide found


class Turns(NamedTuple):
    """Where `strands` is -1 a circle is reversed. It then begins after its first `starts` bases."""

    strands: Integers
    starts: Integers

    def of(self, text: bytes, position: int) -> bytes:
        if self.strands[position] < 0:
            text = reverse_complement(text.decode()).encode()
        return from_base(text, self.starts[position])


def _meeting(alignment: Alignment, in_query: int) -> int:
    """The place in the target that meets this one, after any gap there."""
    rows, columns = alignment.coordinates
    corner = np.searchsorted(rows, in_query, "right") - 1
    if rows[corner] == in_query:
        return int(columns[corner])
    return int(min(columns[corner] + in_query - rows[corner], columns[corner + 1]))


class _Families:
    """Entry `k * ways + 1` is circle k reversed, if there are two `ways`."""

    def __init__(self, texts: list[bytes], ways: int, aligner: Aligner) -> None:
        self.ways, self.aligner = ways, aligner
        self.entries = [
            reverse_complement(text.decode()).encode() if way else text
            for text in texts
            for way in range(ways)
        ]
        lengths = np.array([len(text) for text in self.entries])
        size = kmer_size(float(np.quantile(lengths, _SHORT_QUANTILE)))
        self.indexes = [
            (some, CircleIndex(self.entries[some], size))
            for some in slices_within(lengths, _BASES_IN_AN_INDEX)
        ]
        self.is_waiting = lengths[::ways] > 0
        self.turns = Turns(np.ones(len(texts), np.int64), np.zeros(len(texts), np.int64))

    def _proposed(self, guide: bytes) -> Meetings:
        wanted: Flags = self.is_waiting.repeat(self.ways)
        parts = []
        for some, index in self.indexes:
            found = index.meet(guide, wanted[some])
            parts.append(found._replace(circles=found.circles + some.start))
        found = Meetings._make(map(np.concatenate, zip(*parts, strict=True)))
        in_vain = max(_SHARE_IN_VAIN, _CELLS_IN_VAIN / len(guide) ** 2 / wanted.sum())
        return found.only(found.chances <= in_vain)

    def guided_by(self, guide: bytes) -> list[bytes]:
        """Place its relatives, and give those that are to guide others."""
        found = self._proposed(guide)
        if not len(found.circles):
            return []
        queries = [from_base(guide, start) for start in found.in_guide.tolist()]
        targets = list(map(from_base, (self.entries[k] for k in found.circles), found.in_circles))
        job = replace(prepare(self.aligner, queries, targets), is_reported=False)
        aligned = job.alignments(*[np.arange(len(queries))] * 2)
        lengths, guides = job.comparison.targets.lengths, []
        shorter = np.minimum(lengths, len(guide))
        scores = aligned.scores + _REFUND_PER_BASE * np.abs(lengths - len(guide))
        for k in np.argsort(-scores, kind="stable").tolist():
            circle, way = divmod(int(found.circles[k]), self.ways)
            if self.is_waiting[circle] and scores[k] >= _LEAST_SCORE_PER_BASE * shorter[k]:
                start = _meeting(aligned[k], -found.in_guide[k] % len(guide))
                self.is_waiting[circle] = False
                self.turns.strands[circle] = 1 - 2 * way
                self.turns.starts[circle] = (found.in_circles[k] + start) % lengths[k]
                if aligned.identities[k] < _MOST_IDENTITY_OF_A_GUIDE * aligned.lengths[k]:
                    guides.append(from_base(targets[k], start))
        return guides

    def place_all(self) -> Turns:
        for first in range(len(self.is_waiting)):
            if self.is_waiting[first]:
                self.is_waiting[first] = False
                guides = deque([self.entries[first * self.ways]])
                while guides and self.is_waiting.any():
                    guides += self.guided_by(guides.popleft())
        return self.turns


def rotated_together(
    sides: list[Sequences], both_strands: bool, **where: Any
) -> tuple[list[Sequences], Turns]:
    """The turns are of all the sides, end to end."""
    if any(len(letters_of(side)) and likeliest_alphabet([side]) != NUCLEIC for side in sides):
        raise InputError("only DNA and RNA can be rotated, and this input is protein")
    texts = [text.encode() for side in sides for text in side]
    if not texts:
        return sides, Turns(*np.zeros((2, 0), np.int64))
    aligner = Aligner(alphabet="nucleic", **where)
    turns = _Families(texts, 1 + bool(both_strands), aligner).place_all()
    turned = map(turns.of, texts, range(len(texts)))
    return [with_texts(side, [next(turned) for _ in range(len(side))]) for side in sides], turns


def rotate(
    sequences: SequenceInput,
    both_strands: bool = False,
    *,
    device: str = "auto",
    threads: int | None = None,
) -> Sequences:
    """Turn each circle to begin where it aligns with the start of its family's first sequence.

    One with no relative stays as it is. This prepares the input, and is no optimum over all
    rotations.

    Args:
        sequences: What `read_sequences` gives, or anything that `Sequences` takes.
        both_strands: Also reverse those that lie on the other strand. Default: False.
        device: Where they are aligned; see `Aligner`. Default: "auto".
        threads: CPU threads. By default, all the cores that this process may use.

    Returns:
        The same circles, under their names.

    Raises:
        InputError: A sequence is protein, or an option cannot be used.
        DeviceError: The chosen GPU is missing or failed.

    Example:
        >>> list(rotate(["GATTACAGGCTTAACCGTCA", "GGCTTAACCGTCAGATTACA"]))
        ['GATTACAGGCTTAACCGTCA', 'GATTACAGGCTTAACCGTCA']
    """
    sides = [as_sequences(sequences)]
    return rotated_together(sides, both_strands, device=device, threads=threads)[0][0]
