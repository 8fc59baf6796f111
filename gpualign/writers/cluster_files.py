"""Clusters and splits as tables, FASTA and CD-HIT's .clstr."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Integers
from gpualign._util.text.names import as_words
from gpualign.clustering.annotations import with_size
from gpualign.clustering.clusters import Clusters, closeness_of
from gpualign.pairs import strand_sign
from gpualign.sequences import Sequences, headers_of
from gpualign.writers.msa_files import fasta_record
from gpualign.writers.tables import STRAND, Column, Table


class Clustered(NamedTuple):
    clusters: Clusters
    sequences: Sequences
    is_nucleic: bool
    stranded: bool


class Parted(NamedTuple):
    """Each sequence's part, as a position among the `titles`. A FASTA file holds the `chosen`."""

    sequences: Sequences
    parts: Integers
    titles: list[str]
    chosen: int = 0


def member_table(result: Clustered) -> Table:
    """A row for each sequence, in input order."""
    clusters = result.clusters
    title, values = closeness_of(clusters)
    decimals = 4 if title == "identity" else 6
    if title != "identity" and not np.nansum(values % 1):  # counts, such as those of SNPs
        decimals = 0
    columns = [
        Column("name", clusters.names),
        Column("cluster"),
        Column("representative", clusters.names),
        Column(title, spelt=lambda value: "" if np.isnan(value) else f"{value:.{decimals}f}"),
    ]
    leaders = clusters.representatives[clusters.labels]
    cells = [np.arange(len(values)), clusters.labels, leaders, values]
    if result.stranded:
        return Table([*columns, STRAND], [[*cells, clusters.strands < 0]])
    return Table(columns, [cells])


def clstr(result: Clustered) -> Iterator[str]:
    clusters, lengths = result.clusters, result.sequences.lengths
    names = as_words(clusters.names)
    unit = "nt" if result.is_nucleic else "aa"
    by_cluster = np.argsort(clusters.labels, kind="stable")
    for label, members in enumerate(np.split(by_cluster, np.cumsum(clusters.sizes)[:-1])):
        yield f">Cluster {label}\n"
        for number, k in enumerate(members.tolist()):
            strand = f"{strand_sign(clusters.strands[k])}/" if result.is_nucleic else ""
            mark = f"at {strand}{100 * (1 - clusters.distances[k]):.2f}%"
            if k == clusters.representatives[label]:
                mark = "*"
            yield f"{number}\t{lengths[k]}{unit}, >{names[k]}... {mark}\n"


def representative_records(result: Clustered) -> Iterator[str]:
    """In input order. With abundances, each header gets its cluster's as `;size=`."""
    clusters, headers = result.clusters, headers_of(result.sequences)
    for k in np.sort(clusters.representatives).tolist():
        header = headers[k]
        if clusters.abundances is not None:
            header = with_size(header, int(clusters.abundances[clusters.labels[k]]))
        yield fasta_record(header, result.sequences[k])


def part_table(result: Parted) -> Table:
    columns = [Column("name", result.sequences.names), Column("part", result.titles)]
    return Table(columns, [[np.arange(len(result.parts)), result.parts % len(result.titles)]])


def part_records(result: Parted) -> Iterator[str]:
    """With whole headers."""
    headers, chosen = headers_of(result.sequences), np.flatnonzero(result.parts == result.chosen)
    return (fasta_record(headers[k], result.sequences[k]) for k in chosen.tolist())
