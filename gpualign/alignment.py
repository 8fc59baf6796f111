"""Pairwise alignments: one as an object, and a batch in columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from gpualign.arrays import Codes, Integers
from gpualign.backends.protocol import BOTH, QUERY_ONLY, TARGET_ONLY, Paths
from gpualign.scheme import Scheme
from gpualign.sequences import Sequences

_GAP = ord("-")


def _cigars(moves: Codes, offsets: Integers) -> list[str]:
    changes = np.ones(len(moves) + 1, bool)
    changes[1:-1] = moves[1:] != moves[:-1]
    changes[offsets] = True
    starts = np.flatnonzero(changes)
    runs, index = np.unique(np.diff(starts) * 4 + moves[starts[:-1]], return_inverse=True)
    words = np.array([f"{run >> 2}{'MID'[run & 3]}" for run in runs.tolist()], object)[
        index
    ].tolist()
    return ["".join(words[a:b]) for a, b in pairwise(np.searchsorted(starts, offsets).tolist())]


@dataclass(frozen=True)
class Alignment:
    """One pairwise alignment. Ranges are 0-based and half-open; free end gaps lie outside them.

    `query` and `target` are the whole sequences. `str(alignment)` is a readable block.
    """

    query_name: str
    target_name: str
    score: float
    query_start: int
    query_end: int
    target_start: int
    target_end: int
    query: str = field(repr=False)
    target: str = field(repr=False)
    _moves: bytes = field(repr=False)
    _scheme: Scheme = field(repr=False, compare=False)

    @classmethod
    def _from_path(
        cls,
        scheme: Scheme,
        query: Sequences,
        target: Sequences,
        score: float,
        end: tuple[int, int],
        moves: Codes,
    ) -> "Alignment":
        """For single pairs: `end` is the path's last cell."""
        rows, columns = (int(np.count_nonzero(moves != gap)) for gap in (TARGET_ONLY, QUERY_ONLY))
        ranges = end[0] - rows, end[0], end[1] - columns, end[1]
        names = query.names[0], target.names[0]
        return cls(
            *names, score, *ranges, query[0], target[0], moves.astype(np.uint8).tobytes(), scheme
        )

    def _gapped(self, residues: str, gap: int) -> str:
        row = np.full(self.length, _GAP, np.uint8)
        row[np.frombuffer(self._moves, np.uint8) != gap] = np.frombuffer(
            residues.encode(), np.uint8
        )
        return row.tobytes().decode()

    @cached_property
    def query_aligned(self) -> str:
        """The aligned part of the query, with "-" for gaps."""
        return self._gapped(self.query[self.query_start : self.query_end], TARGET_ONLY)

    @cached_property
    def target_aligned(self) -> str:
        """The aligned part of the target, with "-" for gaps."""
        return self._gapped(self.target[self.target_start : self.target_end], QUERY_ONLY)

    @cached_property
    def cigar(self) -> str:
        """Runs of M (both sequences), I (query only) and D (target only)."""
        return _cigars(np.frombuffer(self._moves, np.uint8), np.array([0, self.length]))[0]

    @cached_property
    def _columns(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Which columns are identical, and which score above 0."""
        rows = (self._scheme.same_letter(row) for row in (self.query_aligned, self.target_aligned))
        one, other = (np.frombuffer(row.encode(), np.uint8) for row in rows)
        return one == other, self._scheme.by_byte[one, other] > 0

    @property
    def length(self) -> int:
        """The number of columns."""
        return len(self._moves)

    @property
    def identities(self) -> int:
        """Columns whose two letters are the same."""
        return int(self._columns[0].sum())

    @property
    def similarities(self) -> int:
        """Columns with a positive score."""
        return int(self._columns[1].sum())

    @property
    def gaps(self) -> int:
        """Columns with a gap."""
        return self.length - self._moves.count(BOTH)

    @property
    def percent_identity(self) -> float:
        """Identities per 100 columns."""
        return 100 * self.identities / max(1, self.length)

    @property
    def percent_similarity(self) -> float:
        """Positive columns per 100 columns."""
        return 100 * self.similarities / max(1, self.length)

    @property
    def percent_gaps(self) -> float:
        """Gap columns per 100 columns."""
        return 100 * self.gaps / max(1, self.length)

    @property
    def coordinates(self) -> NDArray[np.int64]:
        """The path's corners: query positions in the first row, target positions in the second."""
        moves = np.frombuffer(self._moves, np.uint8)
        steps = np.array([moves != TARGET_ONLY, moves != QUERY_ONLY]).cumsum(axis=1)
        corners = steps[:, np.diff(moves, append=255) != 0]
        return np.hstack([[[0], [0]], corners]) + np.array(
            [[self.query_start], [self.target_start]]
        )

    def to_biopython(self) -> Any:
        """As a `Bio.Align.Alignment`, which has the target first and the query second."""
        from Bio.Align import Alignment as BiopythonAlignment
        from Bio.Seq import Seq
        from Bio.SeqRecord import SeqRecord

        named = (self.target, self.target_name), (self.query, self.query_name)
        records = [SeqRecord(Seq(text), id=name, description="") for text, name in named]
        converted = BiopythonAlignment(records, self.coordinates[::-1])
        converted.score = self.score
        return converted

    def _blocks(self, labels: tuple[str, str], width: int) -> Iterator[str]:
        """Stretches of 50 columns with 1-based positions, the letters starting at `width + 1`."""
        identical, similar = self._columns
        paired = np.frombuffer(self._moves, np.uint8) == BOTH
        marks = "".join(np.select([identical, similar, paired], ["|", ":", "."], " "))
        done = [self.query_start, self.target_start]
        for start in range(0, self.length, 50):
            lines = []
            for side, row in enumerate((self.query_aligned, self.target_aligned)):
                piece = row[start : start + 50]
                residues = len(piece) - piece.count("-")
                first, done[side] = str(done[side] + (residues > 0)), done[side] + residues
                room = width - len(first) - 1
                lines.append(f"{labels[side][:room]:<{room}} {first} {piece} {done[side]:>6}")
            yield f"{lines[0]}\n{'':{width}} {marks[start : start + 50]}\n{lines[1]}\n"

    def __str__(self) -> str:
        summary = (
            f"score {self.score:.10g}, identity {self.identities}/{self.length} "
            f"({self.percent_identity:.1f}%), similarity {self.percent_similarity:.1f}%, "
            f"gaps {self.gaps}\n"
        )
        names = self.query_name, self.target_name
        width = max(map(len, names)) + len(str(max(self.query_end, self.target_end))) + 1
        return "\n".join([summary, *self._blocks(names, width)]).rstrip("\n")


class Alignments(Sequence[Alignment]):
    """Many alignments, held in columns. Indexing makes an `Alignment` on demand.

    The arrays `scores`, `identities`, `lengths`, `query_starts`, `query_ends`, `target_starts` and
    `target_ends` have an entry for each; `query_indices` and `target_indices` point into the input.
    """

    def __init__(
        self,
        scheme: Scheme,
        queries: Sequences,
        targets: Sequences,
        pairs: tuple[Integers, Integers],
        paths: Paths,
    ) -> None:
        self._scheme, self._queries, self._targets, self._paths = scheme, queries, targets, paths
        self.query_indices, self.target_indices = self._pairs = pairs
        self.scores, self.identities = scheme.unscaled(paths.scores), paths.identities
        self.lengths = np.diff(paths.offsets)
        self.query_starts, self.query_ends, self.target_starts, self.target_ends = paths.ranges.T

    @cached_property
    def cigars(self) -> list[str]:
        """Every alignment's CIGAR string."""
        return _cigars(self._paths.moves, self._paths.offsets)

    def __len__(self) -> int:
        return len(self.scores)

    @overload
    def __getitem__(self, index: int) -> Alignment: ...
    @overload
    def __getitem__(self, index: slice) -> list[Alignment]: ...
    def __getitem__(self, index: int | slice) -> Alignment | list[Alignment]:
        if isinstance(index, slice):
            return [self[k] for k in range(len(self))[index]]
        k, paths = range(len(self))[index], self._paths
        query, target = (int(indices[k]) for indices in self._pairs)
        query_start, query_end, target_start, target_end = paths.ranges[k].tolist()
        return Alignment(
            self._queries.names[query], self._targets.names[target], self.scores[k].item(),
            query_start, query_end, target_start, target_end,
            self._queries[query], self._targets[target],
            paths.moves[paths.offsets[k] : paths.offsets[k + 1]].tobytes(), self._scheme,
        )  # fmt: skip

    def __repr__(self) -> str:
        return f"<Alignments: {len(self)}>"
