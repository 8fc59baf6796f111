"""Small awkward cases on which a kernel variant must agree with the NumPy reference."""

from collections.abc import Iterator

import numpy as np

from gpualign.backends.cuda.pairs import PairBatch
from gpualign.backends.cuda.runtime import Channel
from gpualign.backends.cuda.tiles import launch_tile
from gpualign.backends.cuda.variants import Variant
from gpualign.backends.problem import Pool, Problem, Scoring
from gpualign.backends.protocol import Tile
from gpualign.backends.reference import ReferenceBackend

_LETTERS = 5


def _cases(variant: Variant) -> Iterator[tuple[Problem, Tile]]:
    """Lengths on both sides of a lane and a strip, and scores that use most of the type's range."""
    rng, shape = np.random.default_rng(1), variant.shape
    ancestor = rng.integers(0, _LETTERS, shape.strip + 40, np.uint8)
    targets = [ancestor[:length] for length in (1, shape.columns + 1, shape.strip, shape.strip + 2)]
    ends = ancestor[shape.strip - 20 :]
    queries = [ancestor[:1], ends[:2], np.delete(ends[:24], [7, 8, 9]), ends[:24], ancestor[3:30]]
    if variant.file == "pairs.cu":
        queries.append(np.delete(ancestor, np.s_[100:110]))  # more than one chunk of rows
    pool = Pool.of([*targets, *queries])
    members = np.arange(len(pool.lengths))
    tile = Tile(members[: len(targets)], members[len(targets) :], np.array([0, 0, 0, 1]))
    table = rng.integers(-4, 2, (_LETTERS, _LETTERS)) + 5 * np.eye(_LETTERS, dtype=np.int64)

    for mode in ("local",) if variant.local else ("global", "semiglobal", "glocal"):
        identities = variant.trace or (variant.arithmetic.ways == 1 and mode != "glocal")
        problem = Problem(pool, Scoring.for_mode(table, 4, 1, mode), identities)
        rows = len(queries[-1])
        reach = problem.scoring.ceiling(rows, 2 * shape.strip + rows) * problem.pack(rows)
        factor = max(1, int(min(variant.arithmetic.highest // 2, 2**50) // reach))
        scoring = Scoring.for_mode(table * factor, 4 * factor, factor, mode)
        yield Problem(pool, scoring, identities), tile


def agrees_with_reference(channel: Channel, variant: Variant) -> bool:
    reference = ReferenceBackend()
    for problem, tile in _cases(variant):
        lanes, streamed = tile.needed()
        pairs = problem, tile.queries[streamed], tile.targets[lanes]
        if variant.trace:
            found, expected = PairBatch(*pairs, variant).paths(channel), reference.paths(*pairs)
            if not all(np.array_equal(found[k], expected[k]) for k in range(len(found))):
                return False
            continue
        if variant.file == "pairs.cu":
            values = PairBatch(*pairs, variant).values(channel)
        else:
            values = channel.download(launch_tile(channel, problem, tile, variant))[lanes, streamed]
        if not np.array_equal(values, reference.pairs(*pairs)):
            return False
    return True
