"""Pictures, as Matplotlib figures: `figure.savefig("heat.pdf", dpi=300)`. They need no display."""

from gpualign.plots.columns import alignment
from gpualign.plots.diagrams import dot_plot, tree
from gpualign.plots.pair_pictures import (
    explorer,
    heat_map,
    heat_map_order,
    identity_histogram,
    identity_triangle,
    pcoa,
    score_histogram,
)
from gpualign.plots.substitutions import substitution_matrix
from gpualign.plots.web_page import Page

__all__ = [
    "Page",
    "alignment",
    "dot_plot",
    "explorer",
    "heat_map",
    "heat_map_order",
    "identity_histogram",
    "identity_triangle",
    "pcoa",
    "score_histogram",
    "substitution_matrix",
    "tree",
]
