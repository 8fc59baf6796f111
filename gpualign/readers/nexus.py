"""A Nexus file's blocks, and the matrix of its DATA or CHARACTERS block."""

import re

from gpualign._util.text.source import decoded
from gpualign.errors import InputError
from gpualign.readers.formats import filled_dittos
from gpualign.readers.records import Lines, Records
from gpualign.residues.alphabets import BASES_OF_CODE

_WORD = re.compile(rb"'(?:[^']|'')*'|(?:[{(][^})]*[})]|[^\s{(])+")
_COMMAND = re.compile(rb"(?:'[^'\n]*'|[^;])*+;?")
_STATES = re.compile(rb"[{(]([^})]*)[})]")
_CODE_OF_BASES = {frozenset(bases): code for code, bases in BASES_OF_CODE.items()}
_NUCLEIC_TYPES = {b"dna", b"rna", b"nucleotide"}
_Commands = dict[bytes, tuple[int, bytes]]  # a block's, by their first word: the line, and the rest


def _unquoted(word: bytes) -> bytes:
    return word[1:-1].replace(b"''", b"'") if word.startswith(b"'") else word


def words_in(text: bytes) -> list[str]:
    return [decoded(_unquoted(word)) for word in _WORD.findall(text)]


def without_comments(text: bytes) -> bytes:
    """They may nest, and stand anywhere but in quotes. Lines keep their numbers."""
    kept, depth = [], 0
    for piece in re.findall(rb"'[^'\n]*'|[\[\]]|[^\[\]']+|'", text):
        if depth and piece.startswith(b"'"):  # within a comment, it is only an apostrophe
            depth = max(0, depth + piece.count(b"[") - piece.count(b"]"))
        elif piece == b"[":
            depth += 1
        elif depth:
            depth -= piece == b"]"
            kept.append(b"\n" * piece.count(b"\n"))
        else:
            kept.append(piece)
    return b"".join(kept)


def blocks_in(text: bytes, line: int, kinds: tuple[bytes, ...]) -> list[_Commands]:
    blocks: list[_Commands] = []
    is_inside = False
    for command in _COMMAND.findall(re.sub(rb"(?i)#nexus", b"", text, count=1)):
        if opening := re.match(rb"\s*(\w+)", command):
            word, rest = opening[1].lower(), command[opening.end() :].removesuffix(b";")
            if word in (b"begin", b"end", b"endblock"):
                is_inside = rest.strip().lower() in kinds
                blocks += [{}] * is_inside
            elif is_inside:
                blocks[-1][word] = line + opening[0].count(b"\n"), rest
        line += command.count(b"\n")
    return blocks


def _commands(label: str, text: bytes, line: int) -> _Commands:
    blocks = blocks_in(text, line, (b"data", b"characters"))
    if len(blocks) > 1:
        raise InputError(f"{label} is a Nexus file with several matrices; give one")
    if not blocks or b"matrix" not in blocks[0]:
        raise InputError(f"{label} is a Nexus file with no DATA or CHARACTERS block")
    return blocks[0]


def setting(settings: bytes, name: bytes) -> bytes | None:
    """Its value; empty if it has none, and None if it is not there."""
    found = re.search(
        rb"""(?i)\b%s\b(?:\s*=\s*["']?(\w+\s*\([^)]*\)|[^\s"']+))?""" % name, settings
    )
    return found and (found[1] or b"")


def _letter_for(states: re.Match[bytes], is_nucleic: bool) -> bytes:
    letters = re.sub(rb"[\s,]", b"", states[1]).upper().decode("latin-1")
    if len(letters) == 1:
        return letters.encode("latin-1")
    return (
        _CODE_OF_BASES.get(frozenset(letters.replace("U", "T")), "N").encode()
        if is_nucleic
        else b"X"
    )


def _rows(
    matrix: tuple[int, bytes], columns: int, is_interleaved: bool, is_nucleic: bool
) -> list[tuple[int, bytes, bytearray]]:
    """Each with its first line and its name. Unless interleaved, a row goes on until it is full."""
    rows: list[tuple[int, bytes, bytearray]] = []
    by_name: dict[bytes, bytearray] = {}
    row = None
    for number, line in enumerate(matrix[1].split(b"\n"), matrix[0]):
        if is_interleaved:
            row = None
        for word in _WORD.findall(line):
            if row is not None and (is_interleaved or len(row) < columns):
                row += _STATES.sub(lambda states: _letter_for(states, is_nucleic), word)
                continue
            name = _unquoted(word)
            if not is_interleaved or name not in by_name:
                by_name[name] = bytearray()
                rows.append((number, name, by_name[name]))
            row = by_name[name]
    return rows


def read_nexus(lines: Lines, records: Records) -> None:
    label = records.label
    commands = _commands(
        label, without_comments(b"\n".join(text for _, text in lines)), lines[0][0]
    )
    settings = b" ".join(commands.get(word, (0, b""))[1] for word in (b"dimensions", b"format"))
    declared = (setting(settings, b"datatype") or b"dna").lower()
    kinds = set(re.findall(rb"[a-z]+", declared)) - {b"mixed"}
    if not kinds <= {*_NUCLEIC_TYPES, b"protein"}:
        raise InputError(
            f"{label} is a Nexus file of {declared.decode('latin-1')} data, not of sequences"
        )
    for unusual in b"transpose", b"nolabels":
        if setting(settings, unusual) is not None:
            raise InputError(f"{label} is a Nexus file with {unusual.decode()}; save it without")
    columns, taxa = (setting(settings, name) or b"" for name in (b"nchar", b"ntax"))
    if not columns.isdigit() or len(columns) > 9:
        raise InputError(f"{label} cannot be read as Nexus: it gives no NCHAR")
    interleave = setting(settings, b"interleaved?")
    is_interleaved = interleave is not None and interleave.lower() != b"no"
    rows = _rows(commands[b"matrix"], int(columns), is_interleaved, kinds <= _NUCLEIC_TYPES)
    for number, name, row in rows:
        if len(row) != int(columns):
            raise records.error(
                number, f"the Nexus row has {len(row):,} of {int(columns):,} columns", name
            )
    if not rows or (taxa.isdigit() and taxa.lstrip(b"0") != b"%d" % len(rows)):
        raise InputError(
            f"{label} announces {taxa.decode('latin-1')} Nexus rows but has {len(rows)}"
        )

    texts = [bytes(row) for _, _, row in rows]
    if ditto := setting(settings, b"matchchar"):
        texts = filled_dittos(texts, ditto[:1])
    gap, missing = (setting(settings, name) or b"" for name in (b"gap", b"missing"))
    records.whole_names = True
    for (number, name, _), text in zip(rows, texts, strict=True):
        if gap:
            text = text.replace(gap[:1], b"-")
        if missing and not missing[:1].isalpha():
            text = text.replace(missing[:1], b"?")
        records.add_lines(name, [(number, text)])
