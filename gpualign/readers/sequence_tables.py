"""Sequences in a table: finding their column, and that of their names."""

import re
from itertools import count
from typing import NamedTuple

from gpualign._util.checks import spelled_for_caller
from gpualign._util.text.names import listed
from gpualign._util.text.source import decoded, is_utf8, warn_of_garbled
from gpualign._util.text.tables import CellRows, blank_parted, cells_of, find_delimiter
from gpualign.errors import InputError, warn
from gpualign.readers.records import Lines, Records

# The surest first.
_SEQUENCE_TITLES = (
    re.compile(r"seq|sequences?"),
    re.compile(
        r"(?!has|is[ _.]|n[ _.])(.*[ _.-])?(seq|sequences?|sequenz|s[eé]quence|residues)"
        r"([ _]?\(.*\)|[ _](aa|nt))?"
    ),
    re.compile(r"peptides?|protein|dna|rna|aa|cds|cdr3(_aa)?"),
)
_NAME_TITLE = re.compile(r"(.*[ _.-])?(name|id|identifier|accession|entry|header|label)s?")
_CLEAN = re.compile(r"[A-Z*?\-. ]+|[a-z*?\-. ]+")
_SURELY_RESIDUES = re.compile(r"[A-Z*-]{8,}|[acgtun-]{8,}")
_BASES = re.compile(r"(?i)[ACGTUN\s-]*")
_NO_BASE = re.compile(r"(?i)[EFIJLOPQZ]")
_WORD = re.compile(r"(?i)[a-z]*[eiou][a-z]*")
_FEWEST_BASES = 16
_LONGEST_WORD = 12
_MOST_ROWS_ABOVE_TITLES = 20
_SAMPLE = 1000
_LONGEST_TITLE = 200


class _Asked(NamedTuple):
    name: str | int | None
    sequence: str | int | None
    classes: str | None


class _Columns(NamedTuple):
    name: int | None
    sequence: int


def _plain(title: str) -> str:
    return title[:_LONGEST_TITLE].lower().lstrip("#").strip()


def is_title_of_names(title: str) -> bool:
    return bool(_NAME_TITLE.fullmatch(_plain(title)))


def is_title_of_sequences(title: str) -> bool:
    return any(pattern.fullmatch(_plain(title)) for pattern in _SEQUENCE_TITLES)


def _is_unlike(cell: str, below: list[str]) -> bool:
    """Whether the top cell of a column of sequences cannot be one of them."""
    if _SEQUENCE_TITLES[0].fullmatch(_plain(cell)) or re.search(r"_|[A-Za-z]\d", cell):
        return True
    are_upper_case = 2 * sum(one.isupper() for one in below) > len(below)
    are_bases = (
        all(_BASES.fullmatch(one) for one in below) and sum(map(len, below)) >= _FEWEST_BASES
    )
    return (are_upper_case and not cell.isupper()) or (are_bases and bool(_NO_BASE.search(cell)))


def _is_title_word(cell: str) -> bool:
    return any(pattern.fullmatch(_plain(cell)) for pattern in _SEQUENCE_TITLES)


def is_title(label: str, cell: str, below: list[str], to_settle: str) -> bool:
    """Weigh the top cell of a column of sequences as a title, and as one of them."""
    if not below or not cell:
        return False
    is_short = len(cell) <= _LONGEST_WORD and 2 * len(cell) < min(map(len, below))
    if _is_unlike(cell, below) or (is_short and _is_title_word(cell)):
        return True
    if to_settle and (
        _is_title_word(cell) or (is_short and _WORD.fullmatch(cell) and len(below) > 1)
    ):
        warn(f"{label}: {cell!r} was read as a sequence, but could also be a title; {to_settle}")
    return False


def _titled_sequence(cells: list[str]) -> int | None:
    """The column of sequences, if these cells are titles that name it."""
    titles = [_plain(cell) for cell in cells]
    has_names = any(map(_NAME_TITLE.fullmatch, titles))
    for pattern in _SEQUENCE_TITLES:
        for k, title in enumerate(titles):
            # "PEPTIDE" is also a sequence and "seq" a name, so those need more to go on.
            is_sure = title == "sequence" or (k > 0 and pattern is not _SEQUENCE_TITLES[-1])
            if pattern.fullmatch(title) and (has_names or is_sure) and len(cells) > 1:
                return k
    return None


def _width(cells: list[str]) -> int:
    return max((k + 1 for k, cell in enumerate(cells) if cell), default=0)


def _column(rows: CellRows, column: int) -> list[str]:
    return [cells[column] for _, cells in rows[:_SAMPLE] if column < len(cells)]


def _likeliest_sequence(rows: CellRows) -> int:
    def likeness(column: int) -> tuple[int, ...]:
        cells = _column(rows, column)
        clean = sum(bool(_CLEAN.fullmatch(cell)) for cell in cells)
        return 2 * clean >= len(cells), column > 0, sum(map(len, cells))

    widths = [len(cells) for _, cells in rows[:_SAMPLE] if len(cells) > 1]
    return max(range(min(widths, default=1)), key=likeness)


def _holds_sequences(rows: CellRows, column: int) -> bool:
    cells = _column(rows, column)
    return 2 * sum(bool(_SURELY_RESIDUES.fullmatch(cell)) for cell in cells) > len(cells)


class _Table:
    def __init__(self, rows: CellRows, records: Records) -> None:
        self.records, reading = records, records.reading
        self.asked = _Asked(reading.name_column, reading.column, reading.class_column)
        start, sequence = self._find_titles(rows)
        self.is_guessed = start is None
        if start is None:
            start = next((k for k, (_, row) in enumerate(rows) if sum(map(bool, row)) > 1), 0)
        if start:
            records.dropped["the text above the first record"] = None
        self.titles, self.rows = rows[start][1], rows[start + 1 :]
        if self._lacks_first_title(sequence):
            self.titles = ["", *self.titles]
            sequence = None if sequence is None else sequence + 1
        if self.asked.sequence is not None:
            sequence = self._place_of(self.asked.sequence)
        elif sequence is None:
            sequence = _likeliest_sequence(
                rows[start:] if len(self.titles) == len(rows[start][1]) else self.rows
            )
        top = "".join(self.titles[sequence : sequence + 1])
        has_name_title = bool({"name", "id"} & set(map(_plain, self.titles)))
        below = _column(self.rows, sequence)
        option = spelled_for_caller("--column", "column")
        advice = f"give {option} that title, or the column's number" * (self.asked.sequence is None)
        are_counted = top.isdecimal() and self.titles[0] in ("", "0")  # pandas' titles for none
        if self.is_guessed and not (
            has_name_title or are_counted or is_title(records.label, top, below, advice)
        ):
            self.titles, self.rows = [], rows[start:]
        self.classes = None if self.asked.classes is None else self._place_of(self.asked.classes)
        self.columns = _Columns(self._name_column(sequence), sequence)

    def _lacks_first_title(self, sequence: int | None) -> bool:
        """R gives the column of row names none."""
        titled = _width(self.titles)
        wider = sum(_width(cells) == titled + 1 for _, cells in self.rows[:_SAMPLE])
        is_mostly_wider = 2 * wider > min(len(self.rows), _SAMPLE)
        if not (self.titles[0] and is_mostly_wider):
            return False
        # Or else it is the last column that has no title.
        shifted = titled if sequence is None else sequence + 1
        if _holds_sequences(self.rows, shifted) and (
            shifted == titled or not _holds_sequences(self.rows, shifted - 1)
        ):
            return True
        return _column(self.rows, 0)[:2] in (["1", "2"], ["0", "1"])

    def _find_titles(self, rows: CellRows) -> tuple[int | None, int | None]:
        """The row of titles, and the column that they give for the sequences."""
        named = {_plain(one) for one in self.asked if isinstance(one, str) and not one.isdecimal()}
        for k, (_, cells) in enumerate(rows[:_MOST_ROWS_ABOVE_TITLES]):
            sequence = _titled_sequence(cells)
            if sequence is not None or named & set(map(_plain, cells)):
                return k, sequence
        for column, title in enumerate(rows[0][1]):
            if _is_title_word(title) and not title.isupper() and _holds_sequences(rows[1:], column):
                return 0, column
        return None, None

    def _place_of(self, asked: str | int) -> int:
        top = self.titles or self.rows[0][1]
        titles = [_plain(title) for title in top]
        if isinstance(asked, str) and asked in top:
            return top.index(asked)
        if isinstance(asked, str) and _plain(asked) in titles:
            return titles.index(_plain(asked))
        if str(asked).isdecimal() and 1 <= int(asked) <= len(titles):
            return int(asked) - 1
        raise InputError(
            f"{self.records.label} has no column {asked!r}; its {len(titles)} columns start with "
            + ", ".join(repr(title[:30]) for title in top[:20])
        )

    def _name_column(self, sequence: int) -> int | None:
        if self.asked.name is not None:
            return self._place_of(self.asked.name)
        width = len(self.titles or self.rows[0][1])
        others = [k for k in range(width) if k not in (sequence, self.classes)]
        named = [k for k in others if self.titles and _NAME_TITLE.fullmatch(_plain(self.titles[k]))]
        named.sort(key=lambda k: "label" in _plain(self.titles[k]))  # which is oftener a class
        titled = [k for k in others if self.titles and self.titles[k]]
        filled = [k for k in others if any(_column(self.rows, k))]
        # An untitled first column is the index of pandas or R, which has names unless it counts.
        index = [
            k for k in filled[:1] if titled and not self.titles[k] and k < min(sequence, *titled)
        ]
        if index and all(map(str.isdecimal, _column(self.rows, index[0]))):
            index = []
        return next(iter(named or index or titled or filled), None)

    def _called(self, column: int) -> str:
        return "".join(self.titles[column : column + 1]) or f"column {column + 1}"

    def say_what_was_taken(self) -> None:
        name, sequence = self.columns
        width = len(self.rows[0][1]) if self.rows else 0
        others = [
            k for k in range(width) if k not in self.columns and _holds_sequences(self.rows, k)
        ]
        is_plain = not others and not (self.is_guessed and (self.titles or width > 2))
        if is_plain or self.asked.sequence is not None:
            return
        said = f"{self.records.label}: took the sequences from {self._called(sequence)!r}"
        if name is not None:
            said += f" and the names from {self._called(name)!r}"
        if others:
            said += f", though there are also sequences in {listed([*map(self._called, others)])}"
        options = spelled_for_caller("--column and --name-column", "column and name_column")
        warn(f"{said}; {options} choose")


def read_rows_of_cells(rows: CellRows, records: Records) -> None:
    records.whole_names = True
    if not rows:
        return
    table = _Table(rows, records)
    name, sequence = table.columns
    last = max(name or 0, sequence)
    for number, cells in table.rows:
        if cells == table.titles:
            continue  # the titles again, from joined files
        if re.match(r"#\s", cells[0]):
            continue
        if cells[0].startswith(("#", ";")) and (len(cells) <= last or " " in cells[sequence]):
            continue
        if len(cells) <= last:
            raise records.error(number, f"this row has no column {last + 1}")
        header = b"" if name is None else cells[name].removeprefix(">").encode()
        if re.fullmatch(r"[-+.,\deE]*\d", cells[sequence][:_LONGEST_TITLE]):
            raise records.error(
                number, f"{cells[sequence][:20]!r} is a number, not a sequence", header
            )
        is_kept = records.add(header, cells[sequence].encode(), count(number))
        if is_kept and table.classes is not None:
            records.classes.append("".join(cells[table.classes : table.classes + 1]))
    table.say_what_was_taken()


def read_table(lines: Lines, records: Records) -> None:
    texts = [decoded(text) for _, text in lines]
    usual = {"csv": ",", "tsv": "\t"}.get(records.reading.input_format or "", "\t")
    delimiter = find_delimiter(texts)
    found = cells_of(texts, delimiter or usual, records.label)
    if delimiter is None and any(text.startswith('"') and '" "' in text for text in texts[:2]):
        found = blank_parted(texts)
    read_rows_of_cells([(lines[index][0], cells) for index, cells in found], records)
    warn_of_garbled(records.label, (text for _, text in lines if not is_utf8(text)))
