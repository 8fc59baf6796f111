"""Everything but the all-against-all table, each beside a peer or a baseline in the same run."""

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import accumulate

import numpy as np

from bench import peers
from bench.timing import (
    EXAMPLES,
    MANY_PROTEINS,
    PROTEINS,
    in_new_process,
    in_turns,
    require,
    run_parts,
    spread,
    timed,
)
from gpualign import Aligner, matrices, neighbor_joining, read_sequences
from gpualign.residues.alphabets import AMINO_ACIDS

_RANDOM = "import gpualign, numpy as np\nrng = np.random.default_rng(0)\n"


def threads() -> Iterator[str]:
    sequences = read_sequences(PROTEINS)
    for method in ("scores", "distances"):
        calls = [
            partial(getattr(Aligner(device="cpu", threads=n), method), sequences) for n in (1, 2)
        ]
        calls[0]()  # compiling is not timed
        (one, two), _ = in_turns(calls, 3)
        yield f"{method}: two threads give {spread(one / two)} one"


def start_up() -> Iterator[str]:
    commands = (
        ["-m", "gpualign", "distances", str(EXAMPLES / "globins7.fasta")],
        ["-c", "import numba"],
    )
    run = partial(subprocess.run, capture_output=True, check=True)
    (ours, theirs), _ = in_turns([partial(run, [sys.executable, *one]) for one in commands], 5)
    yield f"seven globins: {np.median(ours):.2f} s, {spread(ours / theirs)} importing Numba"
    with tempfile.TemporaryDirectory() as folder:
        setup = (
            f"import os\nos.environ['NUMBA_CACHE_DIR'] = {folder!r}\nfrom gpualign.cli import app"
        )
        command = ["distances", str(PROTEINS), "-q", "-o", f"{folder}/d.tsv"]
        first, later = (
            in_new_process(setup, f"app({command}, standalone_mode=False)") for _ in range(2)
        )
    yield f"800 proteins: first run {first[0]:.1f} s, later {later[0]:.1f} s in {later[1]:.0f} MB"


def search() -> Iterator[str]:
    targets, queries = read_sequences(MANY_PROTEINS), read_sequences(PROTEINS)[:100]
    aligner = Aligner(mode="local", device="cpu", threads=1)
    aligner.search(queries, targets[:500])
    texts = sorted(targets, key=len)
    everything = range(len(texts))
    setups = peers.pyopal_setups(aligner.scheme(queries), texts)[::2]
    sample = queries[::5]
    calls = [lambda row=one.row: [row(query, everything) for query in sample] for one in setups]
    seconds, (hits, rows, _) = in_turns([partial(aligner.search, queries, targets), *calls], 3)
    require(np.array_equal(np.sort(rows)[:, :-11:-1], hits.scores.reshape(-1, 10)[::5]), "search")
    ours = queries.lengths.sum() * targets.lengths.sum() / seconds[0] / 1e9
    theirs = sample.lengths.sum() * targets.lengths.sum() / seconds[1:].min(axis=0) / 1e9
    yield (
        f"100 queries in 20,000 proteins: {np.median(ours):.1f} GCUPS, {spread(ours / theirs)} "
        "PyOpal, which gets every fifth query"
    )


def long_alignment() -> Iterator[str]:
    setup = _RANDOM + (
        "a = rng.choice(list('ACGT'), 100_000)\nb = "
        "np.where(rng.random(len(a)) < 0.1, 'A', a)[rng.random(len(a)) > 0.01]"
    )
    seconds, megabytes = in_new_process(
        setup, "gpualign.Aligner(device='cpu', threads=1).align(''.join(a), ''.join(b))"
    )
    yield f"aligning a 100 kb pair: {seconds:.0f} s, {megabytes:.0f} MB"


def building_matrices() -> Iterator[str]:
    step, distances = matrices.pam_probabilities([1], "cpu")[0], np.arange(1, 1001)
    (ours, theirs), (powers, expected) = in_turns(
        [
            partial(matrices.pam_probabilities, distances, "cpu"),
            lambda: np.array(list(accumulate([step] * len(distances), np.matmul))),
        ],
        9,
    )
    require(np.allclose(powers, expected, rtol=1e-10), "PAM powers")
    yield (
        f"PAM1 to PAM1000: {1000 * np.median(ours):.1f} ms, {spread(theirs / ours)} the speed of "
        "a running product"
    )
    rng, letters = np.random.default_rng(0), np.frombuffer(AMINO_ACIDS.encode(), np.uint8)
    grids = np.where(
        rng.random((2000, 100, 30)) < 0.4,
        rng.choice(letters, (2000, 100, 30)),
        rng.choice(letters, (2000, 1, 30)),
    )
    blocks = [[row.tobytes().decode() for row in grid] for grid in grids]
    yield (
        f"BLOSUM from 2,000 blocks of 100 x 30: {timed(partial(matrices.blosum, blocks))[0]:.1f} s"
    )


def trees() -> Iterator[str]:
    import skbio

    sequences = [text[:120] for text in read_sequences(MANY_PROTEINS)[:3000]]
    # A little noise breaks the ties, which the two programs may settle differently.
    noise = np.triu(np.random.default_rng(0).random((3000, 3000)), 1) * 1e-6
    distances, names = (
        Aligner(device="cpu").distances(sequences) + (noise + noise.T),
        [f"n{k}" for k in range(3000)],
    )
    neighbor_joining(distances[:9, :9])  # compiling is not timed
    (ours, theirs), (tree, expected) = in_turns(
        [
            partial(neighbor_joining, distances, names),
            partial(skbio.tree.nj, skbio.DistanceMatrix(distances, names)),
        ],
        3,
    )
    require(
        expected.compare_rfd(skbio.TreeNode.read([tree.newick()]), rooted=False) == 0, "topology"
    )
    yield (
        f"neighbour joining of 3,000 proteins, cut to 120 residues: {np.median(ours):.2f} s, "
        f"{spread(theirs / ours)} scikit-bio"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(
        "features",
        __doc__,
        threads,
        start_up,
        search,
        long_alignment,
        building_matrices,
        trees,
    )
