"""Which ends of the two sequences may stay unaligned at no cost."""

from typing import NamedTuple


class Ends(NamedTuple):
    """The query runs down the rows of the matrix, and the target along its columns.

    The starts go only to the borders: a free start of the query makes the left one free, and of the
    target the top one. The ends go only to the choice of the last cell: a free end of the query
    allows any in the last column, and of the target any in the last row.
    """

    query_start: bool = False
    query_end: bool = False
    target_start: bool = False
    target_end: bool = False

    @property
    def takes_whole_query(self) -> bool:
        """Whether every residue of it is in a column, and pays if that is a gap."""
        return not (self.query_start or self.query_end)

    @property
    def takes_whole_target(self) -> bool:
        return not (self.target_start or self.target_end)

    @property
    def takes_both_whole(self) -> bool:
        return not any(self)

    @property
    def transposed(self) -> "Ends":
        """With query and target exchanged."""
        return Ends(self.target_start, self.target_end, self.query_start, self.query_end)

    @property
    def backwards(self) -> "Ends":
        """With both sequences read from their ends."""
        return Ends(self.query_end, self.query_start, self.target_end, self.target_start)


ALL_FREE = Ends(True, True, True, True)
ENDS_OF_MODE = {
    "global": Ends(),
    "local": ALL_FREE,
    "semiglobal": ALL_FREE,
    "glocal": Ends(target_start=True, target_end=True),
}
