"""The methods that find the pairs that matter, without holding a matrix."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from gpualign.aligner.base import AlignerBase, prepare
from gpualign.clustering.clusters import Clusters, clusters
from gpualign.clustering.neighbours import nearest
from gpualign.clustering.splits import split
from gpualign.engine.progress import ProgressOption
from gpualign.measures import Measure
from gpualign.pairs import Pairs
from gpualign.search.hits import DEFAULT_TOP, Cutoffs, Hits, search
from gpualign.sequences import (
    SequenceInput,
    as_sequences,
)


class ChosenPairs(AlignerBase):
    def search(
        self,
        queries: SequenceInput,
        targets: "SequenceInput | None",
        top: int | None = DEFAULT_TOP,
        *,
        min_score: float | None = None,
        max_evalue: float | None = None,
        correct_composition: bool = False,
        both_strands: bool = False,
        progress: ProgressOption = None,
    ) -> Hits:
        """Each query's `top` best targets that pass the thresholds; with `top=None`, all of them.

        With `targets=None` the queries are searched among themselves, and find themselves too.
        Only the hits are aligned. Bit scores and E-values need the mode "local".
        `correct_composition` takes out of those two what a pair owes to sharing a bias.
        """
        cutoffs = Cutoffs(top, min_score, max_evalue)
        queries = as_sequences(queries)
        targets = queries if targets is None else targets
        job = prepare(self, queries, targets, progress, both_strands)
        return search(job, cutoffs, correct_composition)

    def nearest(
        self,
        queries: SequenceInput,
        targets: "SequenceInput | None" = None,
        top: int = 1,
        denominator: str = "longest",
        *,
        both_strands: bool = False,
        min_coverage: float | None = None,
        progress: ProgressOption = None,
    ) -> Pairs:
        """The distances to each query's `top` nearest targets, the earlier first among equals.

        With no targets, each query's neighbours are the other queries.
        """
        measure = Measure("distances", denominator, min_coverage=min_coverage)
        return nearest(prepare(self, queries, targets, progress, both_strands), measure, top)

    def clusters(
        self,
        sequences: SequenceInput,
        min_identity: float = 90,
        linkage: str = "greedy",
        denominator: str = "longest",
        *,
        both_strands: bool = False,
        min_coverage: float | None = None,
        progress: ProgressOption = None,
    ) -> Clusters:
        """Cluster at `min_identity` percent, missing no pair.

        "greedy" takes the sequences longest first. Each joins the representative that it is most
        identical to, of those chosen so far, or becomes one if it reaches none. "single" joins
        all that a chain of such pairs links.
        """
        measure = Measure("distances", denominator, min_coverage=min_coverage)
        job = prepare(self, sequences, None, progress, both_strands)
        return clusters(job, measure, min_identity, linkage)

    def split(
        self,
        sequences: SequenceInput,
        max_identity: float = 30,
        shares: Iterable[float] = (0.8, 0.1, 0.1),
        denominator: str = "longest",
        seed: int = 0,
        *,
        both_strands: bool = False,
        min_coverage: float | None = None,
        progress: ProgressOption = None,
    ) -> NDArray[np.int64]:
        """Each sequence's part, with no pair above `max_identity` percent in different parts.

        The parts come as near to `shares` as whole families allow. A family that is larger than
        the largest share is cut, and the sequences that would link its pieces get -1.
        """
        measure = Measure("distances", denominator, min_coverage=min_coverage)
        job = prepare(self, sequences, None, progress, both_strands)
        return split(job, measure, max_identity, shares, seed)
