"""Chosen pairs of sequences, and their values."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign._util.other_libraries import labels_at, pandas


class _Columns(NamedTuple):
    queries: NDArray[np.int64]
    targets: NDArray[np.int64]
    values: NDArray[Any]


class Titles(NamedTuple):
    """The labels that positions stand for, and what the values are.

    It `mirrors` if they are of one set, and a pair has its value in either order.
    """

    queries: Any
    targets: Any
    values: str
    mirrors: bool = False


class Pairs(_Columns):
    """Chosen pairs of sequences, and their values.

    It unpacks into `queries`, `targets` and `values`, so its `len` is 3; `size` is the number of
    pairs.

    Args:
        queries: Each pair's position among the queries.
        targets: Its position among the targets.
        values: Its score or distance.
        strands: -1 where the value is for the query's reverse complement. By default, all are 1.
    """

    _strands: NDArray[np.int64] | None = None
    _titles: Titles | None = None

    def __new__(
        cls,
        queries: NDArray[np.int64],
        targets: NDArray[np.int64],
        values: NDArray[Any],
        strands: NDArray[np.int64] | None = None,
    ) -> "Pairs":
        pairs = super().__new__(cls, queries, targets, values)
        pairs._strands = strands
        return pairs

    @property
    def size(self) -> int:
        """The number of pairs."""
        return len(self.values)

    @property
    def strands(self) -> NDArray[np.int64]:
        """1 or -1 for each pair."""
        return np.ones(len(self.values), np.int64) if self._strands is None else self._strands

    def to_pandas(self) -> Any:
        """Tabulate the pairs.

        Returns:
            A frame with a row for each: the names, the value, the strand and the positions.

        Raises:
            InputError: pandas is not installed.
        """
        columns: dict[str, Any] = {"value": self.values}
        if self._titles:
            columns = {
                "query": labels_at(self._titles.queries, self.queries),
                "target": labels_at(self._titles.targets, self.targets),
                self._titles.values: self.values,
            }
        positions = {"query_index": self.queries, "target_index": self.targets}
        return pandas().DataFrame({**columns, "strand": self.strands, **positions})

    def to_scipy(self) -> Any:
        """Hold the values in a sparse matrix, for SciPy's graphs or scikit-learn.

        A value of 0 is stored, and a pair that is not listed is not. For one set under symmetric
        scoring, each pair stands in both orders. Rows are sorted by value, as scikit-learn likes.

        Returns:
            A `scipy.sparse.csr_array` with a row for each query and a column for each target.
        """
        titles = self._titles
        if titles is None:
            shape = int(self.queries.max(initial=-1)) + 1, int(self.targets.max(initial=-1)) + 1
            return sparse_array(self, shape, mirrors=False)
        return sparse_array(self, (len(titles.queries), len(titles.targets)), titles.mirrors)

    def __getstate__(self) -> dict[str, Any]:
        return {"strands": self._strands, "titles": self._titles and tuple(self._titles)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = {key.lstrip("_"): value for key, value in state.items()}  # as version 0.1 had them
        self._strands = state.get("strands")
        titles = state.get("titles")
        if titles and len(titles) < len(Titles._fields):  # before version 0.3
            titles = (*titles, titles[0] is titles[1])
        self._titles = Titles(*titles) if titles else None

    def _replace(self, **changes: Any) -> "Pairs":
        changed = Pairs(**{**self._asdict(), "strands": self._strands, **changes})
        return with_titles(changed, self._titles)


def with_titles(pairs: Pairs, titles: Titles | None) -> Pairs:
    pairs._titles = titles
    return pairs


def no_pairs(dtype: type) -> Pairs:
    return Pairs(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, dtype))


def take(pairs: Pairs, chosen: NDArray[Any] | slice) -> Pairs:
    strands = None if pairs._strands is None else pairs._strands[chosen]
    return Pairs(pairs.queries[chosen], pairs.targets[chosen], pairs.values[chosen], strands)


def concatenated(parts: list[Pairs]) -> Pairs:
    queries, targets, values = (np.concatenate(column) for column in zip(*parts, strict=True))
    if all(part._strands is None for part in parts):
        return Pairs(queries, targets, values)
    return Pairs(queries, targets, values, np.concatenate([part.strands for part in parts]))


def places_of(pairs: Pairs) -> NDArray[np.int64]:
    """For pairs sorted by query, how many of the same query's come before each."""
    return np.arange(len(pairs.queries)) - np.searchsorted(pairs.queries, pairs.queries)


def best_of_each(pairs: Pairs, top: int | None) -> Pairs:
    """Sort by query, falling value and target, and keep each query's first `top`."""
    pairs = take(pairs, np.lexsort((pairs.targets, -pairs.values, pairs.queries)))
    if top is None:
        return pairs
    return take(pairs, places_of(pairs) < top)


def strand_sign(strand: int) -> str:
    return "-" if strand < 0 else "+"


def flipped(pairs: Pairs, where: NDArray[np.bool_] | bool = True) -> Pairs:
    """With query and target exchanged."""
    queries = np.where(where, pairs.targets, pairs.queries)
    return pairs._replace(queries=queries, targets=np.where(where, pairs.queries, pairs.targets))


def titles_of(pairs: Pairs) -> Titles | None:
    return pairs._titles


def sparse_array(pairs: Pairs, shape: tuple[int, int], mirrors: bool) -> Any:
    """Of a pair that is listed twice, as on both strands, the first counts."""
    from scipy.sparse import csr_array

    if mirrors:
        pairs = concatenated([pairs, flipped(pairs)])
    pairs = take(pairs, np.unique(pairs.queries * shape[1] + pairs.targets, return_index=True)[1])
    pairs = take(pairs, np.lexsort((pairs.values, pairs.queries)))
    row_starts = np.searchsorted(pairs.queries, np.arange(shape[0] + 1))
    return csr_array((pairs.values, pairs.targets, row_starts), shape)
