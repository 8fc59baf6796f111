"""The close pairs of a list, a frame or a matrix, ours or another program's."""

from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from gpualign._util.arrays import Integers
from gpualign._util.checks import SLACK, is_frame, option_name, require_number
from gpualign._util.text.names import default_names
from gpualign.alignment import sides_aligned
from gpualign.errors import InputError, warn
from gpualign.pairs import Pairs, take, titles_of
from gpualign.readers.distance_lists import titled_names
from gpualign.readers.pair_lists import (
    ListedPairs,
    NameIndex,
    column_of_distances,
    read_pairs,
    value_column,
    with_distances,
)
from gpualign.readers.value_kinds import Distances, check_kind
from gpualign.search.hits import Hits
from gpualign.sequences import Sequences

_WHERE = "the list of pairs"


def _from_positions(ends: Integers, labels: Any, sequences: Sequences) -> Integers:
    """Positions among the sequences, from those among `labels` if there are any."""
    if isinstance(labels, range):
        labels = default_names(len(labels))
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


class Cut(NamedTuple):
    """Which listed pairs are close: all, or those within `max_distance` by values of this kind."""

    max_distance: float | None = None
    values: str | None = None

    def check(self) -> None:
        check_kind(self.values)
        if self.max_distance is not None:
            require_number("max_distance", self.max_distance)


def _from_frame(frame: Any, sequences: Sequences, cut: Cut) -> ListedPairs:
    columns = list(getattr(frame, "column_names", frame.columns))
    titles = [str(title).lower() for title in columns]
    if len(columns) < 2:
        raise InputError(f"{_WHERE} needs two columns of names")
    index = NameIndex(sequences.names)
    queries, targets = (index.of(frame[columns[k]], _WHERE) for k in titled_names(titles) or (0, 1))
    title = value_column(titles)
    if cut.max_distance is not None:
        title = titles[column_of_distances(_WHERE, titles, len(titles), cut.values)]
    values = np.zeros(len(queries))
    if title:
        values = np.asarray(frame[columns[titles.index(title)]], float)
    pairs = Pairs(queries, targets, values)
    if cut.max_distance is None:
        return ListedPairs(pairs, title)
    return with_distances(_WHERE, pairs, title or "", len(titles), cut.values)


def _from_matrix(matrix: Distances, sequences: Sequences, cut: Cut) -> ListedPairs:
    if cut.max_distance is None:
        raise InputError(f"a matrix holds every pair, so give {option_name('max_distance')}")
    ends = np.nonzero(matrix.values <= cut.max_distance + SLACK)
    queries, targets = (_from_positions(side, matrix.names, sequences) for side in ends)
    return ListedPairs(Pairs(queries, targets, matrix.values[ends]), "distance")


def _listed(pairs: Any, sequences: Sequences, cut: Cut) -> ListedPairs:
    if isinstance(pairs, Distances):
        return _from_matrix(pairs, sequences, cut)
    if is_frame(pairs):
        return _from_frame(pairs, sequences, cut)
    if isinstance(pairs, Hits):
        labels: list[Any] = [side.names for side in sides_aligned(pairs.alignments)]
        found = Pairs(pairs.query_indices, pairs.target_indices, pairs.scores, pairs.strands)
        title: str | None = "score"
    elif isinstance(pairs, Pairs):
        *labels, title, _ = titles_of(pairs) or (None, None, None, None)
        found = pairs if title else pairs._replace(values=np.zeros(pairs.size))
    elif isinstance(pairs, str | PathLike) or hasattr(pairs, "read"):
        return read_pairs(pairs, sequences.names, None, cut.max_distance is not None, cut.values)
    else:
        raise InputError(f"pairs are Pairs, Hits, a frame or a file, not {type(pairs).__name__}")
    queries = _from_positions(found.queries, labels[0], sequences)
    targets = _from_positions(found.targets, labels[1], sequences)
    if cut.max_distance is not None and title not in ("distance", "differences"):
        raise InputError(f"{_WHERE} has no distances for {option_name('max_distance')}")
    return ListedPairs(Pairs(queries, targets, found.values.astype(float), found.strands), title)


def close_pairs(pairs: Any, sequences: Sequences, cut: Cut) -> ListedPairs:
    cut.check()
    listed, title = _listed(pairs, sequences, cut)
    if cut.max_distance is not None:
        if cut.max_distance > 1 >= listed.values.max(initial=2 * (not listed.size)):
            warn(
                f"{option_name('max_distance')} {cut.max_distance:g} keeps every pair: these "
                "distances are shares from 0 to 1, such as 0.03 for 3 %"
            )
        return ListedPairs(take(listed, listed.values <= cut.max_distance + SLACK), title)
    if cut.values is not None:
        warn(f"{option_name('values')} has no effect without {option_name('max_distance')}")
    count, every_pair = len(sequences), len(sequences) * (len(sequences) - 1) // 2
    # Our own objects were cut by a threshold, or else say what they are.
    if count > 2 and listed.size >= every_pair and not isinstance(pairs, Pairs | Hits):
        earlier, later = np.sort(listed[:2], axis=0)
        if len(np.unique((earlier * count + later)[earlier != later])) == every_pair:
            warn(
                f"{_WHERE} holds every pair, and each counts as close; "
                f"{option_name('max_distance')} cuts it by its values"
            )
    return ListedPairs(listed, title)
