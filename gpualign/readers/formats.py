"""Find the records in each sequence format other than FASTA.

These take only names and residues. They are ours, not Biopython's, because every error must name
its line, and because edited files that its parsers refuse must still be read.
"""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import count

from gpualign.errors import InputError, warn
from gpualign.readers.records import Records
from gpualign.sequences import BLANKS
from gpualign.text.source import decoded
from gpualign.text.tables import cells_of, find_delimiter

Lines = list[tuple[int, bytes]]

_SEQUENCE_TITLE = re.compile(
    r"(.*[ _.-])?(seq|sequences?|sequenz|s[eé]quence|residues)([ _]?\(.*\)|[ _](aa|nt))?"
)
_LOOSE_SEQUENCE_TITLE = re.compile(r"peptides?|protein|dna|rna|aa|cds|cdr3(_aa)?")
_NAME_TITLE = re.compile(r"(.*[ _.-])?(name|id|identifier|accession|entry|header|label)s?")


def _add(records: Records, header: bytes, lines: Lines) -> None:
    records.add(header, b"\n".join(text for _, text in lines), (number for number, _ in lines))


def _content(lines: Lines) -> Lines:
    return [
        (number, text)
        for number, text in lines
        if text.strip() and not text.startswith((b";", b"#"))
    ]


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
        _add(records, header[1:], body)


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
            _add(records, header, body or [])
            header = None
        elif body is not None:
            body.append((number, text))
        elif text.startswith((b"ORIGIN", b"SQ ")):
            body = []
        elif text.startswith((b"DEFINITION", b"DE ")):
            header += b" " + b"".join(text.split(None, 1)[1:])


def read_blocks(lines: Lines, records: Records) -> None:
    """Clustal and Stockholm: blocks of lines, each a name and a stretch of its row."""
    rows: dict[tuple[int, bytes, int], Lines] = {}
    alignment, in_block, records.expects_numbers = 0, Counter[bytes](), True
    for number, text in lines[1:]:
        if text.startswith((b"//", b"CLUSTAL ")) or not text.strip(b" \t*:."):
            alignment += bool(text.strip(b" \t*:."))
            in_block.clear()
        elif not text.startswith((b"#", b";")):
            name = text.split()[0]
            # ClustalW cuts long names, so one block may hold the same name twice.
            row = rows.setdefault((alignment, name, in_block[name]), [])
            row.append((number, text.replace(name, b" " * len(name), 1)))
            in_block[name] += 1
    for (_, name, _), row in rows.items():
        _add(records, name, row)


def _phylip_rows(
    lines: Lines, rows: int, columns: int, strict: bool, interleaved: bool
) -> list[tuple[bytes, Lines]] | None:
    """The rows under one reading of the layout, or None if their lengths do not come out right."""
    found: list[tuple[bytes, Lines]] = []
    lengths: list[int] = []
    for k, (number, text) in enumerate(lines):
        if (k < rows) if interleaved else (not lengths or lengths[-1] >= columns):
            cut = 10 if strict else text.index(text.split()[0]) + len(text.split()[0])
            found.append((text[:cut].strip(), []))
            lengths.append(0)
            text = b" " * cut + text[cut:]
        row = k % rows if interleaved else -1
        found[row][1].append((number, text))
        lengths[row] += len(text.translate(None, BLANKS + b"0123456789"))
    return found if len(found) == rows and set(lengths) == {columns} else None


def read_phylip(lines: Lines, records: Records) -> None:
    rows, columns = map(int, lines[0][1].split()[:2])
    records.whole_names, content = True, [line for line in lines[1:] if line[1].strip()]
    for strict, interleaved in ((False, True), (False, False), (True, True), (True, False)):
        if rows and (found := _phylip_rows(content, rows, columns, strict, interleaved)):
            for name, row in found:
                _add(records, name, row)
            return
    raise records.error(
        lines[0][0], f"the PHYLIP file does not hold {rows} rows of {columns} columns"
    )


def _titled_columns(cells: list[str]) -> tuple[int, int] | None:
    """The name and sequence columns, if these cells are a table's titles."""
    titles = [cell.lower().lstrip("#").strip() for cell in cells]
    names = [k for k, title in enumerate(titles) if _NAME_TITLE.fullmatch(title)]
    for pattern in (_SEQUENCE_TITLE, _LOOSE_SEQUENCE_TITLE):
        for k, title in enumerate(titles):
            # "PEPTIDE" is also a sequence and "seq" a name, so those need more to go on.
            sure = names or title == "sequence" or (k > 0 and pattern is _SEQUENCE_TITLE)
            if pattern.fullmatch(title) and sure and len(cells) > 1:
                others = [other for other in range(len(cells)) if other != k]
                return (names or [other for other in others if titles[other]] or others)[0], k
    return None


def _likeliest_columns(rows: list[list[str]]) -> tuple[int, int]:
    width = min(map(len, rows))

    def likeness(column: int) -> tuple[int, ...]:
        cells = [row[column] for row in rows]
        clean = sum(bool(re.fullmatch(r"[A-Z*\-. ]+|[a-z*\-. ]+", cell)) for cell in cells)
        return 2 * clean >= len(cells), column > 0, sum(map(len, cells))

    sequence = max(range(width), key=likeness)
    filled = (k for k in range(width) if k != sequence and any(row[k] for row in rows))
    return next(filled, int(sequence == 0)), sequence


def _table_rows(lines: Lines, records: Records) -> Iterator[tuple[int, list[str]]]:
    texts = [decoded(text) for _, text in lines]
    for index, cells in cells_of(texts, find_delimiter(texts) or "\t", records.label):
        yield lines[index][0], cells


def read_table(lines: Lines, records: Records) -> None:
    rows, records.whole_names = list(_table_rows(lines, records)), True
    titles = next(
        ((k, found) for k, (_, cells) in enumerate(rows[:20]) if (found := _titled_columns(cells))),
        None,
    )
    if titles:
        start, (name, sequence) = titles[0] + 1, titles[1]
    else:
        start = next((k for k, (_, cells) in enumerate(rows) if sum(map(bool, cells)) > 1), -1)
        if start < 0:
            raise InputError(
                f"{records.label} is a table, but no row has both a name and a sequence"
            )
        name, sequence = _likeliest_columns([cells for _, cells in rows[start:] if len(cells) > 1])
    if start > bool(titles):
        records.dropped["the text above the first record"] = None
    for number, cells in rows[start:]:
        if titles and cells == rows[start - 1][1]:
            continue  # the titles again, from joined files
        if len(cells) <= max(name, sequence):
            if cells[0].startswith(("#", ";")):
                continue
            raise records.error(number, f"this row has no column {max(name, sequence) + 1}")
        if re.fullmatch(r"[-+.,\deE]*\d", cells[sequence]):
            problem = f"{cells[sequence][:20]!r} is a number, not a sequence"
            raise records.error(number, problem, cells[name].encode())
        records.add(cells[name].encode(), cells[sequence].encode(), count(number))


def read_bare(lines: Lines, records: Records) -> None:
    if content := _content(lines):
        _add(records, b"", content)
        if len({len(text.strip()) for _, text in content[:-1]}) > 1 and not records.dropped:
            warn(
                f"{records.label} has no names, so its {len(content)} "
                "lines were read as one sequence"
            )
