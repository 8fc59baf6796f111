"""The distance matrices of Nexus, MEGA, EMBOSS and Clustal, which say what they hold."""

import re

from gpualign._util.text.source import decoded
from gpualign._util.text.tables import CellRows
from gpualign.errors import InputError
from gpualign.readers import nexus
from gpualign.readers.distance_layouts import Shape, filled
from gpualign.readers.formats import mega_parts, mega_setting
from gpualign.readers.value_kinds import AsWritten

_PIM_ROW = r"\s*\d+: +(\S+)((?:\s+\S+)+)\s*"


def is_nexus(head: bytes) -> bool:
    """One that has sequences too is read for those."""
    blocks = set(re.findall(rb"(?i)\bbegin\s+(\w+)\s*;", head.lower()))
    is_of_distances = b"distances" in blocks and not blocks & {b"data", b"characters"}
    return is_of_distances and bool(re.match(rb"(?i)\s*#nexus\b", head))


def _is_on(settings: bytes, name: bytes) -> bool:
    is_off = nexus.setting(settings, b"no" + name) is not None
    return not is_off and (nexus.setting(settings, name) or b"").lower() != b"no"


def _interleaved_rows(matrix: tuple[int, bytes]) -> tuple[list[str], CellRows]:
    rows: dict[str, tuple[int, list[str]]] = {}
    for index, line in enumerate(matrix[1].split(b"\n"), matrix[0] - 1):
        if words := nexus.words_in(line):
            rows.setdefault(words[0], (index, []))[1].extend(words[1:])
    return list(rows), list(rows.values())


def read_nexus(label: str, lines: list[str]) -> AsWritten:
    text = nexus.without_comments("\n".join(lines).encode())
    taxa, blocks = (nexus.blocks_in(text, 1, (kind,)) for kind in (b"taxa", b"distances"))
    if len(blocks) != 1 or b"matrix" not in blocks[0]:
        raise InputError(f"{label} is a Nexus file without one DISTANCES block that has a MATRIX")
    commands = {**(taxa[0] if taxa else {}), **blocks[0]}
    settings = b" ".join(commands.get(word, (0, b""))[1] for word in (b"dimensions", b"format"))
    names = nexus.words_in(commands.get(b"taxlabels", (0, b""))[1])
    announced = nexus.setting(settings, b"ntax") or b""
    count = int(announced) if announced.isdigit() and len(announced) < 10 else len(names)
    part = (nexus.setting(settings, b"triangle") or b"lower").lower().decode("latin-1")
    shape = Shape(
        count, part if part in ("lower", "upper") else "square", _is_on(settings, b"diagonal")
    )
    has_labels, (line, matrix) = _is_on(settings, b"labels"), commands[b"matrix"]
    if nexus.setting(settings, b"interleave") is not None and _is_on(settings, b"interleave"):
        names, rows = _interleaved_rows(commands[b"matrix"])
    else:
        words, rows, labels, start = nexus.words_in(matrix), [], [], 0
        for row in range(min(count, len(words) + 1)):
            labels += words[start : start + has_labels]
            start, first = start + has_labels + len(shape.columns(row)), start + has_labels
            rows.append((line - 1 + row, words[first:start]))
        if start != len(words):
            raise InputError(f"{label} has a Nexus matrix that does not fit its {count:,} taxa")
        names = labels or names
    if not count or len(names) != count or len(rows) != count:
        raise InputError(f"{label} announces {count:,} taxa but names {len(names):,}")
    return AsWritten(filled(label, rows, shape), names, "distance")


def is_mega(head: bytes) -> bool:
    if not re.match(rb"(?i)\s*#mega\b", head):
        return False
    return mega_setting(mega_parts([(1, head)])[0], b"datatype") == b"distance"


def read_mega(label: str, lines: list[str]) -> AsWritten:
    _, content = mega_parts(list(enumerate(line.encode() for line in lines)))
    names = [decoded(text).strip()[1:] for _, text in content if text.lstrip().startswith(b"#")]
    rows = [(index, decoded(text).split()) for index, text in content if b"#" not in text]
    if len(rows) != len(names) - 1 or not rows:
        raise InputError(f"{label} names {len(names)} taxa but has {len(rows)} rows of distances")
    is_lower = len(rows[0][1]) <= len(rows[-1][1])
    rows = [(0, []), *rows] if is_lower else [*rows, (0, [])]
    return AsWritten(filled(label, rows), names, "distance")


def is_emboss(head: bytes) -> bool:
    return bool(re.match(rb"\s*Distance Matrix\s*\n\s*-{5,}\s*\n", head[:4096]))


def read_emboss(label: str, lines: list[str]) -> AsWritten:
    """Its values are for 100 sites. Each row ends with its name and its number."""
    rows: CellRows = []
    names: list[str] = []
    for index, line in enumerate(lines):
        cells = line.split()
        if not names and cells and cells == [str(k + 1) for k in range(len(cells))]:
            names = [""] * len(cells)
        elif names and cells and len(rows) < len(names):
            size = len(names) - len(rows)
            names[len(rows)] = " ".join(cells[size:-1])
            rows.append((index, cells[:size]))
    if not rows or len(rows) < len(names) or not all(names):
        raise InputError(f"{label} is a matrix of EMBOSS distmat that is cut short")
    return AsWritten(filled(label, rows, Shape(len(rows), "upper")), names, "distance")


def is_pim(head: bytes) -> bool:
    return bool(re.match(rb"(?:#.*\n|\s)*?#\s*Percent Identity\s+Matrix", head[:4096]))


def read_pim(label: str, lines: list[str]) -> AsWritten:
    """Clustal's percent identity matrix."""
    found = [(k, row) for k, line in enumerate(lines) if (row := re.fullmatch(_PIM_ROW, line))]
    if not found:
        raise InputError(f"{label} is a percent identity matrix with no rows")
    percentages = filled(label, [(index, row[2].split()) for index, row in found])
    return AsWritten(percentages, [row[1] for _, row in found], "identity")
