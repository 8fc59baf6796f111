"""Substitution matrices: published ones by name, and PAM and BLOSUM built from models or data."""

from gpualign.matrices.blocks import BlosumCounts, blosum, blosum_counts, cut_blocks
from gpualign.matrices.dipeptide_blocks import dipeptide_matrix
from gpualign.matrices.family_files import read_blocks, read_counts
from gpualign.matrices.parsimony import estimate_pam1
from gpualign.matrices.probabilities import pam_probabilities
from gpualign.matrices.ranking import Ranking, rank_relatives
from gpualign.substitution.catalogue import available, load
from gpualign.substitution.dipeptides import DipeptideMatrix, read_dipeptides
from gpualign.substitution.evolution import PamModel
from gpualign.substitution.information import MatrixStatistics, statistics
from gpualign.substitution.matrix import SubstitutionMatrix
from gpualign.substitution.point_accepted import PamEstimates, pam, pam_distances

__all__ = [
    "BlosumCounts",
    "DipeptideMatrix",
    "MatrixStatistics",
    "PamEstimates",
    "PamModel",
    "Ranking",
    "SubstitutionMatrix",
    "available",
    "blosum",
    "blosum_counts",
    "cut_blocks",
    "dipeptide_matrix",
    "estimate_pam1",
    "load",
    "pam",
    "pam_distances",
    "pam_probabilities",
    "rank_relatives",
    "read_blocks",
    "read_counts",
    "read_dipeptides",
    "statistics",
]
