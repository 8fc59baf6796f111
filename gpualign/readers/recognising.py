"""Tell a file's format from its start, for every command. The certain signs come first."""

import re
from collections.abc import Callable
from typing import NamedTuple

from gpualign._util.text.source import decoded
from gpualign._util.text.tables import find_delimiter
from gpualign.errors import InputError
from gpualign.readers import distance_blocks as blocks
from gpualign.readers import distance_layouts as layouts
from gpualign.readers import formats, nexus, phylip, plain_lines
from gpualign.readers.records import Lines, Reading, Records
from gpualign.readers.sequence_tables import read_table
from gpualign.readers.value_kinds import AsWritten

_MOST_TITLE_LINES = 50
_LONGEST_SAMPLE = 1 << 16


class Format(NamedTuple):
    """`opening` finds its first line, and `marker` occurs once in each record."""

    opening: bytes
    marker: bytes
    parse: Callable[[Lines, Records], None] | None
    read_distances: Callable[[str, list[str]], AsWritten] | None = None


FASTA = Format(rb"[ \t]*>", b"\n>", None)
_FASTQ = Format(rb"@.*\n(?:[^>@+\n].*\n|\n){0,20000}?(?:\+|\Z)", b"\n+", formats.read_fastq)
FLAT = Format(rb"LOCUS {2,}\S|ID {3}\S", b"\n//", formats.read_flat_file)
_BLOCKS = Format(
    rb"CLUSTAL\b|# STOCKHOLM|(?:MUSCLE|PROBCONS|Kalign|MSAPROBS).* alignment",
    b"",
    formats.read_interleaved_blocks,
)
_PHYLIP = Format(phylip.HEADER + rb"\n", b"", phylip.read_phylip)
_NEXUS = Format(rb"(?i:[ \t]*#nexus\b)", b"", nexus.read_nexus)
_MEGA = Format(rb"(?i:[ \t]*#mega\b)", b"", formats.read_mega)
_MSF = Format(rb"PileUp\b|!![AN]A_MULTIPLE|.{0,500}\bMSF: *\d+ +Type:", b"", formats.read_msf)
# A type and a name, a description that is no line of residues, and residues that end in a star.
_PIR = Format(
    rb">(?:P1|F1|D1|DL|DC|RL|RC|N1|N3|XX);.*\n(?![A-Z]{30,}\n)(?!>).*\n[^>*]*\*",
    b"\n>",
    formats.read_pir,
)
TABLE = Format(b"", b"", read_table)
_PLAIN = Format(b"", b"", plain_lines.read_plain)
_RECOGNISED = FASTA, _FASTQ, FLAT, _BLOCKS, _PHYLIP, _NEXUS, _MEGA, _MSF
_NAMED = {
    **dict.fromkeys(("fasta", "a2m", "a3m"), FASTA),
    **dict.fromkeys(("genbank", "embl", "swiss"), FLAT),
    **dict.fromkeys(("clustal", "stockholm"), _BLOCKS),
    **dict.fromkeys(("phylip", "phylip-interleaved", "phylip-sequential"), _PHYLIP),
    **dict.fromkeys(("table", "csv", "tsv"), TABLE),
    "fastq": _FASTQ,
    "nexus": _NEXUS,
    "msf": _MSF,
    "mega": _MEGA,
    "pir": _PIR._replace(opening=rb">\w\w;"),
    "lines": Format(b"", b"", plain_lines.read_sequence_lines),
    "bare": Format(b"", b"", plain_lines.read_bare),
}
# Each is matched at the start of a file that is none of the above.
_REFUSED = {
    rb"@(?:HD|SQ|RG|PG)\t|[^\t\n]+\t\d+\t[^\t\n]+\t\d+\t\d+\t(?:\*|(?:\d+[MIDNSHP=X])+)\t": (
        "a SAM file; convert it with `samtools fasta`"
    ),
    rb"H\tVN:Z:|S\t[^\t\n]+\t\S+.*\n[SLPW]\t": "a GFA graph; convert it with `gfatools gfa2fa`",
    rb"##fileformat=VCF": "a VCF file of variants; `bcftools consensus` makes sequences of them",
    rb"HMMER\d": "a HMMER profile, which holds no sequences",
    rb"([#%])\S+\n(?:[A-Za-z*.~-]+\n+)+\1\S+\n": "in GDE format; convert it to FASTA",
    rb"(?:;.*\n)+[^>;\s]+\n(?:[A-Za-z*-]+\n)*[A-Za-z*-]*[12]\s*(?:;|\Z)": (
        "in IntelliGenetics format; convert it to FASTA"
    ),
    rb"(?i:<\?xml|<!doctype|<html)": "XML or a web page; save the sequences as FASTA",
    rb"[\[{]\s*[{\"]": "JSON; save the sequences as FASTA or CSV",
    rb"\([^\n]*[,:]": "a Newick tree, which holds no sequences",
}


def _start_of(kind: Format, head: bytes) -> int | None:
    found = re.search(b"^(?:%s)" % kind.opening, head, re.MULTILINE)
    return found.start() if found else None


def _are_rows_with_signs(text: bytes) -> bool:
    """Whether what opens as FASTQ does is rows with several cells, where residues should stand."""
    header, *residues = text.partition(b"\n+")[0].removesuffix(b"\n").split(b"\n")
    is_empty_record = text.startswith(header + b"\n\n+")
    cells = [line.strip() for line in residues if line.strip()] or [header]
    return not is_empty_record and any(re.search(rb"[,\t; ]", line) for line in cells)


def _by_opening(head: bytes) -> tuple[Format, int] | None:
    kind, start = None, len(head)
    for candidate in _RECOGNISED:
        if (found := _start_of(candidate, head)) is not None and found < start:
            kind, start = candidate, found
        if start == 0:
            break
    if kind is FASTA and re.match(_PIR.opening, head[start:]):
        return _PIR, start
    # A ruler of position numbers is no PHYLIP header, nor is a table's row "@name,ACGT" FASTQ.
    if kind is _PHYLIP and not re.match(rb".*\n\s*\S.*[A-Za-z-]", head[start:]):
        return None
    if kind is _FASTQ and _are_rows_with_signs(head[start:]):
        return None
    if kind is FASTA or (kind and head.count(b"\n", 0, start) < _MOST_TITLE_LINES):
        return kind, start
    return None


def _of_distances(head: bytes) -> Format | None:
    for is_of_it, kind, read in (
        (layouts.is_phylip, _PLAIN, layouts.read_phylip_distances),
        (blocks.is_mega, _MEGA, blocks.read_mega),
        (blocks.is_nexus, _NEXUS, blocks.read_nexus),
        (blocks.is_emboss, _PLAIN, blocks.read_emboss),
        (blocks.is_pim, _PLAIN, blocks.read_pim),
    ):
        if is_of_it(head):
            return kind._replace(read_distances=read)
    return None


def _are_rows_with_arrows(head: bytes, start: int) -> bool:
    """Whether names in a table begin with ">": titles stand above, and no residues below."""
    lines = [decoded(line) for line in head[:_LONGEST_SAMPLE].split(b"\n")[:-1] if line.strip()]
    above = head[:start].strip().count(b"\n") + 1
    is_all_headers = all(line.lstrip().startswith(">") for line in lines[above:])
    return bool(
        head[:start].strip()
        and is_all_headers
        and find_delimiter(lines[:above])
        and find_delimiter(lines)
    )


def recognise(label: str, head: bytes, reading: Reading) -> tuple[Format, int]:
    """The format, and where its first record starts."""
    if reading.input_format is not None:
        kind = _NAMED[reading.input_format]
        if (start := _start_of(kind, head)) is None:
            raise InputError(f"{label} does not start as the format {reading.input_format} does")
        return kind, start
    if kind_of_distances := _of_distances(head):
        return kind_of_distances, 0
    found = _by_opening(head)
    if found and found[0] is FASTA and _are_rows_with_arrows(head, found[1]):
        return TABLE, 0
    if found is None or (found[0] is _FASTQ and b"\n+" not in head):
        for opening, what in _REFUSED.items():
            if re.match(opening, head.lstrip()):
                raise InputError(f"{label} is {what}")
    if found:
        return found
    lines = [
        decoded(line[:10_000])
        for line in head.split(b"\n", 200)[:200]
        if not re.match(rb";[^;]*$", line)
    ]
    # Position numbers, set off by a tab, do not make a table of one wrapped sequence.
    wrapped = re.match(rb"\s*1\t[A-Za-z \t]{9,}\n\s*\d+1\t", head)
    is_quoted = sum(line.startswith('"') and '" "' in line for line in lines) > len(lines) // 2
    is_table = (find_delimiter(lines) and not wrapped) or is_quoted or reading.column is not None
    return (TABLE if is_table else _PLAIN), 0
