"""The steps that Python calls, each for two profiles."""

from typing import NamedTuple

from gpualign._util.arrays import Flags, Integers
from gpualign._util.jit.compiling import compiled
from gpualign._util.paths import QUERY_ONLY, TARGET_ONLY
from gpualign.msa.kernels.band import Float32s
from gpualign.msa.kernels.best_path import best_path
from gpualign.msa.kernels.factors import Tuning, gap_factors, pair_odds
from gpualign.msa.kernels.links import Links, add_agreement, joined_links, likely_pairs
from gpualign.msa.kernels.posteriors import posteriors
from gpualign.msa.kernels.profiles import Places, columns_of, joined_profile, weight_of

# With this gain for each pair, columns that nothing speaks for or against are paired.
_BONUS = 1e-3
_LEAST_POSTERIOR = 0.04  # of a link


class ProfileModel(NamedTuple):
    """For each letter: its odds against each, how it favours gaps, and whether it is no guess."""

    letter_odds: Float32s
    loops: Float32s
    is_sure: Flags
    unknown: int  # the code of N or X, or -1
    tuning: Tuning


@compiled
def pair_posteriors(
    one: Float32s, other: Float32s, model: ProfileModel, band: Integers
) -> Float32s:
    """For each cell of the band, the posterior probability that its two columns belong together."""
    down = gap_factors(one, model.loops, model.unknown, model.tuning)
    across = gap_factors(other, model.loops, model.unknown, model.tuning)
    odds = pair_odds(one, other, down[0], across[0], model.letter_odds, band, model.tuning)
    return posteriors(odds, down, across, (one.shape[1], other.shape[1]), band)


def links_between(
    one: Float32s, other: Float32s, model: ProfileModel, band: Integers
) -> tuple[Links, Links]:
    """`other`'s links to `one` as a landmark, and the other way round, weighted by their owner."""
    cells = pair_posteriors(one, other, model, band)
    shape = one.shape[1], other.shape[1]
    return likely_pairs(cells, shape, band, _LEAST_POSTERIOR, (weight_of(one), weight_of(other)))


def merged(
    one: Float32s,
    other: Float32s,
    links: tuple[Links, Links],
    consistency_weight: float,
    model: ProfileModel,
    band: Integers,
) -> tuple[Places, Float32s, Links]:
    """The path with the most pairs expected to be right, and the profile and links along it.

    Full agreement through one landmark counts `consistency_weight` times as much as a sure pair.
    """
    cells = pair_posteriors(one, other, model, band)
    return _along_the_best_path(one, other, cells, links, consistency_weight, band)


@compiled
def _along_the_best_path(
    one: Float32s,
    other: Float32s,
    cells: Float32s,
    links: tuple[Links, Links],
    consistency_weight: float,
    band: Integers,
) -> tuple[Places, Float32s, Links]:
    weight, other_weight = weight_of(one), weight_of(other)
    add_agreement(cells, band, links[0], links[1], consistency_weight / (weight * other_weight))
    runs = best_path(cells, (one.shape[1], other.shape[1]), band, _BONUS)
    of_one, of_other = columns_of(runs, TARGET_ONLY), columns_of(runs, QUERY_ONLY)
    least = _LEAST_POSTERIOR * (weight + other_weight)
    joined = joined_links(links[0], links[1], of_one, of_other, least)
    return runs, joined_profile(one, other, runs), joined
