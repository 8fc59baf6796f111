"""The commands that give alignments."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import combinations, islice, product, tee
from math import comb
from typing import Annotated, Any, NamedTuple

import numpy as np
from typer import Option

from gpualign._util.arrays import first_of_each
from gpualign._util.checks import option_name, require_choice
from gpualign._util.text.output import whole_file
from gpualign._util.text.tables import text_cell
from gpualign.aligner import prepare, prepare_with_matrix
from gpualign.alignment import Alignment, Alignments
from gpualign.cli.help_pages import LAST_PANEL
from gpualign.cli.inputs import read_inputs, require_one_standard_input
from gpualign.cli.options import (
    Dpi,
    format_option,
    input_file,
    output_option,
)
from gpualign.cli.outputs import Output, outputs_in
from gpualign.cli.session import WHERE_TO_COMPUTE, Selecting, Session
from gpualign.engine import Comparison, Job, SinglePair
from gpualign.errors import InputError, warn
from gpualign.pair_hmm import PairHMM, decoder_for
from gpualign.pairs import take
from gpualign.plots.canvas import DEFAULT_DPI, save
from gpualign.plots.diagrams import MOST_PATHS, dot_plot
from gpualign.readers.pair_lists import read_pairs
from gpualign.sequences import Sequences
from gpualign.substitution.dipeptides import read_dipeptides
from gpualign.writers.alignment_files import Aligned
from gpualign.writers.formats import ALIGNMENTS, HMM_TABLES

_HMM_TABLES = ("forward", "posterior")
_HMM_JOBS = ("viterbi", "accuracy", *_HMM_TABLES)
_OTHER_METHODS = ("alternatives", "gap_cost", "dipeptides", "hmm")
_PAIRS_AT_ONCE = 20_000
_LEAST_POSTERIOR = 0.01

Pair = tuple[int, int]


class _Wanted(NamedTuple):
    """The positions of the pairs to align, and their number."""

    pairs: Iterator[Pair]
    total: int


def _listed(path: str, comparison: Comparison, by_query: bool) -> _Wanted:
    """In the list's order, unless each query's pairs must come together."""
    others = None if comparison.all_vs_all else comparison.targets.names
    pairs = read_pairs(path, comparison.queries.names, others).pairs
    if by_query:
        pairs = take(pairs, np.argsort(first_of_each(pairs.queries), kind="stable"))
    return _Wanted(zip(pairs.queries.tolist(), pairs.targets.tolist(), strict=True), pairs.size)


def _in_order(comparison: Comparison, paired: bool) -> _Wanted:
    queries, targets = comparison.shape
    if comparison.all_vs_all:
        if paired or queries < 2:
            raise InputError(
                "--paired needs a second file"
                if paired
                else "one sequence has nothing to align with; give TARGETS"
            )
        return _Wanted(combinations(range(queries), 2), comb(queries, 2))
    if not paired:
        return _Wanted(product(range(queries), range(targets)), queries * targets)
    if queries != targets:
        raise InputError(f"--paired needs as many targets as queries, not {targets} for {queries}")
    return _Wanted(((k, k) for k in range(queries)), queries)


def _counted(
    session: Session, pairs: Iterator[Pair], total: int, size: int
) -> Iterator[list[Pair]]:
    progress = session.progress or (lambda done, total: None)
    done = 0
    while batch := list(islice(pairs, size)):
        progress(done, total)
        yield batch
        done += len(batch)
    progress(total, total)


def _one_by_one(session: Session, comparison: Comparison, wanted: _Wanted) -> Iterator[SinglePair]:
    batches = _counted(session, *wanted, size=1)
    return (SinglePair(comparison, *pair) for (pair,) in batches)


def _best_alignments(session: Session, job: Job, wanted: _Wanted) -> Iterator[Alignments]:
    comparison = job.comparison
    ends_are_free = not (comparison.scheme.is_local or comparison.ends.takes_both_whole)
    hides_ends = False
    for batch in _counted(session, *wanted, _PAIRS_AT_ONCE):
        queries, targets = np.transpose(batch)
        found = job.alignments(queries, targets)
        shown = found.query_ends - found.query_starts + found.target_ends - found.target_starts
        lengths = (
            comparison.queries.lengths[found.query_indices]
            + comparison.targets.lengths[found.target_indices]
        )
        hides_ends |= ends_are_free and bool((shown < lengths).any())
        yield found
    if hides_ends:
        session.note(
            "free end gaps are left out of the alignments and their percentages; "
            "--overhangs shows and counts them, as needle does"
        )


def _hmm_table(hmm: PairHMM, job: str, pairs: Iterable[SinglePair]) -> Iterator[str]:
    yield "query\ttarget\t" + (
        "bits\n" if job == "forward" else "query_position\ttarget_position\tprobability\n"
    )
    for pair in pairs:
        names = "\t".join(text_cell(name, "\t") for name in pair.names)
        decoder = decoder_for(hmm, pair)
        if job == "forward":
            yield f"{names}\t{decoder.forward():.4f}\n"
            continue
        posterior = decoder.posterior()
        for i, j in np.argwhere(posterior >= _LEAST_POSTERIOR):
            yield f"{names}\t{i + 1}\t{j + 1}\t{posterior[i, j]:.4f}\n"


def _write_by_hmm(
    outputs: list[Output],
    hmm: PairHMM,
    job: str,
    pairs: Iterator[SinglePair],
    sides: list[Sequences],
) -> None:
    if job in _HMM_TABLES:
        copies = tee(_hmm_table(hmm, job, pairs), len(outputs))
        for output, table in zip(outputs, copies, strict=True):
            output.write(table)
    elif job == "viterbi":
        _write(outputs, ([decoder_for(hmm, pair).viterbi()] for pair in pairs), sides)
    else:
        _write(outputs, ([decoder_for(hmm, pair).max_expected_accuracy()] for pair in pairs), sides)


def _write(
    outputs: list[Output],
    batches: Iterable[Sequence[Alignment]],
    sides: list[Sequences],
    stranded: bool = False,
) -> None:
    """Write all the outputs in step, so that no more than a batch of alignments is held."""
    drawn: list[Alignment] = []
    with ExitStack() as stack:
        files = [stack.enter_context(whole_file(output.path)) for output in outputs]
        aligned = Aligned(sides[0], sides[-1], stranded)
        writers = [
            output.writer and output.writer(file, aligned)
            for file, output in zip(files, outputs, strict=True)
        ]
        count = 0
        for batch in batches:
            if None in writers:
                drawn += batch[: MOST_PATHS - len(drawn)]
            for text_writer in filter(None, writers):
                text_writer.write(batch)
            count += len(batch)
        for writer, file, output in zip(writers, files, outputs, strict=True):
            if writer:
                writer.finish()
            else:
                save(dot_plot(drawn), file, output.format, output.dpi)
                if count > MOST_PATHS:
                    warn(f"{output.path} shows only the first {MOST_PATHS} of {count:,} alignments")


def _method(description: str, metavar: str | None = None) -> Any:
    return Option(help=description, metavar=metavar, rich_help_panel=LAST_PANEL)


def _warn_of_idle_options(session: Session) -> None:
    given, mode = session.given, session.scheme.get("mode")
    if "hmm" in given:
        if mode != "global":
            session.ignore("mode", because="with --hmm, which aligns both sequences whole")
        session.ignore("free_ends", because="with --hmm, which aligns both sequences whole")
        session.ignore(
            "gap_open", "gap_extend", because="with --hmm, whose gaps follow --delta and --epsilon"
        )
        session.ignore("preset", because="with --hmm, but for its matrix")
    else:
        session.ignore("delta", "epsilon", "tau", because="without --hmm")
    if "alternatives" in given and mode != "local":
        session.ignore(
            "mode", "free_ends", because="with --alternatives, which are local alignments"
        )
    for method in given & set(_OTHER_METHODS):
        flag = option_name(method)
        session.ignore("ties", because=f"with {flag}, which takes the high road")
        session.ignore(
            *WHERE_TO_COMPUTE,
            "prune",
            because=f"with {flag}, which computes every cell on one thread of this CPU",
        )


def align(
    session: Selecting,
    queries: Annotated[str, input_file("Alone, all its pairs are aligned.", "QUERIES")],
    targets: Annotated[
        str | None, input_file("Each query is aligned with each of these.", "TARGETS")
    ] = None,
    output: Annotated[
        list[str] | None, output_option(".pair .fasta .tsv .paf .sam .png .svg .pdf")
    ] = None,
    format_: Annotated[str | None, format_option(ALIGNMENTS.names)] = None,
    dpi: Dpi = DEFAULT_DPI,
    paired: Annotated[
        bool, Option("--paired", help="Align the two files record by record.")
    ] = False,
    pairs: Annotated[
        str | None,
        Option(help="Align only the pairs that this list names, such as hits.", metavar="FILE"),
    ] = None,
    ties: Annotated[
        str, Option(help="high or low: which extreme among equal paths.", metavar="ROAD")
    ] = "high",
    overhangs: Annotated[
        bool, Option("--overhangs", help="Show and count free end gaps, as needle does.")
    ] = False,
    alternatives: Annotated[
        int | None, _method("The best N local alignments that do not intersect.", "N")
    ] = None,
    gap_cost: Annotated[
        str | None, _method("logarithmic: gap-open + gap-extend * ln(length).", "NAME")
    ] = None,
    dipeptides: Annotated[str | None, _method("Score with this dipeptide matrix.", "FILE")] = None,
    hmm: Annotated[
        str | None, _method("The pair HMM: viterbi, accuracy, forward or posterior.", "JOB")
    ] = None,
    delta: Annotated[float, _method("The HMM's chance of opening a gap.")] = 0.02,
    epsilon: Annotated[float, _method("The HMM's chance of extending one.")] = 0.7,
    tau: Annotated[float, _method("The HMM's chance of ending.")] = 0.003,
) -> None:
    """Pairwise alignments, for reading or as a table. The default mode is global."""
    other_methods = len(session.given & set(_OTHER_METHODS))
    if other_methods > 1:
        raise InputError("--alternatives, --gap-cost, --dipeptides and --hmm exclude each other")
    of_the_best = {"overhangs", "both_strands", "min_coverage", "coverage_of"}
    if other_methods and session.given & of_the_best:
        raise InputError(
            "--overhangs, --both-strands and the coverage are for the best alignment, "
            "not for --alternatives, --gap-cost, --dipeptides or --hmm"
        )
    if dipeptides is not None and "match" in session.scheme:
        raise InputError("give either --dipeptides, or --match and --mismatch, but not both")
    if hmm is not None:
        require_choice("HMM job", hmm, _HMM_JOBS)
    formats = HMM_TABLES if hmm in _HMM_TABLES else ALIGNMENTS
    outputs = outputs_in(formats, output, format_, dpi)
    if paired and session.reading.skip_invalid:
        raise InputError("--skip-invalid would put the records of --paired out of step")
    if pairs is not None and paired:
        raise InputError("--pairs and --paired exclude each other")
    require_one_standard_input(session, queries, targets, pairs)
    aligner = session.aligner(mode="global" if alternatives is None else "local")
    _warn_of_idle_options(session)
    inputs = read_inputs(session, queries, targets)
    second = None if targets is None else inputs[1]

    def wanted(comparison: Comparison) -> _Wanted:
        if pairs is None:
            return _in_order(comparison, paired)
        return _listed(pairs, comparison, by_query=any(one.format == "sam" for one in outputs))

    if dipeptides is not None:
        from gpualign.pairwise.dipeptides import align_dipeptides

        table = read_dipeptides(dipeptides, session.scheme.get("matrix"))
        comparison = prepare_with_matrix(aligner, table.single, inputs[0], second).comparison
        singles = _one_by_one(session, comparison, wanted(comparison))
        _write(outputs, ([align_dipeptides(pair, table)] for pair in singles), comparison.sides)
        return

    # Progress counts the pairs here, and not the cells of each batch.
    options: Any = {
        "overhangs": overhangs,
        "ties": "high" if other_methods else ties,
        "progress": None,
    }
    job = prepare(aligner, inputs[0], second, replace(session.options, **options))
    if hmm is not None:
        model = PairHMM(job.comparison.scheme.matrix, delta=delta, epsilon=epsilon, tau=tau)
        singles = _one_by_one(session, job.comparison, wanted(job.comparison))
        _write_by_hmm(outputs, model, hmm, singles, job.comparison.sides)
        return

    alignments: Iterable[Sequence[Alignment]]
    if gap_cost is not None:
        from gpualign.pairwise.general_gaps import align_general

        singles = _one_by_one(session, job.comparison, wanted(job.comparison))
        alignments = ([align_general(pair, gap_cost)] for pair in singles)
    elif alternatives is not None:
        from gpualign.pairwise.waterman_eggert import local_alignments

        singles = _one_by_one(session, job.comparison, wanted(job.comparison))
        alignments = (list(local_alignments(pair, alternatives)) for pair in singles)
    else:
        if job.comparison.ends.takes_both_whole:
            session.ignore("overhangs", because="on a global alignment, which shows all its gaps")
        alignments = _best_alignments(session, job, wanted(job.comparison))
    _write(outputs, alignments, job.comparison.sides, job.options.both_strands)
