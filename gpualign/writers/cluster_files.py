"""Clusters and splits as tables, FASTA and CD-HIT's .clstr."""

from collections.abc import Iterable, Iterator

import numpy as np

from gpualign._util.arrays import Integers
from gpualign._util.text.names import as_words
from gpualign._util.text.tables import text_cell
from gpualign.clustering.annotations import with_size
from gpualign.clustering.clusters import Clusters, closeness_of
from gpualign.pairs import strand_sign
from gpualign.sequences import Sequences, headers_of
from gpualign.writers.msa_files import fasta_record


def _line(cells: Iterable[object], delimiter: str) -> str:
    return delimiter.join(map(str, cells)) + "\n"


def member_table(clusters: Clusters, delimiter: str, stranded: bool) -> Iterator[str]:
    """A line for each sequence, in input order."""
    names = [text_cell(name, delimiter) for name in clusters.names]
    kept = 5 if stranded else 4
    title, values = closeness_of(clusters)
    decimals = 4 if title == "identity" else 6
    if title != "identity" and not np.nansum(values % 1):  # counts, such as those of SNPs
        decimals = 0
    yield _line(("name", "cluster", "representative", title, "strand")[:kept], delimiter)
    for k, label in enumerate(clusters.labels.tolist()):
        leader = names[clusters.representatives[label]]
        value = "" if np.isnan(values[k]) else f"{values[k]:.{decimals}f}"
        yield _line(
            (names[k], label, leader, value, strand_sign(clusters.strands[k]))[:kept], delimiter
        )


def clstr(clusters: Clusters, lengths: Integers, is_nucleic: bool) -> Iterator[str]:
    names = as_words(clusters.names)
    unit = "nt" if is_nucleic else "aa"
    by_cluster = np.argsort(clusters.labels, kind="stable")
    for label, members in enumerate(np.split(by_cluster, np.cumsum(clusters.sizes)[:-1])):
        yield f">Cluster {label}\n"
        for number, k in enumerate(members.tolist()):
            strand = f"{strand_sign(clusters.strands[k])}/" if is_nucleic else ""
            mark = f"at {strand}{100 * (1 - clusters.distances[k]):.2f}%"
            if k == clusters.representatives[label]:
                mark = "*"
            yield f"{number}\t{lengths[k]}{unit}, >{names[k]}... {mark}\n"


def part_table(names: list[str], parts: list[str], delimiter: str) -> Iterator[str]:
    yield _line(("name", "part"), delimiter)
    for cells in zip(names, parts, strict=True):
        yield _line((text_cell(cell, delimiter) for cell in cells), delimiter)


def records_at(sequences: Sequences, positions: Integers) -> Iterator[str]:
    """As FASTA, with whole headers."""
    headers = headers_of(sequences)
    return (fasta_record(headers[k], sequences[k]) for k in positions.tolist())


def representative_records(clusters: Clusters, sequences: Sequences) -> Iterator[str]:
    """In input order. With abundances, each header gets its cluster's as `;size=`."""
    headers = headers_of(sequences)
    for k in np.sort(clusters.representatives).tolist():
        header = headers[k]
        if clusters.abundances is not None:
            header = with_size(header, int(clusters.abundances[clusters.labels[k]]))
        yield fasta_record(header, sequences[k])
