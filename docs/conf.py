"""Sphinx's settings, and the reference of the commands, which is made from their options."""

from collections.abc import Iterator
from typing import Any

from docutils import nodes
from sphinx.util.docutils import SphinxDirective
from typer.main import get_command

import gpualign
from gpualign.cli import app
from gpualign.cli.help_pages import sections_of, usage_pieces

project = "gpualign"
release = gpualign.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "literal"
smartquotes = False  # which would make a dash of an option's two hyphens
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
napoleon_use_rtype = False
napoleon_use_ivar = True
html_theme = "furo"
html_title = f"gpualign {release}"
html_show_copyright = False


def _commands(group: Any, path: str) -> Iterator[tuple[str, Any]]:
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _commands(command, f"{path} {name}")
        else:
            yield f"{path} {name}", command


def _definitions(rows: list[tuple[str, str]]) -> nodes.Node:
    return nodes.definition_list(
        "",
        *(
            nodes.definition_list_item(
                "",
                nodes.term("", "", nodes.literal(text=flags)),
                nodes.definition("", nodes.paragraph(text=description)),
            )
            for flags, description in rows
        ),
    )


class Commands(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        sections: list[nodes.Node] = []
        for path, command in _commands(get_command(app), "gpualign"):
            section = nodes.section(ids=[nodes.make_id(path)])
            section += nodes.title(text=path)
            usage = " ".join([path, *usage_pieces(command)])
            section += nodes.literal_block(usage, usage, language="text")
            section += [nodes.paragraph(text=text) for text in command.help.split("\n\n")]
            for title, rows in sections_of(command).items():
                section += [nodes.rubric(text=title), _definitions(rows)]
            sections.append(section)
        return sections


def setup(sphinx: Any) -> None:
    sphinx.add_directive("commands", Commands)
