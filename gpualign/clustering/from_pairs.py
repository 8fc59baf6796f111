"""Clusters and splits from a list of close pairs, ours or another program's."""

from collections.abc import Hashable, Iterable
from functools import partial
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Floats, Integers, first_of_each
from gpualign._util.checks import require_choice
from gpualign._util.text.source import Source
from gpualign.clustering.annotations import Abundances, checked_abundances
from gpualign.clustering.close_pairs import Cut, close_pairs
from gpualign.clustering.clusters import Clusters, Linkage, Members
from gpualign.clustering.components import with_copies_joined
from gpualign.clustering.sharing import Families, Sharing, split_families, within_groups
from gpualign.engine import Sides
from gpualign.errors import InputError
from gpualign.pairs import Pairs, concatenated, flipped, places_of, take
from gpualign.readers.value_kinds import Distances, ValueKind
from gpualign.search.hits import Hits
from gpualign.sequences import SequenceInput, Sequences, as_sequences, from_letters


def without_residues(names: list[str]) -> Sequences:
    """What stands for the rows of a matrix."""
    return from_letters(names, b"", np.zeros(len(names) + 1, np.int64))


def _first_copies(sequences: Sequences) -> Integers:
    return first_of_each(Sides(sequences, sequences, all_vs_all=True).pool.ranks)


def _among_distinct(pairs: Pairs, first_copies: Integers) -> Pairs:
    pairs = pairs._replace(queries=first_copies[pairs.queries], targets=first_copies[pairs.targets])
    return take(pairs, pairs.queries != pairs.targets)


def _components(pairs: Pairs, first_copies: Integers) -> Integers:
    found = with_copies_joined(first_copies)
    found(pairs)
    return found.result()


def _to_leaders(members: Members, ranked: Pairs, title: str | None) -> Floats:
    """Each sequence's listed distance from its representative, or NaN. It notes the strands."""
    pairs = concatenated([ranked, flipped(ranked)])
    pairs = take(pairs, members.leaders[pairs.queries] == pairs.targets)
    pairs = take(pairs, np.lexsort((pairs.values, pairs.queries)))
    pairs = take(pairs, places_of(pairs) == 0)
    distances = np.full(len(members.leaders), np.nan)
    if title in ("distance", "differences"):
        distances[pairs.queries] = pairs.values
    elif title == "identity":
        distances[pairs.queries] = 1 + pairs.values / 100
    members.strands[pairs.queries] = pairs.strands
    distances[members.is_leader] = 0
    return distances


def clusters_from_pairs(
    pairs: Pairs | Hits | Source | Any,
    sequences: SequenceInput | None = None,
    linkage: Linkage = "single",
    *,
    abundances: Abundances | None = None,
    max_distance: float | None = None,
    values: ValueKind | None = None,
) -> Clusters:
    """Cluster by a list of close pairs, as `Aligner.clusters` does by identity.

    Args:
        pairs: `Pairs`, `Hits`, the matrix of `read_distances`, or a frame or file whose first two
            columns are names. Distances and our own columns rank them, and otherwise all tie.
        sequences: All of them, also those that are in no pair. By default, a matrix's names.
        linkage: "single", "greedy" or "complete". Default: "single".
        abundances: One for each sequence; the most abundant become representatives. By default,
            the longest do.
        max_distance: Only pairs within this are close, by the list's column of values. By default,
            all are.
        values: Whether that column holds "distance" or "identity". By default, its title tells.

    Returns:
        Each sequence's cluster, and the representatives.

    Raises:
        InputError: The list cannot be read, or has a name that the sequences lack.

    Example:
        >>> sequences = {"a": "ACGTAC", "b": "ACGTAA", "c": "TTGACA"}
        >>> close = Aligner().sparse_scores(sequences, min_score=20)
        >>> clusters_from_pairs(close, sequences).labels.tolist()
        [0, 0, 1]
    """
    require_choice("linkage", linkage, get_args(Linkage))
    if sequences is not None:
        sequences = as_sequences(sequences)
        equals = _first_copies(sequences)
    elif isinstance(pairs, Distances):
        sequences, equals = without_residues(pairs.names), np.arange(len(pairs.names))
    else:
        raise InputError("a list may lack some sequences, so give them too")
    checked = checked_abundances(abundances, sequences)
    ranked, title = close_pairs(pairs, sequences, Cut(max_distance, values))
    if title not in ("distance", "differences"):
        ranked = ranked._replace(values=-ranked.values)
    # Equal residues are copies only if they are listed: the list may know more, such as a gene.
    listed_copies = take(ranked, equals[ranked.queries] == equals[ranked.targets])
    first_copies = first_of_each(_components(listed_copies, np.arange(len(sequences))))
    members = Members(sequences.lengths, first_copies, checked)
    close = _among_distinct(ranked, first_copies)
    if linkage == "greedy":
        members.lead_greedily(members.later_as_query(close))
    elif linkage == "single":
        members.follow_the_first(_components(close, first_copies))
    else:
        members.follow_the_first(members.complete_labels(close))
    members.leaders = members.leaders[first_copies]
    return members.clusters(sequences, _to_leaders(members, ranked, title))


def split_listed(pairs: Any, sequences: Sequences, sharing: Sharing, cut: Cut) -> Integers:
    first_copies = _first_copies(sequences)
    close = _among_distinct(close_pairs(pairs, sequences, cut).pairs, first_copies)
    labels = _components(close, first_copies)
    families = Families(labels, first_copies, partial(within_groups, close))
    return split_families(families, sharing, "the listed pairs")


def split_from_pairs(
    pairs: Pairs | Hits | Source | Any,
    sequences: SequenceInput,
    shares: Iterable[float] = (0.8, 0.1, 0.1),
    seed: int = 0,
    *,
    classes: Iterable[Hashable] | None = None,
    max_distance: float | None = None,
    values: ValueKind | None = None,
) -> NDArray[np.int64]:
    """Split as `Aligner.split` does, with no listed pair and no exact copies in different parts.

    Args:
        pairs: `Pairs`, `Hits`, or a frame or file whose first two columns are names.
        sequences: All of them, also those that are in no pair.
        shares: The sizes of the parts. Default: (0.8, 0.1, 0.1).
        seed: Fixes the random choices. Default: 0.
        classes: A label for each sequence; each part gets its share of each. By default, none.
        max_distance: Only pairs within this are close, by the list's column of values. By default,
            all are.
        values: Whether that column holds "distance" or "identity". By default, its title tells.

    Returns:
        Each sequence's part, from 0; or -1 if it is left out.

    Raises:
        InputError: The list cannot be read, has a name that the sequences lack, or links too much.
    """
    sequences = as_sequences(sequences)
    sharing = Sharing.of(sequences, shares, seed, classes)
    return split_listed(pairs, sequences, sharing, Cut(max_distance, values))
