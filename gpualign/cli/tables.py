"""The commands that give a value for every pair."""

from collections.abc import Callable
from typing import Annotated, Any

from typer import Argument, Option

from gpualign._util.text.output import scratch_beside
from gpualign.cli.inputs import distance_measure, read_inputs, table_maker, warn_if_only_scored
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
    numbers_in,
    output_option,
)
from gpualign.cli.outputs import Output, outputs_in, write_name_map
from gpualign.cli.session import Plain, Selecting, Session
from gpualign.errors import InputError, warn
from gpualign.measures.from_alignment import after_deletion
from gpualign.measures.measure import Measure, Threshold
from gpualign.measures.tables import PairTable
from gpualign.plots.canvas import DEFAULT_DPI
from gpualign.plots.pair_pictures import PairPicture
from gpualign.readers.zarr_store import StoredMatrix, naming_damage, open_store
from gpualign.sequences import Sequences
from gpualign.stores.opening import fill_store
from gpualign.writers.formats import (
    LONG_FORMATS,
    MATRICES,
    MATRICES_OR_STORES,
    PHYLIP_FORMATS,
    PICTURE_FORMATS,
    TABLES,
)
from gpualign.writers.pair_lists import long_form, pair_table
from gpualign.writers.results import Labels, Matrix
from gpualign.writers.tables import Table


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
MatrixOutputs = Annotated[
    list[str] | None, output_option(".tsv .csv .parquet .phy .npy .zarr .png .svg .pdf")
]
MatrixFormat = Annotated[str | None, format_option(MATRICES.names)]
Picture = Annotated[
    str | None, Option(help="heat-map (default), triangle or histogram.", metavar="KIND")
]
Cutoffs = Annotated[
    str | None,
    Option(
        help="Percentages that band the triangle's colours, or mark the histogram; such as 91,75 "
        "for species and genus.",
        metavar="LIST",
    ),
]
ColorRange = Annotated[
    tuple[float, float] | None,
    Option(help="The values at the two ends of the colour scale.", metavar="LOW HIGH"),
]
Resume = Annotated[bool, _store_flag("--resume", "Compute only what the store lacks.")]
Grow = Annotated[bool, _store_flag("--grow", "Add new sequences to the store.")]
Overwrite = Annotated[bool, _store_flag("--overwrite", "Replace the store.")]
MinScore = Annotated[float | None, _threshold("Keep pairs with at least this score.")]
MinIdentity = Annotated[float | None, _threshold("Keep pairs at least this identical.", "PERCENT")]
MaxDistance = Annotated[float | None, _threshold("Keep pairs at most this far apart.")]


def result_labels(table: PairTable) -> Labels:
    sides = table.sides
    names = sides.queries.names, sides.targets.names
    return Labels(*names, table.measure, table.scale, sides.all_vs_all, sides.triangular)


def _require_fitting(outputs: list[Output], labels: Labels) -> None:
    for output in outputs:
        if output.format in PHYLIP_FORMATS and not labels.all_vs_all:
            raise InputError("PHYLIP holds one set of sequences against itself; use TSV or CSV")
        is_triangle = output.format == "phylip-lower" or output.picture.name == "triangle"
        if is_triangle and not labels.symmetric:
            raise InputError(
                "this result is not symmetric, so a lower triangle would lose half of it"
            )


def _with_header(session: Session, outputs: list[Output], header: bool | None) -> list[Output]:
    if not any(LONG_FORMATS.get(output.format) in ("tsv", "csv") for output in outputs):
        session.ignore("header", because="without a list of pairs in text")
    return [output._replace(has_header=header is not False) for output in outputs]


def write_outputs(outputs: list[Output], matrix: Matrix) -> None:
    for output in outputs:
        if output.format in PICTURE_FORMATS:
            output.draw(output.picture.draw(matrix.values, matrix.labels))
        else:
            output.write(matrix._replace(has_header=output.has_header))
            write_name_map(output, matrix.labels.rows)


def _with_picture(
    outputs: list[Output],
    measure: Measure,
    picture: str | None,
    cutoffs: str | None,
    color_range: tuple[float, float] | None,
) -> list[Output]:
    given = {"--picture": picture, "--cutoffs": cutoffs, "--color-range": color_range}
    flags = [flag for flag, value in given.items() if value is not None]
    if not flags:
        return outputs
    percentages = [] if cutoffs is None else numbers_in("--cutoffs", cutoffs, "91,75")
    chosen = PairPicture("heat-map" if picture is None else picture, percentages, color_range)
    if not any(output.format in PICTURE_FORMATS for output in outputs):
        raise InputError(f"{flags[0]} needs a file to draw in, such as -o picture.png")
    chosen.require_fitting(measure)
    return [output._replace(picture=chosen) for output in outputs]


def _as_long(outputs: list[Output]) -> list[Output]:
    forms = {"tsv": "long", "csv": "long-csv"} | {name: name for name in LONG_FORMATS}
    if unfit := [output for output in outputs if output.format not in forms]:
        raise InputError(
            "a threshold gives a list of pairs, which "
            f"{unfit[0].format} cannot hold; use .tsv, .csv or .parquet"
        )
    return [output._replace(format=forms[output.format]) for output in outputs]


def _write_list(output: Output, table: Table) -> None:
    writer = TABLES.writers[LONG_FORMATS[output.format]]
    output._replace(writer=writer).write(table._replace(has_header=output.has_header))


def _export(store: StoredMatrix, outputs: list[Output], threshold: Threshold) -> None:
    about = store.description
    labels = Labels.of_store(store)
    _require_fitting(outputs, labels)
    is_listed = threshold.is_set or any(output.format in LONG_FORMATS for output in outputs)
    if is_listed and about.get("both_strands"):
        warn("a store keeps no strands, so this list has none; `gpualign distances` lists them")
    if is_listed and about.get("min_coverage") and not threshold.is_set:
        warn("a store has every pair, so those that lack the coverage are listed as unrelated")
    if not threshold.is_set:
        write_outputs(outputs, Matrix(store.values, labels))
        return
    bounds = threshold.bounds(labels.measure)
    for output in outputs:
        _write_list(output, long_form(Matrix(store.values, labels), bounds))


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
            _write_list(output, pair_table(labels, found.pieces(), found.size, stranded))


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
        _require_fitting(outputs, result_labels(table))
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
        write_outputs(matrices, Matrix(values if stores else table.matrix(), labels))
    if lists:
        _write_lists(table, threshold, lists)


def _settled(outputs: list[Output], as_list: bool, if_exists: str) -> list[Output]:
    if as_list:
        outputs = _as_long(outputs)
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
    outputs = _with_picture(outputs, measure, picture, cutoffs, color_range)
    if all(one.format in PICTURE_FORMATS and one.picture.name != "heat-map" for one in outputs):
        session.ignore("identity", because=f"on the {picture}, which always shows percent identity")
    threshold = Threshold(min_identity=min_identity, max_distance=max_distance)
    if_exists = _if_exists(resume=resume, grow=grow, overwrite=overwrite)
    outputs = _with_header(session, _settled(outputs, threshold.is_set, if_exists), header)
    _require_lists_for_one_side(session, outputs)
    if deletion in ("complete", "core") and grow:
        raise InputError(
            f"under --deletion {deletion} new rows change every value, so use --overwrite"
        )
    make_table = table_maker(session, measure, aligned)
    sides = after_deletion(read_inputs(session, file, targets, aligned), deletion, session.alphabet)
    _compute(sides, make_table, outputs, threshold, if_exists)


def scores(
    session: Selecting,
    file: Queries,
    targets: Targets = None,
    output: MatrixOutputs = None,
    format_: MatrixFormat = None,
    header: Header = None,
    dpi: Dpi = DEFAULT_DPI,
    picture: Annotated[
        str | None, Option(help="heat-map (default) or histogram.", metavar="KIND")
    ] = None,
    min_score: MinScore = None,
    resume: Resume = False,
    grow: Grow = False,
    overwrite: Overwrite = False,
) -> None:
    """The alignment score of every pair."""
    outputs = outputs_in(MATRICES_OR_STORES, output, format_, dpi)
    outputs = _with_picture(outputs, Measure("scores"), picture, None, None)
    min_coverage = session.options.min_coverage
    warn_if_only_scored(session)
    threshold = Threshold(min_score=min_score)
    if_exists = _if_exists(resume=resume, grow=grow, overwrite=overwrite)
    outputs = _settled(outputs, threshold.is_set or min_coverage is not None, if_exists)
    outputs = _with_header(session, outputs, header)
    make_table = table_maker(session, Measure("scores"))
    _compute(read_inputs(session, file, targets), make_table, outputs, threshold, if_exists)


def convert(
    session: Plain,
    store: Annotated[str, Argument(help="A finished .zarr store.", metavar="STORE")],
    output: Annotated[
        list[str] | None, output_option(".tsv .csv .parquet .phy .npy .png .svg .pdf")
    ] = None,
    format_: MatrixFormat = None,
    header: Header = None,
    dpi: Dpi = DEFAULT_DPI,
    picture: Picture = None,
    cutoffs: Cutoffs = None,
    color_range: ColorRange = None,
    min_score: MinScore = None,
    min_identity: MinIdentity = None,
    max_distance: MaxDistance = None,
) -> None:
    """Write a Zarr store in another format, without loading it whole."""
    outputs = outputs_in(MATRICES, output, format_, dpi)
    opened = open_store(store)
    measure = Labels.of_store(opened).measure
    outputs = _with_picture(outputs, measure, picture, cutoffs, color_range)
    threshold = Threshold(min_score, min_identity, max_distance)
    outputs = _with_header(session, _as_long(outputs) if threshold.is_set else outputs, header)
    with naming_damage(opened):
        _export(opened, outputs, threshold)
