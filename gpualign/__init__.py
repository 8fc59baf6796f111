"""Exact alignment of very many protein or DNA sequence pairs, on CUDA GPUs or CPU SIMD.

The public interface is the names in `__all__`, here, in `gpualign.matrices` and in
`gpualign.plots`.
"""

from gpualign import matrices, plots
from gpualign._util import pickling as _pickling
from gpualign._util.version import __version__ as __version__
from gpualign.aligner import Aligner
from gpualign.alignment import Alignment, Alignments
from gpualign.clustering.clusters import Clusters
from gpualign.clustering.from_pairs import clusters_from_pairs, split_from_pairs
from gpualign.errors import DeviceError, DeviceWarning, IdentityWarning, InputError, InputWarning
from gpualign.matrices.blosum_rounds import blosum_from_families
from gpualign.measures.from_alignment import (
    alignment_differences,
    alignment_distances,
    bootstrap_tree,
)
from gpualign.msa.alignment import MultipleAlignment, read_alignment, sum_of_pairs
from gpualign.msa.progressive import multiple_align
from gpualign.pair_hmm import PairHMM
from gpualign.pairs import Pairs
from gpualign.readers.distance_files import read_distances
from gpualign.readers.sequence_files import read_sequences
from gpualign.readers.value_kinds import Distances
from gpualign.readers.zarr_store import StoredMatrix, open_store
from gpualign.residues.translation import translate
from gpualign.rotation import rotate
from gpualign.scheme import Scheme
from gpualign.search.gumbel import KarlinAltschul
from gpualign.search.hits import Hits
from gpualign.sequences import Sequences
from gpualign.trees.building import neighbor_joining, upgma
from gpualign.trees.tree import Tree
from gpualign.writers.labelled import to_pandas, to_skbio

__all__ = [
    "Aligner",
    "Alignment",
    "Alignments",
    "Clusters",
    "DeviceError",
    "DeviceWarning",
    "Distances",
    "Hits",
    "IdentityWarning",
    "InputError",
    "InputWarning",
    "KarlinAltschul",
    "MultipleAlignment",
    "PairHMM",
    "Pairs",
    "Scheme",
    "Sequences",
    "StoredMatrix",
    "Tree",
    "alignment_differences",
    "alignment_distances",
    "blosum_from_families",
    "bootstrap_tree",
    "clusters_from_pairs",
    "matrices",
    "multiple_align",
    "neighbor_joining",
    "open_store",
    "plots",
    "read_alignment",
    "read_distances",
    "read_sequences",
    "rotate",
    "split_from_pairs",
    "sum_of_pairs",
    "to_pandas",
    "to_skbio",
    "translate",
    "upgma",
]

_pickling.make_home(__name__, __all__)
_pickling.make_home(matrices.__name__, matrices.__all__)
_pickling.keep_old_paths(
    {
        "gpualign.paths": "gpualign._util.paths",
        "gpualign.search.chance": "gpualign.search.gumbel",
        "gpualign.hmm": "gpualign.pairwise",
        "gpualign.hmm.pair_hmm": "gpualign.pair_hmm",
    }
)
