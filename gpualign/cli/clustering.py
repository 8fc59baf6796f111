"""The commands that remove redundancy, and find nearest neighbours."""

from contextlib import suppress
from dataclasses import fields, replace
from typing import Annotated, Any

import numpy as np
from typer import Option

from gpualign._util.checks import check_threshold
from gpualign._util.text.names import listed
from gpualign.aligner import table_of_pairs
from gpualign.cli.inputs import read_inputs, read_unprepared, require_one_standard_input
from gpualign.cli.options import (
    BasisOption,
    Header,
    PairOptions,
    SchemeOptions,
    SideOption,
    ValuesOption,
    format_option,
    input_file,
    output_option,
)
from gpualign.cli.outputs import outputs_in
from gpualign.cli.preparing import PREPARING, prepared
from gpualign.cli.session import WHERE_TO_COMPUTE, Selecting, Session
from gpualign.cli.tables import result_labels
from gpualign.clustering import clusters, neighbours
from gpualign.clustering.annotations import sizes_in_headers
from gpualign.clustering.close_pairs import Cut
from gpualign.clustering.from_pairs import clusters_from_pairs, without_residues
from gpualign.engine import Options
from gpualign.errors import InputError, warn
from gpualign.measures.measure import GROUPING_DENOMINATOR, Measure
from gpualign.measures.tables import PairwiseTable
from gpualign.readers.distance_files import read_distances_or_sequences
from gpualign.readers.value_kinds import Distances
from gpualign.residues.alphabets import NUCLEIC
from gpualign.sequences import Sequences
from gpualign.writers.cluster_files import Clustered
from gpualign.writers.formats import CLUSTERS, TABLES
from gpualign.writers.pair_lists import pair_table

Over = Annotated[
    str,
    Option(
        help="What identities are divided by: longest, shortest, mean, alignment or aligned.",
        metavar="NAME",
    ),
]
PairsFile = Annotated[
    str | None,
    Option(help="Take the close pairs from this list of names, and align nothing.", metavar="FILE"),
]
MaxDistance = Annotated[
    float | None, Option(help="In a given matrix or list, only pairs within this are close.")
]


def ignore_aligning(session: Session, file: str, pairs: str | None, *own: str) -> None:
    require_one_standard_input(session, file, pairs)
    shared = [
        one.name for group in (SchemeOptions, PairOptions, SideOption) for one in fields(group)
    ]
    session.ignore(
        *own,
        "denominator",
        *shared,
        *PREPARING,
        *WHERE_TO_COMPUTE,
        because="with --pairs, which aligns nothing" if pairs else "on a matrix",
    )
    session.options = Options()


def _abundances(session: Session, sequences: Sequences, are_wanted: bool) -> list[int] | None:
    sizes = sizes_in_headers(sequences)
    lacking = [name for name, size in zip(sequences.names, sizes, strict=True) if size is None]
    if not are_wanted:
        if len(lacking) < len(sizes):
            session.note("the sizes in the headers are not used; --by-abundance uses them")
        return None
    if lacking:
        warn(f"records without ';size=' count as one read: {listed(lacking)}")
    return [1 if size is None else size for size in sizes]


def distance_table(
    session: Session, sides: list[Sequences], denominator: str, basis: str = "identity"
) -> PairwiseTable:
    if "denominator" not in session.given:
        denominator = GROUPING_DENOMINATOR
    measure = Measure("distances", denominator, basis=basis)
    return table_of_pairs(session.aligner(), sides, measure, session.options)


def _sequences_or_matrix(session: Session, file: str, cut: Cut) -> Sequences | Distances:
    """A table is first taken for sequences, unless an option for matrices was given."""
    files = [file, *session.also]
    if cut != Cut():
        return read_distances_or_sequences(files, session.reading, cut.values)
    try:
        return read_unprepared(session, file)[0]
    except InputError:
        if file != "-":
            with suppress(InputError):
                return read_distances_or_sequences(files, session.reading)
        raise


def _cut_of_a_matrix(session: Session, matrix: Distances, cut: Cut, min_identity: float) -> Cut:
    if ("min_identity" in session.given) == (cut.max_distance is not None):
        raise InputError("to cluster a matrix, give either --max-distance or --min-identity")
    if cut.max_distance is not None:
        return Cut(cut.max_distance)
    check_threshold("min_identity", min_identity)
    if matrix.values.max() > 1:
        raise InputError("distances over 1 give no identity; use --max-distance")
    return Cut(1 - min_identity / 100)


def cluster(
    session: Selecting,
    file: Annotated[str, input_file("Sequences, or a distance matrix.", "FILE")],
    output: Annotated[
        list[str] | None,
        output_option(".tsv .csv .parquet (members) .fasta (representatives) .clstr"),
    ] = None,
    format_: Annotated[str | None, format_option(CLUSTERS.names)] = None,
    min_identity: Annotated[
        float, Option(help="Join sequences at least this identical.", metavar="PERCENT")
    ] = 90,
    linkage: Annotated[
        str,
        Option(
            help="greedy (default), to a representative; single, by any chain, which is the "
            "default for a matrix or --pairs; or complete, with every pair close.",
            metavar="NAME",
            show_default=False,
        ),
    ] = "greedy",
    denominator: Over = GROUPING_DENOMINATOR,
    by_abundance: Annotated[
        bool,
        Option("--by-abundance", help="The most abundant come first, by ';size=N' in the headers."),
    ] = False,
    pairs: PairsFile = None,
    max_distance: MaxDistance = None,
    values: ValuesOption = None,
) -> None:
    """Remove redundancy: clusters at a percent identity, with no pair missed."""
    outputs = outputs_in(CLUSTERS, output, format_)
    cut = Cut(max_distance, values)
    if pairs is not None:
        ignore_aligning(session, file, pairs, "min_identity")
    given = read_unprepared(session, file)[0] if pairs else _sequences_or_matrix(session, file, cut)
    is_listed = pairs is not None or isinstance(given, Distances)
    if is_listed and any(one.format == "clstr" for one in outputs):
        raise InputError(
            ".clstr holds identities, which a matrix or --pairs does not give; write .tsv"
        )
    if isinstance(given, Distances):
        if any(one.format == "fasta" for one in outputs):
            raise InputError("a matrix holds no sequences; write .tsv")
        reading = "whole_headers", "name_column", "cds"
        ignore_aligning(session, file, None, *reading)
        sequences, cut = (
            without_residues(given.names),
            _cut_of_a_matrix(session, given, cut, min_identity),
        )
    elif not is_listed and cut != Cut():
        raise InputError(
            f"--max-distance and --values are for a matrix or --pairs, and {file} holds sequences; "
            "give --min-identity"
        )
    else:
        sequences = given
    abundances = _abundances(session, sequences, by_abundance)
    is_nucleic, rule = False, f"at {min_identity:g} %"
    if is_listed:
        chosen: Any = linkage if "linkage" in session.given else "single"
        of_values: Any = cut._asdict()
        found = clusters_from_pairs(
            pairs or given, sequences if pairs else None, chosen, abundances=abundances, **of_values
        )
        rule = "by the listed pairs" if cut.max_distance is None else f"within {cut.max_distance:g}"
    else:
        table = distance_table(session, prepared(session, [sequences]), denominator)
        found = clusters.clusters(table, min_identity, linkage, abundances)
        is_nucleic = table.alphabet == NUCLEIC or session.preparing.translate
    for one in outputs:
        one.write(Clustered(found, sequences, is_nucleic, session.options.both_strands))
    session.note(
        f"clusters {rule}: {len(found):,}, of {len(sequences):,} sequences; "
        f"the largest has {found.sizes.max():,}"
    )


def nearest(
    session: Selecting,
    queries: Annotated[str, input_file("Such as a test set.", "QUERIES")],
    targets: Annotated[
        str | None, input_file("Such as a training set. Default: the other queries.", "TARGETS")
    ] = None,
    output: Annotated[list[str] | None, output_option(".tsv .csv .parquet")] = None,
    format_: Annotated[str | None, format_option(TABLES.names)] = None,
    header: Header = None,
    top: Annotated[int, Option(help="Neighbours for each query.", metavar="N")] = 1,
    identity: Annotated[bool, Option("--identity", help="Write percent identity instead.")] = False,
    denominator: Over = GROUPING_DENOMINATOR,
    basis: BasisOption = "identity",
) -> None:
    """The distance of each query to its nearest targets: the check for leaks."""
    outputs = outputs_in(TABLES, output, format_)
    if all(one.format == "parquet" for one in outputs):
        session.ignore("header", because="without a table in text")
    if identity and basis == "score":
        raise InputError("--basis score gives distances, and no identities")
    inputs = read_inputs(session, queries, targets)
    table = distance_table(session, inputs, denominator, basis)
    pairs = neighbours.nearest(table, top)
    percent = 100 * (1 - pairs.values)
    labels = result_labels(table)
    if identity:
        labels = replace(labels, measure=Measure("percent-identities"))
    shown = [pairs._replace(values=percent) if identity else pairs]
    for one in outputs:
        rows = pair_table(labels, shown, pairs.size, session.options.both_strands)
        one.write(rows._replace(has_header=header is not False))
    if pairs.size:
        k = pairs.values.argmin()
        closest = listed([labels.rows[pairs.queries[k]], labels.columns[pairs.targets[k]]])
        if basis == "score":
            session.note(f"the least distance is {pairs.values[k]:.4f} ({closest})")
        else:
            session.note(f"the highest identity is {percent[k]:.2f} % ({closest})")
    if lonely := len(inputs[0]) - len(np.unique(pairs.queries)):
        session.note(f"queries with no neighbour: {lonely:,}")
