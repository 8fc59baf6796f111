"""Settle where results go and in what format, before any computing."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from gpualign._util.checks import import_extra, require_choice
from gpualign._util.text.ledger import note_output
from gpualign._util.text.output import (
    STANDARD_OUTPUT,
    format_extension,
    has_room_beside,
    plan_output,
    whole_file,
)
from gpualign.cli.session import say
from gpualign.errors import InputError
from gpualign.plots.canvas import DEFAULT_DPI, save
from gpualign.plots.pair_pictures import PairPicture
from gpualign.readers.distance_layouts import name_map_path
from gpualign.writers.formats import DRAWN_FORMATS, Formats, Writer, text_of
from gpualign.writers.matrix_files import name_map


class Output(NamedTuple):
    """Pictures and stores have no `writer`."""

    path: str
    format: str
    writer: Writer | None = None
    dpi: int = DEFAULT_DPI
    picture: PairPicture = PairPicture()  # for a matrix
    groups: str | None = None  # the file that colours it
    has_header: bool = True  # for a list of pairs

    def draw(self, figure: Any) -> None:
        with whole_file(self.path) as file:
            save(figure, file, self.format, self.dpi)

    def write(self, result: Any) -> None:
        assert self.writer, self.format
        with whole_file(self.path) as file:
            self.writer(file, result)


def as_text(path: str) -> Output:
    """It writes pieces of text."""
    return Output(path, "text", text_of(iter))


def _format_of(formats: Formats, path: str, asked: str | None) -> str:
    suffix = format_extension(path)
    implied = formats.extensions.get(suffix)
    if implied and (asked is None or implied not in formats.names):
        return implied
    if asked is None and suffix not in ("", ".txt", ".out"):
        raise InputError(
            f"the extension of {path} names no format; use one of "
            f"{' '.join(formats.extensions)}, or --format"
        )
    return asked or formats.names[0]


def chosen_outputs(formats: Formats, paths: list[str] | None, asked: str | None) -> list[Output]:
    if asked is not None:
        require_choice(
            "format", asked, dict.fromkeys([*formats.names, *formats.extensions.values()])
        )
    chosen = {path: _format_of(formats, path, asked) for path in paths or [STANDARD_OUTPUT]}
    return [Output(path, name, formats.writers.get(name)) for path, name in chosen.items()]


def outputs_in(
    formats: Formats, paths: list[str] | None, asked: str | None, dpi: int = DEFAULT_DPI
) -> list[Output]:
    return planned(output._replace(dpi=dpi) for output in chosen_outputs(formats, paths, asked))


def planned(outputs: Iterable[Output]) -> list[Output]:
    """Check the outputs. Standard output goes last, so that its reader keeps no file waiting."""
    ordered = sorted(outputs, key=lambda output: output.path == STANDARD_OUTPUT)
    for path, format_, *_ in ordered:
        if format_ in DRAWN_FORMATS:
            import_extra("matplotlib", "plot")
        if format_ == "html":
            import_extra("bokeh", "plot")
        if format_ == "parquet":
            import_extra("pyarrow", "parquet")
        if format_ != "zarr":
            plan_output(path)
        elif path == STANDARD_OUTPUT:
            raise InputError("a Zarr store needs a path: -o result.zarr")
        else:
            note_output(Path(path), is_store=True)
        if format_ == "phylip-strict" and has_room_beside(path):
            plan_output(str(name_map_path(path)))
    return ordered


def write_name_map(output: Output, names: list[str]) -> None:
    if output.format != "phylip-strict":
        return
    if has_room_beside(output.path):
        as_text(str(name_map_path(output.path))).write([name_map(names)])
        return
    for line in name_map(names).splitlines():
        say("name map: " + line.replace("\t", " is ", 1))
