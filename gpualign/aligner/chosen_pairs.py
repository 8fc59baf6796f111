"""The methods that find the pairs that matter, without holding a matrix."""

from gpualign.aligner.base import AlignerBase, prepare
from gpualign.engine.progress import Progress
from gpualign.search.hits import Cutoffs, Hits, search
from gpualign.sequences import (
    SequenceInput,
    as_sequences,
)


class ChosenPairs(AlignerBase):
    def search(
        self,
        queries: SequenceInput,
        targets: "SequenceInput | None",
        top: int | None = 10,
        *,
        min_score: float | None = None,
        max_evalue: float | None = None,
        correct_composition: bool = False,
        both_strands: bool = False,
        progress: Progress | None = None,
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
