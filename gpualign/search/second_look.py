"""Warn where the hits of a search mislead."""

from dataclasses import replace

import numpy as np

from gpualign._util.arrays import Floats, evenly_spaced
from gpualign._util.checks import as_option, option_name
from gpualign._util.text.names import listed
from gpualign.errors import IdentityWarning, warn
from gpualign.pairs import Pairs, places_of, take
from gpualign.search.choosing import Choice, Chosen
from gpualign.search.judging import Found, Judge

# A hit misleads if it is significant, and composition makes it this much less so, and not at all.
_SIGNIFICANT = 0.01
_MISLEADING_FACTOR = 100
_MOST_QUERIES_RANKED_AGAIN = 64


def warn_of_bias(judge: Judge, found: Found, evalues: Floats) -> None:
    significant = evalues <= _SIGNIFICANT
    if not significant.any():
        return
    pairs, paths, _ = found.only(significant)
    corrected = judge.evalues(pairs, judge.corrected(pairs, paths))
    misled = corrected > np.maximum(_SIGNIFICANT, _MISLEADING_FACTOR * evalues[significant])
    if misled.any():
        names = judge.job.comparison.queries.names
        warn(
            f"biased composition alone makes {misled.sum():,} of the hits look significant "
            f"(for {listed([names[k] for k in np.unique(pairs.queries[misled])])}); "
            f"use {as_option('correct_composition', True)}"
        )


def warn_of_chance_hits(judge: Judge, found: Found, evalues: Floats) -> None:
    """For a least identity that stands alone: any two sequences have some identical stretch."""
    by_chance = np.flatnonzero(evalues > 1)
    if len(by_chance):
        k, comparison = by_chance[evalues[by_chance].argmax()], judge.job.comparison
        query, target = found.pairs.queries[k], found.pairs.targets[k]
        warn(
            f"{len(by_chance):,} of the hits have the identity by chance: "
            f"{comparison.queries.names[query]!r} and {comparison.targets.names[target]!r} over "
            f"{found.paths.lengths[k]} columns, at E = {evalues[k]:.2g}; add "
            f"{option_name('max_evalue')} or {option_name('min_coverage')}",
            IdentityWarning,
        )


def warn_of_ranking(choice: Choice, candidates: Pairs, chosen: Chosen) -> None:
    """If a significant first hit is not the best by its printed E-value."""
    judge, comparison = choice.judge, choice.judge.job.comparison
    firsts = chosen.at(np.flatnonzero(chosen.places == 0))
    evalues = judge.evalues(firsts.found.pairs, firsts.found.judged)
    to_beat = np.full(len(comparison.queries), np.inf)
    is_open = (evalues > 0) & (evalues <= _SIGNIFICANT)
    to_beat[firsts.choosers[is_open]] = firsts.found.judged[is_open]
    rivals = take(candidates, candidates.values > to_beat[candidates.queries])
    contested = rivals.queries[places_of(rivals) == 1]
    contested = contested[evenly_spaced(len(contested), _MOST_QUERIES_RANKED_AGAIN)]
    if not len(contested):
        return
    by_evalue = replace(choice, top=1, by_evalue=True)
    choosers, best = by_evalue.among(take(rivals, np.isin(rivals.queries, contested)))[0]
    places = np.searchsorted(firsts.choosers, choosers)
    gains = best.judged - firsts.found.judged[places]
    if gains.max(initial=0) <= 0:
        return
    k = int(gains.argmax())
    was, could_be = f"{evalues[places[k]]:.3g}", f"{judge.evalues(best.pairs, best.judged)[k]:.3g}"
    if was == could_be:
        return

    def partner(pairs: Pairs, at: int) -> str:
        is_turned = comparison.all_vs_all and pairs.targets[at] == choosers[k]
        return comparison.targets.names[(pairs.queries if is_turned else pairs.targets)[at]]

    warn(
        f"the first hit of {comparison.queries.names[choosers[k]]!r} is "
        f"{partner(firsts.found.pairs, places[k])!r}, by its score, with E = {was}; but "
        f"{partner(best.pairs, k)!r} has E = {could_be}; name {as_option('rank_by', 'evalue')}, "
        "or score to keep this",
        IdentityWarning,
    )
