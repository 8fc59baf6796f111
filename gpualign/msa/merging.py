"""Merge profiles up a guide tree.

A merge consults landmarks. Within the tree's main groups that is the pilot, if there is one: an
earlier alignment of the family, which every sequence is compared with. Between the main groups it
is also those groups themselves.
"""

import math

import numpy as np

from gpualign._util.paths import QUERY_ONLY, TARGET_ONLY
from gpualign.msa.bands import band_for
from gpualign.msa.consistency import as_landmark, link_groups
from gpualign.msa.joins import Joins
from gpualign.msa.kernels.band import Singles
from gpualign.msa.kernels.links import LINK, NO_LINKS, Links
from gpualign.msa.kernels.merges import links_between, merged
from gpualign.msa.kernels.tallies import Places, columns_of
from gpualign.msa.profiles import Rows
from gpualign.msa.workers import Workers

_MOST_LANDMARK_COLUMNS = 16_000  # all pairs of them are compared
# Against 1 for a merge's own chances.
_SAY_OF_PILOT = 2.0
_SAY_OF_GROUPS = 20.0  # all together


class Merger:
    """One pass over the sequences under `top`."""

    def __init__(self, rows: Rows, joins: Joins, top: int, most_groups: int) -> None:
        self.rows = rows
        self.joins = joins
        self.top = top
        typical = int(np.median(rows.pool.lengths[joins.members(top)]))
        groups = joins.groups(top, min(most_groups, _MOST_LANDMARK_COLUMNS // typical))
        self.groups = groups if len(groups) > 2 else [top]
        self.steps = 2 * joins.sizes[top] - 1 + math.comb(len(self.groups), 2)
        self.pilot: Singles | None = None
        self.profiles: dict[int, Singles] = {}
        self.links: dict[int, Links] = {}
        self.paths: dict[int, Places] = {}

    def _take(self, node: int) -> tuple[Singles, Links]:
        profile = self.profiles.pop(node) if node in self.profiles else self.rows.alone(node)
        return profile, self.links.pop(node, NO_LINKS)

    def _visit(self, node: int, say: float) -> None:
        if node in self.joins.halves:
            self._join(node, say)
        elif self.pilot is not None:
            profile, model = self.rows.alone(node), self.rows.model
            band = band_for(profile, self.pilot, model)
            self.links[node] = links_between(profile, self.pilot, model, band)[1]

    def _join(self, node: int, say: float) -> None:
        (one, links), (other, other_links) = map(self._take, self.joins.halves[node])
        model = self.rows.model
        band = band_for(one, other, model)
        found = merged(one, other, (links, other_links), say, model, band)
        self.paths[node], self.profiles[node], self.links[node] = found

    def _link_groups(self, say: float, workers: Workers) -> None:
        profiles, to_pilot = zip(*map(self._take, self.groups), strict=True)
        first_landmark = 0 if self.pilot is None else self.pilot.shape[1]
        found = link_groups(list(profiles), first_landmark, self.rows.model, workers)
        for group, profile, links, to_groups in zip(
            self.groups, profiles, to_pilot, found, strict=True
        ):
            links["weight"] *= math.sqrt(_SAY_OF_PILOT / say)  # agreement multiplies two links
            self.links[group] = np.frombuffer(bytearray().join([links, *to_groups]), LINK)
            self.profiles[group] = profile

    def run(self, pilot: Singles | None, workers: Workers) -> Singles:
        """The profile of the whole."""
        self.pilot = None if pilot is None else as_landmark(pilot)[0]
        self.joins.climb(self.groups, (), lambda node: self._visit(node, _SAY_OF_PILOT), workers)
        if len(self.groups) > 1:
            say = _SAY_OF_GROUPS / len(self.groups)
            self._link_groups(say, workers)
            ends = set(self.groups)
            self.joins.climb([self.top], ends, lambda node: self._visit(node, say), workers)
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
