"""From the CUDA launch plan alone: the share of cells that are real, and the time to plan."""

import argparse
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from gpualign import Aligner, Sequences, read_sequences
from gpualign._util.arrays import Integers, divide_up
from gpualign.aligner import prepare
from gpualign.backends.cuda.tiles import plan_launches, tile_size
from gpualign.backends.cuda.twins import TwinBatch, short_variants
from gpualign.backends.cuda.variants import PAIR_SHAPE, TILE_THREADS, Variant
from gpualign.backends.problem import Pool
from gpualign.backends.protocol import Tile
from gpualign.engine.plan import Plan

_PROCESSORS = 132  # of an H100
_RESIDENT_BLOCKS = 2 * _PROCESSORS


def launches(
    sequences: Sequences, architecture: int, values: str
) -> Iterator[tuple[Tile, Variant | None]]:
    job = prepare(Aligner(), sequences)
    problem = job.comparison.problem(identities=values == "identities")
    for planned in Plan.of(job.comparison, values == "scores", prunes=True).pieces(
        tile_size(_PROCESSORS)
    ):
        for launch in plan_launches(problem, planned.tile, architecture, _PROCESSORS):
            yield launch.part_of(planned.tile), launch.variant


def full_share(sequences: Sequences, architecture: int, values: str) -> float:
    """The share of the cells in launches whose busy blocks fill the device."""
    lengths = sequences.lengths
    cells = {True: 0, False: 0}
    for tile, variant in launches(sequences, architecture, values):
        blocks = 0
        if variant is not None:
            queries = len(tile.queries) - tile.first[:: variant.arithmetic.ways]
            blocks = divide_up(queries, TILE_THREADS // variant.shape.group).sum()
        lanes, streamed = tile.needed()
        cells[blocks >= _RESIDENT_BLOCKS] += (
            lengths[tile.targets[lanes]] @ lengths[tile.queries[streamed]]
        )
    return cells[True] / sum(cells.values())


def _computed_cells(lengths: Integers, tile: Tile, variant: Variant | None) -> int:
    """Every lane of a warp steps as often as its slowest group, over whole strips and all ways."""
    rows, columns = lengths[tile.queries], lengths[tile.targets]
    if variant is None:
        lanes, streamed = tile.needed()
        padded = -(-columns[lanes] // PAIR_SHAPE.strip) * PAIR_SHAPE.strip
        ramp = -(-rows[streamed] // 256) * PAIR_SHAPE.group
        return int(padded @ (rows[streamed] + ramp))
    shape, ways, cells = variant.shape, variant.arithmetic.ways, 0
    groups = 32 // shape.group
    for target in range(0, len(columns), ways):
        longest_of_each_warp = rows[tile.first[target] :][::-groups]
        steps = int(np.sum((longest_of_each_warp + shape.group + 1) // 2 * 2))
        strips = -(-int(columns[target : target + ways].max()) // shape.strip)
        cells += steps * groups * strips * shape.strip * ways
    return cells


def useful_share(sequences: Sequences, architecture: int, job: str) -> float:
    lengths = sequences.lengths
    computed = sum(
        _computed_cells(lengths, *launch) for launch in launches(sequences, architecture, job)
    )
    real = (int(lengths.sum()) ** 2 + int(lengths @ lengths) * (1 if job == "scores" else -1)) // 2
    return real / computed


def share_of_reads(lengths: Iterable[int]) -> float:
    """Of the cells computed for the paths of many pairs of reads, which have these lengths."""
    sizes = np.resize(list(lengths), 1 << 14)
    pool, ids = Pool(np.zeros(1, np.uint8), 0 * sizes, sizes), np.arange(len(sizes))
    problem = replace(prepare(Aligner(), ["ACGT"] * 2).comparison.problem(True), pool=pool)
    computed = 0
    for variant, some in short_variants(problem, (sizes, sizes, 0 * sizes), True, 90, _PROCESSORS):
        batch, groups = TwinBatch(problem, ids[some], ids[some], variant), 32 // variant.shape.group
        warps = np.arange(0, len(batch.twins), groups)
        strips = np.maximum.reduceat(batch.twins[:, 2], warps)
        rows = np.maximum.reduceat(batch.rows[batch.twins[:, 0]], warps)
        steps = strips @ ((rows + variant.shape.group + 1) // 2 * 2)
        computed += steps * groups * variant.shape.strip * variant.arithmetic.ways
    return (sizes @ sizes) / computed


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.gpu_plan", description=__doc__)
    parser.add_argument("file")
    sequences = read_sequences(parser.parse_args().file)
    each = {length: share_of_reads([length]) for length in range(100, 251)}
    print(
        f"reads of 100 to 250 bases: {share_of_reads(each):.1%} real cells; "
        f"of 150, {each[150]:.1%}; of any one length, at least {min(each.values()):.1%}"
    )
    for architecture in (75, 80, 90):
        for job in ("scores", "identities"):
            started = time.perf_counter()
            count = sum(1 for _ in launches(sequences, architecture, job))
            seconds = time.perf_counter() - started
            share = useful_share(sequences, architecture, job)
            print(
                f"sm_{architecture} {job}: {share:.1%} real cells, "
                f"{full_share(sequences, architecture, job):.1%} in launches of {_RESIDENT_BLOCKS} "
                f"blocks or more; {count} "
                f"launches planned in {seconds:.2f} s"
            )


if __name__ == "__main__":
    main()
