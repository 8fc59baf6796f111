"""Count the machine instructions in each kernel's steady-state loop. They are not speeds."""

import argparse
import json
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from bench.nvrtc import compile_variant, disassemble
from gpualign import Aligner
from gpualign.aligner import prepare
from gpualign.alphabets import AMINO_ACIDS
from gpualign.backends.cuda.tiles import plan_launches
from gpualign.backends.cuda.variants import (
    ARCHITECTURES,
    PAIR_THREADS,
    TILE_THREADS,
    Variant,
    all_variants,
)
from gpualign.backends.protocol import Tile
from gpualign.scheme import MODES
from gpualign.sequences import RESIDUES

_MAIN_KERNELS = {"tile.cu": "align_tile", "pairs.cu": "fill_pairs"}
_THREADS = {"tile.cu": TILE_THREADS, "pairs.cu": PAIR_THREADS, "scatter.cu": 256, "powers.cu": 1024}
_REGISTERS_PER_BLOCK, _SHARED_BYTES = 65536, 48 * 1024


def wavefront_loop(listing: str, kernel: str) -> list[str]:
    """Every instruction of the innermost loop that both shuffles up and reads shared memory."""
    section = listing.split(f"\n.text.{kernel}:")[1].split("//-----")[0]
    instructions: list[str] = []
    labels, loops = {}, []
    for line in section.splitlines():
        if label := re.match(r"(\.L\w+):", line):
            labels[label[1]] = len(instructions)
        elif found := re.match(r"\s+/\*[0-9a-f]+\*/\s+(.*?)\s*;", line):
            instructions.append(found[1])
            if (jump := re.search(r"BRA.*`\((\.L\w+)\)", found[1])) and jump[1] in labels:
                loops.append(instructions[labels[jump[1]] :])
    # Later backward jumps close outer loops, or return from the code for a diverged warp.
    return next(
        loop for loop in loops if all(name in " ".join(loop) for name in ("SHFL.UP", "LDS"))
    )


def measure(
    variant: Variant, architecture: int, nvrtc: int = 12, count: bool = True
) -> dict[str, Any]:
    compiled = compile_variant(variant, architecture, nvrtc)
    per_cell, kernel = None, _MAIN_KERNELS.get(variant.file)
    if kernel and count:
        loop = wavefront_loop(disassemble(compiled.cubin), kernel)
        # A step shuffles two words up, 32 bits at a time.
        steps = sum("SHFL.UP" in line for line in loop) / (variant.arithmetic.word_bytes // 2)
        per_cell = round(len(loop) / (steps * variant.shape.columns * variant.arithmetic.ways), 2)
    registers = max(usage.registers for usage in compiled.usage.values())
    shared = variant.shared_bytes(len(RESIDUES)) if kernel else 0
    return {
        "arch": f"sm_{architecture}",
        "variant": str(variant),
        "nvrtc": nvrtc,
        "instructions_per_cell": per_cell,
        "registers": registers,
        "spill_bytes": sum(
            usage.spill_bytes + usage.stack_bytes for usage in compiled.usage.values()
        ),
        "fits": registers * _THREADS[variant.file] <= _REGISTERS_PER_BLOCK
        and shared <= _SHARED_BYTES,
    }


def picked_variant(architecture: int, mode: str, job: str, length: int = 350) -> Variant:
    """What the product launches for proteins of this length under the default scheme."""
    protein = (AMINO_ACIDS * length)[:length]
    comparison = prepare(Aligner(mode=mode), [protein] * 2).comparison
    tile = Tile(np.arange(2), np.arange(2), np.arange(2))
    (launch,) = plan_launches(comparison.problem(job == "identities"), tile, architecture)
    assert launch.variant is not None
    return launch.variant


def _measure_all(builds: list[tuple[Variant, int, int]]) -> dict[tuple[Variant, int, int], Any]:
    builds = list(dict.fromkeys(builds))
    with ProcessPoolExecutor() as pool:
        return dict(zip(builds, pool.map(measure, *zip(*builds, strict=True)), strict=True))


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.sass", description=__doc__)
    parser.add_argument("--json", action="store_true", help="print the rows as JSON")
    parser.add_argument("--all", action="store_true", help="every variant, with NVRTC 12 and 13")
    parser.add_argument("--nvrtc", type=int, choices=(12, 13), default=12)
    options = parser.parse_args()

    if options.all:
        builds = [(v, a, n) for n in (12, 13) for a in ARCHITECTURES for v in all_variants(a)]
        rows = list(_measure_all(builds).values())
    else:
        picks = {
            (mode, job, architecture): (
                picked_variant(architecture, mode, job),
                architecture,
                options.nvrtc,
            )
            for architecture in ARCHITECTURES
            for mode in MODES
            for job in ("scores", "identities")
        }
        measured = _measure_all(list(picks.values()))
        rows = [{"mode": key[0], "job": key[1], **measured[build]} for key, build in picks.items()]

    if options.json:
        print(json.dumps(rows, indent=1))
    else:
        table = [list(rows[0]), *([str(cell) for cell in row.values()] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        for line in table:
            print("  ".join(map(str.ljust, line, widths)).rstrip())
    return int(any(row["spill_bytes"] or not row["fits"] for row in rows))


if __name__ == "__main__":
    sys.exit(main())
