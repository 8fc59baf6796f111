"""The `gpualign` command. It holds no algorithm."""

import atexit
import gc
from typing import Annotated

import typer

from gpualign._util.version import __version__
from gpualign.cli import (
    align,
    clustering,
    compiling,
    convert,
    doctor,
    matrix,
    search,
    splitting,
    tables,
    trees,
)
from gpualign.cli.help_pages import Command, Group
from gpualign.cli.session import command

# Imports make very many lasting objects, which the collector would walk again and again.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"gpualign {__version__}")
        raise typer.Exit


def _new_app(description: str) -> typer.Typer:
    return typer.Typer(
        cls=Group,
        help=description,
        rich_markup_mode=None,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


app = _new_app("Exact alignment of very many protein or DNA sequence pairs, on a GPU or the CPU.")


@app.callback()
def _main_options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    """`--version` acts through its callback."""


for _function in (
    tables.distances, tables.scores, align.align, search.search, clustering.cluster,
    splitting.split, clustering.nearest, trees.tree, trees.msa, convert.convert, doctor.doctor,
):  # fmt: skip
    app.command(cls=Command)(command(_function))
app.command("compile", cls=Command)(command(compiling.compile_kernels))

_matrix_app = _new_app("List, show, build and compare substitution matrices.")
for _name, _function in matrix.COMMANDS.items():
    _matrix_app.command(_name, cls=Command)(command(_function))
app.add_typer(_matrix_app, name="matrix")


def main() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or Python spends a tenth of a second on garbage as it ends
    app(prog_name="gpualign")
