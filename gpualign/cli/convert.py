"""The command that writes a stored or a foreign matrix in another format."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument

from gpualign.cli.matrix_outputs import (
    as_long,
    require_fitting,
    with_header,
    write_list,
    write_outputs,
)
from gpualign.cli.options import Dpi, Header, ValuesOption, output_option
from gpualign.cli.outputs import Output, outputs_in
from gpualign.cli.pictures import ColorRange, Cutoffs, GroupsFile, Picture, SaveOrder, with_picture
from gpualign.cli.session import Plain
from gpualign.cli.tables import EXTENSIONS, MatrixFormat, MaxDistance, MinIdentity, MinScore
from gpualign.errors import InputError, warn
from gpualign.measures.measure import Measure, Threshold
from gpualign.plots.canvas import DEFAULT_DPI
from gpualign.readers.distance_files import read_distances
from gpualign.readers.zarr_store import StoredMatrix, naming_damage, open_store
from gpualign.writers.formats import LONG_FORMATS, MATRICES
from gpualign.writers.pair_lists import long_form
from gpualign.writers.results import Labels, Matrix


def _warn_of_lists(store: StoredMatrix, outputs: list[Output], threshold: Threshold) -> None:
    about = store.description
    is_listed = threshold.is_set or any(output.format in LONG_FORMATS for output in outputs)
    if is_listed and about.get("both_strands"):
        warn("a store keeps no strands, so this list has none; `gpualign distances` lists them")
    if is_listed and about.get("min_coverage") and not threshold.is_set:
        warn("a store has every pair, so those that lack the coverage are listed as unrelated")


def _read_matrix(path: str, kind: Any) -> Matrix:
    values, names = read_distances(path, values=kind)
    are_counts = values.max(initial=0) > 1 and np.array_equal(values, np.rint(values))
    labels = Labels(
        names,
        names,
        Measure("differences" if are_counts else "distances"),
        symmetric=np.array_equal(values, values.T),
        description=f"distances as read from {Path(path).name}, which does not record its scoring",
    )
    return Matrix(values.astype(np.int64) if are_counts else values, labels)


def convert(
    session: Plain,
    store: Annotated[
        str, Argument(help="A finished .zarr store, or any distance matrix.", metavar="RESULT")
    ],
    output: Annotated[list[str] | None, output_option(EXTENSIONS.replace(" .zarr", ""))] = None,
    format_: MatrixFormat = None,
    header: Header = None,
    values: ValuesOption = None,
    dpi: Dpi = DEFAULT_DPI,
    picture: Picture = None,
    cutoffs: Cutoffs = None,
    color_range: ColorRange = None,
    groups: GroupsFile = None,
    save_order: SaveOrder = None,
    min_score: MinScore = None,
    min_identity: MinIdentity = None,
    max_distance: MaxDistance = None,
) -> None:
    """Write a matrix in another format, or draw it. A store is never loaded whole."""
    threshold = Threshold(min_score, min_identity, max_distance)
    outputs = outputs_in(MATRICES, output, format_, dpi)
    with ExitStack() as stack:
        if Path(store).is_dir() or store.lower().endswith(".zarr"):
            session.ignore("values", because="on a store, which says what it holds")
            opened = open_store(store)
            stack.enter_context(naming_damage(opened))
            matrix = Matrix(opened.values, Labels.of_store(opened))
            _warn_of_lists(opened, outputs, threshold)
        else:
            matrix = _read_matrix(store, values)
            if min_identity is not None and matrix.values.max() > 1:
                raise InputError(f"{store} has distances over 1, which give no identity")
        measure = matrix.labels.measure
        outputs = with_picture(outputs, measure, picture, groups, save_order, cutoffs, color_range)
        outputs = with_header(session, as_long(outputs) if threshold.is_set else outputs, header)
        require_fitting(outputs, matrix.labels)
        if not threshold.is_set:
            write_outputs(outputs, matrix)
            return
        bounds = threshold.bounds(measure)
        for one in outputs:
            write_list(one, long_form(matrix, bounds))
