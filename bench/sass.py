"""Count each kernel's steady-state loop, and model its cycles. Neither is a speed.

For one warp, the model takes the worst of: a cycle for each instruction issued; two for each on the
busiest pipe; and four for each 128-byte transfer to or from shared memory. sm_75 takes eight for a
transfer, and sm_120 issues two-input maxima, additions, moves and selections at the full rate.
"""

import argparse
import json
import re
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any

import numpy as np

from bench.nvrtc import compile_variant, disassemble
from gpualign import Aligner
from gpualign.aligner import prepare
from gpualign.backends.cuda.tiles import plan_launches
from gpualign.backends.cuda.variants import (
    ARCHITECTURES,
    BITS,
    MOST_PAIR_THREADS,
    SHORT_SHAPES,
    TILE_THREADS,
    Variant,
    all_variants,
    counting_arithmetics,
    short_arithmetics,
    tile_variants,
)
from gpualign.backends.protocol import Tile
from gpualign.residues.alphabets import AMINO_ACIDS
from gpualign.scheme import MODES
from gpualign.sequences import RESIDUES

# A thread of bits.cu keeps a row of words in memory, and touches each once in 32 rows.
_ARRAY_BYTES = {"bits.cu": 2048}
_ROWS_OF_BITS, _WORDS_OF_LCS = 32, 4
_MAIN_KERNELS = {"tile.cu": "align_tile", "pairs.cu": "fill_pairs", "short_pairs.cu": "fill_twins"}
_THREADS = {"tile.cu": TILE_THREADS, "powers.cu": 1024}
_HALF_RATE_ON_SM_120 = {
    "IADD3", "LOP3", "PLOP3", "LEA", "SHF", "PRMT", "HMNMX2", "HSET2", "VIMNMX3", "VIADDMNMX",
}  # fmt: skip
_ALU = _HALF_RATE_ON_SM_120 | {"IADD", "IMNMX", "VIMNMX", "MOV", "SEL", "ISETP"}
_FMA = {"IMAD", "VIADD"}
_TRANSFERS = ("LDS", "SHFL", "LDG", "STG", "LDL", "STL", "LD", "ST")
_REGISTERS_PER_BLOCK, _SHARED_BYTES = 65536, 48 * 1024


def _opcode(instruction: str) -> list[str]:
    return re.sub(r"^@\S+\s+", "", instruction).split()[0].split(".")


def _loops(listing: str, kernel: str, takes_branches: bool = False) -> list[list[str]]:
    """The instructions of each loop, inner ones first.

    If it `takes_branches`, it leaves out what one can jump over, unless that moves data.
    """
    section = listing.split(f"\n.text.{kernel}:")[1].split("//-----")[0]
    instructions: list[str] = []
    labels, jumps = {}, []
    for line in section.splitlines():
        if label := re.match(r"(\.L\w+):", line):
            labels[label[1]] = len(instructions)
        elif found := re.match(r"\s+/\*[0-9a-f]+\*/\s+(.*?)\s*;", line):
            instructions.append(found[1])
            if jump := re.search(r"BRA.*`\((\.L\w+)\)", found[1]):
                jumps.append((len(instructions), jump[1]))
    skipped: set[int] = set()
    for after, label in jumps if takes_branches else ():
        between = range(after, labels[label])
        if not any(_opcode(instructions[k])[0] in _TRANSFERS for k in between):
            skipped.update(between)
    return [
        [instructions[k] for k in range(labels[label], after) if k not in skipped]
        for after, label in jumps
        if labels[label] < after
    ]


def wavefront_loop(listing: str, kernel: str, takes_branches: bool = False) -> list[str]:
    """Every instruction of the innermost loop that both shuffles up and reads shared memory."""
    # Later backward jumps close outer loops, or return from the code for a diverged warp.
    return next(
        loop
        for loop in _loops(listing, kernel, takes_branches)
        if all(name in " ".join(loop) for name in ("SHFL.UP", "LDS"))
    )


def _pipe(name: str, architecture: int) -> str | None:
    if name in ("HMNMX2", "HSET2", "HADD2") and architecture == 80:
        return "FP16"
    if architecture == 120:
        return "ALU" if name in _HALF_RATE_ON_SM_120 else "FMA" if name == "IMAD" else None
    if name in _FMA:
        return "FMA"
    return "ALU" if name in _ALU else None


def modelled_cycles(loop: list[str], architecture: int) -> int:
    opcodes = list(map(_opcode, loop))
    pipes = Counter(_pipe(name, architecture) for name, *_ in opcodes)
    issued, transfers = len(loop), 0
    for name, *suffixes in opcodes:
        if name == "LDS":
            transfers += 4 if "128" in suffixes else 2 if "64" in suffixes else 1
        else:
            transfers += name in _TRANSFERS
        issued += name in ("SEL", "IADD", "MOV") and "64" in suffixes  # which sm_120 has
    busiest = max(pipes["ALU"], pipes["FMA"], pipes["FP16"])
    return max(issued, 2 * busiest, (8 if architecture == 75 else 4) * transfers)


def _steady_state(variant: Variant, cubin: bytes, words: int) -> tuple[list[str], float]:
    """The loop and its cells; or for bits.cu, that which takes so many words, and all its words."""
    if variant == BITS:
        loads = _ROWS_OF_BITS * words
        loops = _loops(disassemble(cubin), "compare_bits")
        return next(one for one in loops if sum("LDS" in line for line in one) == loads), loads
    # Long pairs branch over the search for an end, unless the query's is free.
    takes_branches = variant.file == "pairs.cu" and not variant.local
    loop = wavefront_loop(disassemble(cubin), _MAIN_KERNELS[variant.file], takes_branches)
    # A step shuffles up one word if gaps are linear, four with counts, and otherwise two.
    shuffles = (
        (1 if variant.linear else 4 if variant.road else 2) * variant.arithmetic.word_bytes // 4
    )
    steps = sum("SHFL.UP" in line for line in loop) / shuffles
    return loop, steps * variant.shape.columns * variant.arithmetic.ways


def measure(
    variant: Variant,
    architecture: int,
    nvrtc: int = 12,
    count: bool = True,
    words: int = _WORDS_OF_LCS,
) -> dict[str, Any]:
    compiled = compile_variant(variant, architecture, nvrtc)
    per_cell = cycles = None
    if count and (variant == BITS or variant.file in _MAIN_KERNELS):
        loop, cells = _steady_state(variant, compiled.cubin, words)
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
        "fits": registers * _THREADS.get(variant.file, MOST_PAIR_THREADS) <= _REGISTERS_PER_BLOCK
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


def further_variants(architecture: int) -> dict[tuple[str, str], Variant]:
    """By mode and job. Listed pairs take the shape that they do at 350 residues."""
    counting = counting_arithmetics(architecture)[0]
    found = {
        ("global", "counted columns"): tile_variants(counting, False, False, architecture, "low")[0]
    }
    for mode, job in product(("global", "local"), ("scores", "paths")):
        local, trace = mode == "local", job == "paths"
        kind = short_arithmetics(architecture, local, trace)[0]
        found[mode, f"listed {job}"] = Variant(
            "short_pairs.cu", kind, local, SHORT_SHAPES[0], trace
        )
        found[mode, f"long {job}"] = Variant("pairs.cu", local=local, trace=trace)
    return found | {("any", "common subsequences, a word"): BITS}


def _measure_all(builds: list[Any]) -> dict[Any, Any]:
    builds = list(dict.fromkeys(builds))
    with ProcessPoolExecutor() as pool:
        futures = {build: pool.submit(measure, *build) for build in builds}
        return {build: future.result() for build, future in futures.items()}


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
            linear = picks["global", "scores", architecture][0]._replace(linear=True)
            further = {("global", "linear scores"): linear} | further_variants(architecture)
            for (mode, job), variant in further.items():
                picks[mode, job, architecture] = variant, architecture, options.nvrtc
            picks["global", "edit distances, a word", architecture] = (
                BITS,
                architecture,
                options.nvrtc,
                True,
                1,
            )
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
