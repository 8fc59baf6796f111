"""Text with no headers: one wrapped sequence, or a sequence on each line."""

import re
from statistics import median

from gpualign._util.checks import as_option
from gpualign._util.text.source import decoded
from gpualign.errors import warn
from gpualign.readers.records import Lines, Records
from gpualign.readers.sequence_tables import is_title, read_rows_of_cells

_NARROWEST_WRAPPING = 40  # other than at a round ten
_WIDEST_UNEVEN_WRAPPING = 130
_UNEVENNESS = 1.25  # of lines that a proportional font fills


def _content(lines: Lines) -> Lines:
    return [line for line in lines if line[1].strip() and not line[1].startswith((b";", b"#"))]


def _are_columns(words: list[list[bytes]]) -> bool:
    """Whether blanks part a table's cells. No block of a sequence is longer than the first."""
    if len(words) < 2 or len(set(map(len, words[1:]))) > 1 or len(words[1]) < 2:
        return False
    if len(words[1]) - len(words[0]) not in (0, 1):  # the titles may lack the first
        return False
    if b"sequence" in map(bytes.lower, words[0]):
        return True
    lengths = ([len(word) for word in line if not word.isdigit()] for line in words)
    return all(own and own[0] < max(own) for own in lengths)


def _have_names(content: Lines) -> bool:
    """Whether each line has a name and a sequence, and not blocks or a position and blocks."""
    words = [text.split() for _, text in content]
    if _are_columns(words):
        return True
    if any(len(pair) != 2 for pair in words) or not all(re.match(rb"\D", row) for _, row in words):
        return False
    names = [name for name, _ in words]
    if all(map(bytes.isdigit, names)):
        return len(names) > 1 and names[:2] == [b"1", b"2"]
    return any(
        not re.fullmatch(rb"[A-Za-z*.-]+", name) or (row.isupper() and not name.isupper())
        for name, row in words
    ) or (len(words) > 1 and len({len(name) for name in names[:-1]}) > 1)


def _has_title(content: Lines, label: str, to_settle: str = "") -> bool:
    first, *rest = (decoded(text).strip().strip('"') for _, text in content[:1000])
    is_a_word = len(first.split()) == 1 and len(first) < _NARROWEST_WRAPPING
    return is_a_word and is_title(label, first, rest, to_settle)


def read_sequence_lines(lines: Lines, records: Records) -> None:
    content = _content(lines)
    if content and _have_names(content):
        read_rows_of_cells([(number, decoded(text).split()) for number, text in content], records)
        return
    if content and _has_title(content, records.label, "if it is one, take it out"):
        warn(f"{records.label}: took {decoded(content[0][1]).strip()!r} for a title")
        del content[0]
    for number, text in content:
        records.add_lines(b"", [(number, text.strip().strip(b'"'))])


def read_bare(lines: Lines, records: Records) -> None:
    if content := _content(lines):
        records.add_lines(b"", content)


def _layout(content: Lines) -> tuple[bool, bool]:
    """Whether the lines look like one wrapped sequence, and whether that is in doubt."""
    if len(content) == 1 or any(re.search(rb"\d|\S\s+\S", text) for _, text in content):
        return True, False
    *full, last = (len(text.strip()) for _, text in content)
    if len(set(full)) == 1 and last <= full[0]:
        is_usual = full[0] >= _NARROWEST_WRAPPING or full[0] % 10 == 0
        if last < full[0]:
            return is_usual or len(full) > 1, full[0] < _NARROWEST_WRAPPING
        return is_usual, True
    is_even = max(*full, last) <= _UNEVENNESS * min(full)
    return is_even and _NARROWEST_WRAPPING <= median(full) <= _WIDEST_UNEVEN_WRAPPING, True


def read_plain(lines: Lines, records: Records) -> None:
    if not (content := _content(lines)):
        return
    if _have_names(content) or _has_title(content, records.label):
        read_sequence_lines(content, records)
        return
    is_wrapped, in_doubt = _layout(content)
    (read_bare if is_wrapped else read_sequence_lines)(content, records)
    if in_doubt:
        taken, other = ("one sequence", "lines") if is_wrapped else ("a sequence each", "bare")
        warn(
            f"{records.label} has no names, so its {len(content):,} lines were read as {taken}; "
            f"if that is wrong, use {as_option('input_format', other)}"
        )
