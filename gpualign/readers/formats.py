"""Find the records of FASTQ, flat files, Clustal, Stockholm, MSF, PIR and MEGA.

These take only names and residues. They are ours, not Biopython's, because every error must name
its line, and because edited files that its parsers refuse must still be read.
"""

import re
from collections import Counter
from itertools import pairwise

import numpy as np

from gpualign.errors import InputError
from gpualign.readers.records import Lines, Records
from gpualign.sequences import BLANKS

# A title goes on to the first row or command, or if it is a command itself, to its semicolon.
_MEGA_MARKUP = re.compile(
    rb"""(?imx) \A\s*\#mega\b | ^title\b.*(?:\n(?![ \t]*[#!\[]).*)*
    | !(?:title|description)\b[^;]{0,9999}; | ![^;!]*; | \[[^\][]*\] | "[^"]*"
    """
)
_IN_NO_ROW = BLANKS + b"*:."  # of which a line of conservation is made


def read_fastq(lines: Lines, records: Records) -> None:
    remaining = iter(lines)
    for number, header in remaining:
        if not header.strip():
            continue
        if not header.startswith(b"@"):
            raise records.error(number, "a FASTQ record must start with '@'")
        body: Lines = []
        for line in remaining:
            if line[1].startswith(b"+"):
                break
            body.append(line)
        else:
            raise records.error(
                number, "the FASTQ record is cut short before its '+' line", header[1:]
            )
        owed = sum(len(text.strip()) for _, text in body)
        while owed > 0 and (quality := next(remaining, None)):
            owed -= len(quality[1].strip())
        if owed:
            problem = (
                "the FASTQ record is cut short, or its qualities are not as long as its sequence"
            )
            raise records.error(number, problem, header[1:])
        records.add_lines(header[1:], body)


def read_flat_file(lines: Lines, records: Records) -> None:
    """GenBank, EMBL and Swiss-Prot: a LOCUS or ID line, residues after ORIGIN or SQ, then //."""
    header: bytes | None = None
    body: Lines | None = None
    start, records.expects_numbers = 0, True
    for number, text in [*lines, (0, b"LOCUS ")]:
        if opening := re.match(rb"(?:LOCUS|ID)\s+([^\s;]*)", text):
            if header is not None:
                raise records.error(start, "the record is cut short: it has no closing //", header)
            start, header, body = number, opening[1], None
        elif header is None:
            continue
        elif text.startswith(b"//"):
            records.add_lines(header, body or [])
            header = None
        elif body is not None:
            body.append((number, text))
        elif text.startswith((b"ORIGIN", b"SQ ")):
            body = []
        elif text.startswith((b"DEFINITION", b"DE ")):
            header += b" " + b"".join(text.split(None, 1)[1:])


def read_interleaved_blocks(lines: Lines, records: Records) -> None:
    """Clustal and Stockholm: blocks of lines, each a name and a stretch of its row."""
    rows: dict[tuple[int, bytes, int], Lines] = {}
    alignment, in_block, records.expects_numbers = 0, Counter[bytes](), True
    for number, text in lines[1:]:
        if text.startswith((b"//", b"CLUSTAL ")) or not text.strip(_IN_NO_ROW):
            alignment += bool(text.strip(_IN_NO_ROW))
            in_block.clear()
        elif not text.startswith((b"#", b";")):
            name = text.split()[0]
            # ClustalW cuts long names, so one block may hold the same name twice.
            row = rows.setdefault((alignment, name, in_block[name]), [])
            row.append((number, text.replace(name, b" " * len(name), 1)))
            in_block[name] += 1
    if records.keep_gaps and (count := len({key[0] for key in rows})) > 1:
        raise InputError(f"{records.label} holds {count} alignments; give one at a time")
    for (_, name, _), row in rows.items():
        records.add_lines(name, row)


def read_msf(lines: Lines, records: Records) -> None:
    """A line for each name, then //, then blocks. A row may end before the others."""
    end = next((k for k, (_, text) in enumerate(lines) if text.strip() == b"//"), None)
    if end is None:
        raise InputError(f"{records.label} cannot be read as MSF: it has no line with '//'")
    declared = (re.search(rb"Name:\s*(\S+).*?Len:\s*(\d{1,9})", text) for _, text in lines[:end])
    lengths = {found[1]: int(found[2]) for found in declared if found}
    rows: dict[bytes, Lines] = {name: [] for name in lengths}
    for number, text in lines[end + 1 :]:
        name, *rest = text.split() or [b""]
        if name in rows and not (rest and all(map(bytes.isdigit, rest))):
            rows[name].append((number, text.replace(name, b" " * len(name), 1)))
        elif name and not b"".join([name, *rest]).isdigit():  # which would be a ruler
            raise records.error(
                number, "this row's name is not among those of the MSF header", name
            )
    widest = min(max(lengths.values(), default=0), sum(len(text) for _, text in lines))
    for name, row in rows.items():
        length = sum(len(text.translate(None, BLANKS)) for _, text in row)
        if length < lengths[name]:
            problem = f"the MSF row is cut short, at {length:,} of {lengths[name]:,} columns"
            raise records.error(row[-1][0] if row else lines[end][0], problem, name)
        records.add_lines(name, [*row, (lines[-1][0], b"-" * (widest - length))])


def read_pir(lines: Lines, records: Records) -> None:
    """A type and a name, a line of description, and residues up to a star. Remarks may follow."""
    starts = [k for k, (_, text) in enumerate(lines) if text.startswith(b">")]
    for start, stop in pairwise([*starts, len(lines)]):
        description = b"".join(text for _, text in lines[start + 1 : min(stop, start + 2)])
        header = lines[start][1].partition(b";")[2].strip() + b" " + description
        body = [(number, text.rstrip()) for number, text in lines[start + 2 : stop]]
        body = [line for line in body if line[1] and not re.match(rb"[A-Z];", line[1])]
        if not (body and body[-1][1].endswith(b"*")):
            raise records.error(lines[start][0], "the PIR record does not end in a *", header)
        records.add_lines(header, [*body[:-1], (body[-1][0], body[-1][1][:-1])])


def filled_dittos(rows: list[bytes], ditto: bytes) -> list[bytes]:
    """Rows of one length, with the sign for "as in the first row" replaced."""
    first = np.frombuffer(rows[0], np.uint8)
    codes = (np.frombuffer(row, np.uint8) for row in rows)
    return [np.where(row == ord(ditto), first, row).tobytes() for row in codes]


def mega_parts(lines: Lines) -> tuple[bytes, Lines]:
    """A MEGA file's commands, and its other lines without the comments."""
    text = b"\n".join(text for _, text in lines)
    commands = []

    def blanked(found: re.Match[bytes]) -> bytes:
        if found[0].startswith(b"!"):
            commands.append(found[0])
        return b"\n" * found[0].count(b"\n")

    text = re.sub(_MEGA_MARKUP, blanked, text)
    rest = [line for line in enumerate(text.split(b"\n"), lines[0][0]) if line[1].strip()]
    return b" ".join(commands), rest


def mega_setting(commands: bytes, names: bytes) -> bytes:
    found = re.search(rb"(?is)!format\b[^;]*?\b(?:%s)\s*=\s*([^\s;]+)" % names, commands)
    return found[1].lower() if found else b""


def read_mega(lines: Lines, records: Records) -> None:
    """Each row starts at `#name`, and goes on where that name comes again."""
    commands, content = mega_parts(lines)
    if mega_setting(commands, b"datatype") == b"distance":
        raise InputError(f"{records.label} is a MEGA file of distances, not of sequences")
    signs = [
        mega_setting(commands, names)[:1]
        for names in (b"identical|matchchar", b"indel", b"missing")
    ]
    given = [(sign, usual) for sign, usual in zip(signs, (b".", b"-", b"?"), strict=True) if sign]
    usual_signs = bytes.maketrans(*(b"".join(pair[k] for pair in given) for k in (0, 1)))
    rows: dict[bytes, Lines] = {}
    name = None
    for number, text in content:
        if opening := re.match(rb"\s*#(\S+)", text):
            name, text = opening[1], text[opening.end() :]
        if name is None:
            raise records.error(number, "a MEGA file's first sequence has no #name before it")
        rows.setdefault(name, []).append((number, text.translate(usual_signs)))
    texts = [b"".join(text for _, text in row).translate(None, BLANKS) for row in rows.values()]
    if any(b"." in text for text in texts):
        if len(set(map(len, texts))) > 1:
            raise InputError(f"{records.label}: the MEGA file has dots, but rows of unequal length")
        for (name, row), text in zip(rows.items(), filled_dittos(texts, b"."), strict=True):
            records.add_lines(name, [(row[0][0], text)])
        return
    for name, row in rows.items():
        records.add_lines(name, row)
