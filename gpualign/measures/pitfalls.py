"""Warn where the data makes the chosen measure mislead. docs/scoring.md gives the thresholds."""

import numpy as np

from gpualign._util.checks import as_option, spelled_for_caller
from gpualign._util.defaults import is_default
from gpualign._util.text.names import listed
from gpualign.engine import Comparison
from gpualign.errors import IdentityWarning, warn
from gpualign.measures.measure import Measure
from gpualign.residues.alphabets import NUCLEIC, PROTEIN, ambiguous_letters, count_each
from gpualign.residues.strands import reversed_pairs
from gpualign.sequences import was_aligned

# At this ratio random DNA is 61 % identical over the shorter length, against 49 % at equal lengths.
_LENGTH_RATIO = 1.5
# Well-read genes have up to 2 % of ambiguous letters. In genomes, even a small share of them
# outnumbers the true differences. Proteins differ far more, so it takes more to matter.
_AMBIGUOUS_SHARE = {NUCLEIC: 0.03, PROTEIN: 0.1}
_FEWEST_AMBIGUOUS = 3
_ALWAYS_MANY_AMBIGUOUS = 100
# A k-mer's strand costs as much as some thousands of cells, which keeps the look a small share.
_CELLS_PER_KMER = 2_000_000
_FEWEST_KMERS = 1 << 12
_MOST_KMERS = 1 << 16


def _warn_of_lengths(comparison: Comparison) -> None:
    queries = comparison.queries.lengths[comparison.queries.lengths > 0]
    targets = comparison.targets.lengths[comparison.targets.lengths > 0]
    if not (len(queries) and len(targets)):
        return
    # Only a sequence whose ends are charged has its partner scattered along it.
    extremes = [(targets.min(), queries.max())]
    if comparison.scheme.mode == "global":
        extremes.append((queries.min(), targets.max()))
    short, long = max(extremes, key=lambda pair: pair[1] / pair[0])
    if long >= _LENGTH_RATIO * short:
        warn(
            f"lengths run from {short:,} to {long:,}, so even unrelated sequences will look alike "
            f"over the shorter length; use {as_option('denominator', 'longest')}, or "
            f"{as_option('mode', 'semiglobal')} for fragments",
            IdentityWarning,
        )


def _warn_of_ambiguity(comparison: Comparison) -> None:
    alphabet = comparison.scheme.alphabet
    names = []
    for side in comparison.sides:
        counts = count_each(side, ambiguous_letters(alphabet))
        many = np.clip(
            _AMBIGUOUS_SHARE[alphabet] * side.lengths, _FEWEST_AMBIGUOUS, _ALWAYS_MANY_AMBIGUOUS
        )
        names += [side.names[k] for k in np.flatnonzero(counts >= many)]
    if names:
        letter = "N" if alphabet == NUCLEIC else "X"
        warn(
            f"many ambiguous letters such as {letter} count as residues, in {listed(names)}; use "
            f"{as_option('ambiguous', 'missing')} with {as_option('denominator', 'aligned')}",
            IdentityWarning,
        )


def warn_of_strands(comparison: Comparison) -> None:
    if comparison.scheme.alphabet != NUCLEIC or comparison.both_strands:
        return
    cells = int(comparison.queries.lengths.sum()) * int(comparison.targets.lengths.sum())
    kmers = min(_MOST_KMERS, max(_FEWEST_KMERS, cells // _CELLS_PER_KMER))
    if sum(int(side.lengths.sum()) for side in comparison.sides) <= _MOST_KMERS:
        kmers = _MOST_KMERS  # a few milliseconds
    if found := reversed_pairs(comparison.sides, kmers):
        name, partner = found[0]
        others = f", and {len(found) - 1:,} more look reversed" if len(found) > 1 else ""
        warn(
            f"{listed([name])} looks like the reverse complement of {listed([partner])}{others}; "
            f"use {as_option('both_strands', True)}",
            IdentityWarning,
        )


def warn_of_pitfalls(comparison: Comparison, measure: Measure) -> None:
    scheme = comparison.scheme
    if measure.values == "scores":
        return
    if comparison.all_vs_all and was_aligned(comparison.queries):
        advice = spelled_for_caller("--aligned", "alignment_distances(read_alignment(...))")
        warn(
            f"the input is already aligned, and each pair is being aligned again; use {advice} "
            "to keep its columns",
            IdentityWarning,
        )
        return  # that one change answers the others too
    by_default = measure.is_ratio and is_default(measure.denominator)
    if by_default and scheme.mode in ("global", "glocal"):
        _warn_of_lengths(comparison)
    if scheme.ambiguous == "letter":
        _warn_of_ambiguity(comparison)
    warn_of_strands(comparison)
