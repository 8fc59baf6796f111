"""Substitution matrices: published ones by name, and PAM and BLOSUM built from models or data."""

from gpualign.io.family_files import read_blocks, read_counts
from gpualign.matrices.blocks import BlosumCounts, blosum, blosum_counts, cut_blocks
from gpualign.matrices.catalogue import available, load
from gpualign.matrices.evolution import PamModel
from gpualign.matrices.information import MatrixStatistics, statistics
from gpualign.matrices.matrix import SubstitutionMatrix
from gpualign.matrices.parsimony import estimate_pam1
from gpualign.matrices.point_accepted import pam, pam_distances, pam_probabilities
from gpualign.matrices.ranking import rank_relatives

__all__ = [
    "BlosumCounts",
    "MatrixStatistics",
    "PamModel",
    "SubstitutionMatrix",
    "available",
    "blosum",
    "blosum_counts",
    "cut_blocks",
    "estimate_pam1",
    "load",
    "pam",
    "pam_distances",
    "pam_probabilities",
    "rank_relatives",
    "read_blocks",
    "read_counts",
    "statistics",
]
