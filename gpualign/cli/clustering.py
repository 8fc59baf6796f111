"""The commands that remove redundancy, split a data set, and check for leaks."""

import re
from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Option

from gpualign._util.arrays import Integers
from gpualign._util.text.names import listed
from gpualign._util.text.output import COMPRESSED, has_room_beside
from gpualign.aligner import table_of_pairs
from gpualign.cli.inputs import read_inputs, require_one_standard_input
from gpualign.cli.options import (
    BasisOption,
    Header,
    PairOptions,
    SchemeOptions,
    SideOption,
    format_option,
    input_file,
    numbers_in,
    output_option,
)
from gpualign.cli.outputs import Output, chosen_outputs, outputs_in, planned
from gpualign.cli.session import WHERE_TO_COMPUTE, Selecting, Session
from gpualign.cli.tables import result_labels
from gpualign.clustering import clusters, neighbours, splits
from gpualign.clustering.annotations import Classes, sizes_in_headers
from gpualign.clustering.from_pairs import clusters_from_pairs, split_listed
from gpualign.clustering.sharing import LEFT_OUT, Sharing, checked_shares, class_sizes
from gpualign.engine import Options
from gpualign.errors import IdentityWarning, InputError, warn
from gpualign.measures.measure import GROUPING_DENOMINATOR, Measure
from gpualign.measures.tables import PairwiseTable
from gpualign.pairs import take
from gpualign.residues.alphabets import NUCLEIC
from gpualign.search.relatives import Relatives
from gpualign.sequences import Sequences, classes_of
from gpualign.writers.cluster_files import Clustered, Parted
from gpualign.writers.formats import CLUSTERS, PARTS, TABLES
from gpualign.writers.pair_lists import pair_table

_USUAL_PARTS = {2: ["train", "test"], 3: ["train", "validation", "test"]}
_LEFT_OUT_TITLE = "left-out"
_MOST_CLASSES_SHOWN = 10

File = Annotated[str, input_file("Sequences, in any common format.", "FILE")]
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


def _ignore_aligning(session: Session, file: str, pairs: str, *own: str) -> None:
    require_one_standard_input(session, file, pairs)
    shared = [
        one.name for group in (SchemeOptions, PairOptions, SideOption) for one in fields(group)
    ]
    session.ignore(
        *own,
        "denominator",
        *shared,
        *WHERE_TO_COMPUTE,
        because="with --pairs, which aligns nothing",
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


def _table(
    session: Session, sides: list[Sequences], denominator: str, basis: str = "identity"
) -> PairwiseTable:
    if "denominator" not in session.given:
        denominator = GROUPING_DENOMINATOR
    measure = Measure("distances", denominator, basis=basis)
    return table_of_pairs(session.aligner(), sides, measure, session.options)


def cluster(
    session: Selecting,
    file: File,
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
            "default with --pairs; or complete, with every pair close.",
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
) -> None:
    """Remove redundancy: clusters at a percent identity, with no pair missed."""
    outputs = outputs_in(CLUSTERS, output, format_)
    if pairs is not None:
        _ignore_aligning(session, file, pairs, "min_identity")
        if any(one.format == "clstr" for one in outputs):
            raise InputError(".clstr holds identities, which --pairs does not give; write .tsv")
    (sequences,) = read_inputs(session, file)
    abundances = _abundances(session, sequences, by_abundance)
    if pairs is None:
        table = _table(session, [sequences], denominator)
        found = clusters.clusters(table, min_identity, linkage, abundances)
    else:
        chosen: Any = linkage if "linkage" in session.given else "single"
        found = clusters_from_pairs(pairs, sequences, chosen, abundances=abundances)
    is_nucleic = pairs is None and table.alphabet == NUCLEIC
    for one in outputs:
        one.write(Clustered(found, sequences, is_nucleic, session.options.both_strands))
    rule = f"at {min_identity:g} %" if pairs is None else "by the listed pairs"
    session.note(
        f"clusters {rule}: {len(found):,}, of {len(sequences):,} sequences; "
        f"the largest has {found.sizes.max():,}"
    )


def _part_names(text: str | None, count: int) -> list[str]:
    if text is None:
        return _USUAL_PARTS.get(count, [f"part{k + 1}" for k in range(count)])
    names = [name.strip() for name in text.split(",")]
    are_words = all(re.fullmatch(r"\w[\w-]*", name) for name in names)
    if (
        not are_words
        or len(names) != count
        or len({*map(str.lower, names), _LEFT_OUT_TITLE}) <= count
    ):
        raise InputError(f"--names takes {count} different words, one for each share; not {text!r}")
    return names


def _file_of_part(output: Output, name: str) -> Output:
    """parts.fasta.gz becomes parts.train.fasta.gz."""
    if not has_room_beside(output.path):
        raise InputError("each part gets its own FASTA file, so name one: -o parts.fasta")
    path = Path(output.path)
    compression = path.suffix if path.suffix.lower() in COMPRESSED else ""
    path = path.with_name(path.name.removesuffix(compression))
    return output._replace(path=f"{path.with_suffix('')}.{name}{path.suffix}{compression}")


def _warn_of_older_parts(output: Output, titles: list[str]) -> None:
    others = (_file_of_part(output, name).path for name in _USUAL_PARTS[3] if name not in titles)
    if older := [path for path in others if Path(path).exists()]:
        warn(f"{listed(older)} is left from another split, and may overlap with these parts")


def _report_sizes(session: Session, names: list[str], parts: Integers, titles: list[str]) -> None:
    sizes = np.bincount(parts[parts != LEFT_OUT])
    counted = zip(titles, sizes, 100 * sizes / sizes.sum(), strict=False)
    session.note(", ".join(f"{title} {size:,} ({share:.1f} %)" for title, size, share in counted))
    if left_out := [names[k] for k in np.flatnonzero(parts == LEFT_OUT)]:
        session.note(f"left out {len(left_out):,}, which would link parts: {listed(left_out)}")
    else:
        session.note("no sequence was left out")


def _report_classes(session: Session, classes: Classes, parts: Integers, titles: list[str]) -> None:
    if len(classes.names) <= _MOST_CLASSES_SHOWN:
        for name, sizes in zip(classes.names, class_sizes(parts, classes), strict=True):
            counted = (f"{title} {size:,}" for title, size in zip(titles, sizes, strict=False))
            session.note(f"class {name!r}: {', '.join(counted)}")


def _warn_of_relatives(session: Session, table: PairwiseTable, parts: Integers) -> None:
    try:
        relatives = Relatives(table.job, splits.USUAL_EVALUE)
    except InputError as error:
        session.note(f"local hits between the parts were not looked for: {error}")
        return
    candidates = relatives.candidates(parts)
    hits = take(candidates, relatives.confirmed(candidates))
    significant = f"a significant local alignment (E <= {splits.USUAL_EVALUE:g})"
    if not hits.size:
        session.note(f"no pair between parts has {significant}")
        return
    ends = np.unique(np.sort([hits.queries, hits.targets], axis=0), axis=1)
    best = listed([table.sides.queries.names[k] for k in (hits.queries[0], hits.targets[0])])
    warn(
        f"the parts leak: {ends.shape[1]:,} pair{'s' * (ends.shape[1] > 1)} between them, of "
        f"{len(np.unique(ends)):,} sequences, with {significant}, such as {best}; "
        f"{splits.evalue_advice()}",
        IdentityWarning,
    )


def _report_closest(session: Session, table: PairwiseTable, parts: Integers) -> None:
    names = table.sides.queries.names
    if closest := splits.closest_between(table, parts):
        one, other, distance = closest
        session.note(
            f"the highest identity between parts is {100 * (1 - distance):.2f} % "
            f"({listed([names[one], names[other]])})"
        )
    else:
        session.note("no pair between parts has the coverage")


def split(
    session: Selecting,
    file: File,
    output: Annotated[
        list[str] | None,
        output_option(".tsv .csv .parquet, or .fasta for NAME.train.fasta and so on"),
    ] = None,
    format_: Annotated[str | None, format_option(PARTS.names)] = None,
    max_identity: Annotated[
        float, Option(help="No pair between parts is more identical.", metavar="PERCENT")
    ] = 30,
    shares: Annotated[
        str, Option(help="Each part's share of the sequences.", metavar="LIST")
    ] = "0.8,0.1,0.1",
    names: Annotated[
        str | None, Option(help="The parts' names. Default: train,validation,test.", metavar="LIST")
    ] = None,
    seed: Annotated[int, Option(help="Chooses among equally good splits.", metavar="N")] = 0,
    denominator: Over = GROUPING_DENOMINATOR,
    max_evalue: Annotated[
        float | None,
        Option(
            help="No pair between parts has a local hit this significant. For proteins use 1e-3.",
            metavar="E",
        ),
    ] = None,
    class_column: Annotated[
        str | None,
        Option(help="Give each part its share of each label in this column.", metavar="TITLE"),
    ] = None,
    pairs: PairsFile = None,
) -> None:
    """Split a data set so that no sequence has a close relative in another part."""
    wanted = checked_shares(numbers_in("--shares", shares, "0.8,0.1,0.1")).tolist()
    titles = [*_part_names(names, len(wanted)), _LEFT_OUT_TITLE]
    chosen = chosen_outputs(PARTS, output, format_)
    tables = planned(one for one in chosen if one.format != "fasta")
    files = [
        planned(_file_of_part(one, title) for title in titles[:-1])
        for one in chosen
        if one.format == "fasta"
    ]
    if pairs is not None:
        _ignore_aligning(session, file, pairs, "max_identity", "max_evalue")
    session.reading = replace(session.reading, class_column=class_column)
    (sequences,) = read_inputs(session, file)
    classes = None if class_column is None else classes_of(sequences)
    sharing = Sharing.of(sequences, wanted, seed, classes)
    if pairs is None:
        table = _table(session, [sequences], denominator)
        parts = splits.split(table, max_identity, sharing, max_evalue)
    else:
        parts = split_listed(pairs, sequences, sharing)
    for of_parts in files:
        for part, one in enumerate(of_parts):
            one.write(Parted(sequences, parts, titles, chosen=part))
    for one in tables:
        one.write(Parted(sequences, parts, titles))
    for of_parts in files:
        session.note(f"wrote {', '.join(one.path for one in of_parts)}")
    for one in chosen:
        if one.format == "fasta":
            _warn_of_older_parts(one, titles)
    _report_sizes(session, sequences.names, parts, titles)
    if sharing.classes:
        _report_classes(session, sharing.classes, parts, titles)
    if pairs is not None:
        return
    if not session.running.quiet:
        _report_closest(session, table, parts)
    if max_evalue is None and session.running.quiet:
        splits.warn_of_fragments(table, max_identity)
    elif max_evalue is None:
        _warn_of_relatives(session, table, parts)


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
    table = _table(session, inputs, denominator, basis)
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
