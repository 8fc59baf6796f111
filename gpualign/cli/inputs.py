"""From a command's files and options to a job."""

from collections.abc import Callable

from gpualign._util.checks import option_name
from gpualign.aligner import table_of_pairs
from gpualign.cli.preparing import prepared
from gpualign.cli.session import Session
from gpualign.errors import InputError
from gpualign.measures.from_alignment import column_table
from gpualign.measures.measure import DEFAULT_DENOMINATOR, Measure
from gpualign.measures.tables import PairTable
from gpualign.readers.sequence_files import read_all, read_rows
from gpualign.sequences import Sequences


def require_one_standard_input(session: Session, *files: str | None) -> None:
    if [*files, *session.also].count("-") > 1:
        raise InputError("standard input can be only one of the two inputs")


def read_unprepared(
    session: Session, queries: str, targets: str | None = None, aligned: bool = False
) -> list[Sequences]:
    require_one_standard_input(session, queries, targets)
    if aligned and (session.preparing.circular or session.preparing.translate):
        raise InputError(
            "--aligned keeps the columns as they are, so nothing is rotated or translated"
        )
    read = read_rows if aligned else read_all
    sides = [[queries, *session.also]] + ([] if targets is None else [[targets]])
    return [read(files, session.reading) for files in sides]


def read_inputs(
    session: Session, queries: str, targets: str | None = None, aligned: bool = False
) -> list[Sequences]:
    return prepared(session, read_unprepared(session, queries, targets, aligned))


def warn_if_only_scored(session: Session) -> None:
    """For a job that counts no letters."""
    if not session.options.min_coverage and session.scheme.get("ambiguous") != "compatible":
        session.ignore("ambiguous", because="on scores, since ambiguous letters always score")


def distance_measure(
    session: Session,
    denominator: str,
    correction: str | None,
    aligned: bool,
    differences: bool,
    gaps: str,
    basis: str,
    identity: bool = False,
) -> Measure:
    if "deletion" in session.given and not aligned:
        raise InputError("--deletion drops columns of an alignment, so it needs --aligned")
    if basis == "score" and aligned:
        raise InputError("--aligned compares the columns as they are, so there are no scores")
    if basis == "score":
        warn_if_only_scored(session)
    named = "denominator" in session.given
    if differences and (identity or named):
        raise InputError("--differences is a count, so --identity and --denominator do not apply")
    values = "distances"
    if differences:
        values = "differences"
    elif identity:
        values = "percent-identities"
    if not named:
        denominator = "aligned" if aligned else DEFAULT_DENOMINATOR
    measure = Measure(values, denominator, correction, gaps=gaps, basis=basis)
    if measure.needs_letters and "min_identity" not in session.given:
        session.ignore(
            "denominator", because=f"under {correction}, which takes the columns with two residues"
        )
    return measure


def table_maker(
    session: Session, measure: Measure, aligned: bool = False
) -> Callable[[list[Sequences]], PairTable]:
    """What turns the queries, and any targets, into a table of their pairs."""
    if not aligned:
        aligner = session.aligner()
        return lambda sides: table_of_pairs(aligner, sides, measure, session.options)
    given = session.scheme | {
        "both_strands": session.options.both_strands,
        "scheduler": session.running.scheduler,
    }
    given.pop("alphabet", None)
    if given.get("ambiguous") == "missing":
        del given["ambiguous"]
        session.ignore("ambiguous", because="with --aligned, which always leaves such letters out")
    if idle := [name for name, value in given.items() if value is not None and value is not False]:
        raise InputError(
            f"--aligned compares the columns as they are, on this machine, and leaves out gaps and "
            f"ambiguous letters, so {option_name(idle[0])} does not apply"
        )
    session.ignore(
        "device", "prune", because="with --aligned, which compares every column on the CPU"
    )
    threads = session.running.threads
    return lambda sides: column_table(sides, measure, session.alphabet, threads, session.options)
