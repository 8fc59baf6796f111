"""From the CUDA launch plan alone: the share of cells that are real, and the time to plan."""

import argparse
import time
from collections.abc import Iterator

import numpy as np

from gpualign import Aligner, Sequences, read_sequences
from gpualign.aligner import prepare
from gpualign.arrays import Integers
from gpualign.backends.cuda.tiles import TILE_SIZE, plan_launches
from gpualign.backends.cuda.variants import PAIR_SHAPE, Variant
from gpualign.backends.protocol import Tile


def launches(
    sequences: Sequences, architecture: int, job: str
) -> Iterator[tuple[Tile, Variant | None]]:
    run = prepare(Aligner(), sequences)
    work = run.comparison.problem(identities=job == "identities")
    for planned in run.plan(diagonal=job == "scores").tiles(TILE_SIZE, workers=2):
        for launch in plan_launches(work, planned.tile, architecture):
            yield launch.part_of(planned.tile), launch.variant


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


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.gpu_plan", description=__doc__)
    parser.add_argument("file")
    sequences = read_sequences(parser.parse_args().file)
    for architecture in (75, 80, 90):
        for job in ("scores", "identities"):
            started = time.perf_counter()
            count = sum(1 for _ in launches(sequences, architecture, job))
            seconds = time.perf_counter() - started
            share = useful_share(sequences, architecture, job)
            print(
                f"sm_{architecture} {job}: {share:.1%} real cells; {count} "
                f"launches planned in {seconds:.2f} s"
            )


if __name__ == "__main__":
    main()
