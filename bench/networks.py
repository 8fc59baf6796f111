"""Edge lists, reciprocal hits, distances from scores, and the page that shows a matrix.

On one thread. It needs Debian's mmseqs2-examples, ragout-examples, prodigal, ncbi-blast+ and
chromium; and balifam100, whose folder the variable BALIFAM names.
"""

import gzip
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bench.loops import QUIET
from bench.timing import MANY_PROTEINS, in_new_process, in_turns, run_parts, run_peer, spread, timed
from gpualign import Aligner, plots, read_sequences

_CPU = {"device": "cpu", "threads": 1}
_GENOMES = Path("/usr/share/doc/ragout/examples/H.Pylori/references")
_FAMILIES, _MEMBERS, _FALSE_SHARE = 20, 50, 0.001


def edges() -> Iterator[str]:
    proteins, aligner = read_sequences(MANY_PROTEINS)[:2000], Aligner(mode="local", **_CPU)
    calls = [partial(aligner.search, proteins, max_evalue=1e-5), partial(aligner.scores, proteins)]
    calls[0]()  # compiling is not timed
    (ours, scores), (hits, _) = in_turns(calls, 3)
    yield f"{len(hits):,} edges of 2,000 proteins take {spread(ours / scores)} their scores"


def memory() -> Iterator[str]:
    for count in 2000, 20_000:
        setup = (
            f"{QUIET}found = gpualign.read_sequences('{MANY_PROTEINS}')[:{count}]\n"
            "found = [text[:60] for text in found]"
        )
        job = f"gpualign.Aligner(mode='local', **{_CPU}).search(found, max_evalue=1e-5)"
        yield f"edges of {count:,} proteins cut to 60: {in_new_process(setup, job)[1]:.0f} MB"


def _best_of_blastp(queries: str, targets: str, folder: Path) -> pd.DataFrame:
    run_peer(f"makeblastdb -in {targets}.faa -dbtype prot", folder)
    options = "-evalue 1e-5 -outfmt 6 -out hits.tsv"
    run_peer(f"blastp -query {queries}.faa -db {targets}.faa {options}", folder)
    names = ["query", "target", "identity"]
    hits = pd.read_csv(folder / "hits.tsv", sep="\t", names=names, usecols=range(3))
    return hits.drop_duplicates("query")


def reciprocal() -> Iterator[str]:
    """Two strains of Helicobacter pylori, with Prodigal's genes."""
    with tempfile.TemporaryDirectory() as name:
        folder, strains = Path(name), ("G27", "ELS37")
        for strain in strains:
            packed = (_GENOMES / f"{strain}.fasta.gz").read_bytes()
            (folder / "in.fa").write_bytes(gzip.decompress(packed))
            run_peer(f"prodigal -i in.fa -a {strain}.faa", folder)
        proteomes = [read_sequences(folder / f"{strain}.faa") for strain in strains]
        there, back = _best_of_blastp(*strains, folder), _best_of_blastp(*strains[::-1], folder)
    theirs = there.merge(pd.DataFrame({"query": back["target"], "target": back["query"]}))
    search = partial(Aligner.preset("blastp", **_CPU).search, *proteomes, max_evalue=1e-5)
    calls = [partial(search, reciprocal=True), partial(search, top=1)]
    (both_ways, one_way), (hits, _) = in_turns(calls, 3)
    ours = hits.to_pandas()
    shared = ours.merge(theirs, on=["query", "target"])
    identity = 100 * np.mean(hits.alignments.identities / hits.alignments.lengths)
    yield (
        f"{len(ours):,} reciprocal hits take {spread(both_ways / one_way)} one search; they have "
        f"{len(shared):,} of blastp's {len(theirs):,}, and {identity:.2f} % identity to its "
        f"{theirs['identity'].mean():.2f}"
    )


def basis() -> Iterator[str]:
    """Each measure's threshold lets one pair in a thousand between families pass."""
    files = sorted(Path(os.environ["BALIFAM"], "in").iterdir())[:_FAMILIES]
    proteins = [text for file in files for text in read_sequences(file)[:_MEMBERS]]
    rows, columns = np.triu_indices(len(proteins), 1)
    is_within = rows // _MEMBERS == columns // _MEMBERS
    whole, local = Aligner(**_CPU), Aligner(mode="local", **_CPU)
    measures = {
        "the default": whole.distances,
        "the longer length": partial(whole.distances, denominator="longest"),
        "global scores": partial(whole.distances, basis="score"),
        "local scores": partial(local.distances, basis="score"),
    }
    for name, measure in measures.items():
        distances = measure(proteins, condensed=True)
        passes = distances[is_within] < np.quantile(distances[~is_within], _FALSE_SHARE)
        yield f"{name}: {passes.mean():.0%} of the pairs within families"
    calls = [partial(call, proteins) for call in (measures["local scores"], local.scores)]
    (ours, scores), _ = in_turns(calls, 5)
    yield f"distances from scores take {spread(ours / scores)} the scores"


def page() -> Iterator[str]:
    from playwright.sync_api import sync_playwright

    proteins = read_sequences(MANY_PROTEINS)[:2000]
    distances = Aligner(mode="local").distances(proteins, basis="score")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        plots.explorer(distances, proteins).save(path := Path(folder, "map.html"))
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))

        def opened() -> None:
            tab.goto(path.as_uri())
            tab.get_by_text("by average linkage").wait_for()
            tab.screenshot()

        seconds = []
        for _ in range(3):
            tab = browser.new_page(offline=True)
            seconds.append(timed(opened)[0])
            tab.close()
        megabytes = path.stat().st_size / 1e6
    yield f"2,000 proteins: {megabytes:.1f} MB, drawn in {min(seconds):.1f} to {max(seconds):.1f} s"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts("networks", __doc__, edges, memory, reciprocal, basis, page)
