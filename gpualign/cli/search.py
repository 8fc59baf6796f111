"""The command that gives best hits, and the edges of a similarity network."""

from typing import Annotated, cast

import numpy as np
from typer import Option

from gpualign import plots
from gpualign.alignment import counted_columns
from gpualign.cli.inputs import read_inputs
from gpualign.cli.options import Dpi, Header, format_option, input_file, output_option
from gpualign.cli.outputs import outputs_in
from gpualign.cli.session import Selecting
from gpualign.plots.canvas import DEFAULT_DPI
from gpualign.search.searching import DEFAULT_RANKING, DEFAULT_TOP, NO_TARGETS, RankBy
from gpualign.writers.formats import HITS, PICTURE_FORMATS
from gpualign.writers.hit_tables import FIELDS, fields_in, hit_table


def search(
    session: Selecting,
    queries: Annotated[
        str, input_file("What to search with. Alone, its own pairs are listed once.", "QUERIES")
    ],
    targets: Annotated[str | None, input_file("What to search in.", "TARGETS")] = None,
    output: Annotated[
        list[str] | None, output_option(".tsv .m8 .csv .parquet, or .png .svg .pdf (a histogram)")
    ] = None,
    format_: Annotated[str | None, format_option(HITS.names)] = None,
    dpi: Dpi = DEFAULT_DPI,
    columns: Annotated[
        str, Option(help=f"Any of std, {', '.join(FIELDS)}; with commas.", metavar="LIST")
    ] = "std",
    header: Header = None,
    top: Annotated[
        int | None,
        Option(help="Hits for each query. Default: 10, or all that pass a threshold.", metavar="N"),
    ] = None,
    min_score: Annotated[
        float | None, Option(help="Keep hits with at least this raw score.")
    ] = None,
    max_evalue: Annotated[float | None, Option(help="Keep hits with at most this E-value.")] = None,
    min_identity: Annotated[
        float | None, Option(help="Keep hits with at least this pident.", metavar="PERCENT")
    ] = None,
    correct_composition: Annotated[
        bool,
        Option("--correct-composition", help="Discount biased composition in E-values. Advised."),
    ] = False,
    rank_by: Annotated[
        str, Option(help="score, or evalue, which differs once corrected.", metavar="NAME")
    ] = "score",
    reciprocal: Annotated[
        bool, Option("--reciprocal", help="Keep only the pairs that are each other's best hit.")
    ] = False,
) -> None:
    """The best targets of each query, in BLAST's 12 tabular columns. The default mode is local."""
    outputs, fields = outputs_in(HITS, output, format_, dpi), fields_in(columns)
    if not any(one.format in ("tsv", "csv") for one in outputs):
        session.ignore("header", because="without a table in text")
    if all(one.format in PICTURE_FORMATS for one in outputs):
        session.ignore("columns", because="on a picture")
    if not correct_composition:
        session.ignore(
            "rank_by", because="without --correct-composition, as E-values then follow the scores"
        )
    aligner, options = session.aligner(mode="local"), session.options
    first, *second = read_inputs(session, queries, targets)
    if top is None and {min_score, max_evalue, min_identity, options.min_coverage} == {None}:
        top = DEFAULT_TOP
    hits = aligner.search(
        first,
        second[0] if second else NO_TARGETS,
        top,
        min_score=min_score,
        max_evalue=max_evalue,
        min_identity=min_identity,
        correct_composition=correct_composition,
        rank_by=cast(RankBy, rank_by) if "rank_by" in session.given else DEFAULT_RANKING,
        reciprocal=reciprocal,
        both_strands=options.both_strands,
        min_coverage=options.min_coverage,
        coverage_of=options.coverage_of,
        progress=session.progress,
    )
    for one in outputs:
        if one.format in PICTURE_FORMATS:
            one.draw(plots.score_histogram(hits))
        else:
            one.write(hit_table(hits, fields, has_header=bool(header)))
    if reciprocal and len(hits):
        mean = 100 * np.mean(hits.alignments.identities / counted_columns(hits.alignments).clip(1))
        session.note(f"reciprocal best hits: {len(hits):,}, on average {mean:.2f} % identical")
