"""Progressive multiple alignment: distances, a rooted tree, then profiles up the tree."""

from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpualign.aligner import Aligner
from gpualign.alphabets import NUCLEIC
from gpualign.arrays import Codes, Integers
from gpualign.backends.protocol import BOTH, QUERY_ONLY, TARGET_ONLY
from gpualign.engine.comparison import Comparison
from gpualign.engine.measures import Measure
from gpualign.engine.runner import Progress
from gpualign.errors import InputError, require_count
from gpualign.machine import require_memory
from gpualign.msa.alignment import MultipleAlignment
from gpualign.msa.guide import in_input_order, linkage_tree, score_distances
from gpualign.sequences import SequenceInput, as_sequences, letters_of
from gpualign.substitution.catalogue import load
from gpualign.substitution.information import statistics
from gpualign.substitution.matrix import SubstitutionMatrix, scores_for
from gpualign.trees.tree import Tree, children_of

if TYPE_CHECKING:
    from gpualign.msa.profiles import Pairing

# Protein groups that join below this distance are aligned with the sharper matrix.
_CLOSE, _MATRIX_FOR_CLOSE = 0.7, "PFASUM60"
_LEAST_WEIGHT = 0.01  # of the mean, so that a duplicate still counts
_BRANCHES_REFINED = 8


class _Group(NamedTuple):
    members: Integers
    length: int


class _Merger:
    def __init__(self, comparison: Comparison, tree: Tree, close: SubstitutionMatrix) -> None:
        from gpualign.msa.profiles import Rows, hydrophilic_codes

        pool, scheme, weights = comparison.job.pool, comparison.scheme, tree.weights()
        self.rows = Rows(
            pool.codes,
            np.column_stack([pool.starts, pool.starts + pool.lengths]),
            (np.arange(pool.lengths.sum()) - np.repeat(pool.starts, pool.lengths)).astype(np.int32),
            weights / (weights.mean() or 1) + _LEAST_WEIGHT,
            hydrophilic_codes(comparison.letters, scheme.alphabet != NUCLEIC),
        )
        self.remote_odds, self.close_odds = (
            np.exp(
                (statistics(matrix).lambda_ * scores_for(matrix, comparison.letters)).clip(-30, 30)
            )
            for matrix in (scheme.matrix, close)
        )

    def _pairing(self, one: _Group, other: _Group, distance: float) -> "Pairing":
        from gpualign.msa.profiles import Pairing, Profile

        odds = self.close_odds if distance < _CLOSE else self.remote_odds
        return Pairing(Profile.of(self.rows, *one), Profile.of(self.rows, *other), odds)

    def _joined(self, one: _Group, other: _Group, moves: Codes) -> _Group:
        self.rows.renumber(one.members, np.flatnonzero(moves != TARGET_ONLY))
        self.rows.renumber(other.members, np.flatnonzero(moves != QUERY_ONLY))
        return _Group(np.append(one.members, other.members), len(moves))

    def merge(self, one: _Group, other: _Group, distance: float) -> _Group:
        if not (one.length and other.length):
            return one if one.length else other
        return self._joined(one, other, self._pairing(one, other, distance).best_moves())

    def realign(self, whole: _Group, part: Integers, distance: float) -> _Group:
        """Align a part with the rest again, and keep the new alignment only if it weighs more."""
        rest = np.setdiff1d(whole.members, part)
        if not (len(part) and len(rest)):
            return whole
        used = [self.rows.tally(members, whole.length)[0].any(axis=1) for members in (part, rest)]
        for members, own in zip((part, rest), used, strict=True):
            self.rows.renumber(members, np.cumsum(own) - 1)
        one, other = _Group(part, int(used[0].sum())), _Group(rest, int(used[1].sum()))
        pairing = self._pairing(one, other, distance)
        old = np.where(used[0] & used[1], BOTH, np.where(used[0], QUERY_ONLY, TARGET_ONLY))
        return self._joined(one, other, max(old, pairing.best_moves(), key=pairing.merit))


def _align_along(
    merger: _Merger, tree: Tree, lengths: Integers, refine: int, progress: Progress | None
) -> _Group:
    """Empty sequences join no group, and get their gaps at the end."""
    groups = {
        leaf: _Group(np.array([leaf][: length > 0], np.int64), length)
        for leaf, length in enumerate(lengths.tolist())
    }
    nodes, sizes, heights = (
        len(tree.parents),
        np.ones(len(tree.parents), int),
        np.zeros(len(tree.parents)),
    )
    below = children_of(tree.parents)
    for node in range(len(lengths), nodes):
        children = below[node]
        sizes[node], heights[node] = (
            sizes[children].sum(),
            (heights[children] + tree.lengths[children]).mean(),
        )
    # The branches that part the most sequences, by the most distance.
    strength = (tree.lengths * np.minimum(sizes, len(lengths) - sizes))[:-1]
    refined = np.sort(np.argsort(-strength, kind="stable")[:_BRANCHES_REFINED]).tolist()
    parts = {node: groups[node].members for node in refined if node in groups}

    for node in range(len(lengths), nodes):
        first, *others = below[node]
        groups[node] = groups.pop(first)
        for child in others:
            groups[node] = merger.merge(groups[node], groups.pop(child), 2 * heights[node])
        if node in refined:
            parts[node] = groups[node].members
        if progress:
            progress(node + 1 - len(lengths), nodes - len(lengths))
    whole = groups[nodes - 1]
    for node in refined * refine * (len(lengths) > 2):
        whole = merger.realign(whole, parts[node], 2 * heights[-1])
    return whole


def multiple_align(
    sequences: SequenceInput,
    *,
    matrix: str | PathLike[str] | SubstitutionMatrix | None = None,
    alphabet: str = "auto",
    guide_tree: Tree | None = None,
    refine: int = 1,
    device: str = "auto",
    threads: int | None = None,
    client: Any = None,
    progress: Progress | None = None,
) -> MultipleAlignment:
    """Align proteins or nucleic acids progressively; the rows keep the input's order.

    `matrix` replaces the choice by divergence. `guide_tree` replaces the computed one, and must
    name every sequence. `refine` is the number of rounds in which the tree's main branches are
    aligned again. `device`, `threads` and `client` are as for `Aligner`, and serve the distances.
    `progress` runs to its total once for the distances and once for the merges.
    """
    sequences = as_sequences(sequences)
    require_count("refine", refine, least=0)
    if not len(sequences):
        raise InputError("there are no sequences to align")
    own = None if matrix is None else load(matrix)
    options = {"mode": "local", "device": device, "threads": threads, "client": client}
    comparison = Aligner(own, alphabet=alphabet, **options)._run(sequences, None).comparison
    scheme = comparison.scheme

    distances = None
    if guide_tree is None:
        require_memory(
            24 * len(sequences) ** 2,
            f"the guide tree of {len(sequences):,} sequences",
            "give a guide tree",
        )
        # The standard scheme serves here even with the user's matrix, whose gap costs are unknown.
        run = Aligner(alphabet=scheme.alphabet, **options)._run(sequences, None, progress)
        distances = score_distances(run.matrix(Measure("scores")))
        tree = linkage_tree(distances, sequences.names)
    else:
        tree = in_input_order(guide_tree, sequences.names)

    close = own or (scheme.matrix if scheme.alphabet == NUCLEIC else load(_MATRIX_FOR_CLOSE))
    merger = _Merger(comparison, tree, close)
    whole = _align_along(merger, tree, sequences.lengths, refine, progress)
    grid = np.full((len(sequences), whole.length), ord("-"), np.uint8)
    owners = np.repeat(np.arange(len(sequences)), sequences.lengths)
    grid[owners, merger.rows.columns] = np.frombuffer(letters_of(sequences), np.uint8)
    alignment = MultipleAlignment([row.tobytes().decode() for row in grid], sequences.names)
    alignment.tree, alignment.distances = tree, distances
    return alignment
