"""Exact alignment of very many protein or DNA sequence pairs, on CUDA GPUs or CPU SIMD.

The public interface is the names in `__all__`, here and in `gpualign.matrices`.
"""

__version__ = "0.1.0"

from gpualign import matrices
from gpualign.aligner import Aligner
from gpualign.alignment import Alignment, Alignments
from gpualign.errors import DeviceError, DeviceWarning, InputError, InputWarning
from gpualign.sequences import Sequences
