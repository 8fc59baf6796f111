"""Named sequences, held as one block of upper-case letters."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from string import ascii_lowercase, ascii_uppercase
from typing import Any, NamedTuple, SupportsIndex, TypeAlias, overload

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Codes, Flags, Integers, offsets_of
from gpualign._util.checks import spelled_for_caller
from gpualign._util.other_libraries import (
    Given,
    as_names,
    is_text,
    labels_for,
    refuse_file_name,
    unpacked,
)
from gpualign._util.pickling import PlainState
from gpualign._util.text.names import default_names
from gpualign.errors import InputError, warn
from gpualign.nucleotides import has_dna_gaps, with_dashes

RESIDUES = (ascii_uppercase + "*").encode()
GAPS = b"-.~"
BLANKS = b" \t\r\n\v\f"
TO_UPPER = bytes.maketrans(ascii_lowercase.encode(), ascii_uppercase.encode())
_IS_GAP = bytes(code in GAPS for code in range(256))
_LETTERS_COUNTED_AT_ONCE = 1 << 17
_FIRST_COUNTED = 1 << 13
_FEWEST_LETTERS_FOR_A_KERNEL = 1 << 21
_FURTHER_STEPS_IN_A_KERNEL = 4
_MOST_LETTERS_COUNTED_SINGLY = 24  # comparing so many times is still faster than a histogram

# One sequence, or anything that holds several; `Sequences` lists them.
SequenceInput: TypeAlias = str | bytes | Iterable[Any] | Mapping[str, Any]


class Sequences(Sequence[str], PlainState):
    """An ordered set of named sequences. Letters are upper-cased; blanks and gaps are dropped.

    A position or a name gives one sequence. A slice, a mask, or a list of positions or names gives
    another `Sequences`.

    Args:
        sequences: One sequence, an iterable of them, a mapping from name to sequence, or a pandas
            Series. A sequence is `str`, `bytes`, or one of Biopython, Biotite or scikit-bio. By
            default, there are none.
        names: One for each. By default, their own, or seq1, seq2 and so on.

    Raises:
        InputError: A sequence holds what is no residue, or the names do not fit.

    Example:
        >>> sequences = Sequences({"first": "mkvle", "second": "MKILE"})
        >>> sequences["first"], sequences[1:].names
        ('MKVLE', ['second'])
    """

    _letters: bytes | bytearray
    _offsets: NDArray[np.int64]
    _gap_marks: Codes | None = None
    _was_bare_text = False
    _are_numbered = False
    _index: Any = None
    _header_batches: Sequence[str] = ()
    _classes: Sequence[str] = ()
    _positions: Mapping[str, int] = {}
    _PICKLED = (
        *("names", "_letters", "_offsets", "_index", "_header_batches"),
        *("_gap_marks", "_was_bare_text", "_are_numbered"),
    )

    def __init__(self, sequences: SequenceInput = (), names: Iterable[str] | None = None) -> None:
        if names is None and (letters := _plain_letters(sequences)):
            self._letters, self._are_numbered = letters, True
            self._offsets = offsets_of(np.fromiter(map(len, sequences), np.int64))  # type: ignore[arg-type]
            return
        found_names, texts, are_numbered, self._index = as_given(sequences)
        self._are_numbered = are_numbered and names is None
        self._was_bare_text = is_text(sequences) and names is None
        self.names = found_names if names is None else as_names(names)
        if len(self.names) != len(texts):
            raise InputError(f"{len(self.names)} names were given for {len(texts)} sequences")
        self._letters = b"".join(texts)
        odd = b""
        if not _are_capitals(self._letters):
            if has_dna_gaps(self._letters):
                texts = [with_dashes(text) for text in texts]
                self._letters = b"".join(texts)
            self._letters = self._letters.translate(TO_UPPER)
            odd = self._letters.translate(None, RESIDUES)
        if odd:
            given = texts
            texts = [_cleaned(name, text) for name, text in zip(self.names, given, strict=True)]
            self._letters = b"".join(texts)
            if odd.translate(None, BLANKS):
                rows = [text.translate(None, BLANKS) for text in given]
                if len(set(map(len, rows))) == 1:
                    remember_gaps(self, [marked_gaps(row) for row in rows])
                warn("alignment gaps were dropped from the sequences")
        self._offsets = offsets_of(np.fromiter(map(len, texts), np.int64, len(texts)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Before version 0.3, a flag stood in place of the gaps.
        super().__setstate__({k: v for k, v in state.items() if k.lstrip("_") != "was_aligned"})

    @cached_property
    def names(self) -> list[str]:
        """One for each sequence."""
        return default_names(len(self))

    @property
    def lengths(self) -> NDArray[np.int64]:
        """The number of residues in each sequence."""
        return np.diff(self._offsets)

    @cached_property
    def _letter_counts(self) -> NDArray[np.int64]:
        letters = np.frombuffer(self._letters, np.uint8)
        counts = np.zeros(256, np.int64)
        is_large = len(letters) >= _FEWEST_LETTERS_FOR_A_KERNEL
        step = _LETTERS_COUNTED_AT_ONCE * (_FURTHER_STEPS_IN_A_KERNEL if is_large else 1)
        # The first few show which letters to look for.
        for start, stop in pairwise([0, *range(_FIRST_COUNTED, len(letters), step), len(letters)]):
            some, seen = letters[start:stop], np.flatnonzero(counts)
            if len(seen) <= _MOST_LETTERS_COUNTED_SINGLY:
                of_seen = _count_of_each(some, seen, is_large)
                if of_seen.sum() == len(some):
                    counts[seen] += of_seen
                    continue
            counts += np.bincount(some, minlength=256)
        return counts

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def _position(self, index: int | str) -> int:
        if not isinstance(index, str):
            return range(len(self))[index]
        # The names may have been changed since they were last looked up.
        known = self._positions.get(index)
        if known is None or self.names[known : known + 1] != [index]:
            self._positions = {name: k for k, name in reversed(list(enumerate(self.names)))}
        if index not in self._positions:
            raise KeyError(f"no sequence is called {index!r}")
        return self._positions[index]

    def _chosen(self, chosen: Any) -> "Sequences":
        if isinstance(chosen, slice):
            positions = list(range(len(self))[chosen])
        elif (mask := np.asarray(chosen)).dtype == bool:
            positions = np.arange(len(self))[mask].tolist()
        else:
            positions = [self._position(index) for index in chosen]
        names = [self.names[k] for k in positions]
        texts = [self[k].encode() for k in positions]
        index = None if self._index is None else self._index[positions]
        return from_given(Given(names, texts, self._are_numbered, index))

    @overload
    def __getitem__(self, index: SupportsIndex | str) -> str: ...
    @overload
    def __getitem__(self, index: slice | Iterable[Any]) -> "Sequences": ...
    def __getitem__(self, index: Any) -> "str | Sequences":
        if not isinstance(index, int | str) and (isinstance(index, slice) or np.ndim(index)):
            return self._chosen(index)
        index = self._position(index)
        return self._letters[self._offsets[index] : self._offsets[index + 1]].decode()

    def __iter__(self) -> Iterator[str]:
        return map(self.__getitem__, range(len(self)))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Sequences)
            and (self.names, self._letters) == (other.names, other._letters)
            and np.array_equal(self._offsets, other._offsets)
        )

    def __repr__(self) -> str:
        return f"<Sequences: {len(self)} with {len(self._letters)} residues>"


def from_letters(names: list[str], letters: bytes | bytearray, offsets: Integers) -> Sequences:
    """For readers, whose letters are already clean. Sequence k ends at `offsets[k + 1]`."""
    sequences = Sequences.__new__(Sequences)
    sequences.names = names
    sequences._letters = letters
    sequences._offsets = offsets
    return sequences


def as_given(sequences: Any) -> Given:
    """The one way in which sequences, and the rows of an alignment, are taken."""
    if isinstance(sequences, Sequences):
        texts = [text.encode() for text in sequences]
        return Given(list(sequences.names), texts, sequences._are_numbered, sequences._index)
    return unpacked(sequences)


def from_given(given: Given, names: Iterable[str] | None = None) -> Sequences:
    """With its names, unless these replace them."""
    sequences = Sequences(given.texts, given.names if names is None else names)
    sequences._are_numbered = given.are_numbered and names is None
    sequences._index = given.index
    return sequences


def with_texts(sequences: Sequences, texts: list[bytes]) -> Sequences:
    """The same records, with these clean letters in place of their own."""
    lengths = np.array([len(text) for text in texts], np.int64)
    changed = from_letters(list(sequences.names), b"".join(texts), offsets_of(lengths))
    for kept in "_was_bare_text", "_are_numbered", "_index", "_header_batches", "_classes":
        setattr(changed, kept, getattr(sequences, kept))
    return changed


def mark_as_unnamed(sequences: Sequences) -> None:
    """For readers: no record had a name."""
    sequences._are_numbered = True
    sequences._was_bare_text = len(sequences) == 1


def are_numbered(sequences: Sequences) -> bool:
    """Whether the names seq1, seq2 and so on are ours, and not the user's."""
    return sequences._are_numbered and sequences.names == default_names(len(sequences))


def labels_of(sequences: Sequences) -> Any:
    """What frames call them."""
    return labels_for(sequences.names, sequences._index)


def lazy_labels_of(sequences: Sequences) -> Any:
    """For `labels_at`. A range stands for seq1, seq2 and so on, if nothing has asked for those."""
    return labels_of(sequences) if "names" in vars(sequences) else range(len(sequences))


def was_bare_text(sequences: Sequences) -> bool:
    """Whether it is one sequence that came with no name."""
    return sequences._was_bare_text


def index_of(sequences: Sequences) -> Any:
    """That of the pandas Series which they came in, or None."""
    return sequences._index


def keep_headers(sequences: Sequences, batches: Iterable[str]) -> None:
    """For readers: the records' whole headers, as lines of a few long texts, which is compact."""
    sequences._header_batches = list(batches)


def headers_of(sequences: Sequences) -> list[str]:
    """The whole headers where they are known, and otherwise the names."""
    headers = [line.strip() for batch in sequences._header_batches for line in batch.split("\n")]
    if len(headers) != len(sequences):
        return sequences.names
    return [header or name for header, name in zip(headers, sequences.names, strict=True)]


def keep_classes(sequences: Sequences, cells: list[str]) -> None:
    """For readers: the cells of the column that was asked for as the classes."""
    sequences._classes = cells


def classes_of(sequences: Sequences) -> Sequence[str]:
    return sequences._classes


class Gaps(NamedTuple):
    """Where sequences had gaps while they were rows of one `width`: a bit for each column."""

    marks: Codes
    width: int

    @property
    def counts(self) -> Integers:
        return np.bitwise_count(self.marks).sum(axis=1, dtype=np.int64)

    def of_row(self, position: int) -> Flags:
        return np.unpackbits(self.marks[position], count=self.width).view(bool)


def marked_gaps(row: bytes) -> bytes:
    return np.packbits(np.frombuffer(row.translate(_IS_GAP), bool)).tobytes()


def remember_gaps(sequences: Sequences, marks: list[bytes]) -> None:
    """For readers: the `marked_gaps` of rows of one width, or nothing for one that had none."""
    size = max(map(len, marks))
    joined = b"".join(of_row.ljust(size, b"\0") for of_row in marks)
    sequences._gap_marks = np.frombuffer(joined, np.uint8).reshape(len(marks), size)


def gaps_of(sequences: Sequences) -> Gaps | None:
    marks = sequences._gap_marks
    if marks is None:
        return None
    return Gaps(marks, len(sequences[0]) + int(np.bitwise_count(marks[0]).sum()))


def letters_of(sequences: Sequences) -> bytes | bytearray:
    """All the sequences, end to end."""
    return sequences._letters


def letter_counts(sequences: Sequences) -> Integers:
    """How often each byte value occurs."""
    return sequences._letter_counts


def as_sequences(sequences: SequenceInput) -> Sequences:
    return sequences if isinstance(sequences, Sequences) else Sequences(sequences)


def sides_of(queries: SequenceInput, targets: SequenceInput | None) -> list[Sequences]:
    """The queries, and then the targets if there are any."""
    if targets is None:
        return [as_sequences(queries)]
    return [as_sequences(queries), as_sequences(targets)]


def warn_if_lone(sequences: Sequences) -> None:
    """For a set that is to be compared with itself."""
    if sequences._was_bare_text:
        advice = spelled_for_caller("if each line is one, use --input-format lines", "give a list")
        warn(f"the input is one sequence with no name, so it meets only itself; {advice}")


def as_single(sequence: SequenceInput, role: str) -> Sequences:
    sequences = as_sequences(sequence)
    if len(sequences) != 1:
        raise InputError(f"the {role} must be one sequence, not {len(sequences)}")
    return Sequences(sequences, [role]) if is_text(sequence) else sequences


def _count_of_each(letters: Codes, wanted: Integers, in_a_kernel: bool) -> Integers:
    if not in_a_kernel:
        return np.array([np.count_nonzero(letters == one) for one in wanted.tolist()], np.int64)
    from gpualign._util.jit.copying import count_of_each

    count_of_each(letters, wanted, counts := np.empty_like(wanted))
    return counts


def _plain_letters(sequences: Any) -> bytes:
    """End to end, if they are a list of strings of capitals, as millions of reads may be."""
    if type(sequences) is not list or not sequences or type(sequences[0]) is not str:
        return b""
    try:
        letters = "".join(sequences).encode("ascii")
    except (TypeError, UnicodeEncodeError):
        return b""
    return letters if _are_capitals(letters) else b""


def _are_capitals(letters: bytes) -> bool:
    if len(letters) < _LETTERS_COUNTED_AT_ONCE:
        return letters.isalpha() and letters.isupper()
    values = np.frombuffer(letters, np.uint8)
    return bool(values.min() >= ord("A") and values.max() <= ord("Z"))


def _cleaned(name: str, text: bytes) -> bytes:
    if b"." in text or b"/" in text:
        refuse_file_name(text)
    letters = text.translate(TO_UPPER, BLANKS + GAPS)
    if odd := letters.translate(None, RESIDUES):
        character = odd.decode(errors="replace")[0]
        raise InputError(
            f"sequence {name!r}, position {text.index(odd[:1]) + 1}: {character!r} is not a residue"
        )
    return letters
