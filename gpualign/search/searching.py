"""A search: score the pairs, choose among them, and list the hits."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, get_args

import numpy as np

from gpualign._util.arrays import Integers
from gpualign._util.checks import require_choice, require_count
from gpualign._util.defaults import default, is_default
from gpualign._util.text.names import listed
from gpualign.alignment import Alignments
from gpualign.engine import Job, starts_over
from gpualign.errors import InputError, warn
from gpualign.measures.measure import Bounds
from gpualign.pairs import Pairs, flipped
from gpualign.search import second_look
from gpualign.search.calibration import gumbel_of, why_no_evalues
from gpualign.search.choosing import Choice, Chosen
from gpualign.search.hits import Hits
from gpualign.search.judging import Cutoffs, Found, Judge
from gpualign.search.scanning import Scan

RankBy: TypeAlias = Literal["score", "evalue"]
DEFAULT_TOP = default(10)
DEFAULT_RANKING: RankBy = default("score")
NO_TARGETS = default("each pair once")  # None is taken: with it, each also finds itself


@dataclass(frozen=True)
class Ranking:
    """Which of the hits that pass are kept."""

    top: int | None
    rank_by: str
    reciprocal: bool

    def __post_init__(self) -> None:
        if self.top is not None:
            require_count("top", self.top)
        require_choice("ranking", self.rank_by, get_args(RankBy))


def _keys(pairs: Pairs, count: int) -> Integers:
    return pairs.queries * count + pairs.targets


def _unordered_keys(pairs: Pairs, count: int) -> Integers:
    return _keys(flipped(pairs, pairs.queries > pairs.targets), count)


def _cut_to_default_top(chosen: Chosen, names: list[str]) -> Chosen:
    is_kept = chosen.places < DEFAULT_TOP
    if not is_kept.all():
        warn(
            f"more than {DEFAULT_TOP} hits pass the threshold for "
            f"{listed([names[k] for k in chosen.choosers[~is_kept]])}, and only the best "
            f"{DEFAULT_TOP} are kept; top=None keeps all, as the command does"
        )
    return chosen.at(np.flatnonzero(is_kept))


def _chosen_by_both(chosen: Chosen, count: int) -> Found:
    """In one set."""
    keys = _unordered_keys(chosen.found.pairs, count)
    distinct = np.unique([keys, chosen.choosers], axis=1)[0]
    return chosen.found.only(np.isin(keys, distinct[1:][np.diff(distinct) == 0]))


def _each_pair_once(choice: Choice, found: Found) -> Found:
    """In its better direction, and on its better strand."""
    judge, job = choice.judge, choice.judge.job
    if not job.comparison.symmetric and choice.top is not None:
        queries, targets, scores = flipped(found.pairs)
        turned = Pairs(queries, targets, scores, job.better_strands(queries, targets))
        found = Found.joined([found, judge.passing(turned)[0]])
    pairs = found.pairs
    evalues = np.nan_to_num(judge.evalues(pairs, found.judged))
    order = np.lexsort((-pairs.strands, pairs.queries, -found.judged, evalues))
    keys = _unordered_keys(pairs, len(job.comparison.queries))
    kept = order[np.unique(keys[order], return_index=True)[1]]
    ranks = choice.ranks_of(found)[kept]
    return found.at(kept[np.lexsort((pairs.targets[kept], -ranks, pairs.queries[kept]))])


def _found(judge: Judge, ranking: Ranking) -> Found:
    comparison, top = judge.job.comparison, ranking.top
    is_one_set, count = comparison.all_vs_all, len(comparison.targets)
    has_threshold = judge.cutoffs.limit_the_score or judge.has_filters
    may_hide_hits = False
    if ranking.reciprocal and (top is None or is_default(top)):
        top = 1
    elif has_threshold and is_default(top):
        may_hide_hits = not is_one_set
        top = DEFAULT_TOP + 1 if may_hide_hits else None  # one more shows whether it does

    of_either = comparison.triangular and judge.cutoffs.max_evalue is not None
    scan = Scan(judge.job, Bounds(judge.least_scores(), of_either=of_either))
    choice = Choice(judge, top, by_evalue=ranking.rank_by == "evalue")
    asks_the_targets = ranking.reciprocal and not is_one_set
    candidates, *of_targets = scan.of_all(choice.depth, (False, True)[: 1 + asks_the_targets])
    chosen = choice.complete(scan, candidates)
    if may_hide_hits:
        chosen = _cut_to_default_top(chosen, comparison.queries.names)
    has_firsts = top is not None or not is_one_set
    if judge.corrects_composition and is_default(ranking.rank_by) and has_firsts:
        second_look.warn_of_ranking(choice, candidates, chosen)

    if is_one_set:
        found = _chosen_by_both(chosen, count) if ranking.reciprocal else chosen.found
        return _each_pair_once(choice, found)
    if asks_the_targets:
        theirs = replace(choice, of_targets=True).partners(scan, of_targets[0])
        return chosen.found.only(np.isin(_keys(chosen.found.pairs, count), _keys(theirs, count)))
    return chosen.found


@starts_over
def search(job: Job, cutoffs: Cutoffs, ranking: Ranking, correct_composition: bool) -> Hits:
    comparison, threads = job.comparison, job.hardware.threads
    scheme = comparison.scheme
    gumbel = gumbel_of(scheme, threads)
    needs_evalues = cutoffs.max_evalue is not None or ranking.rank_by == "evalue"
    if gumbel is None and (needs_evalues or correct_composition):
        raise InputError(why_no_evalues(scheme, threads))
    if gumbel is None and scheme.is_local:
        warn(why_no_evalues(scheme, threads))

    judge = Judge(job, gumbel, cutoffs, correct_composition)
    pairs, paths, judged = found = _found(judge, ranking)
    evalues = judge.evalues(pairs, judged)
    if not correct_composition:
        second_look.warn_of_bias(judge, found, evalues)
    if cutoffs.min_identity and not (cutoffs.limit_the_score or job.options.min_coverage):
        second_look.warn_of_chance_hits(judge, found, evalues)
    sides = comparison.queries, comparison.targets
    return Hits(
        query_indices=pairs.queries,
        target_indices=pairs.targets,
        scores=pairs.values,
        strands=pairs.strands,
        bit_scores=gumbel.bit_scores(judged) if gumbel else evalues.copy(),
        evalues=evalues,
        alignments=Alignments(scheme, *sides, (pairs.queries, pairs.targets), paths, pairs.strands),
        statistics=gumbel.statistics if gumbel else None,
    )
