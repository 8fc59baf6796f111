"""The commands that give trees and multiple alignments."""

from typing import Annotated, Any, cast

import numpy as np
from typer import Option

from gpualign import plots
from gpualign._util.checks import require_choice
from gpualign._util.text.source import read_lines
from gpualign.aligner import Aligner
from gpualign.cli.inputs import (
    distance_measure,
    read_inputs,
    read_unprepared,
    require_one_standard_input,
    table_maker,
)
from gpualign.cli.matrix_outputs import require_fitting, write_outputs
from gpualign.cli.options import (
    Aligned,
    BasisOption,
    CorrectionOption,
    DeletionOption,
    DenominatorOption,
    Differences,
    Dpi,
    GapsOption,
    ValuesOption,
    format_option,
    input_file,
    output_option,
)
from gpualign.cli.outputs import Output, outputs_in, write_name_map
from gpualign.cli.pictures import GroupsFile
from gpualign.cli.preparing import PREPARING, prepared
from gpualign.cli.session import WHERE_TO_COMPUTE, Comparing, ReadingFiles, Session, say
from gpualign.errors import InputError
from gpualign.measures.from_alignment import after_deletion, supported_tree
from gpualign.measures.measure import Measure
from gpualign.msa.alignment import MultipleAlignment, distances_on, read_alignment, ungapped_of
from gpualign.msa.guide import require_room_for_distances
from gpualign.msa.progressive import multiple_align
from gpualign.plots.canvas import DEFAULT_DPI
from gpualign.plots.columns import require_columns
from gpualign.readers.distance_files import read_distances_or_sequences
from gpualign.readers.group_files import read_groups
from gpualign.readers.value_kinds import Distances
from gpualign.residues.alphabets import Alphabet
from gpualign.residues.translation import translations
from gpualign.scheme import Scheme
from gpualign.sequences import Sequences, warn_if_lone
from gpualign.trees.building import METHODS, tree_by
from gpualign.trees.tree import Tree, require_outgroup
from gpualign.writers.formats import (
    MATRICES,
    MULTIPLE_ALIGNMENTS,
    PICTURE_FORMATS,
    PICTURES,
    TREES,
)
from gpualign.writers.results import Labels, Matrix


def _write_tree(
    session: Session, outputs: list[Output], tree: Tree, groups: dict[str, str] | None = None
) -> None:
    for output in outputs:
        if output.format in TREES.names:
            output.write(tree)
            if output.format == "newick" and "'" in tree.newick():
                session.note(
                    "names with underscores or punctuation are quoted, and R's ape keeps the "
                    "quotes; --format newick-plain writes none"
                )
        else:
            output.draw(plots.tree(tree, groups=groups))


def _read_tree(path: str) -> Tree:
    label, lines = read_lines(path)
    try:
        return Tree.from_newick("\n".join(lines))
    except InputError as error:
        raise InputError(f"{label}: {error}") from error


def _read_existing(session: Session, path: str, file: str) -> MultipleAlignment:
    require_one_standard_input(session, file, path)
    # The options that say how to read are for the new sequences, whose format is often another.
    return read_alignment(path, whole_headers=session.reading.whole_headers)


def tree(
    session: Comparing,
    file: Annotated[str, input_file("Sequences, an alignment, distances or a Zarr store.", "FILE")],
    output: Annotated[list[str] | None, output_option(".nwk .dnd .png .svg .pdf")] = None,
    format_: Annotated[str | None, format_option(TREES.names)] = None,
    dpi: Dpi = DEFAULT_DPI,
    groups: GroupsFile = None,
    values: ValuesOption = None,
    method: Annotated[str, Option(help="nj (neighbour joining) or upgma.", metavar="NAME")] = "nj",
    midpoint: Annotated[bool, Option("--midpoint", help="Root the tree at its middle.")] = False,
    outgroup: Annotated[
        list[str] | None,
        Option(help="Root the tree on this sequence. Repeat it for a group.", metavar="NAME"),
    ] = None,
    denominator: DenominatorOption = "shortest",
    correction: CorrectionOption = None,
    basis: BasisOption = "identity",
    differences: Differences = False,
    gaps: GapsOption = "ignore",
    aligned: Aligned = False,
    deletion: DeletionOption = "pairwise",
    bootstrap: Annotated[
        int | None, Option(help="With --aligned: support from this many replicates.", metavar="N")
    ] = None,
    seed: Annotated[int, Option(help="Of the bootstrap's random numbers.", metavar="N")] = 0,
) -> None:
    """A Newick tree, from sequences, an alignment or a distance matrix."""
    require_choice("method", method, METHODS)
    if bootstrap is not None and not aligned:
        raise InputError(
            "--bootstrap resamples an alignment's columns: run `gpualign msa` first if need be, "
            "and give --aligned"
        )
    if midpoint and outgroup:
        raise InputError("--midpoint and --outgroup exclude each other")
    if bootstrap is None:
        session.ignore("seed", because="without --bootstrap")
    outputs = outputs_in(TREES, output, format_, dpi)
    if groups is not None and not any(one.format in PICTURE_FORMATS for one in outputs):
        raise InputError("--groups needs a file to draw in, such as -o tree.png")
    measure = distance_measure(session, denominator, correction, aligned, differences, gaps, basis)
    found: Distances | Sequences
    if aligned:
        (found,) = after_deletion(
            read_inputs(session, file, aligned=True), deletion, session.alphabet
        )
    else:
        found = read_distances_or_sequences([file, *session.also], session.reading, values)
        if isinstance(found, Sequences):
            (found,) = prepared(session, [found])

    if outgroup:
        require_outgroup(outgroup, found.names)
    labels = None if groups is None else read_groups(groups, found.names)
    if isinstance(found, Sequences):
        session.ignore("values", because=f"on {file}, which holds sequences")
        table: Any = table_maker(session, measure, aligned)([found])
        if bootstrap is None:
            built = tree_by(method, table.matrix(condensed=True), found.names)
        else:
            built = supported_tree(table, method, bootstrap, seed)
    elif (
        session.scheme
        or session.given & {"both_strands", "min_coverage"}
        or measure != Measure("distances")
    ):
        raise InputError(
            f"{file} already holds distances, so scoring and distance options do not apply"
        )
    else:
        idle = (
            "denominator",
            "basis",
            "gaps",
            "whole_headers",
            "name_column",
            "cds",
            "skip_invalid",
            *PREPARING,
            *WHERE_TO_COMPUTE,
        )
        session.ignore(*idle, because=f"on {file}, which already holds distances")
        built = tree_by(method, found.values, found.names)
    if midpoint:
        built = built.midpoint_rooted()
    if outgroup:
        built = built.outgroup_rooted(outgroup)
    _write_tree(session, outputs, built, labels)


def _close_msa(
    session: Session, alignment: MultipleAlignment, scheme: Scheme, has_own_matrix: bool
) -> None:
    """In place of the usual closing line, which would give the guide tree's scoring."""
    from gpualign.msa.model import description_of_scoring  # it starts Numba

    line = (
        f"aligned {len(alignment):,} sequences in {alignment.length:,} columns; "
        + description_of_scoring(scheme, has_own_matrix)
    )
    if session.summaries:
        line += f"; pairs compared on device {session.summaries[-1].device}"
    session.summaries.clear()
    session.note(line)


def msa(
    session: ReadingFiles,
    file: Annotated[str, input_file("Sequences, in any common format.", "FILE")],
    output: Annotated[
        list[str] | None, output_option(".aln .fasta .sto .phy .png .svg .pdf")
    ] = None,
    format_: Annotated[str | None, format_option(MULTIPLE_ALIGNMENTS.names)] = None,
    dpi: Dpi = DEFAULT_DPI,
    picture_columns: Annotated[
        tuple[int, int] | None,
        Option(help="Draw only these columns, counted from 1.", metavar="FIRST LAST"),
    ] = None,
    alphabet: Annotated[str, Option(help="auto, protein or nucleic.", metavar="NAME")] = "auto",
    matrix: Annotated[
        str | None,
        Option(help="A name or a file. Default: PFASUM60, or NUC.4.4.", metavar="NAME"),
    ] = None,
    guide_tree: Annotated[
        str | None, Option(help="Align along this Newick tree.", metavar="FILE")
    ] = None,
    refine: Annotated[
        int, Option(help="Rounds of aligning again, guided by the last.", metavar="N")
    ] = 1,
    add_to: Annotated[
        str | None, Option(help="Add to this alignment, keeping its columns.", metavar="FILE")
    ] = None,
    aligned: Annotated[
        bool, Option("--aligned", help="With --add-to: keep the input's columns too.")
    ] = False,
    both_strands: Annotated[
        bool, Option("--both-strands", help="Turn round sequences that lie on the other strand.")
    ] = False,
    codons: Annotated[
        bool, Option("--codons", help="Align genes by their proteins. For PAML, write .paml.")
    ] = False,
    save_tree: Annotated[
        str | None, Option(help="Write the guide tree here.", metavar="FILE")
    ] = None,
    save_distances: Annotated[
        str | None, Option(help="Write the distances here.", metavar="FILE")
    ] = None,
) -> None:
    """A multiple alignment, in Clustal format by default.

    Profiles are merged along a guide tree. Two columns score by their mean odds under the matrix.
    A gap costs 4.2 to open and 0.25 for each column, in natural log-odds; it is cheaper in likely
    loops, at the ends, and where other rows have one.
    """
    outputs = outputs_in(MULTIPLE_ALIGNMENTS.also(PICTURES), output, format_, dpi)
    trees = outputs_in(TREES, [save_tree], None, dpi) if save_tree else []
    tables = outputs_in(MATRICES, [save_distances], None, dpi) if save_distances else []
    if picture_columns:
        require_columns(picture_columns)
        if not any(one.format in PICTURE_FORMATS for one in outputs):
            raise InputError("--picture-columns needs a file to draw in, such as -o picture.png")
    if guide_tree and save_distances:
        raise InputError("with --guide-tree no distances are computed; use `gpualign distances`")
    if aligned and add_to is None:
        raise InputError("--aligned joins two alignments, so it needs --add-to")
    if add_to is not None:
        session.ignore("refine", because="with --add-to, which places each new row once")
    if guide_tree and not both_strands:
        session.ignore(
            "device", "scheduler", because="with --guide-tree: the merges run on this CPU"
        )
    guide = _read_tree(guide_tree) if guide_tree else None
    if codons and session.preparing.translate:
        raise InputError("--translate gives proteins and --codons gives DNA, so name one")
    if session.preparing.translate and alphabet == "auto":
        alphabet = "protein"
    sides = read_unprepared(session, file, aligned=aligned)
    existing = None if add_to is None else _read_existing(session, add_to, file)
    (sequences,) = prepared(session, sides, ungapped_of(existing) if existing else None)
    if add_to is None:
        warn_if_lone(sequences)
    if tables:
        require_room_for_distances(len(sequences) + len(existing or ()))
    where = session.where_to_compute()
    alignment = multiple_align(
        MultipleAlignment(sequences) if aligned else sequences,
        add_to=existing,
        matrix=matrix,
        alphabet=cast(Alphabet, alphabet),
        guide_tree=guide,
        refine=refine,
        both_strands=both_strands,
        codons=codons,
        genetic_code=session.preparing.genetic_code,
        progress=session.progress,
        **where,
    )
    if turned := [alignment.names[k] for k in np.flatnonzero(alignment.strands < 0)]:
        say(f"turned round: {', '.join(turned)}")
    if alignment.tree is not None:
        _write_tree(session, trees, alignment.tree)
    for one in outputs:
        if one.format in MULTIPLE_ALIGNMENTS.names:
            one.write(alignment)
            write_name_map(one, alignment.names)
        else:
            one.draw(plots.alignment(alignment, columns=picture_columns))
    if tables:
        distances = distances_on(alignment, where.get("client"), session.progress)
        labels = Labels(alignment.names, alignment.names, Measure("distances"))
        require_fitting(tables, labels)
        write_outputs(tables, Matrix(distances, labels))
    scored = ungapped_of(alignment)
    if codons:
        scored, alphabet = translations(scored, session.preparing.genetic_code), "protein"
    scheme = Aligner(matrix, alphabet=cast(Alphabet, alphabet)).scheme(scored)
    _close_msa(session, alignment, scheme, has_own_matrix=matrix is not None)
