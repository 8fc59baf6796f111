"""Pictures, as Matplotlib figures: `figure.savefig("heat.pdf", dpi=300)`. They need no display."""

from gpualign.plots.columns import alignment
from gpualign.plots.diagrams import dot_plot, tree
from gpualign.plots.pair_pictures import (
    heat_map,
    identity_histogram,
    identity_triangle,
    score_histogram,
)
from gpualign.plots.substitutions import substitution_matrix

__all__ = [
    "alignment",
    "dot_plot",
    "heat_map",
    "identity_histogram",
    "identity_triangle",
    "score_histogram",
    "substitution_matrix",
    "tree",
]
