"""What every other reading must say of itself, and what they share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from gpualign._util.arrays import Flags, Floats, Integers
from gpualign._util.checks import SLACK
from gpualign._util.text.names import listed
from gpualign.measures.second_look.look import Look, Seen

POINTS = 0.05  # five, of identity
SHARE_OF_A_DISTANCE = 0.1
NEARLY_ENOUGH = 0.7  # for a value that is only estimated
_MOST_SUSPECTS = 256


def most_first(suspicion: Floats | Integers) -> Integers:
    """The ids that are under any."""
    suspects = np.flatnonzero(suspicion > 0)
    return suspects[np.argsort(-suspicion[suspects], kind="stable")][:_MOST_SUSPECTS]


class OtherReading(ABC):
    """One row of the table. Its advice is about one `option`, and `answers` for these too."""

    option: str
    answers: tuple[str, ...] = ()

    def __init__(self, look: Look) -> None:
        self.look = look

    @abstractmethod
    def applies(self) -> bool:
        """Whether the job's options leave room for it."""

    @abstractmethod
    def pairs(self) -> Iterator[Seen]:
        """Where to look: a few pairs, the most telling first; and then others if those fail."""

    @abstractmethod
    def values(self, pairs: Seen) -> Floats:
        """What the pairs would get."""

    @abstractmethod
    def excess(self, pairs: Seen, others: Floats) -> Floats:
        """How much that differs, where 1 is enough."""

    @abstractmethod
    def warning(self, pair: Seen, other: float) -> str: ...

    def likeliest(self, pairs: Seen) -> Seen:
        """For a reading whose values need no aligning."""
        excess = self.excess(pairs, self.values(pairs))
        return pairs.ranked(excess, excess >= np.where(pairs.are_exact, 1 - SLACK, NEARLY_ENOUGH))

    def points(self, pairs: Seen, others: Floats) -> Floats:
        """In units of the five points that are enough."""
        return (self.look.distances(pairs) - self.look.distances(pairs, others)) / POINTS

    def changes(self, pairs: Seen, others: Floats, are_told: Flags | bool = False) -> Floats:
        """In units of one difference in a count, or a tenth of a distance.

        Crossing the threshold is always enough. Beyond it, only pairs that `are_told` count.
        """
        look = self.look
        changes = np.abs(pairs.values - others)
        if look.measure.is_ratio:
            scale = np.maximum(pairs.values, others).clip(SLACK)
            if look.result.groups:
                scale = scale.clip(look.farthest)
            changes /= SHARE_OF_A_DISTANCE * scale
        is_close, would_be = pairs.values <= look.farthest, others <= look.farthest
        is_reported = np.where(is_close, not look.result.only_linked, are_told)
        return np.where(is_close == would_be, changes * is_reported, changes.clip(1))

    def names(self, pair: Seen) -> str:
        ends = sorted((pair.queries[0], pair.targets[0]))
        return " and ".join(listed([self.look.name_of(int(one))]) for one in ends)

    def both_numbers(self, pair: Seen, other: float) -> tuple[str, str]:
        """The pair's own, with its verb; and the other, with enough decimals to differ from it."""
        own, values = pair.values[0], self.look.measure.values
        if values == "differences":
            return f"differ at {own:,.0f} site{'s' * int(own != 1)}", f"at {other:,.0f}"
        if values == "identities":
            return f"have {own:,.0f} identities", f"{other:,.0f}"
        decimals = int(np.clip(np.ceil(-np.log10(100 * abs(own - other) + SLACK)), 1, 6))
        percent = [f"{100 * (1 - distance):.{decimals}f} %" for distance in (own, other)]
        return f"are {percent[0]} identical", percent[1]
