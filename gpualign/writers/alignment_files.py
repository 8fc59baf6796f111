"""Write pairwise alignments: EMBOSS's pair view, aligned FASTA, TSV, PAF, SAM and BLAST's table."""

import re
from collections.abc import Iterator
from typing import IO

from gpualign.alignment import Alignment, counts_of, marked_query_name, scheme_of, text_blocks
from gpualign.errors import warn
from gpualign.search.hits import Hits
from gpualign.sequences import Sequences
from gpualign.text.fasta import fasta_record
from gpualign.text.names import as_word, as_words
from gpualign.text.tables import text_cell
from gpualign.version import __version__

ALIGNMENT_FORMATS = ("pair", "fasta", "tsv", "paf", "sam")
_TSV_COLUMNS = (
    "query", "target", "score", "identities", "length", "percent_identity",
    "query_start", "query_end", "target_start", "target_end", "cigar",
)  # fmt: skip
_NOT_IN_SAM_REFERENCES = r"""[^!-~]|[\\,"'`()\[\]{}<>]|^[*=]"""
_UNMAPPED, _REVERSED, _SECONDARY = 4, 16, 256
_RULE = "#" + "=" * 39


def _number(value: float) -> str:
    return str(value) if isinstance(value, int) else f"{value:.10g}"


def _pair_view(alignment: Alignment) -> str:
    scheme = scheme_of(alignment)
    names = as_word(marked_query_name(alignment)), as_word(alignment.target_name)
    counts = counts_of(alignment)
    figures = {
        "Identity": counts.identities,
        "Similarity": counts.similarities,
        "Gaps": counts.gaps,
    }
    header = {
        "Aligned_sequences": 2,
        "1": names[0],
        "2": names[1],
        "Matrix": as_word(scheme.matrix.name),
        "Gap_penalty": _number(scheme.gap_open),
        "Extend_penalty": _number(scheme.gap_extend),
        "Length": alignment.length,
        **{
            title: f"{n}/{counts.columns} ({counts.percent(n):4.1f}%)"
            for title, n in figures.items()
        },
        "Score": _number(alignment.score),
    }
    comments = [f"# {title}: {value}" for title, value in header.items()]
    lines = [_RULE, "#", *comments, "#", _RULE, "", *text_blocks(alignment, names, 20), ""]
    return "\n".join(lines) + "\n"


def _sign(alignment: Alignment) -> str:
    return "-" if alignment.strand < 0 else "+"


def _forward_range(alignment: Alignment) -> tuple[int, int]:
    """The query's range on the strand that it was given in."""
    if alignment.strand < 0:
        size = len(alignment.query)
        return size - alignment.query_end, size - alignment.query_start
    return alignment.query_start, alignment.query_end


def _tsv(alignment: Alignment, stranded: bool) -> str:
    cells = [
        text_cell(alignment.query_name, "\t"),
        text_cell(alignment.target_name, "\t"),
        _number(alignment.score),
        alignment.identities,
        alignment.length,
        f"{alignment.percent_identity:.2f}",
        *_forward_range(alignment),
        alignment.target_start,
        alignment.target_end,
        alignment.cigar,
    ]
    if stranded:
        cells.append(_sign(alignment))
    return "\t".join(map(str, cells)) + "\n"


def _tags(alignment: Alignment) -> list[str]:
    """AS must be whole, so a fractional score also goes in ZS."""
    tags = [f"AS:i:{round(alignment.score)}", f"NM:i:{alignment.length - alignment.identities}"]
    if not isinstance(alignment.score, int):
        tags.append(f"ZS:f:{_number(alignment.score)}")
    return tags


def _paf(alignment: Alignment) -> str:
    fields = (
        as_word(alignment.query_name),
        len(alignment.query),
        *_forward_range(alignment),
        _sign(alignment),
        as_word(alignment.target_name),
        len(alignment.target),
        alignment.target_start,
        alignment.target_end,
        alignment.identities,
        alignment.length,
        255,
        *_tags(alignment),
        f"cg:Z:{alignment.cigar}",
    )
    return "\t".join(map(str, fields)) + "\n"


def _sam(alignment: Alignment, reference: str, secondary: bool) -> str:
    name = re.sub(r"[^!-?A-~]", "_", alignment.query_name)[:254]
    clips = alignment.query_start, len(alignment.query) - alignment.query_end
    before, after = (f"{clip}S" if clip else "" for clip in clips)
    flags = (_SECONDARY if secondary else 0) | (_REVERSED if alignment.strand < 0 else 0)
    place = flags, reference, alignment.target_start + 1, 255, before + alignment.cigar + after
    if alignment.gaps == alignment.length:
        place = flags | _UNMAPPED, "*", 0, 0, "*"
    residues = scheme_of(alignment).same_letter(alignment.query).replace("*", "X") or "*"
    return "\t".join(map(str, (name, *place, "*", 0, 0, residues, "*", *_tags(alignment)))) + "\n"


def _fasta(alignment: Alignment) -> str:
    query = fasta_record(marked_query_name(alignment), alignment.query_aligned)
    return query + fasta_record(alignment.target_name, alignment.target_aligned)


class AlignmentWriter:
    """The header goes out with the first alignment, so that an early error leaves no output."""

    def __init__(self, file: IO[bytes], format_: str, targets: Sequences, stranded: bool) -> None:
        self.file = file
        self.format = format_
        self.stranded = stranded
        self.header = ""
        self.placed: set[str] = set()
        if format_ == "pair":
            self.header = (
                f"{'#' * 40}\n# Program: gpualign\n# Align_format: srspair\n{'#' * 40}\n\n"
            )
        elif format_ == "tsv":
            titles = [*_TSV_COLUMNS, "strand"] if stranded else _TSV_COLUMNS
            self.header = "\t".join(titles) + "\n"
        elif format_ == "sam":
            legal = as_words([re.sub(_NOT_IN_SAM_REFERENCES, "_", name) for name in targets.names])
            self.references = dict(zip(targets.names, legal, strict=True))
            lines = [
                f"@SQ\tSN:{name}\tLN:{size}\n"
                for name, size in zip(legal, targets.lengths, strict=True)
                if size
            ]
            self.header = (
                f"@HD\tVN:1.6\tSO:unsorted\n{''.join(lines)}@PG\tID:gpualign\tVN:{__version__}\n"
            )

    def _put(self, text: str) -> None:
        self.file.write((self.header + text).encode())
        self.header = ""

    def write(self, alignment: Alignment) -> None:
        if self.format == "pair" and not alignment.length:
            warn("the pair view cannot hold empty alignments; --format tsv lists those pairs too")
        elif self.format == "sam":  # a query has one primary line
            reference = self.references[alignment.target_name]
            self._put(_sam(alignment, reference, alignment.query_name in self.placed))
            self.placed.add(alignment.query_name)
        elif self.format == "tsv":
            self._put(_tsv(alignment, self.stranded))
        else:
            self._put({"pair": _pair_view, "fasta": _fasta, "paf": _paf}[self.format](alignment))

    def finish(self) -> None:
        self._put(f"#{'-' * 39}\n" * 2 if self.format == "pair" else "")


def blast_table(hits: Hits) -> Iterator[str]:
    """Positions are 1-based; on the minus strand the target's run backwards, as in BLAST."""
    for k, (alignment, cigar) in enumerate(
        zip(hits.alignments, hits.alignments.cigars, strict=True)
    ):
        start, end = _forward_range(alignment)
        target = alignment.target_start + 1, alignment.target_end
        if alignment.strand < 0:
            target = target[::-1]
        evalue, bits = hits.evalues[k], hits.bit_scores[k]
        fields = (
            as_word(alignment.query_name),
            as_word(alignment.target_name),
            f"{alignment.percent_identity:.3f}",
            alignment.length,
            alignment.length - alignment.gaps - alignment.identities,
            len(re.findall("[ID]", cigar)),
            start + 1,
            end,
            *target,
            f"{evalue:.3g}",
            f"{bits:.1f}" if hits.statistics else _number(alignment.score),
        )
        yield "\t".join(map(str, fields)) + "\n"
