"""PHYLIP alignments, whose layout the file does not state."""

import re
from itertools import product

from gpualign._util.checks import as_option
from gpualign._util.text.names import STRICT_PHYLIP_NAME
from gpualign.errors import InputError, warn
from gpualign.readers.formats import filled_dittos
from gpualign.readers.records import Lines, Records
from gpualign.sequences import BLANKS

HEADER = rb"[ \t]*\d{1,9}[ \t]+\d{1,9}[ \tIiSs]*"

_NamedLines = list[tuple[bytes, Lines]]


def _letters(row: Lines) -> bytes:
    return b"".join(text for _, text in row).translate(None, BLANKS + b"0123456789")


def _rows(
    lines: Lines, rows: int, columns: int, strict: bool, interleaved: bool
) -> _NamedLines | None:
    """The rows under one reading of the layout, or None if their lengths do not come out right."""
    found: _NamedLines = []
    lengths: list[int] = []
    for k, (number, text) in enumerate(lines):
        if (k < rows) if interleaved else (not lengths or lengths[-1] >= columns):
            cut = (
                STRICT_PHYLIP_NAME if strict else text.index(text.split()[0]) + len(text.split()[0])
            )
            found.append((text[:cut], []))
            lengths.append(0)
            text = b" " * cut + text[cut:]
        row = k % rows if interleaved else -1
        found[row][1].append((number, text))
        lengths[row] += len(_letters([(number, text)]))
        if lengths[row] > columns:
            return None
    return found if len(found) == rows and set(lengths) == {columns} else None


def _meaning(rows: _NamedLines) -> list[tuple[bytes, bytes]]:
    return [(name.strip(), _letters(row)) for name, row in rows]


def _has_level_names(rows: _NamedLines) -> bool:
    return len({name[:1].isspace() for name, _ in rows}) == 1


def _likeliest(readings: dict[bool, _NamedLines], records: Records) -> _NamedLines:
    """`readings` has what reading it as interleaved gives, or as sequential, or both."""
    first, *others = readings.values()
    if not others or _meaning(first) == _meaning(others[0]):
        return first
    if _has_level_names(first) != _has_level_names(others[0]):
        return first if _has_level_names(first) else others[0]
    interleaved = readings[True]
    last_name_line, second_block = interleaved[-1][1][0][0], interleaved[0][1][1:2]
    if not second_block or second_block[0][0] == last_name_line + 1:  # no blank line parts them
        warn(
            f"{records.label} was read as interleaved PHYLIP, but could also be sequential; "
            f"if it is, use {as_option('input_format', 'phylip-sequential')}"
        )
    return interleaved


def read_phylip(lines: Lines, records: Records) -> None:
    (number, header), *content = [line for line in lines if line[1].strip()]
    if not re.fullmatch(HEADER, header):
        raise records.error(number, "PHYLIP starts with the numbers of rows and columns")
    rows, columns = map(int, re.findall(rb"\d+", header))
    if repeats := sum(text.split() == header.split() for _, text in content):
        raise InputError(
            f"{records.label} holds {repeats + 1} PHYLIP data sets, as seqboot writes them; "
            "give one at a time"
        )
    layouts = {"phylip-interleaved": [True], "phylip-sequential": [False]}.get(
        records.reading.input_format or "", [False] if b"S" in header.upper() else [True, False]
    )
    readings: dict[bool, _NamedLines] = {}
    for strict, interleaved in product((False, True), layouts):
        if rows and (found := _rows(content, rows, columns, strict, interleaved)):
            readings.setdefault(interleaved, found)
    if not readings:
        problem = f"the PHYLIP file does not hold {rows} rows of {columns} columns"
        raise records.error(number, problem)

    records.whole_names = True
    found = _likeliest(readings, records)
    texts = [_letters(row) for _, row in found]
    if b"." not in texts[0] and any(b"." in text for text in texts):
        warn(f"{records.label}: dots were read as PHYLIP means them, 'as in the first row'")
        filled = zip(found, filled_dittos(texts, b"."), strict=True)
        found = [(name, [(row[0][0], text)]) for (name, row), text in filled]
    for name, row in found:
        records.add_lines(name.strip(), row)
