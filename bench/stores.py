"""Zarr beside the in-memory engine, on the proteins of Debian's mmseqs2-examples."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from bench.timing import MANY_PROTEINS, in_new_process, require, run_parts, timed
from gpualign import Aligner, Sequences, open_store, read_sequences
from gpualign.aligner import prepare
from gpualign.measures.measure import Measure
from gpualign.measures.tables import PairwiseTable
from gpualign.readers.zarr_store import chunk_file
from gpualign.stores.writer import StoreWriter


def scaling() -> Iterator[str]:
    runs = []
    for count in (6325, 20_000):  # a tenth of the pairs, and all
        with tempfile.TemporaryDirectory() as folder:
            setup = (
                "import gpualign\naligner = gpualign.Aligner(device='cpu')\n"
                "texts = [text[:100] for text in "
                f"gpualign.read_sequences({str(MANY_PROTEINS)!r})[:{count}]]\n"
                f"aligner.store({folder!r} + '/warm.zarr', texts[:300])"
            )
            runs.append(in_new_process(setup, f"aligner.store({folder!r} + '/d.zarr', texts)"))
    (tenth, _), (whole, megabytes) = runs
    yield (
        f"20,000 proteins cut to 100 residues: {whole:.0f} s in {megabytes:.0f} MB; "
        f"{whole / tenth:.1f}x the time of a tenth of the pairs"
    )


def overheads() -> Iterator[str]:
    sequences, local = read_sequences(MANY_PROTEINS)[:2000], Aligner(device="cpu", threads=2)
    local.distances(sequences[:300])
    in_memory, expected = timed(partial(local.distances, sequences))
    with tempfile.TemporaryDirectory() as folder:
        seconds, store = timed(partial(local.store, f"{folder}/d.zarr", sequences))
        require(np.array_equal(store.values[:], expected), "Zarr")
    yield (
        f"2,000 whole proteins: {in_memory:.1f} s in memory; Zarr keeps "
        f"{in_memory / seconds:.0%} of that speed"
    )


def opening() -> Iterator[str]:
    """Stores of very many sequences, whose chunks are links to one that holds zeros."""
    seconds = {}
    for count in (40 * 1024, 128 * 1024):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "d.zarr")
            job = prepare(Aligner(), Sequences(["MKVLE"] * count))
            writer = StoreWriter.create(path, PairwiseTable(job, Measure("distances")))
            writer.values[:1024, :1024] = 0
            for i, j in list(np.ndindex(writer.values.cdata_shape))[1:]:
                chunk_file(path, i, j).parent.mkdir(exist_ok=True)
                chunk_file(path, i, j).symlink_to(chunk_file(path, 0, 0))
            writer.group["done"][:] = writer.block
            writer.finish()
            seconds[writer.values.nchunks] = min(timed(partial(open_store, path))[0] for _ in "abc")
    (few, short), (many, long) = seconds.items()
    yield f"opening {many:,} chunks: {long:.2f} s, {long / short:.1f}x the time of {few:,}"


if __name__ == "__main__":
    run_parts("stores", __doc__, scaling, overheads, opening)
