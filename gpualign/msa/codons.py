"""From an alignment of proteins to that of their genes."""

import numpy as np

from gpualign._util.arrays import Codes, divide_up
from gpualign.residues.grid import GAP
from gpualign.sequences import Sequences


def codon_grid(proteins: Codes, genes: Sequences) -> Codes:
    """Final stops share a last column. Spare bases follow a gene's last codon."""
    width = 3 * proteins.shape[1]
    grid = np.full((len(genes), width + 6), GAP, np.uint8)
    for row, protein, gene in zip(grid, proteins, genes, strict=True):
        columns = np.flatnonzero((protein != GAP).repeat(3))
        rest = len(gene) - len(columns)
        after = width if rest >= 3 else columns.max(initial=-1) + 1
        row[np.append(columns, after + np.arange(rest))] = np.frombuffer(gene.encode(), np.uint8)
    used = np.flatnonzero((grid != GAP).any(axis=0)).max(initial=-1) + 1
    return grid[:, : 3 * divide_up(used, 3)]
