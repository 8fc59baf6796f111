"""Write pairwise alignments: EMBOSS's pair view, aligned FASTA, TSV, PAF, SAM and BLAST's table."""

import re
from collections.abc import Iterator
from typing import IO

from gpualign.alignment import Alignment, scheme_of, text_blocks
from gpualign.errors import warn
from gpualign.search.hits import Hits
from gpualign.sequences import Sequences
from gpualign.text.fasta import fasta_record
from gpualign.text.names import as_word, as_words
from gpualign.text.tables import text_cell
from gpualign.version import __version__

ALIGNMENT_FORMATS = ("pair", "fasta", "tsv", "paf", "sam")
_TSV_COLUMNS = (
    "query_name", "target_name", "score", "identities", "length", "percent_identity",
    "query_start", "query_end", "target_start", "target_end", "cigar",
)  # fmt: skip
_NOT_IN_SAM_REFERENCES = r"""[^!-~]|[\\,"'`()\[\]{}<>]|^[*=]"""
_RULE = "#" + "=" * 39


def _number(value: float) -> str:
    return str(value) if isinstance(value, int) else f"{value:.10g}"


def _pair_view(alignment: Alignment) -> str:
    scheme, length = scheme_of(alignment), alignment.length
    names = as_word(alignment.query_name), as_word(alignment.target_name)
    counts = {
        "Identity": alignment.identities,
        "Similarity": alignment.similarities,
        "Gaps": alignment.gaps,
    }
    header = {
        "Aligned_sequences": 2,
        "1": names[0],
        "2": names[1],
        "Matrix": as_word(scheme.matrix.name),
        "Gap_penalty": _number(scheme.gap_open),
        "Extend_penalty": _number(scheme.gap_extend),
        "Length": length,
        **{
            title: f"{n}/{length} ({100 * n / max(1, length):4.1f}%)" for title, n in counts.items()
        },
        "Score": _number(alignment.score),
    }
    comments = [f"# {title}: {value}" for title, value in header.items()]
    lines = [_RULE, "#", *comments, "#", _RULE, "", *text_blocks(alignment, names, 20), ""]
    return "\n".join(lines) + "\n"


def _tsv(alignment: Alignment) -> str:
    cells = (getattr(alignment, column) for column in _TSV_COLUMNS)
    texts = [text_cell(cell, "\t") if isinstance(cell, str) else _number(cell) for cell in cells]
    texts[_TSV_COLUMNS.index("percent_identity")] = f"{alignment.percent_identity:.2f}"
    return "\t".join(texts) + "\n"


def _tags(alignment: Alignment) -> list[str]:
    """AS must be whole, so a fractional score also goes in ZS."""
    exact = [f"ZS:f:{_number(alignment.score)}"] * (not isinstance(alignment.score, int))
    return [
        f"AS:i:{round(alignment.score)}",
        f"NM:i:{alignment.length - alignment.identities}",
        *exact,
    ]


def _paf(alignment: Alignment) -> str:
    fields = (
        as_word(alignment.query_name),
        len(alignment.query),
        alignment.query_start,
        alignment.query_end,
        "+",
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
    before, after = (f"{clip}S" * (clip > 0) for clip in clips)
    place = (
        256 * secondary,
        reference,
        alignment.target_start + 1,
        255,
        before + alignment.cigar + after,
    )
    if alignment.gaps == alignment.length:
        place = place[0] | 4, "*", 0, 0, "*"
    residues = scheme_of(alignment).same_letter(alignment.query).replace("*", "X") or "*"
    return "\t".join(map(str, (name, *place, "*", 0, 0, residues, "*", *_tags(alignment)))) + "\n"


def _fasta(alignment: Alignment) -> str:
    query = fasta_record(alignment.query_name, alignment.query_aligned)
    return query + fasta_record(alignment.target_name, alignment.target_aligned)


class AlignmentWriter:
    """The header goes out with the first alignment, so that an early error leaves no output."""

    def __init__(self, file: IO[bytes], format_: str, targets: Sequences) -> None:
        self.file, self.format, self.header = file, format_, ""
        self.placed: set[str] = set()
        if format_ == "pair":
            self.header = (
                f"{'#' * 40}\n# Program: gpualign\n# Align_format: srspair\n{'#' * 40}\n\n"
            )
        elif format_ == "tsv":
            self.header = "\t".join(column.removesuffix("_name") for column in _TSV_COLUMNS) + "\n"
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
            self._put(
                _sam(
                    alignment,
                    self.references[alignment.target_name],
                    alignment.query_name in self.placed,
                )
            )
            self.placed.add(alignment.query_name)
        else:
            self._put(
                {"pair": _pair_view, "fasta": _fasta, "tsv": _tsv, "paf": _paf}[self.format](
                    alignment
                )
            )

    def finish(self) -> None:
        self._put(f"#{'-' * 39}\n" * 2 * (self.format == "pair"))


def blast_table(hits: Hits) -> Iterator[str]:
    """Positions are 1-based; on the minus strand the target's run backwards, as in BLAST."""
    for k, (alignment, cigar) in enumerate(
        zip(hits.alignments, hits.alignments.cigars, strict=True)
    ):
        query = alignment.query_start + 1, alignment.query_end
        target = alignment.target_start + 1, alignment.target_end
        if hits.strands[k] < 0:
            size = len(alignment.query) + 1
            query, target = (size - query[1], size - query[0]), target[::-1]
        evalue, bits = hits.evalues[k], hits.bit_scores[k]
        fields = (
            as_word(alignment.query_name),
            as_word(alignment.target_name),
            f"{alignment.percent_identity:.3f}",
            alignment.length,
            alignment.length - alignment.gaps - alignment.identities,
            len(re.findall("[ID]", cigar)),
            *query,
            *target,
            f"{evalue:.3g}",
            f"{bits:.1f}" if hits.statistics else _number(alignment.score),
        )
        yield "\t".join(map(str, fields)) + "\n"
