"""Clusters and splits from a list of close pairs, ours or another program's."""

from collections.abc import Hashable, Iterable
from functools import partial
from os import PathLike
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Floats, Integers, first_of_each
from gpualign._util.checks import require_choice
from gpualign._util.other_libraries import is_frame
from gpualign._util.text.names import default_names
from gpualign._util.text.source import Source
from gpualign.alignment import sides_aligned
from gpualign.clustering.annotations import Abundances, checked_abundances
from gpualign.clustering.clusters import Clusters, Linkage, Members
from gpualign.clustering.components import with_copies_joined
from gpualign.clustering.sharing import Families, Sharing, split_families, within_groups
from gpualign.engine import Sides
from gpualign.errors import InputError
from gpualign.pairs import Pairs, concatenated, flipped, places_of, take, titles_of
from gpualign.readers.distance_layouts import LONG_TITLES
from gpualign.readers.pair_lists import ListedPairs, NameIndex, read_pairs, value_column
from gpualign.search.hits import Hits
from gpualign.sequences import SequenceInput, Sequences, as_sequences

_WHERE = "the list of pairs"


def _from_positions(ends: Integers, labels: Any, sequences: Sequences) -> Integers:
    """Positions among the sequences, from those among `labels` if there are any."""
    names = sequences.names if labels is None else [str(label) for label in labels]
    ends = np.asarray(ends, np.int64)
    if names == sequences.names or names == default_names(len(sequences)):
        if len(ends) and not 0 <= ends.min() <= ends.max() < len(sequences):
            raise InputError(f"{_WHERE} points beyond the {len(sequences):,} sequences")
        return ends
    if names == default_names(len(names)):
        raise InputError(
            f"{_WHERE} is of {len(names):,} unnamed sequences, not of these {len(sequences):,}"
        )
    distinct, places = np.unique(ends, return_inverse=True)
    return NameIndex(sequences.names).of((names[k] for k in distinct), _WHERE)[places]


def _from_frame(frame: Any, sequences: Sequences) -> ListedPairs:
    columns = {str(title).lower(): title for title in getattr(frame, "column_names", frame.columns)}
    if len(columns) < 2:
        raise InputError(f"{_WHERE} needs two columns of names")
    titles = LONG_TITLES if set(LONG_TITLES) <= set(columns) else list(columns)[:2]
    index = NameIndex(sequences.names)
    queries, targets = (index.of(frame[columns[title]], _WHERE) for title in titles)
    title = value_column(list(columns))
    values = np.asarray(frame[columns[title]], float) if title else np.zeros(len(queries))
    return ListedPairs(Pairs(queries, targets, values), title)


def _listed(pairs: Any, sequences: Sequences) -> ListedPairs:
    if is_frame(pairs):
        return _from_frame(pairs, sequences)
    if isinstance(pairs, Hits):
        labels: list[Any] = [side.names for side in sides_aligned(pairs.alignments)]
        found = Pairs(pairs.query_indices, pairs.target_indices, pairs.scores, pairs.strands)
        title: str | None = "score"
    elif isinstance(pairs, Pairs):
        *labels, title, _ = titles_of(pairs) or (None, None, None, None)
        found = pairs if title else pairs._replace(values=np.zeros(pairs.size))
    elif isinstance(pairs, str | PathLike) or hasattr(pairs, "read"):
        return read_pairs(pairs, sequences.names)
    else:
        raise InputError(f"pairs are Pairs, Hits, a frame or a file, not {type(pairs).__name__}")
    queries = _from_positions(found.queries, labels[0], sequences)
    targets = _from_positions(found.targets, labels[1], sequences)
    return ListedPairs(Pairs(queries, targets, found.values.astype(float), found.strands), title)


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
    sequences: SequenceInput,
    linkage: Linkage = "single",
    *,
    abundances: Abundances | None = None,
) -> Clusters:
    """Cluster by a list of close pairs, as `Aligner.clusters` does by identity.

    Args:
        pairs: `Pairs`, `Hits`, or a frame or file whose first two columns are names. Every pair
            is close. Our own columns of values rank them, and otherwise all tie.
        sequences: All of them, also those that are in no pair.
        linkage: "single", "greedy" or "complete". Default: "single".
        abundances: One for each sequence; the most abundant become representatives. By default,
            the longest do.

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
    sequences = as_sequences(sequences)
    checked = checked_abundances(abundances, sequences)
    ranked, title = _listed(pairs, sequences)
    if title not in ("distance", "differences"):
        ranked = ranked._replace(values=-ranked.values)
    # Equal residues are copies only if they are listed: the list may know more, such as a gene.
    equals = _first_copies(sequences)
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


def split_listed(pairs: Any, sequences: Sequences, sharing: Sharing) -> Integers:
    first_copies = _first_copies(sequences)
    close = _among_distinct(_listed(pairs, sequences).pairs, first_copies)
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
) -> NDArray[np.int64]:
    """Split as `Aligner.split` does, with no listed pair and no exact copies in different parts.

    Args:
        pairs: `Pairs`, `Hits`, or a frame or file whose first two columns are names.
        sequences: All of them, also those that are in no pair.
        shares: The sizes of the parts. Default: (0.8, 0.1, 0.1).
        seed: Fixes the random choices. Default: 0.
        classes: A label for each sequence; each part gets its share of each. By default, none.

    Returns:
        Each sequence's part, from 0; or -1 if it is left out.

    Raises:
        InputError: The list cannot be read, has a name that the sequences lack, or links too much.
    """
    sequences = as_sequences(sequences)
    return split_listed(pairs, sequences, Sharing.of(sequences, shares, seed, classes))
