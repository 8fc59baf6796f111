"""What a kernel reports of each pair that it traced, and turning that into `Paths`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Codes, Integers, offsets_of
from gpualign._util.paths import Paths
from gpualign.backends.gotoh import Cursor, End

# Below any packed value, since the engine refuses schemes that could reach 2^62.
NO_END = -(2**62)

# `Outcome` of pairs.cu. `value` is packed, and `moves` is their number.
OUTCOME = np.dtype(
    [
        (name, np.int64)
        for name in (
            "value", "end_row", "end_column", "start_row", "start_column", "moves", "last_move",
        )
    ]
)  # fmt: skip


def gather_paths(
    outcomes: NDArray[Any], pack: Integers | int, slots: Codes, slot_ends: Integers
) -> Paths:
    """Collect paths that were each written backwards from the end of a slot."""
    pieces = zip((slot_ends - outcomes["moves"]).tolist(), slot_ends.tolist(), strict=True)
    return Paths(
        scores=outcomes["value"] // pack,
        identities=outcomes["value"] % pack,
        query_starts=outcomes["start_row"],
        query_ends=outcomes["end_row"],
        target_starts=outcomes["start_column"],
        target_ends=outcomes["end_column"],
        moves=np.concatenate([slots[start:stop] for start, stop in pieces]),
        offsets=offsets_of(outcomes["moves"]),
    )


def walked_paths(walks: list[tuple[End, Codes, Cursor]], pack: int) -> Paths:
    """Paths from their ends, their moves and the cursors at their starts."""
    rows = [
        (end.value, end.row, end.column, start.row, start.column, len(moves), start.last_move)
        for end, moves, start in walks
    ]
    outcomes = np.array(rows, OUTCOME)
    slots = np.concatenate([moves for _, moves, _ in walks])
    return gather_paths(outcomes, pack, slots, np.cumsum(outcomes["moves"]))
