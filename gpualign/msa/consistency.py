"""Profiles as landmarks: align them with each other, so that each merge can consult them all."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from gpualign._util.arrays import Integers, offsets_of
from gpualign.msa.bands import band_for
from gpualign.msa.kernels.band import Singles
from gpualign.msa.kernels.links import LINK, Links, renumber
from gpualign.msa.kernels.merges import ProfileModel, links_between
from gpualign.msa.kernels.tallies import BEGUN, ENDED, PRESENT, weight_of
from gpualign.msa.workers import Workers

_LEAST_OCCUPANCY = 0.1  # of a landmark's columns, against its fullest


def as_landmark(profile: Singles) -> tuple[Singles, Integers]:
    """Without the columns that few rows have; and the columns that are kept."""
    kept = np.flatnonzero(profile[PRESENT] >= _LEAST_OCCUPANCY * profile[PRESENT].max())
    thin = profile.take(kept, axis=1)
    # Rows that begin in a dropped column begin in the next kept one, and likewise for ends.
    thin[BEGUN] = np.add.reduceat(profile[BEGUN], np.append(0, kept[:-1] + 1))
    thin[ENDED] = np.add.reduceat(profile[ENDED], np.append(0, kept[1:]))
    return thin, kept


def link_groups(
    profiles: list[Singles], first_landmark: int, model: ProfileModel, workers: Workers
) -> list[list[Links]]:
    """Each group's links to each group. Their columns are numbered from `first_landmark` on."""
    thin, kept = zip(*map(as_landmark, profiles), strict=True)
    offsets = (first_landmark + offsets_of(np.array([len(one) for one in kept]))).tolist()
    found: list[list[Links]] = [[None] * len(profiles) for _ in profiles]

    def keep(group: int, landmark: int, links: Links) -> None:
        renumber(links, offsets[landmark], kept[group])
        found[group][landmark] = links

    def compare(pair: tuple[int, int]) -> Iterator[None]:
        one, other = thin[pair[0]], thin[pair[1]]
        to_one, to_other = links_between(one, other, model, band_for(one, other, model))
        keep(pair[1], pair[0], to_one)
        keep(pair[0], pair[1], to_other)
        yield

    workers.run(compare, list(combinations(range(len(profiles)), 2)))
    for group, profile in enumerate(profiles):
        own = np.empty(len(kept[group]), LINK)
        own["landmark"] = own["column"] = np.arange(len(own))
        own["weight"] = weight_of(profile)
        keep(group, group, own)
    return found
