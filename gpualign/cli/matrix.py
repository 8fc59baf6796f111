"""`gpualign matrix ...`"""

from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import correlation
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from gpualign import matrices
from gpualign._util.text.output import STANDARD_OUTPUT, format_extension
from gpualign._util.text.tables import number_in, text_cell
from gpualign.cli.options import Dpi, output_option
from gpualign.cli.outputs import Output, as_text, planned
from gpualign.cli.preparing import prepared
from gpualign.cli.session import WHERE_TO_COMPUTE, Aligning, Computing, Plain, Session
from gpualign.errors import InputError
from gpualign.matrices.blosum_rounds import blosum_from_families
from gpualign.matrices.dipeptide_blocks import DEFAULT_PSEUDOCOUNT
from gpualign.plots.canvas import DEFAULT_DPI
from gpualign.plots.substitutions import by_side_chain, substitution_matrix
from gpualign.readers.sequence_files import read_all, read_rows, read_sequences
from gpualign.substitution.evolution import evolution_model
from gpualign.substitution.matrix import scores_for
from gpualign.substitution.matrix_files import read_letter_table
from gpualign.writers.formats import PICTURES

Outputs = Annotated[
    list[str] | None, output_option(".png .svg .pdf, or any other for NCBI's format")
]
UnitsOption = Annotated[
    str | None,
    Option(help="Scores per bit (2 is half bits), or 'dayhoff' for 10 log10.", metavar="N"),
]
Pseudocount = Annotated[bool, Option("--pseudocount", help="Add 1 to the count of every pair.")]
_PRINT = as_text(STANDARD_OUTPUT)


def _files(description: str, metavar: str = "FILE") -> Any:
    return Argument(help=description, metavar=metavar, show_default=False)


BlockFiles = Annotated[list[str], _files("Blocks files or multiple alignments.")]
IdentityOption = Annotated[
    float, Option(help="Cluster rows at least this identical.", metavar="PERCENT")
]
MinWidth = Annotated[int, Option(help="The narrowest block to cut from an alignment.", metavar="N")]
NoClustering = Annotated[bool, Option("--no-clustering", help="Count every pair of rows.")]


def _outputs(paths: list[str] | None, dpi: int = DEFAULT_DPI) -> list[Output]:
    return planned(
        as_text(path)._replace(format=PICTURES.get(format_extension(path), "text"), dpi=dpi)
        for path in paths or [STANDARD_OUTPUT]
    )


def _write(outputs: list[Output], matrix: matrices.SubstitutionMatrix) -> None:
    for output in outputs:
        if output.format == "text":
            output.write([str(matrix)])
        else:
            output.draw(substitution_matrix(matrix))


def _units(text: str | None) -> Any:
    """A number if it is one. Any other text goes on, for the library to take or refuse."""
    return text and (number_in(text) or text)


def _table(title: str, letters: str, values: np.ndarray) -> Iterator[str]:
    yield f"# {title}\n" + "".join(f"\t{letter}" for letter in letters) + "\n"
    for letter, row in zip(letters, values.tolist(), strict=True):
        yield (
            letter
            + "".join("\tunseen" if np.isnan(value) else f"\t{value:.10g}" for value in row)
            + "\n"
        )


def list_names(session: Plain) -> None:
    """The built-in matrices, and when to use each."""
    computed = {
        "PAMn": "any other distance n under Dayhoff's model, computed; such as PAM137",
        "JTTn": "the same under the model of Jones, Taylor and Thornton",
        "DNAPAMn": "the same for nucleotides, with all changes equally likely",
    }
    _PRINT.write(f"{name:<15}{use}\n" for name, use in (matrices.available() | computed).items())


def show(
    session: Plain,
    name: Annotated[str, _files("A name or a file.", "MATRIX")],
    output: Outputs = None,
    dpi: Dpi = DEFAULT_DPI,
) -> None:
    """Print or draw a matrix, grouped by side-chain chemistry."""
    _write(_outputs(output, dpi), by_side_chain(matrices.load(name))[0])


def compare(
    session: Plain, names: Annotated[list[str], _files("Names or files.", "MATRIX")]
) -> None:
    """Each matrix's entropy, expected score and identity, lambda, and likeness to the first."""
    loaded = [matrices.load(name) for name in names]
    lines = ["matrix\tentropy_bits\texpected_score\texpected_identity\tlambda\tcorrelation\n"]
    for matrix in loaded:
        said = matrices.statistics(matrix)
        shared = "".join(letter for letter in said.letters if letter in loaded[0].letters)
        likeness = np.nan
        if matrix.alphabet == loaded[0].alphabet and len(shared) > 1:
            pairs = np.triu_indices(len(shared))
            likeness = correlation(
                *(scores_for(one, shared)[pairs].tolist() for one in (matrix, loaded[0]))
            )
        figures = (
            said.relative_entropy,
            said.expected_score,
            said.expected_identity,
            said.lambda_,
            likeness,
        )
        lines.append(
            "\t".join([text_cell(matrix.name, "\t"), *(f"{value:.4f}" for value in figures)]) + "\n"
        )
    _PRINT.write(lines)


def targets(session: Plain, name: Annotated[str, _files("A name or a file.", "MATRIX")]) -> None:
    """The target frequencies that a matrix implies."""
    said = matrices.statistics(matrices.load(name))
    _PRINT.write(_table("target frequencies", said.letters, said.target_frequencies))


def _model(
    name: str, ratio: float | None, counts: str | None, families: list[str], pseudocount: bool
) -> Any:
    if sum((name != "dayhoff" or ratio is not None, counts is not None, bool(families))) > 1:
        raise InputError("give one source for the model: --model or --ratio, --counts, or families")
    if families:
        return matrices.estimate_pam1(
            [read_rows(file) for file in families], pseudocount=pseudocount
        )
    if counts is not None:
        return matrices.read_counts(counts)
    if ratio is not None:
        return matrices.PamModel.nucleotide(ratio)
    if Path(name).is_file():
        table = read_letter_table(name)
        return matrices.PamModel(table.values, table.letters, name="own")
    return name.lower()


def pam(
    session: Computing,
    distance: Annotated[int, Argument(help="In PAMs.", metavar="DISTANCE")],
    families: Annotated[
        list[str] | None, _files("Estimate PAM1 from these aligned families.", "FAMILY")
    ] = None,
    output: Outputs = None,
    dpi: Dpi = DEFAULT_DPI,
    model: Annotated[
        str, Option(help="dayhoff, jtt, nucleotide, or a file of PAM1.", metavar="NAME")
    ] = "dayhoff",
    ratio: Annotated[
        float | None, Option(help="Nucleotides: a transition's rate over a transversion's.")
    ] = None,
    counts: Annotated[
        str | None, Option(help="Build PAM1 from this table of changes.", metavar="FILE")
    ] = None,
    pseudocount: Pseudocount = False,
    units: UnitsOption = None,
    probabilities: Annotated[
        bool, Option("--probabilities", help="Write probabilities, not scores.")
    ] = False,
) -> None:
    """Build the PAM matrix of any distance, from a published model or from your own data."""
    outputs = _outputs(output, dpi)
    chain = evolution_model(_model(model, ratio, counts, families or [], pseudocount))
    if ratio is not None and model.lower() != "nucleotide":
        session.ignore("model", because="beside --ratio, which builds a model of nucleotides")
    if counts is not None or families:
        session.ignore("model", because="where the model is built from your own data")
    if not families:
        session.ignore("pseudocount", because="without families to count changes in")
    session.ignore("threads", "scheduler", because="on the power of one small matrix")
    if not probabilities:
        session.ignore("device", because="without --probabilities")
        _write(outputs, matrices.pam(distance, model=chain, units=_units(units)))
        return
    session.ignore("units", because="on probabilities")
    power = matrices.pam_probabilities([distance], session.running.device, model=chain)[0]
    _write(
        outputs,
        matrices.SubstitutionMatrix(
            chain.letters, power, f"chance that row becomes column in {distance} PAM"
        ),
    )


def _blocks(files: list[str], min_width: int) -> list[list[str]]:
    blocks = [block for file in files for block in matrices.read_blocks(file, min_width)]
    if not blocks:
        raise InputError(f"no ungapped stretch is {min_width} columns wide; lower --min-width")
    return blocks


def _threshold(session: Session, identity: float, no_clustering: bool) -> float | None:
    if not no_clustering:
        return identity
    session.ignore("identity", because="with --no-clustering")
    return None


def blosum(
    session: Computing,
    files: BlockFiles,
    output: Outputs = None,
    dpi: Dpi = DEFAULT_DPI,
    identity: IdentityOption = 62,
    no_clustering: NoClustering = False,
    interval: Annotated[
        tuple[float, float] | None,
        Option(help="Count only pairs within these percentages.", metavar="LOW HIGH"),
    ] = None,
    pseudocount: Pseudocount = False,
    units: UnitsOption = None,
    min_width: MinWidth = 5,
    unaligned: Annotated[
        bool, Option("--unaligned", help="Each file is an unaligned family; build in rounds.")
    ] = False,
    rounds: Annotated[
        int, Option(help="With --unaligned: how often to align and build.", metavar="N")
    ] = 3,
    inspect: Annotated[
        bool, Option("--inspect", help="Print the counts, shares and unrounded scores.")
    ] = False,
) -> None:
    """Build a BLOSUM matrix from your own blocks, alignments or unaligned families."""
    outputs, threshold = _outputs(output, dpi), _threshold(session, identity, no_clustering)
    if unaligned:
        if interval or inspect or units:
            raise InputError(
                "--interval, --inspect and --units need blocks or alignments, not --unaligned"
            )
        session.ignore("pseudocount", because="with --unaligned, which always adds it")
        families = [read_sequences(file) for file in files]
        options = {"rounds": rounds, "min_width": min_width, **session.where_to_compute()}
        _write(outputs, blosum_from_families(families, threshold, **options))
        return
    session.ignore("rounds", *WHERE_TO_COMPUTE, because="without --unaligned")
    blocks = _blocks(files, min_width)
    if inspect:
        if not output:
            session.ignore("units", because="on what --inspect prints, which is in half bits")
        found = matrices.blosum_counts(
            blocks, threshold, pseudocount=pseudocount, interval=interval
        )
        for title, values in (
            ("counts", found.counts),
            ("shares", found.shares),
            ("half bits", found.scores),
        ):
            _PRINT.write(_table(title, found.letters, values))
    if output or not inspect:
        _write(
            outputs,
            matrices.blosum(
                blocks,
                threshold,
                pseudocount=pseudocount,
                interval=interval,
                units=_units(units) or 2,
            ),
        )


def dipeptides(
    session: Plain,
    files: BlockFiles,
    output: Annotated[list[str] | None, output_option("any, for text")] = None,
    identity: IdentityOption = 62,
    no_clustering: NoClustering = False,
    pseudocount: Annotated[
        float, Option(help="How strongly to pull towards the product of the single-letter odds.")
    ] = DEFAULT_PSEUDOCOUNT,
    units: UnitsOption = None,
    min_width: MinWidth = 5,
) -> None:
    """Build a dipeptide matrix from your own blocks or alignments, for `align --dipeptides`."""
    outputs = _outputs(output)
    if any(one.format != "text" for one in outputs):
        raise InputError("a dipeptide matrix is written as text, not drawn")
    matrix = matrices.dipeptide_matrix(
        _blocks(files, min_width),
        _threshold(session, identity, no_clustering),
        pseudocount=pseudocount,
        units=_units(units) or 2,
    )
    for one in outputs:
        one.write([str(matrix)])


def rank(
    session: Aligning,
    files: Annotated[list[str], _files("Two or more files, each holding one family.")],
    candidates: Annotated[
        str, Option(help="Matrices to try, separated by commas.", metavar="NAMES")
    ] = "BLOSUM45,BLOSUM62,PAM120,PAM250",
) -> None:
    """How many true relatives each matrix ranks above the first unrelated sequence."""
    options = session.scheme | session.where_to_compute()
    if {"preset", "match", "mismatch"} & set(options):
        raise InputError(
            "name the matrices with --candidates; presets and match scores do not apply"
        )
    session.ignore("ambiguous", because="on scores, since ambiguous letters always score")
    session.ignore("whole_headers", because="here, since a family is a file")
    names = candidates.split(",")
    if "matrix" in options:
        session.ignore("candidates", because="beside --matrix, which is the only one tried")
        names = [options.pop("matrix")]
    families = [read_all(file, session.reading) for file in [*files, *session.also]]
    families = prepared(session, families)
    labels = [number for number, family in enumerate(families) for _ in family]
    rankings = matrices.rank_relatives(
        [text for family in families for text in family], labels, names, **options
    )
    _PRINT.write(
        [
            "matrix\tfound\tpossible\n",
            *(
                f"{text_cell(name, chr(9))}\t{found}\t{possible}\n"
                for name, found, possible in rankings
            ),
        ]
    )


COMMANDS: dict[str, Callable[..., None]] = {
    "list": list_names, "show": show, "compare": compare, "targets": targets,
    "pam": pam, "blosum": blosum, "dipeptides": dipeptides, "rank": rank,
}  # fmt: skip
