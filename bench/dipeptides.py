"""Whether a dipeptide matrix aligns held-out pairs better than its single-letter matrix.

Both are built from the reference blocks of every other family of a balifam folder. Gap costs are
tuned for each on pairs of those families, and Q is measured on pairs of the other families.
"""

import argparse
from functools import cache
from itertools import combinations, product
from pathlib import Path

import numpy as np

from bench.msa import quality, read_reference
from gpualign import Aligner, matrices

_PAIRS_PER_FAMILY = 20
_GAPS = list(product((7, 9, 11), (0.5, 1)))


@cache
def _pairs(file: Path) -> list[dict[str, str]]:
    pairs = list(combinations(read_reference(file).items(), 2))
    chosen = np.random.default_rng(0).permutation(len(pairs))[:_PAIRS_PER_FAMILY]
    return [dict(pairs[k]) for k in chosen]


def _qualities(
    table: matrices.DipeptideMatrix, gaps: tuple[float, float], files: list[Path]
) -> np.ndarray:
    aligner = Aligner(gap_open=gaps[0], gap_extend=gaps[1])
    means = []
    for file in files:
        found = []
        for pair in _pairs(file):
            texts = ("".join(filter(str.isalpha, row)) for row in pair.values())
            alignment = aligner.align_dipeptides(*texts, table)
            rows = alignment.query_aligned, alignment.target_aligned
            found.append(quality(pair, dict(zip(pair, rows, strict=True))))
        means.append(np.mean(found))
    return np.array(means)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.dipeptides", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--pseudocounts", type=float, nargs="*", default=[3, 30, 300])
    options = parser.parse_args()
    files = sorted((options.folder / "ref").iterdir())
    building, held_out = files[::2], files[1::2]
    blocks = [block for file in building for block in matrices.read_blocks(file)]
    tables = {"single letters": matrices.DipeptideMatrix(matrices.dipeptide_matrix(blocks).single)}
    for count in options.pseudocounts:
        tables[f"pseudocount {count:g}"] = matrices.dipeptide_matrix(blocks, pseudocount=count)
    plain = None
    for name, table in tables.items():
        gaps = max(_GAPS, key=lambda gaps: _qualities(table, gaps, building).mean())
        found = _qualities(table, gaps, held_out)
        plain = found if plain is None else plain
        error = np.std(found - plain, ddof=1) / len(found) ** 0.5
        print(
            f"{name:<18}gaps {gaps[0]}/{gaps[1]:<5}Q {found.mean():.4f}  "
            f"{np.mean(found - plain):+.4f} +- {error:.4f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
