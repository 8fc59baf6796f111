"""Trees from a matrix of distances."""

from collections.abc import Iterable
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpualign._util.arrays import Floats
from gpualign._util.machine import require_memory
from gpualign._util.other_libraries import as_names, side_of_condensed, square_and_names
from gpualign._util.text.names import default_names
from gpualign.errors import InputError
from gpualign.trees.similarities import warn_of_similarities
from gpualign.trees.tree import Tree, tree_of_joins

TreeMethod: TypeAlias = Literal["nj", "upgma"]
_CHECKED_AT_ONCE = 256
_CELLS_PER_CALL = 1 << 28


def _checked(
    distances: ArrayLike, names: Iterable[str] | None
) -> tuple[NDArray[np.float64], list[str]]:
    """A square copy of the distances that may be overwritten, and the names."""
    distances, own_names = square_and_names(distances)
    names = own_names if names is None else names
    try:
        given = np.asarray(distances, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"distances must be a square table of numbers: {error}") from error
    count = len(given) if given.ndim == 2 else side_of_condensed(given.size)
    if given.shape not in ((count, count), (count * (count - 1) // 2,)) or not count:
        raise InputError(
            f"distances must be a square or condensed matrix, not of shape {given.shape}"
        )
    labels = default_names(count) if names is None else as_names(names)
    if len(labels) != count:
        raise InputError(f"{len(labels)} names were given for {count} rows of distances")
    require_memory(8 * count * count, f"a tree of {count:,} leaves", "use fewer sequences")
    if given.ndim == 1:
        from scipy.spatial.distance import squareform

        square = squareform(given)
    else:
        square = np.array(given, order="C")

    for top in range(0, count, _CHECKED_AT_ONCE):
        rows = slice(top, top + _CHECKED_AT_ONCE)
        band, mirror = square[rows, top:], square[top:, rows].T
        for problem, wrong in (
            ("is negative or not a finite number", ~((band >= 0) & (band < np.inf))),
            (
                "differs from the distance the other way round",
                ~(np.abs(band - mirror) <= 1e-6 * (1 + band)),
            ),
        ):
            if wrong.any():
                one, other = (labels[top + k] for k in np.argwhere(wrong)[0])
                raise InputError(f"the distance from {one!r} to {other!r} {problem}")
    if (own := square.diagonal()).max() > 1e-6:
        raise InputError(
            f"the distance of {labels[own.argmax()]!r} to itself is {own.max():g}, not 0; "
            "a tree needs distances, not scores or identities"
        )
    return square, labels


def _last_branches(distances: NDArray[np.float64], newest: int | None) -> NDArray[np.float64]:
    """The three that meet at the top. The last join could as well have been of the other two.

    So those two are siblings. In a tree of three leaves, each is a sibling of both the others.
    """
    lengths = distances.sum(axis=1) - distances.sum() / 4
    shortest = lengths.argmin()
    if lengths[shortest] < 0 and shortest != newest:
        siblings = [node for node in range(3) if node != newest]
        lengths[siblings] = distances[shortest, siblings]
    return lengths.clip(0)


def _joined_neighbours(square: Floats, labels: list[str]) -> Tree:
    count = len(square)
    if count == 1:
        return Tree(labels, [-1], [0])
    if count == 2:
        return tree_of_joins(labels, np.array([[0, 1]]), square[0, 1:])
    from gpualign.trees.joining import Joining, join_down_to

    sums, parents, lengths = square.sum(axis=1), np.full(2 * count - 2, -1), np.zeros(2 * count - 2)
    state = Joining(
        square,
        sums,
        sums / (count - 2),
        np.full(count, -np.inf),
        np.arange(count),
        parents,
        lengths,
    )
    step = max(1, _CELLS_PER_CALL // count // 256)  # short calls let Ctrl-C in
    for size in range(count, 3, -step):
        join_down_to(state, size, max(3, size - step))
    parents[state.nodes[:3]] = len(parents) - 1
    newest = int(state.nodes[:3].argmax()) if count > 3 else None
    lengths[state.nodes[:3]] = _last_branches(square[:3, :3], newest)
    return Tree(labels, parents, lengths)


def _average_linkage(square: Floats, labels: list[str]) -> Tree:
    from scipy.cluster.hierarchy import linkage
    from scipy.spatial.distance import squareform

    if len(square) == 1:
        return Tree(labels, [-1], [0])
    condensed = squareform(square, checks=False)
    merges = linkage(condensed, "average")
    return tree_of_joins(labels, merges[:, :2].astype(np.int64), merges[:, 2])


METHODS = {"nj": _joined_neighbours, "upgma": _average_linkage}


def tree_by(method: str, distances: ArrayLike, names: Iterable[str] | None = None) -> Tree:
    """For values that are known to be distances."""
    return METHODS[method](*_checked(distances, names))


def _users_tree(method: str, distances: ArrayLike, names: Iterable[str] | None) -> Tree:
    square, labels = _checked(distances, names)
    if np.ndim(distances) == 1:  # with no diagonal to show what the values are
        warn_of_similarities(square, "the values")
    return METHODS[method](square, labels)


def neighbor_joining(distances: ArrayLike, names: Iterable[str] | None = None) -> Tree:
    """Build the neighbour-joining tree.

    A branch that comes out negative is set to 0, and its sibling shortened to match.

    Args:
        distances: A square or condensed matrix, a labelled one, or what `read_distances` gives.
        names: One for each row. By default, the matrix's own labels, or seq1, seq2 and so on.

    Returns:
        An unrooted tree: its top has three branches.

    Raises:
        InputError: The matrix is not one of distances, or the names do not fit it.

    Example:
        >>> neighbor_joining([3, 4, 5], ["a", "b", "c"]).lengths[:3].tolist()
        [1.0, 2.0, 3.0]
    """
    return _users_tree("nj", distances, names)


def upgma(distances: ArrayLike, names: Iterable[str] | None = None) -> Tree:
    """Build the UPGMA tree, whose clusters are as far apart as their members on average.

    Args:
        distances: A square or condensed matrix, a labelled one, or what `read_distances` gives.
        names: One for each row. By default, the matrix's own labels, or seq1, seq2 and so on.

    Returns:
        A rooted tree.

    Raises:
        InputError: The matrix is not one of distances, or the names do not fit it.
    """
    return _users_tree("upgma", distances, names)
