"""Pairwise alignments: one as an object, and a batch in columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, SupportsIndex, overload

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Codes, Flags, Integers, slices_within
from gpualign._util.other_libraries import labels_at, pandas
from gpualign._util.paths import BOTH, FEWEST_MOVES_FOR_A_KERNEL, QUERY_ONLY, TARGET_ONLY, Paths
from gpualign._util.pickling import PlainState
from gpualign.residues.alphabets import count_each, reverse_complement
from gpualign.residues.grid import GAP
from gpualign.scheme import Scheme, identical_bytes
from gpualign.sequences import Sequences, labels_of

_COLUMNS_PER_BLOCK = 50
_CIGAR_LETTERS = "MID"
_MOVES_SPELLED_AT_ONCE = 1 << 22


class _Columns(NamedTuple):
    identical: Flags
    similar: Flags
    counted: Flags


class Counts(NamedTuple):
    identities: int
    similarities: int
    gaps: int
    columns: int

    @property
    def mismatches(self) -> int:
        return self.columns - self.gaps - self.identities

    def percent(self, count: int) -> float:
        return 100 * count / max(1, self.columns)


@dataclass(frozen=True)
class Alignment(PlainState):
    """One pairwise alignment. Ranges are 0-based and half-open; free end gaps lie outside them.

    `query` and `target` are the whole sequences. `str(alignment)` is a readable block. Where
    `strand` is -1, `query` is the reverse complement of the input, and its range refers to that.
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
    strand: int = field(default=1, repr=False)

    _PICKLED = (
        *("query_name", "query", "query_start", "query_end"),
        *("target_name", "target", "target_start", "target_end"),
        *("score", "strand", "_moves", "_scheme"),
    )

    def _gapped(self, residues: str, gap: int) -> str:
        row = np.full(self.length, GAP, np.uint8)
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
        return cigars_of(np.frombuffer(self._moves, np.uint8), np.array([0, self.length]))[0]

    @cached_property
    def _columns(self) -> _Columns:
        rows = self.query_aligned, self.target_aligned
        one, other = (np.frombuffer(row.encode(), np.uint8) for row in rows)
        counts = np.ones(128, bool)
        counts[list(self._scheme.missing_letters.encode())] = False
        counted = counts[one] & counts[other]
        similar = self._scheme.by_byte[one, other] > 0
        return _Columns(identical_bytes(self._scheme)[one, other], counted & similar, counted)

    @property
    def scheme(self) -> Scheme:
        """The scheme that it was made under."""
        return self._scheme

    @property
    def length(self) -> int:
        """The number of columns."""
        return len(self._moves)

    @property
    def identities(self) -> int:
        """Columns whose two letters are the same."""
        return int(self._columns.identical.sum())

    @property
    def similarities(self) -> int:
        """Columns with a positive score."""
        return int(self._columns.similar.sum())

    @property
    def gaps(self) -> int:
        """Columns with a gap."""
        return self.length - self._moves.count(BOTH)

    @property
    def percent_identity(self) -> float:
        """Identities per 100 columns."""
        counts = counts_of(self)
        return counts.percent(counts.identities)

    @property
    def percent_similarity(self) -> float:
        """Positive columns per 100 columns."""
        counts = counts_of(self)
        return counts.percent(counts.similarities)

    @property
    def percent_gaps(self) -> float:
        """Gap columns per 100 columns."""
        counts = counts_of(self)
        return counts.percent(counts.gaps)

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
        """Convert it for Biopython.

        Returns:
            A `Bio.Align.Alignment`, which has the target first and the query second.
        """
        from Bio.Align import Alignment as BiopythonAlignment
        from Bio.Seq import Seq
        from Bio.SeqRecord import SeqRecord

        named = (self.target, self.target_name), (self.query, self.query_name)
        records = [SeqRecord(Seq(text), id=name, description="") for text, name in named]
        converted = BiopythonAlignment(records, self.coordinates[::-1])
        converted.score = self.score
        return converted

    def __str__(self) -> str:
        counts = counts_of(self)
        summary = (
            f"score {self.score:.10g}, identity {counts.identities}/{counts.columns} "
            f"({self.percent_identity:.1f}%), similarity {self.percent_similarity:.1f}%, "
            f"gaps {counts.gaps}\n"
        )
        names = marked_query_name(self), self.target_name
        width = max(map(len, names)) + len(str(max(self.query_end, self.target_end))) + 1
        return "\n".join([summary, *text_blocks(self, names, width)]).rstrip("\n")


def marked_query_name(alignment: Alignment) -> str:
    """For formats that have no other place for the strand."""
    return alignment.query_name + ("(reversed)" if alignment.strand < 0 else "")


def text_blocks(alignment: Alignment, labels: tuple[str, str], width: int) -> Iterator[str]:
    """Stretches of columns with 1-based positions, the letters starting at `width + 1`."""
    identical, similar, _ = alignment._columns
    paired = np.frombuffer(alignment._moves, np.uint8) == BOTH
    marks = "".join(np.select([identical, similar, paired], ["|", ":", "."], " "))
    done = [alignment.query_start, alignment.target_start]
    for start in range(0, alignment.length, _COLUMNS_PER_BLOCK):
        block = slice(start, start + _COLUMNS_PER_BLOCK)
        lines = []
        for side, row in enumerate((alignment.query_aligned, alignment.target_aligned)):
            residues = len(row[block].replace("-", ""))
            first = str(done[side] + 1 if residues else done[side])
            done[side] += residues
            room = width - len(first) - 1
            lines.append(f"{labels[side][:room]:<{room}} {first} {row[block]} {done[side]:>6}")
        yield f"{lines[0]}\n{'':{width}} {marks[block]}\n{lines[1]}\n"


def counts_of(alignment: Alignment) -> Counts:
    """What the percentages are made of. A column with a missing letter counts nowhere."""
    columns = alignment._columns
    gaps = np.frombuffer(alignment._moves, np.uint8) != BOTH
    kinds = columns.identical, columns.similar, gaps, columns.counted
    return Counts(*(int(np.count_nonzero(kind & columns.counted)) for kind in kinds))


def _gap_openings(alignment: Alignment) -> int:
    """The gaps that have a column which counts."""
    moves = np.frombuffer(alignment._moves, np.uint8)
    run_numbers = np.cumsum(np.diff(moves, prepend=BOTH) != 0)
    return len(np.unique(run_numbers[(moves != BOTH) & alignment._columns.counted]))


class Alignments(Sequence[Alignment]):
    """Many alignments, held in columns. Indexing makes an `Alignment` on demand.

    The arrays `scores`, `identities`, `lengths`, `strands`, `query_starts`, `query_ends`,
    `target_starts` and `target_ends` have an entry for each; `query_indices` and `target_indices`
    point into the input.
    """

    def __init__(
        self,
        scheme: Scheme,
        queries: Sequences,
        targets: Sequences,
        pairs: tuple[Integers, Integers],
        paths: Paths,
        strands: Integers | None = None,
    ) -> None:
        self._scheme = scheme
        self._queries = queries
        self._targets = targets
        self._paths = paths
        self.strands = np.ones(len(paths.scores), np.int64) if strands is None else strands
        self.query_indices, self.target_indices = pairs
        self.scores = scheme.unscaled(paths.scores)
        self.identities = paths.identities
        self.lengths = paths.lengths
        self.query_starts = paths.query_starts
        self.query_ends = paths.query_ends
        self.target_starts = paths.target_starts
        self.target_ends = paths.target_ends

    @cached_property
    def cigars(self) -> list[str]:
        """Every alignment's CIGAR string."""
        return cigars_of(self._paths.moves, self._paths.offsets)

    @property
    def scheme(self) -> Scheme:
        """The scheme that they were made under."""
        return self._scheme

    def to_pandas(self) -> Any:
        """Tabulate the alignments. Ranges are as in `Alignment`.

        Returns:
            A frame with a row for each. `percent_identity` leaves out the columns with a missing
            letter, and `length` does not.

        Raises:
            InputError: pandas is not installed.
        """
        columns = {
            "query": labels_at(labels_of(self._queries), self.query_indices),
            "target": labels_at(labels_of(self._targets), self.target_indices),
            "score": self.scores,
            "identities": self.identities,
            "length": self.lengths,
            "gaps": self.lengths - self._paths.paired,
            "query_start": self.query_starts,
            "query_end": self.query_ends,
            "target_start": self.target_starts,
            "target_end": self.target_ends,
            "strand": self.strands,
            "cigar": self.cigars,
            "query_index": self.query_indices,
            "target_index": self.target_indices,
            "percent_identity": 100 * self.identities / counted_columns(self).clip(1),
        }
        return pandas().DataFrame(columns)

    def __len__(self) -> int:
        return len(self.scores)

    @overload
    def __getitem__(self, index: SupportsIndex) -> Alignment: ...
    @overload
    def __getitem__(self, index: slice) -> list[Alignment]: ...
    def __getitem__(self, index: SupportsIndex | slice) -> Alignment | list[Alignment]:
        if isinstance(index, slice):
            return [self[k] for k in range(len(self))[index]]
        k = range(len(self))[index]
        query = int(self.query_indices[k])
        target = int(self.target_indices[k])
        residues = self._queries[query]
        if self.strands[k] < 0:
            residues = reverse_complement(residues)
        offsets = self._paths.offsets
        return Alignment(
            query_name=self._queries.names[query],
            target_name=self._targets.names[target],
            score=self.scores[k].item(),
            query_start=int(self.query_starts[k]),
            query_end=int(self.query_ends[k]),
            target_start=int(self.target_starts[k]),
            target_end=int(self.target_ends[k]),
            query=residues,
            target=self._targets[target],
            _moves=self._paths.moves[offsets[k] : offsets[k + 1]].tobytes(),
            _scheme=self._scheme,
            strand=int(self.strands[k]),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {
            "scheme": self._scheme,
            "queries": self._queries,
            "targets": self._targets,
            "pairs": (self.query_indices, self.target_indices),
            "paths": self._paths._asdict(),
            "strands": self.strands,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_paths" in state:  # version 0.1
            vars(self).update(state)
        else:
            state["paths"] = Paths(**state["paths"])
            Alignments.__init__(self, **state)

    def __repr__(self) -> str:
        return f"<Alignments: {len(self)}>"


def _many_cigars(moves: Codes, offsets: Integers) -> list[str]:
    from gpualign._util.jit.copying import spell_runs

    letters, cigars = np.frombuffer(_CIGAR_LETTERS.encode(), np.uint8), []
    for some in slices_within(np.diff(offsets) + 1, _MOVES_SPELLED_AT_ONCE):
        bounds = offsets[some.start : some.stop + 1]
        # A run takes at most two characters for each of its moves.
        text = np.empty(2 * (bounds[-1] - bounds[0]) + len(bounds), np.uint8)
        cigars += text[: spell_runs(moves, bounds, letters, text)].tobytes().decode().splitlines()
    return cigars


def cigars_of(moves: Codes, offsets: Integers) -> list[str]:
    if len(moves) >= FEWEST_MOVES_FOR_A_KERNEL and len(offsets) > 2:
        return _many_cigars(moves, offsets)
    changes = np.ones(len(moves) + 1, bool)
    changes[1:-1] = moves[1:] != moves[:-1]
    changes[offsets] = True
    run_starts = np.flatnonzero(changes)
    # Each distinct run is spelled once.
    kinds = len(_CIGAR_LETTERS)
    runs = np.diff(run_starts) * kinds + moves[run_starts[:-1]]
    distinct, index = np.unique(runs, return_inverse=True)
    spelled = [f"{run // kinds}{_CIGAR_LETTERS[run % kinds]}" for run in distinct.tolist()]
    words = np.array(spelled, object)[index].tolist()
    first_runs = np.searchsorted(run_starts, offsets).tolist()
    return ["".join(words[start:stop]) for start, stop in pairwise(first_runs)]


def sides_aligned(alignments: Alignments) -> tuple[Sequences, Sequences]:
    """The queries and the targets that the indices point into."""
    return alignments._queries, alignments._targets


def _with_missing_letters(alignments: Alignments) -> list[int]:
    queries, targets = (
        count_each(side, alignments.scheme.missing_letters) for side in sides_aligned(alignments)
    )
    counts = queries[alignments.query_indices] + targets[alignments.target_indices]
    return np.flatnonzero(counts).tolist()


def counted_columns(alignments: Alignments) -> Integers:
    """As `counts_of`, which only pairs that have a missing letter need."""
    columns = alignments.lengths.copy()
    for k in _with_missing_letters(alignments):
        columns[k] = counts_of(alignments[k]).columns
    return columns


def gaps_in(alignments: Alignments) -> Integers:
    """Likewise, in two rows: each one's columns with a gap, and its gaps."""
    paths = alignments._paths
    is_first = np.diff(paths.moves, prepend=np.uint8(BOTH)) != 0
    is_first[paths.offsets[:-1][paths.lengths > 0]] = True
    openings = np.flatnonzero(is_first & (paths.moves != BOTH))
    gaps = np.array(
        [paths.lengths - paths.paired, np.diff(np.searchsorted(openings, paths.offsets))]
    )
    for k in _with_missing_letters(alignments):
        gaps[:, k] = counts_of(alignments[k]).gaps, _gap_openings(alignments[k])
    return gaps
