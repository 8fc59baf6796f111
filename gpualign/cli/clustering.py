"""The commands that remove redundancy, split a data set, and check for leaks."""

import re
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Option

from gpualign._util.arrays import Integers
from gpualign._util.text.names import listed
from gpualign._util.text.output import COMPRESSED, has_room_beside, whole_file
from gpualign._util.text.tables import number_in
from gpualign.aligner import table_of_pairs
from gpualign.cli.inputs import read_inputs
from gpualign.cli.options import format_option, input_file, output_option
from gpualign.cli.outputs import Output, chosen_outputs, outputs_in, planned
from gpualign.cli.session import Selecting, Session
from gpualign.cli.tables import result_labels
from gpualign.clustering import clusters, neighbours, splits
from gpualign.errors import InputError, warn
from gpualign.measures.measure import GROUPING_DENOMINATOR, Measure
from gpualign.measures.tables import PairwiseTable
from gpualign.residues.alphabets import NUCLEIC
from gpualign.sequences import Sequences
from gpualign.writers.cluster_files import clstr, member_table, part_table, records_at
from gpualign.writers.formats import CLUSTERS, PAIRS, PARTS
from gpualign.writers.results import PairWriter

_DELIMITERS = {"tsv": "\t", "csv": ","}
_USUAL_PARTS = {2: ["train", "test"], 3: ["train", "validation", "test"]}
_LEFT_OUT = "left-out"

File = Annotated[str, input_file("Sequences, in any common format.", "FILE")]
Over = Annotated[str, Option(help="longest, shortest, mean, alignment or aligned.", metavar="NAME")]


def _table(session: Session, sides: list[Sequences], denominator: str) -> PairwiseTable:
    return table_of_pairs(
        session.aligner(), sides, Measure("distances", denominator), session.options
    )


def cluster(
    session: Selecting,
    file: File,
    output: Annotated[
        list[str] | None, output_option(".tsv .csv (members) .fasta (representatives) .clstr")
    ] = None,
    format_: Annotated[str | None, format_option(CLUSTERS.names)] = None,
    min_identity: Annotated[
        float, Option(help="Join sequences at least this identical.", metavar="PERCENT")
    ] = 90,
    linkage: Annotated[
        str, Option(help="greedy (to a representative) or single (by any chain).", metavar="NAME")
    ] = "greedy",
    denominator: Over = GROUPING_DENOMINATOR,
) -> None:
    """Remove redundancy: clusters at a percent identity, with no pair missed."""
    outputs = outputs_in(CLUSTERS, output, format_)
    (sequences,) = read_inputs(session, file)
    table = _table(session, [sequences], denominator)
    found = clusters.clusters(table, min_identity, linkage)
    for one in outputs:
        if one.format == "fasta":
            one.write(records_at(sequences, np.sort(found.representatives)))
        elif one.format == "clstr":
            one.write(clstr(found, sequences.lengths, table.alphabet == NUCLEIC))
        else:
            one.write(member_table(found, _DELIMITERS[one.format], session.options.both_strands))
    session.note(
        f"clusters at {min_identity:g} %: {len(found):,}, of {len(sequences):,} sequences; "
        f"the largest has {found.sizes.max():,}"
    )


def _shares(text: str) -> list[float]:
    shares = [number_in(cell) for cell in text.split(",")]
    if None in shares:
        raise InputError(f"--shares takes numbers and commas, as 0.8,0.1,0.1; not {text!r}")
    return splits.checked_shares([share or 0 for share in shares]).tolist()


def _part_names(text: str | None, count: int) -> list[str]:
    if text is None:
        return _USUAL_PARTS.get(count, [f"part{k + 1}" for k in range(count)])
    names = [name.strip() for name in text.split(",")]
    are_words = all(re.fullmatch(r"\w[\w-]*", name) for name in names)
    if not are_words or len(names) != count or len({*map(str.lower, names), _LEFT_OUT}) <= count:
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


def _report(session: Session, table: PairwiseTable, parts: Integers, titles: list[str]) -> None:
    names = table.sides.queries.names
    sizes = np.bincount(parts[parts != splits.LEFT_OUT])
    counted = zip(titles, sizes, 100 * sizes / sizes.sum(), strict=False)
    session.note(", ".join(f"{title} {size:,} ({share:.1f} %)" for title, size, share in counted))
    if left_out := [names[k] for k in np.flatnonzero(parts == splits.LEFT_OUT)]:
        session.note(f"left out {len(left_out):,}, which would link parts: {listed(left_out)}")
    else:
        session.note("no sequence was left out")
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
        list[str] | None, output_option(".tsv .csv, or .fasta for NAME.train.fasta and so on")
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
) -> None:
    """Split a data set so that no sequence has a close relative in another part."""
    wanted = _shares(shares)
    titles = [*_part_names(names, len(wanted)), _LEFT_OUT]
    chosen = chosen_outputs(PARTS, output, format_)
    tables = planned(one for one in chosen if one.format != "fasta")
    files = [
        planned(_file_of_part(one, title) for title in titles[:-1])
        for one in chosen
        if one.format == "fasta"
    ]
    (sequences,) = read_inputs(session, file)
    table = _table(session, [sequences], denominator)
    parts = splits.split(table, max_identity, wanted, seed)
    for of_parts in files:
        for part, one in enumerate(of_parts):
            one.write(records_at(sequences, np.flatnonzero(parts == part)))
    for one in tables:
        one.write(part_table(sequences.names, [titles[k] for k in parts], _DELIMITERS[one.format]))
    for of_parts in files:
        session.note(f"wrote {', '.join(one.path for one in of_parts)}")
    for one in chosen:
        if one.format == "fasta":
            _warn_of_older_parts(one, titles)
    if not session.running.quiet:
        _report(session, table, parts, titles)


def nearest(
    session: Selecting,
    queries: Annotated[str, input_file("Such as a test set.", "QUERIES")],
    targets: Annotated[
        str | None, input_file("Such as a training set. Default: the other queries.", "TARGETS")
    ] = None,
    output: Annotated[list[str] | None, output_option(".tsv .csv")] = None,
    format_: Annotated[str | None, format_option(PAIRS.names)] = None,
    top: Annotated[int, Option(help="Neighbours for each query.", metavar="N")] = 1,
    identity: Annotated[bool, Option("--identity", help="Write percent identity instead.")] = False,
    denominator: Over = GROUPING_DENOMINATOR,
) -> None:
    """The distance of each query to its nearest targets: the check for leaks."""
    outputs = outputs_in(PAIRS, output, format_)
    inputs = read_inputs(session, queries, targets)
    table = _table(session, inputs, denominator)
    pairs = neighbours.nearest(table, top)
    percent = 100 * (1 - pairs.values)
    labels = result_labels(table, "percent-identities" if identity else "distances")
    for one in outputs:
        with whole_file(one.path) as file:
            form = "long-csv" if one.format == "csv" else "long"
            writer = PairWriter(file, labels, form, len(percent), session.options.both_strands)
            writer.write(pairs._replace(values=percent) if identity else pairs)
    if len(percent):
        k = percent.argmax()
        closest = listed([labels.rows[pairs.queries[k]], labels.columns[pairs.targets[k]]])
        session.note(f"the highest identity is {percent[k]:.2f} % ({closest})")
    if lonely := len(inputs[0]) - len(np.unique(pairs.queries)):
        session.note(f"queries with no neighbour: {lonely:,}")
