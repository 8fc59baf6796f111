"""What `--help` prints. The manual's reference of the commands is made of the same rows."""

from collections import defaultdict
from typing import Any

from typer import echo
from typer.core import TyperCommand, TyperGroup

Rows = list[tuple[str, str]]
LAST_PANEL = "The textbook's other methods (on the CPU)"  # which few runs need


def _usage_of(argument: Any) -> str:
    name = argument.metavar + ("" if argument.nargs == 1 else "...")
    return name if argument.required else f"[{name}]"


def _option_row(option: Any) -> tuple[str, str]:
    flags = ", ".join(sorted(option.opts, key=len) + option.secondary_opts)
    if option.is_flag:
        return flags, option.help
    description = option.help
    if option.show_default and option.default is not None:
        description += f" Default: {option.default}."
    return f"{flags} {option.metavar or 'NUMBER'}", description


def usage_pieces(command: Any) -> list[str]:
    arguments = [one for one in command.params if one.param_type_name == "argument"]
    return [*map(_usage_of, arguments), "[OPTIONS]"]


def sections_of(command: Any) -> dict[str, Rows]:
    """Each argument and option with its description, under its title."""
    sections: dict[str, Rows] = defaultdict(list)
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            sections["Arguments"].append((parameter.metavar, parameter.help))
        else:
            sections[parameter.rich_help_panel or "Options"].append(_option_row(parameter))
    if LAST_PANEL in sections:
        sections[LAST_PANEL] = sections.pop(LAST_PANEL)
    return sections


def _write(sections: dict[str, Rows], formatter: Any) -> None:
    sections["Options"].append(("-h, --help", "Show this help."))
    for title, rows in sections.items():
        with formatter.section(title):
            formatter.write_dl(rows)


class Command(TyperCommand):
    """Typer's own help shows Python's types."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return usage_pieces(self)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write(sections_of(self), formatter)


class Group(TyperGroup):
    """Typer's own help cuts a command's description short."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if not args:  # Typer would take the help for an error's message
            echo(ctx.get_help())
            ctx.exit(2)
        return super().parse_args(ctx, args)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, Rows] = defaultdict(list)
        sections["Commands"] = [
            (name, (command.help or "").partition("\n\n")[0])
            for name, command in self.commands.items()
        ]
        sections.update(sections_of(self))
        _write(sections, formatter)
