"""Options that several commands share."""

from dataclasses import dataclass
from typing import Annotated, Any

from typer import Argument, Option

from gpualign._util.text.tables import number_in
from gpualign.errors import InputError
from gpualign.readers.records import INPUT_FORMATS


def _scheme(description: str, metavar: str | None = None) -> Any:
    return Option(help=description, metavar=metavar, rich_help_panel="Scoring", show_default=False)


def _running(description: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, help=description, metavar=metavar, rich_help_panel="Running")


@dataclass(frozen=True)
class SchemeOptions:
    preset: Annotated[str | None, _scheme("needle, water, blastp or clustalw.", "NAME")] = None
    mode: Annotated[
        str | None,
        _scheme(
            "global (whole sequences), local (their best stretch), semiglobal (an overlap) "
            "or glocal (the whole query in a target).",
            "MODE",
        ),
    ] = None
    free_ends: Annotated[
        str | None,
        _scheme(
            "In place of a mode, the ends that may stay unaligned at no cost: any of query-start, "
            "query-end, target-start and target-end, with commas.",
            "LIST",
        ),
    ] = None
    matrix: Annotated[
        str | None, _scheme("A name or a file. Default: BLOSUM62, or NUC.4.4 for DNA.", "NAME")
    ] = None
    match: Annotated[float | None, _scheme("Score of equal letters, instead of a matrix.")] = None
    mismatch: Annotated[float | None, _scheme("Score of unequal letters, such as -1.")] = None
    gap_open: Annotated[
        float | None, _scheme("Penalty for a gap's first position. Default: 11, or 16 for DNA.")
    ] = None
    gap_extend: Annotated[
        float | None, _scheme("Penalty for each further one. Default: 1, or 4 for DNA.")
    ] = None
    alphabet: Annotated[str | None, _scheme("protein or nucleic. Default: detected.", "NAME")] = (
        None
    )
    ambiguous: Annotated[
        str | None,
        _scheme(
            "letter; missing, where N and X count in no identity or length; or compatible, where "
            "R is identical to A and G.",
            "NAME",
        ),
    ] = None
    prune: Annotated[
        bool | None,
        _running("Skip work that provably changes no result. Default: on.", "--prune/--no-prune"),
    ] = None


@dataclass(frozen=True)
class PairOptions:
    """They become the call's `Options`, whose fields have these names."""

    both_strands: Annotated[
        bool, Option("--both-strands", help="Also try the reverse complement, and take the better.")
    ] = False
    min_coverage: Annotated[
        float | None,
        Option(
            help="The percentage of each sequence that an alignment must cover.", metavar="PERCENT"
        ),
    ] = None


@dataclass(frozen=True)
class SideOption:
    """As `PairOptions`, for the commands that select pairs."""

    coverage_of: Annotated[
        str,
        Option(
            help="Which needs the coverage: both, shorter, longer, query or target.", metavar="NAME"
        ),
    ] = "both"


def _reading(description: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, help=description, metavar=metavar, rich_help_panel="Reading")


@dataclass(frozen=True)
class ReadingOptions:
    whole_headers: Annotated[
        bool,
        _reading("Name records by their whole headers, not the first word.", "--whole-headers"),
    ] = False
    input_format: Annotated[
        str | None, _reading(f"{', '.join(INPUT_FORMATS)}. Default: detected.", metavar="NAME")
    ] = None
    column: Annotated[
        str | None, _reading("A table's column of sequences, by title or number.", metavar="TITLE")
    ] = None
    name_column: Annotated[str | None, _reading("Its column of names.", metavar="TITLE")] = None
    cds: Annotated[
        bool, _reading("Read the proteins of GenBank or EMBL CDS features.", "--cds")
    ] = False
    skip_invalid: Annotated[
        bool, _reading("Leave out records with a character that is no residue.", "--skip-invalid")
    ] = False
    also: Annotated[
        list[str] | None,
        _reading("Join this file to the first input. May be repeated.", metavar="FILE"),
    ] = None


@dataclass(frozen=True)
class PreparingOptions:
    circular: Annotated[
        bool, _reading("Rotate circles of DNA, so that relatives begin alike.", "--circular")
    ] = False
    translate: Annotated[
        bool, _reading("Compare coding genes as their proteins.", "--translate")
    ] = False
    genetic_code: Annotated[int, _reading("For translating, by NCBI's number.", metavar="N")] = 1


@dataclass(frozen=True)
class QuietOption:
    quiet: Annotated[bool, _running("Print only warnings and errors.", "--quiet", "-q")] = False


@dataclass(frozen=True)
class RunningOptions(QuietOption):
    device: Annotated[
        str, _running("auto, cuda, cuda:1, cuda:0,1, cpu or numpy.", metavar="NAME")
    ] = "auto"
    threads: Annotated[
        int | None, _running("CPU threads. Default: all usable cores.", metavar="N")
    ] = None
    scheduler: Annotated[
        str | None, _running("Compute on this Dask cluster.", metavar="ADDRESS")
    ] = None


def numbers_in(flag: str, text: str, example: str) -> list[float]:
    cells = text.split(",")
    numbers = [number for cell in cells if (number := number_in(cell)) is not None]
    if len(numbers) < len(cells):
        raise InputError(f"{flag} takes numbers and commas, as {example}; not {text!r}")
    return numbers


def input_file(description: str, metavar: str) -> Any:
    return Argument(
        help=f"{description} A folder or a quoted pattern is several; '-' is standard input.",
        metavar=metavar,
        show_default=False,
    )


def output_option(extensions: str) -> Any:
    description = f"Write here, in the format of the extension: {extensions}. May be repeated."
    return Option("--output", "-o", help=description, metavar="FILE")


def format_option(names: tuple[str, ...]) -> Any:
    return Option("--format", help=f"{', '.join(names)}; overrides the extension.", metavar="NAME")


DenominatorOption = Annotated[
    str,
    Option(
        help="What identities are divided by: the shortest (default), longest or mean length; the "
        "columns of the alignment; or those aligned without a gap (default with --aligned).",
        metavar="NAME",
        show_default=False,
    ),
]
CorrectionOption = Annotated[
    str | None,
    Option(
        help="Correct for repeated changes at a site: clustalw, kimura, jukes-cantor, poisson, "
        "k2p, tn93, pam or pam-ml.",
        metavar="NAME",
    ),
]
Aligned = Annotated[
    bool, Option("--aligned", help="The input is an alignment: use its columns as they are.")
]
DeletionOption = Annotated[
    str,
    Option(
        help="With --aligned: pairwise; complete, to drop every column that has a gap; or core, "
        "to drop those with an ambiguous letter too.",
        metavar="NAME",
    ),
]
Differences = Annotated[
    bool, Option("--differences", help="Count the sites that differ (SNP distances).")
]
GapsOption = Annotated[
    str,
    Option(
        help="With --differences: ignore gaps; count their columns; or count runs, each gap once.",
        metavar="NAME",
    ),
]
Dpi = Annotated[int, Option(help="A picture's dots per inch.", min=10, max=2400, metavar="N")]
Header = Annotated[
    bool | None,
    Option(
        "--header/--no-header",
        help="Whether a line of titles comes first. Lists of pairs have one, and hits have none.",
        show_default=False,
    ),
]
BasisOption = Annotated[
    str,
    Option(
        help="identity; or score, for 1 - score / the geometric mean of the two self-scores.",
        metavar="NAME",
    ),
]
ValuesOption = Annotated[
    str | None,
    Option(
        help="What a given matrix or list holds: distance, or identity. Default: detected.",
        metavar="KIND",
    ),
]
