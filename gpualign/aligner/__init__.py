"""The facade: one scoring scheme, and everything that can be computed with it."""

from gpualign.aligner.all_pairs import AllPairs
from gpualign.aligner.base import prepare, prepare_with_matrix
from gpualign.aligner.chosen_pairs import ChosenPairs
from gpualign.aligner.given_pairs import GivenPairs

__all__ = ["Aligner", "prepare", "prepare_with_matrix"]


class Aligner(AllPairs, GivenPairs, ChosenPairs):
    """Exact pairwise alignment under one scoring scheme.

    A gap of length k costs `gap_open + (k - 1) * gap_extend`, as in EMBOSS, parasail and
    Biopython; BLAST's 11/1 is 12/1 here. What is left out follows the alphabet: BLOSUM62 with
    11/1 for protein, NUC.4.4 with 16/4 for nucleic acids.

    Args:
        matrix: A name, a path or a `SubstitutionMatrix`.
        match, mismatch: Signed scores, instead of a matrix.
        gap_open, gap_extend: Positive penalties, with `gap_open >= gap_extend`.
        mode: "global", "local", "semiglobal" (all end gaps free) or "glocal" (the whole query,
            the target's ends free).
        alphabet: "auto", "protein" or "nucleic".
        ambiguous: "letter", or "missing": letters such as N and X still score, but are never an
            identity, and count in no length or denominator.
        device: "auto", "cuda", "cuda:1", "cuda:0,1", "cpu" or "numpy".
        threads: CPU threads; by default, all the cores that this process may use.
        client: A `dask.distributed.Client`, whose workers then do the computing.
        prune: Skip the cells, pairs and copies that provably cannot change a result.

    Batch methods take `progress`: True for a bar, or a function of the cells done and their total.
    With `both_strands`, a pair takes the strand that scores more, then the one with more
    identities, then the forward one. `min_coverage` is the percentage of each sequence that must
    lie inside the alignment; a pair that lacks it is left out of lists, and has no identities in
    matrices.
    """
