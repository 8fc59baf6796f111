"""Tell which sequences lie on opposite strands, by the k-mers that they share."""

import math
from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Codes, Flags, Integers, divide_up, evenly_spaced, runs, starts_of
from gpualign.residues.alphabets import BASES
from gpualign.sequences import Sequences, letters_of

# Two of the 4^14 k-mers meet by chance so rarely that three such meetings are evidence.
_LONGEST_KMER = 14
_LEAST_VOTES = 3
_LEAST_SHARE_OF_VOTES = 0.01  # of a sequence's probes, which outgrows chance in a long one
_FEWEST_PROBES = 32  # from each sequence that is looked at, if it is long enough
# To orient a whole set. The margins are how many times as much the k-mers must speak for one
# strand, round by round.
_MOST_KMERS_TO_ORIENT = 1 << 24
_SHARE_BY_CHANCE = 0.01
_LEAST_VOTES_TO_ORIENT = 10
_MARGINS = (2.0, 1.2, 1.0)
_NOT_A_BASE = 4
_BASE_NUMBERS = np.full(256, _NOT_A_BASE, np.uint8)
_BASE_NUMBERS[list((BASES + "U").encode())] = [0, 1, 2, 3, 3]


class _Votes(NamedTuple):
    """For each k-mer that a probed sequence shares with the first other that was indexed with it.

    `probes` is how many were taken from each sequence.
    """

    probers: Integers
    owners: Integers
    is_opposite: Flags
    probes: Integers


def _kmers_at(letters: Codes, places: Integers, size: int) -> tuple[Integers, Flags, Flags]:
    """Each as the lesser of its two strands' numbers, and whether that is the reverse one.

    Also whether it is sound: it has all four bases, which rules out simple repeats, and no other.
    """
    forward, backward, seen = np.zeros((3, len(places)), np.int32)
    for offset in range(size):
        bases = _BASE_NUMBERS[letters[offset:][places]].astype(np.int32)
        seen |= 1 << bases
        forward = forward << 2 | bases & 3
        backward |= (3 - bases & 3) << 2 * offset
    return np.minimum(forward, backward), backward < forward, seen == 0b1111


def _votes(
    sides: list[Sequences], size: int, spacing: int, most_kmers: int, most_probed: int
) -> _Votes:
    """Whole sequences are indexed, and k-mers at least `spacing` apart are looked up there.

    Each part takes about `most_kmers`, so an input of no more is looked at whole.
    """
    lengths = np.concatenate([side.lengths for side in sides])
    letters = np.frombuffer(b"".join(map(letters_of, sides)), np.uint8)
    starts = starts_of(lengths)
    counts = (lengths - size + 1).clip(0, most_kmers)
    usable = np.flatnonzero(counts)
    probes = np.zeros_like(lengths)
    if not len(usable):
        return _Votes(usable, usable, usable.astype(bool), probes)

    indexed = usable[evenly_spaced(len(usable), most_kmers * len(usable) // counts.sum(), 0)]
    owners = np.repeat(indexed, counts[indexed])
    kmers, turned, _ = _kmers_at(letters, runs(starts[indexed], counts[indexed]), size)
    known, first = np.unique(kmers, return_index=True)

    probed = usable[evenly_spaced(len(usable), most_probed, 0)]
    probes[probed] = divide_up(counts[probed], spacing)
    if len(indexed) < len(usable):
        probes = probes.clip(max=max(_FEWEST_PROBES, most_kmers // spacing // len(probed)))
    probers = np.repeat(np.arange(len(lengths)), probes)
    steps = np.maximum(spacing, counts // probes.clip(1))
    places = starts[probers] + runs(np.zeros_like(probes), probes) * steps[probers]
    kmers, own_turned, sound = _kmers_at(letters, places, size)
    nearest = np.searchsorted(known, kmers).clip(max=len(known) - 1)
    hits = first[nearest]
    met = sound & (known[nearest] == kmers) & (owners[hits] != probers)
    return _Votes(probers[met], owners[hits[met]], turned[hits[met]] != own_turned[met], probes)


def reversed_pairs(sides: list[Sequences], most_kmers: int) -> list[tuple[str, str]]:
    """A quick look: the names of sequences that seem reversed, each with one that it is against."""
    # Probes do not overlap, so one chance match gives one vote.
    votes = _votes(sides, _LONGEST_KMER, _LONGEST_KMER, most_kmers, most_kmers // _FEWEST_PROBES)
    probers, owners, is_opposite, probes = votes
    against = np.bincount(probers[is_opposite], minlength=len(probes))
    agreeing = np.bincount(probers[~is_opposite], minlength=len(probes))
    partners = np.zeros_like(probes)
    partners[probers[is_opposite]] = owners[is_opposite]
    is_enough = against >= np.maximum(_LEAST_VOTES, _LEAST_SHARE_OF_VOTES * probes)
    names = [name for side in sides for name in side.names]
    return [
        (names[k], names[partners[k]]) for k in np.flatnonzero(is_enough & (against > 2 * agreeing))
    ]


def strands_by_kmers(sequences: Sequences, fixed: int) -> Integers:
    """1 or -1 for each, following all that are already placed. The first `fixed` have 1."""
    from scipy.sparse import csr_array

    count = len(sequences)
    size = math.ceil(math.log(max(1, sequences.lengths.sum()) / _SHARE_BY_CHANCE, len(BASES)))
    probers, owners, is_opposite, _ = _votes(
        [sequences], min(size, _LONGEST_KMER), 1, _MOST_KMERS_TO_ORIENT, count
    )
    signed = csr_array((np.where(is_opposite, -1, 1), (probers, owners)), shape=(count, count))
    whole = csr_array((np.ones(len(probers), np.int64), (probers, owners)), shape=(count, count))
    signed, whole = signed + signed.T, whole + whole.T
    strands = (np.arange(count) < fixed).astype(np.int64)
    for margin in _MARGINS:  # so that doubtful ones wait their turn
        while True:
            lead, total = signed @ strands, whole @ np.abs(strands)
            more, fewer = (total + np.abs(lead)) / 2, (total - np.abs(lead)) / 2
            is_sure = (strands == 0) & (more >= margin * fewer + _LEAST_VOTES_TO_ORIENT)
            if not is_sure.any():
                break
            strands[is_sure] = np.sign(lead[is_sure])
    return np.where(strands < 0, -1, 1)
