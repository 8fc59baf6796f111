"""The commands that give a value for every pair."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from gpualign._util.text.output import scratch_beside
from gpualign.cli.inputs import distance_measure, read_unprepared, table_maker, warn_if_only_scored
from gpualign.cli.matrix_outputs import (
    as_long,
    require_fitting,
    with_header,
    write_list,
    write_outputs,
)
from gpualign.cli.options import (
    Aligned,
    BasisOption,
    CorrectionOption,
    DeletionOption,
    DenominatorOption,
    Differences,
    Dpi,
    GapsOption,
    Header,
    format_option,
    input_file,
    output_option,
)
from gpualign.cli.outputs import Output, outputs_in
from gpualign.cli.pictures import (
    ColorRange,
    Cutoffs,
    GroupsFile,
    Picture,
    PictureOfScores,
    SaveOrder,
    with_picture,
)
from gpualign.cli.preparing import prepared
from gpualign.cli.session import Selecting, Session
from gpualign.errors import InputError
from gpualign.measures.from_alignment import after_deletion
from gpualign.measures.measure import Measure, Threshold
from gpualign.measures.tables import PairTable
from gpualign.plots.canvas import DEFAULT_DPI
from gpualign.readers.zarr_store import is_store, open_group, stored_sequences
from gpualign.sequences import Sequences
from gpualign.stores.opening import fill_store
from gpualign.writers.formats import (
    LONG_FORMATS,
    MATRICES,
    MATRICES_OR_STORES,
    PICTURE_FORMATS,
)
from gpualign.writers.pair_lists import pair_table
from gpualign.writers.results import Labels, Matrix


def _store_flag(name: str, description: str) -> Any:
    return Option(name, help=description, rich_help_panel="Zarr stores")


def _threshold(description: str, metavar: str | None = None) -> Any:
    return Option(
        help=description,
        metavar=metavar,
        rich_help_panel="Thresholds (write the long form: a pair a line)",
    )


Queries = Annotated[str, input_file("Sequences, in any common format.", "FILE")]
Targets = Annotated[str | None, input_file("Compare FILE with these, not with itself.", "TARGETS")]
EXTENSIONS = ".tsv .csv .parquet .phy .pim .dst .nex .meg .npy .zarr .png .svg .pdf .html"
MatrixOutputs = Annotated[list[str] | None, output_option(EXTENSIONS)]
MatrixFormat = Annotated[str | None, format_option(MATRICES.names)]
Resume = Annotated[bool, _store_flag("--resume", "Compute only what the store lacks.")]
Grow = Annotated[bool, _store_flag("--grow", "Add new sequences to the store.")]
Overwrite = Annotated[bool, _store_flag("--overwrite", "Replace the store.")]
MinScore = Annotated[float | None, _threshold("Keep pairs with at least this score.")]
MinIdentity = Annotated[float | None, _threshold("Keep pairs at least this identical.", "PERCENT")]
MaxDistance = Annotated[float | None, _threshold("Keep pairs at most this far apart.")]


def result_labels(table: PairTable) -> Labels:
    sides = table.sides
    names = sides.queries.names, sides.targets.names
    return Labels(
        *names, table.measure, table.scale, sides.all_vs_all, sides.triangular, table.description
    )


def _if_exists(**flags: bool) -> str:
    chosen = [name for name, given in flags.items() if given]
    if len(chosen) > 1:
        raise InputError(f"--{chosen[0]} and --{chosen[1]} exclude each other")
    return chosen[0] if chosen else "fail"


def _write_lists(table: PairTable, threshold: Threshold, outputs: list[Output]) -> None:
    labels, stranded = result_labels(table), table.options.both_strands
    with scratch_beside(outputs[0].path) as scratch:
        found = table.spilt(threshold, scratch)
        for output in outputs:
            write_list(output, pair_table(labels, found.pieces(), found.size, stranded))


def _compute(
    sides: list[Sequences],
    make_table: Callable[[list[Sequences]], PairTable],
    outputs: list[Output],
    threshold: Threshold,
    if_exists: str,
) -> None:
    table: PairTable

    def table_of(sides: list[Sequences]) -> PairTable:
        """A store that grows puts its own sequences first."""
        nonlocal table
        table = make_table(sides)
        require_fitting(outputs, result_labels(table))
        return table

    stores = [output for output in outputs if output.format == "zarr"]
    if stores:
        values = fill_store(stores[0].path, sides, table_of, if_exists).values
    else:
        table_of(sides)
    labels, stranded = result_labels(table), table.options.both_strands
    # A list can say each pair's strand, and leave out those that lack coverage; a matrix cannot.
    lists = []
    if threshold.is_set or stranded or table.options.min_coverage:
        lists = [output for output in outputs if output.format in LONG_FORMATS]
    if matrices := [output for output in outputs if output not in [*lists, *stores]]:
        write_outputs(matrices, Matrix(values if stores else table.matrix(is_narrow=True), labels))
    if lists:
        _write_lists(table, threshold, lists)


def _inputs(
    session: Session, file: str, targets: str | None, outputs: list[Output], aligned: bool = False
) -> list[Sequences]:
    """Circles that join a store begin as those in it do."""
    stored = None
    if session.preparing.circular and "grow" in session.given:
        path = Path(next(output.path for output in outputs if output.format == "zarr"))
        if is_store(path):
            stored = stored_sequences(path, *open_group(path, "r"))[0]
    return prepared(session, read_unprepared(session, file, targets, aligned), stored)


def _settled(outputs: list[Output], as_list: bool, if_exists: str) -> list[Output]:
    if as_list:
        outputs = as_long(outputs)
    stores = sum(output.format == "zarr" for output in outputs)
    if stores > 1 or (if_exists != "fail" and not stores):
        raise InputError(
            "--resume, --grow and --overwrite act on one store: give -o result.zarr once"
        )
    return outputs


def _require_lists_for_one_side(session: Session, outputs: list[Output]) -> None:
    options = session.options
    are_lists = all(output.format in LONG_FORMATS for output in outputs)
    if options.min_coverage and options.coverage_of != "both" and not are_lists:
        raise InputError(
            "--coverage-of selects pairs, so it is for a list and not for a matrix; "
            "add --min-identity, --max-distance or --format long"
        )


def distances(
    session: Selecting,
    file: Queries,
    targets: Targets = None,
    output: MatrixOutputs = None,
    format_: MatrixFormat = None,
    header: Header = None,
    dpi: Dpi = DEFAULT_DPI,
    picture: Picture = None,
    cutoffs: Cutoffs = None,
    color_range: ColorRange = None,
    groups: GroupsFile = None,
    save_order: SaveOrder = None,
    identity: Annotated[bool, Option("--identity", help="Write percent identity instead.")] = False,
    differences: Differences = False,
    gaps: GapsOption = "ignore",
    denominator: DenominatorOption = "shortest",
    correction: CorrectionOption = None,
    basis: BasisOption = "identity",
    aligned: Aligned = False,
    deletion: DeletionOption = "pairwise",
    min_identity: MinIdentity = None,
    max_distance: MaxDistance = None,
    resume: Resume = False,
    grow: Grow = False,
    overwrite: Overwrite = False,
) -> None:
    """The distance of every pair: 1 - identities / the shorter length, or another denominator."""
    outputs = outputs_in(MATRICES_OR_STORES, output, format_, dpi)
    measure = distance_measure(
        session, denominator, correction, aligned, differences, gaps, basis, identity
    )
    outputs = with_picture(outputs, measure, picture, groups, save_order, cutoffs, color_range)
    if all(one.format in PICTURE_FORMATS and one.picture.name != "heat-map" for one in outputs):
        session.ignore("identity", because=f"on the {picture}, which is the same either way")
    threshold = Threshold(min_identity=min_identity, max_distance=max_distance)
    if_exists = _if_exists(resume=resume, grow=grow, overwrite=overwrite)
    outputs = with_header(session, _settled(outputs, threshold.is_set, if_exists), header)
    _require_lists_for_one_side(session, outputs)
    if deletion in ("complete", "core") and grow:
        raise InputError(
            f"under --deletion {deletion} new rows change every value, so use --overwrite"
        )
    make_table = table_maker(session, measure, aligned)
    sides = after_deletion(
        _inputs(session, file, targets, outputs, aligned), deletion, session.alphabet
    )
    _compute(sides, make_table, outputs, threshold, if_exists)


def scores(
    session: Selecting,
    file: Queries,
    targets: Targets = None,
    output: MatrixOutputs = None,
    format_: MatrixFormat = None,
    header: Header = None,
    dpi: Dpi = DEFAULT_DPI,
    picture: PictureOfScores = None,
    groups: GroupsFile = None,
    save_order: SaveOrder = None,
    min_score: MinScore = None,
    resume: Resume = False,
    grow: Grow = False,
    overwrite: Overwrite = False,
) -> None:
    """The alignment score of every pair."""
    outputs = outputs_in(MATRICES_OR_STORES, output, format_, dpi)
    outputs = with_picture(outputs, Measure("scores"), picture, groups, save_order)
    min_coverage = session.options.min_coverage
    warn_if_only_scored(session)
    threshold = Threshold(min_score=min_score)
    if_exists = _if_exists(resume=resume, grow=grow, overwrite=overwrite)
    outputs = _settled(outputs, threshold.is_set or min_coverage is not None, if_exists)
    outputs = with_header(session, outputs, header)
    make_table = table_maker(session, Measure("scores"))
    _compute(_inputs(session, file, targets, outputs), make_table, outputs, threshold, if_exists)
