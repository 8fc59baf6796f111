"""Pictures, as Matplotlib figures: `figure.savefig("heat.pdf", dpi=300)`. They need no display."""

from gpualign.plots.columns import alignment
from gpualign.plots.diagrams import dot_plot, tree
from gpualign.plots.heat_maps import heat_map, identity_histogram, identity_triangle
from gpualign.plots.substitutions import substitution_matrix

__all__ = [
    "alignment",
    "dot_plot",
    "heat_map",
    "identity_histogram",
    "identity_triangle",
    "substitution_matrix",
    "tree",
]
