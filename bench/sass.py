"""Count each kernel's steady-state loop, and model its cycles. Neither is a speed.

For one warp, the model takes the worst of: a cycle for each instruction issued; two for each on the
busiest pipe; and four for each 128-byte transfer to or from shared memory.
"""

import argparse
import json
import re
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from bench.nvrtc import compile_variant, disassemble
from gpualign import Aligner
from gpualign.aligner import prepare
from gpualign.backends.cuda.tiles import plan_launches
from gpualign.backends.cuda.variants import (
    ARCHITECTURES,
    LOW_ROAD,
    MOST_PAIR_THREADS,
    TILE_THREADS,
    Variant,
    all_variants,
    tile_variants,
)
from gpualign.backends.protocol import Tile
from gpualign.residues.alphabets import AMINO_ACIDS
from gpualign.scheme import MODES
from gpualign.sequences import RESIDUES

# A thread of bits.cu keeps a row of words in memory, and touches each once in 32 rows.
_ARRAY_BYTES = {"bits.cu": 2048}
_MAIN_KERNELS = {"tile.cu": "align_tile", "pairs.cu": "fill_pairs"}
_THREADS = {"tile.cu": TILE_THREADS, "pairs.cu": MOST_PAIR_THREADS, "powers.cu": 1024}
_ALU = {
    "IADD3", "IADD", "IMNMX", "VIMNMX", "VIMNMX3", "VIADDMNMX", "MOV", "SEL", "ISETP", "LOP3",
    "LEA", "SHF", "PRMT", "HMNMX2",
}  # fmt: skip
_FMA = {"IMAD", "VIADD"}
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


def _pipe(name: str, architecture: int) -> str | None:
    if name in ("HMNMX2", "HADD2") and architecture == 80:
        return "FP16"
    if name in _FMA:
        return "FMA"
    return "ALU" if name in _ALU else None


def modelled_cycles(loop: list[str], architecture: int) -> int:
    opcodes = [re.sub(r"^@\S+\s+", "", line).split()[0].split(".") for line in loop]
    pipes = Counter(_pipe(name, architecture) for name, *_ in opcodes)
    transfers = 0
    for name, *suffixes in opcodes:
        if name == "LDS":
            transfers += 4 if "128" in suffixes else 2 if "64" in suffixes else 1
        elif name in ("SHFL", "LDG", "STG", "LD", "ST"):
            transfers += 1
    busiest = max(pipes["ALU"], pipes["FMA"], pipes["FP16"])
    return max(len(loop), 2 * busiest, 4 * transfers)


def measure(
    variant: Variant, architecture: int, nvrtc: int = 12, count: bool = True
) -> dict[str, Any]:
    compiled = compile_variant(variant, architecture, nvrtc)
    per_cell = cycles = None
    kernel = _MAIN_KERNELS.get(variant.file)
    if kernel and count:
        loop = wavefront_loop(disassemble(compiled.cubin), kernel)
        # A step shuffles up one word if gaps are linear and otherwise two, 32 bits at a time.
        shuffles = (1 if variant.linear else 2) * variant.arithmetic.word_bytes // 4
        steps = sum("SHFL.UP" in line for line in loop) / shuffles
        cells = steps * variant.shape.columns * variant.arithmetic.ways
        per_cell = round(len(loop) / cells, 2)
        cycles = round(modelled_cycles(loop, architecture) / cells, 2)
    registers = max(usage.registers for usage in compiled.usage.values())
    shared = variant.profile_bytes(len(RESIDUES)) if variant.file == "tile.cu" else 0
    return {
        "arch": f"sm_{architecture}",
        "variant": str(variant),
        "nvrtc": nvrtc,
        "instructions_per_cell": per_cell,
        "cycles_per_cell": cycles,
        "registers": registers,
        "spill_bytes": sum(
            usage.spill_bytes + usage.stack_bytes for usage in compiled.usage.values()
        )
        - _ARRAY_BYTES.get(variant.file, 0),
        "fits": registers * _THREADS.get(variant.file, 256) <= _REGISTERS_PER_BLOCK
        and shared <= _SHARED_BYTES,
    }


def picked_variant(architecture: int, mode: str, job: str, length: int = 350) -> Variant:
    """What the product launches for proteins of this length under the default scheme."""
    protein = (AMINO_ACIDS * length)[:length]
    comparison = prepare(Aligner(mode=mode), [protein] * 2).comparison
    tile = Tile(np.arange(2), np.arange(2), np.arange(2))
    (launch,) = plan_launches(comparison.problem(job == "identities"), tile, architecture, 1)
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
        for architecture in ARCHITECTURES:
            further = {
                "linear scores": picks["global", "scores", architecture][0]._replace(linear=True),
                "counted columns": tile_variants(LOW_ROAD, False, False, architecture)[0],
                "listed scores": Variant("pairs.cu"),
                "listed paths": Variant("pairs.cu", trace=True),
            }
            for job, variant in further.items():
                picks["global", job, architecture] = variant, architecture, options.nvrtc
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
