"""Merge profiles up a guide tree, each within a band of columns: all, or those near anchors.

For consistency, a merge consults landmarks. Within the tree's main groups that is the pilot, if
there is one: an earlier alignment of the family, which every sequence is compared with. Between the
main groups it is also those groups themselves.
"""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from gpualign._util.arrays import Integers, offsets_of
from gpualign._util.machine import require_memory
from gpualign._util.paths import QUERY_ONLY, TARGET_ONLY
from gpualign.msa.joins import Joins, Workers
from gpualign.msa.kernels.anchors import anchor_corners
from gpualign.msa.kernels.band import PLACE, Float32s, band_through, whole_band
from gpualign.msa.kernels.links import LINK, NO_LINKS, Links, renumber
from gpualign.msa.kernels.merges import ProfileModel, links_between, merged
from gpualign.msa.kernels.profiles import BEGUN, ENDED, PRESENT, Places, columns_of, weight_of
from gpualign.msa.placed_rows import PlacedRows

_MOST_UNANCHORED_CELLS = 1 << 16
_MARGIN = 32  # columns on each side of an anchor
# Between anchors, cells are left out only to keep a merge to about this many, or this wide.
_CELLS = 1 << 25
_LEAST_REACH = 512
_BYTES_PER_CELL = 9  # its odds and its posterior, and an exponent for every eight
_LEAST_OCCUPANCY = 0.1  # of a landmark's columns, against its fullest
_MOST_LANDMARK_COLUMNS = 16_000  # all pairs of them are compared
# Against 1 for a merge's own posteriors.
_WEIGHT_OF_PILOT = 2.0
_WEIGHT_OF_GROUPS = 20.0  # all together


def band_for(one: Float32s, other: Float32s, model: ProfileModel) -> Integers:
    rows, columns = one.shape[1], other.shape[1]
    if rows * columns <= _MOST_UNANCHORED_CELLS:
        return whole_band(rows, columns)
    corners = anchor_corners(one, other, model.is_sure, _MARGIN // 2)
    band = band_through(corners, _MARGIN, max(_LEAST_REACH, _CELLS // (2 * max(rows, columns))))
    require_memory(
        _BYTES_PER_CELL * int(band[-1, PLACE]),
        f"aligning {rows:,} columns with {columns:,}",
        "align shorter regions",
    )
    return band


def as_landmark(profile: Float32s) -> tuple[Float32s, Integers]:
    """Without the columns that few rows have; and the columns that are kept."""
    kept = np.flatnonzero(profile[PRESENT] >= _LEAST_OCCUPANCY * profile[PRESENT].max())
    thin = profile.take(kept, axis=1)
    # Rows that begin in a dropped column begin in the next kept one, and likewise for ends.
    thin[BEGUN] = np.add.reduceat(profile[BEGUN], np.append(0, kept[:-1] + 1))
    thin[ENDED] = np.add.reduceat(profile[ENDED], np.append(0, kept[1:]))
    return thin, kept


def link_groups(
    profiles: list[Float32s], first_landmark: int, model: ProfileModel, workers: Workers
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


class Merger:
    """One pass over the sequences under `top`."""

    def __init__(self, rows: PlacedRows, joins: Joins, top: int, most_groups: int) -> None:
        self.rows = rows
        self.joins = joins
        self.top = top
        typical = int(np.median(rows.pool.lengths[joins.members(top)]))
        groups = joins.groups(top, min(most_groups, _MOST_LANDMARK_COLUMNS // typical))
        self.groups = groups if len(groups) > 2 else [top]
        self.steps = 2 * joins.sizes[top] - 1 + math.comb(len(self.groups), 2)
        self.pilot: Float32s | None = None
        self.profiles: dict[int, Float32s] = {}
        self.links: dict[int, Links] = {}
        self.paths: dict[int, Places] = {}

    def _take(self, node: int) -> tuple[Float32s, Links]:
        profile = self.profiles.pop(node) if node in self.profiles else self.rows.alone(node)
        return profile, self.links.pop(node, NO_LINKS)

    def _visit(self, node: int, consistency_weight: float) -> None:
        if node in self.joins.halves:
            self._join(node, consistency_weight)
        elif self.pilot is not None:
            profile, model = self.rows.alone(node), self.rows.model
            band = band_for(profile, self.pilot, model)
            self.links[node] = links_between(profile, self.pilot, model, band)[1]

    def _join(self, node: int, consistency_weight: float) -> None:
        (one, links), (other, other_links) = map(self._take, self.joins.halves[node])
        model = self.rows.model
        band = band_for(one, other, model)
        found = merged(one, other, (links, other_links), consistency_weight, model, band)
        self.paths[node], self.profiles[node], self.links[node] = found

    def _link_groups(self, consistency_weight: float, workers: Workers) -> None:
        profiles, to_pilot = zip(*map(self._take, self.groups), strict=True)
        first_landmark = 0 if self.pilot is None else self.pilot.shape[1]
        found = link_groups(list(profiles), first_landmark, self.rows.model, workers)
        for group, profile, links, to_groups in zip(
            self.groups, profiles, to_pilot, found, strict=True
        ):
            links["weight"] *= math.sqrt(
                _WEIGHT_OF_PILOT / consistency_weight
            )  # agreement multiplies two links
            self.links[group] = np.frombuffer(bytearray().join([links, *to_groups]), LINK)
            self.profiles[group] = profile

    def run(self, pilot: Float32s | None, workers: Workers) -> Float32s:
        """The profile of the whole."""
        self.pilot = None if pilot is None else as_landmark(pilot)[0]
        self.joins.climb(self.groups, (), lambda node: self._visit(node, _WEIGHT_OF_PILOT), workers)
        if len(self.groups) > 1:
            consistency_weight = _WEIGHT_OF_GROUPS / len(self.groups)
            self._link_groups(consistency_weight, workers)
            ends = set(self.groups)
            self.joins.climb(
                [self.top], ends, lambda node: self._visit(node, consistency_weight), workers
            )
        return self._take(self.top)[0]

    def place(self, columns: Places) -> None:
        """Give the rows their columns, where the profile of the whole has these."""
        waiting = [(self.top, columns)]
        while waiting:
            node, columns = waiting.pop()
            if node in self.joins.halves:
                smaller, larger = self.joins.halves[node]
                waiting.append((larger, columns[columns_of(self.paths[node], QUERY_ONLY)]))
                waiting.append((smaller, columns[columns_of(self.paths[node], TARGET_ONLY)]))
            else:
                start, stop = self.rows.spans[node]
                self.rows.columns[start:stop] = columns
