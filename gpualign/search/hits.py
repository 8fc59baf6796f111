"""The result of a search."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.alignment import Alignments, sides_aligned
from gpualign.pairs import Pairs, sparse_array
from gpualign.search.gumbel import KarlinAltschul


@dataclass(frozen=True, eq=False, repr=False)
class Hits:
    """Search results in columns, ordered by query, then best first, then by target.

    `query_indices` and `target_indices` point into the input. Where `strands` is -1, the alignment
    is of the query's reverse complement. `bit_scores` and `evalues` are NaN unless the mode is
    local and chance scores follow a law; `statistics` then holds its `lambda_`, `k` and `source`
    ("published" or "fitted").
    """

    query_indices: NDArray[np.int64]
    target_indices: NDArray[np.int64]
    scores: NDArray[Any]
    strands: NDArray[np.int64]
    bit_scores: NDArray[np.float64]
    evalues: NDArray[np.float64]
    alignments: Alignments
    statistics: KarlinAltschul | None

    def to_pandas(self) -> Any:
        """Tabulate the hits.

        Returns:
            A frame with a row for each: its alignment's columns, bit score and E-value.

        Raises:
            InputError: pandas is not installed.
        """
        frame = self.alignments.to_pandas()
        after_score = frame.columns.get_loc("score") + 1
        frame.insert(after_score, "evalue", self.evalues)
        frame.insert(after_score, "bit_score", self.bit_scores)
        return frame

    def to_scipy(self) -> Any:
        """Hold the raw scores in a sparse matrix, as `Pairs.to_scipy` does.

        Returns:
            A `scipy.sparse.csr_array` with a row for each query and a column for each target.
        """
        queries, targets = sides_aligned(self.alignments)
        pairs = Pairs(self.query_indices, self.target_indices, self.scores)
        mirrors = queries is targets and self.alignments.scheme.symmetric
        return sparse_array(pairs, (len(queries), len(targets)), mirrors)

    def __len__(self) -> int:
        return len(self.scores)

    def __repr__(self) -> str:
        return f"<Hits: {len(self)}>"
