"""Sequences with their weights and columns, and the profiles of any of them."""

import numpy as np

from gpualign._util.arrays import Codes, Floats, Integers, offsets_of, runs
from gpualign._util.machine import require_memory
from gpualign.engine import Pool
from gpualign.msa.kernels.band import Float32s
from gpualign.msa.kernels.merges import ProfileModel
from gpualign.msa.kernels.profiles import Places, profile_of_rows
from gpualign.residues.grid import GAP
from gpualign.trees.tree import Tree

_LEAST_WEIGHT = 0.01  # of the mean, so that a duplicate still counts


class PlacedRows:
    """`columns` is where each residue of the pool stands, once its row is placed."""

    def __init__(self, pool: Pool, tree: Tree, model: ProfileModel) -> None:
        self.pool = pool
        self.model = model
        weights = tree.weights()
        self.weights = weights / (weights.mean() or 1) + _LEAST_WEIGHT
        self.spans = np.column_stack([pool.starts, pool.starts + pool.lengths])
        self.columns: Places = np.zeros(pool.lengths.sum(), np.int32)
        self._counting = np.arange(pool.lengths.max(), dtype=np.int32)

    def residues(self, members: Integers) -> Integers:
        return runs(self.pool.starts[members], self.pool.lengths[members])

    def alone(self, row: int) -> Float32s:
        codes = self.pool[row]
        offsets = np.array([0, len(codes)])
        return self._profile(
            codes, self._counting, offsets, self.weights[row : row + 1], len(codes)
        )

    def length_of(self, members: Integers) -> int:
        return int(self.columns[self.residues(members)].max(initial=-1)) + 1

    def placed(self, members: Integers, length: int, moved: Places | None = None) -> Float32s:
        """The profile of these rows; with `moved`, as if each column k stood at `moved[k]`."""
        members = members[self.pool.lengths[members] > 0]
        residues, offsets = self.residues(members), offsets_of(self.pool.lengths[members])
        columns = self.columns[residues] if moved is None else moved[self.columns[residues]]
        return self._profile(
            self.pool.codes[residues], columns, offsets, self.weights[members], length
        )

    def _profile(
        self, codes: Codes, columns: Places, offsets: Integers, weights: Floats, length: int
    ) -> Float32s:
        return profile_of_rows(codes, columns, offsets, weights, len(self.model.loops), length)

    def grid(self, letters: Codes) -> Codes:
        """The placed rows, where `letters` has the ASCII value of each residue."""
        shape = len(self.weights), int(self.columns.max(initial=-1)) + 1
        require_memory(
            2 * shape[0] * shape[1],  # with its text
            f"an alignment of {shape[0]:,} rows and {shape[1]:,} columns",
            "align fewer or more alike sequences",
        )
        grid = np.full(shape, GAP, np.uint8)
        for row, (start, stop) in zip(grid, self.spans.tolist(), strict=True):
            row[self.columns[start:stop]] = letters[start:stop]
        return grid
