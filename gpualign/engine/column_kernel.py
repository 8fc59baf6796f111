"""Count the kinds of columns in traced alignments."""

from gpualign._util.arrays import Codes, Integers
from gpualign._util.jit.compiling import compiled
from gpualign._util.paths import BOTH, QUERY_ONLY


@compiled
def count_letter_pairs(
    moves: Codes,
    offsets: Integers,
    codes: Codes,
    query_starts: Integers,
    target_starts: Integers,
    classes: Integers,
    counts: Integers,
) -> None:
    """Add each column without a gap to `counts[pair, query's class, target's class]`.

    The starts are where each alignment's first residues lie among the codes.
    """
    for pair in range(len(counts)):
        down = query_starts[pair]
        across = target_starts[pair]
        for move in moves[offsets[pair] : offsets[pair + 1]]:
            if move == BOTH:
                counts[pair, classes[codes[down]], classes[codes[across]]] += 1
                down += 1
                across += 1
            elif move == QUERY_ONLY:
                down += 1
            else:
                across += 1
