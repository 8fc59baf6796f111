"""Send a matrix to each of a command's outputs: text, lists of pairs and pictures."""

from gpualign.cli.outputs import Output, write_name_map
from gpualign.cli.session import Session
from gpualign.errors import InputError
from gpualign.plots.groups import Groups
from gpualign.plots.ordering import order_of_rows
from gpualign.plots.web_page import page_of
from gpualign.readers.group_files import read_groups
from gpualign.writers.formats import (
    DRAWN_FORMATS,
    LONG_FORMATS,
    OF_DISTANCES,
    OF_ONE_SET,
    PICTURE_FORMATS,
    TABLES,
    TRIANGLES,
)
from gpualign.writers.results import Labels, Matrix, require_identities
from gpualign.writers.tables import Table


def require_fitting(outputs: list[Output], labels: Labels) -> None:
    """Before anything is computed."""
    for output in outputs:
        name = output.format
        if name in OF_ONE_SET and not labels.all_vs_all:
            title = "PHYLIP" if name.startswith("phylip") else f"the format {name}"
            raise InputError(f"{title} holds one set of sequences against itself; use TSV or CSV")
        if (
            name in TRIANGLES or output.picture.name in ("triangle", "pcoa")
        ) and not labels.symmetric:
            raise InputError(
                "this result is not symmetric, so a lower triangle would lose half of it"
            )
        if name in OF_DISTANCES and labels.kind not in ("distance", "differences"):
            raise InputError(
                f"the format {name} holds distances, not values of the kind {labels.kind!r}"
            )
        if name == "pim":
            require_identities(labels.measure, "the format pim")
        if output.groups is not None and name in DRAWN_FORMATS:
            _groups_of(output, labels)


def _groups_of(output: Output, labels: Labels) -> Groups | None:
    if output.groups is None:
        return None
    columns = None if labels.all_vs_all else labels.columns
    return Groups.of(
        read_groups(output.groups, labels.rows + (columns or [])), labels.rows, columns
    )


def write_outputs(outputs: list[Output], matrix: Matrix) -> None:
    values, labels = matrix.values, matrix.labels
    for output in outputs:
        if output.format in PICTURE_FORMATS:
            output.draw(output.picture.draw(values, labels, _groups_of(output, labels)))
        elif output.format == "html":
            page = page_of(values, labels, _groups_of(output, labels), output.picture.color_range)
            page.save(output.path)
        elif output.format == "order":
            output.write(f"{labels.rows[k]}\n" for k in order_of_rows(values, labels))
        else:
            output.write(matrix._replace(has_header=output.has_header))
            write_name_map(output, labels.rows)


def with_header(session: Session, outputs: list[Output], header: bool | None) -> list[Output]:
    if not any(LONG_FORMATS.get(output.format) in ("tsv", "csv") for output in outputs):
        session.ignore("header", because="without a list of pairs in text")
    return [output._replace(has_header=header is not False) for output in outputs]


def as_long(outputs: list[Output]) -> list[Output]:
    forms = {"tsv": "long", "csv": "long-csv"} | {name: name for name in LONG_FORMATS}
    if unfit := [output for output in outputs if output.format not in forms]:
        raise InputError(
            "a threshold gives a list of pairs, which "
            f"{unfit[0].format} cannot hold; use .tsv, .csv or .parquet"
        )
    return [output._replace(format=forms[output.format]) for output in outputs]


def write_list(output: Output, table: Table) -> None:
    writer = TABLES.writers[LONG_FORMATS[output.format]]
    output._replace(writer=writer).write(table._replace(has_header=output.has_header))
