"""The pairs of one set whose local alignment is significant, once composition is allowed for."""

from dataclasses import replace

import numpy as np

from gpualign._util.arrays import Flags, Integers
from gpualign.engine import Job, Options
from gpualign.errors import InputError
from gpualign.measures.measure import Bounds, Measure
from gpualign.measures.rounds import in_rounds
from gpualign.measures.tables import PairwiseTable
from gpualign.pairs import Pairs, flipped, take
from gpualign.search.calibration import gumbel_of, why_no_evalues
from gpualign.search.judging import Cutoffs, Judge


class Relatives:
    """The alignment is local whatever the job's mode, and the whole set is the database.

    A correction never raises a score. So the raw scores give `candidates`, and only a candidate
    whose fate matters has to be traced and `confirmed`.
    """

    def __init__(self, job: Job, max_evalue: float) -> None:
        cutoffs = Cutoffs(max_evalue=max_evalue)
        scheme = replace(job.comparison.scheme, mode="local", free_ends=())
        gumbel = gumbel_of(scheme, job.hardware.threads)
        if gumbel is None:
            raise InputError(why_no_evalues(scheme, job.hardware.threads))
        comparison = replace(job.comparison, scheme=scheme, is_one_sided=False)
        options = Options(job.options.both_strands, progress=job.options.progress)
        self._job = Job(comparison, job.hardware, options)
        tracing = Job(comparison, replace(job.hardware, in_a_loop=True), is_reported=False)
        self._judge = Judge(tracing, gumbel, cutoffs, corrects_composition=True)
        self._bounds = Bounds(self._judge.least_scores(), of_either=comparison.symmetric)

    def candidates(self, parts: Integers | None = None) -> Pairs:
        """Among the distinct sequences, or else between these parts; the best scores first."""
        with in_rounds(PairwiseTable(self._job, Measure("scores"))) as rounds:
            if parts is None:
                plan = rounds.among(np.unique(rounds.first_copies))
            else:
                plan = rounds.between_parts(parts)
            pairs = rounds.pairs(plan, self._bounds, settled=1)
        return take(pairs, np.lexsort((pairs.targets, pairs.queries, -pairs.values)))

    def _passes(self, pairs: Pairs) -> Flags:
        """In this direction."""
        passes = pairs.values >= self._bounds.least_of(pairs.queries)
        passes[passes] = self._judge.passing(take(pairs, passes))[1]
        return passes

    def confirmed(self, candidates: Pairs) -> Flags:
        """Which pass in either direction. The shorter as the query is the likelier to."""
        comparison = self._job.comparison
        if not comparison.symmetric:
            return self._passes(candidates)  # each direction is a candidate of its own
        lengths = comparison.queries.lengths
        pairs = flipped(candidates, lengths[candidates.queries] > lengths[candidates.targets])
        passes = self._passes(pairs)
        passes[~passes] = self._passes(flipped(take(pairs, ~passes)))
        return passes
