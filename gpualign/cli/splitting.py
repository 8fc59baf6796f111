"""The command that splits a data set, and says whether its parts leak."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Option

from gpualign._util.arrays import Integers
from gpualign._util.text.names import listed
from gpualign._util.text.output import COMPRESSED, has_room_beside
from gpualign.cli.clustering import MaxDistance, Over, PairsFile, distance_table, ignore_aligning
from gpualign.cli.inputs import read_unprepared
from gpualign.cli.options import (
    ValuesOption,
    format_option,
    input_file,
    numbers_in,
    output_option,
)
from gpualign.cli.outputs import Output, chosen_outputs, planned
from gpualign.cli.preparing import prepared
from gpualign.cli.session import Selecting, Session
from gpualign.clustering import splits
from gpualign.clustering.annotations import Classes
from gpualign.clustering.close_pairs import Cut
from gpualign.clustering.from_pairs import split_listed
from gpualign.clustering.sharing import LEFT_OUT, Sharing, checked_shares, class_sizes
from gpualign.errors import IdentityWarning, InputError, warn
from gpualign.measures.measure import GROUPING_DENOMINATOR
from gpualign.measures.tables import PairwiseTable
from gpualign.pairs import take
from gpualign.search.relatives import Relatives
from gpualign.sequences import classes_of
from gpualign.writers.cluster_files import Parted
from gpualign.writers.formats import PARTS

_USUAL_PARTS = {2: ["train", "test"], 3: ["train", "validation", "test"]}
_LEFT_OUT_TITLE = "left-out"
_MOST_CLASSES_SHOWN = 10

File = Annotated[str, input_file("Sequences, in any common format.", "FILE")]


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
    max_distance: MaxDistance = None,
    values: ValuesOption = None,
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
        ignore_aligning(session, file, pairs, "max_identity", "max_evalue")
    elif max_distance is not None or values is not None:
        raise InputError("--max-distance and --values are for --pairs; give --max-identity")
    session.reading = replace(session.reading, class_column=class_column)
    (sequences,) = read_unprepared(session, file)
    classes = None if class_column is None else classes_of(sequences)
    sharing = Sharing.of(sequences, wanted, seed, classes)
    if pairs is None:
        table = distance_table(session, prepared(session, [sequences]), denominator)
        parts = splits.split(table, max_identity, sharing, max_evalue)
    else:
        parts = split_listed(pairs, sequences, sharing, Cut(max_distance, values))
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
