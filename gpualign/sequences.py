"""Named sequences, held as one block of upper-case letters."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from os import PathLike
from string import ascii_lowercase, ascii_uppercase
from typing import Any, TypeAlias, overload

import numpy as np
from numpy.typing import NDArray

from gpualign.arrays import Integers
from gpualign.errors import InputError, spelled_for_caller, warn

RESIDUES = (ascii_uppercase + "*").encode()
GAPS = b"-.~"
BLANKS = b" \t\r\n\v\f"
TO_UPPER = bytes.maketrans(ascii_lowercase.encode(), ascii_uppercase.encode())

SequenceInput: TypeAlias = "Sequences | str | bytes | Iterable[Any] | Mapping[str, Any]"


class Sequences(Sequence[str]):
    """An ordered set of named sequences: `len(seqs)`, `seqs.names`, `seqs[i]`, `seqs[a:b]`.

    `sequences` is one `str`, an iterable of `str`, `bytes`, Biopython `Seq` or `SeqRecord`, or a
    mapping from name to any of those. Letters are upper-cased; blanks and gaps are dropped.
    Sequences without a name are called `seq1`, `seq2` and so on.
    """

    names: list[str]
    _letters: bytes | bytearray
    _offsets: NDArray[np.int64]
    _was_aligned = False
    _was_bare_text = False

    def __init__(self, sequences: SequenceInput = (), names: Iterable[str] | None = None) -> None:
        found_names, texts = _names_and_texts(sequences)
        self._was_bare_text = _is_text(sequences) and names is None
        self.names = found_names if names is None else [str(name) for name in names]
        if len(self.names) != len(texts):
            raise InputError(f"{len(self.names)} names were given for {len(texts)} sequences")
        self._letters = b"".join(texts).translate(TO_UPPER)
        if odd := self._letters.translate(None, RESIDUES):
            widths = {len(text.translate(None, BLANKS)) for text in texts}
            texts = [_cleaned(name, text) for name, text in zip(self.names, texts, strict=True)]
            self._letters = b"".join(texts)
            if odd.translate(None, BLANKS):
                self._was_aligned = len(widths) == 1 and len(texts) > 1
                warn("alignment gaps were dropped from the sequences")
        self._offsets = np.cumsum([0, *map(len, texts)], dtype=np.int64)

    @property
    def lengths(self) -> NDArray[np.int64]:
        """The number of residues in each sequence."""
        return np.diff(self._offsets)

    @cached_property
    def _letter_counts(self) -> NDArray[np.int64]:
        letters, step = np.frombuffer(self._letters, np.uint8), 1 << 20
        counts = np.zeros(256, np.int64)
        for start in range(0, len(letters), step):
            counts += np.bincount(letters[start : start + step], minlength=256)
        return counts

    def __len__(self) -> int:
        return len(self.names)

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> "Sequences": ...
    def __getitem__(self, index: int | slice) -> "str | Sequences":
        if isinstance(index, slice):
            return Sequences([self[i] for i in range(len(self))[index]], self.names[index])
        index = range(len(self))[index]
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


def from_letters(
    names: list[str], letters: bytes | bytearray, offsets: Integers, was_aligned: bool = False
) -> Sequences:
    """For readers, whose letters are already clean. Sequence k ends at `offsets[k + 1]`."""
    sequences = Sequences.__new__(Sequences)
    sequences.names = names
    sequences._letters = letters
    sequences._offsets = offsets
    sequences._was_aligned = was_aligned
    return sequences


def mark_as_bare_text(sequences: Sequences) -> None:
    """For readers: all the input became one sequence, which has no name."""
    sequences._was_bare_text = True


def was_aligned(sequences: Sequences) -> bool:
    """Whether these were rows of one width until their gaps were dropped."""
    return sequences._was_aligned


def letters_of(sequences: Sequences) -> bytes | bytearray:
    """All the sequences, end to end."""
    return sequences._letters


def letter_counts(sequences: Sequences) -> Integers:
    """How often each byte value occurs."""
    return sequences._letter_counts


def as_sequences(sequences: SequenceInput) -> Sequences:
    return sequences if isinstance(sequences, Sequences) else Sequences(sequences)


def sides_of(queries: SequenceInput, targets: "SequenceInput | None") -> list[Sequences]:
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
    return Sequences(sequences, [role]) if _is_text(sequence) else sequences


def _is_text(item: object) -> bool:
    # Biopython's Seq is recognised by shape, which spares importing it.
    return isinstance(item, str | bytes | bytearray) or hasattr(item, "back_transcribe")


def _is_record(item: object) -> bool:
    return hasattr(item, "seq") and hasattr(item, "id")


def _names_and_texts(sequences: Any) -> tuple[list[str], list[bytes]]:
    if isinstance(sequences, PathLike):
        raise InputError(f"{sequences} is a path; load it with gpualign.read_sequences first")
    if _is_text(sequences) or _is_record(sequences):
        sequences = [sequences]
    if not isinstance(sequences, Iterable):
        raise InputError(f"expected sequences, not {type(sequences).__name__}")
    if isinstance(sequences, Sequences):
        names, items = list(sequences.names), list(sequences)
    elif isinstance(sequences, Mapping):
        names, items = [str(name) for name in sequences], list(sequences.values())
    else:
        items = list(sequences)
        names = [
            str(item.id) if _is_record(item) and item.id != "<unknown id>" else f"seq{number}"  # type: ignore[attr-defined]
            for number, item in enumerate(items, 1)
        ]
    return names, [_as_bytes(name, item) for name, item in zip(names, items, strict=True)]


def _as_bytes(name: str, item: Any) -> bytes:
    if isinstance(item, str):
        return item.encode(errors="replace")
    item = item.seq if _is_record(item) else item
    if not _is_text(item):
        raise InputError(f"sequence {name!r} is {type(item).__name__}, not text")
    try:
        return bytes(item)
    except ValueError as error:
        raise InputError(f"sequence {name!r} has no letters: {error}") from error


def _cleaned(name: str, text: bytes) -> bytes:
    letters = text.translate(TO_UPPER, BLANKS + GAPS)
    if odd := letters.translate(None, RESIDUES):
        character = odd.decode(errors="replace")[0]
        raise InputError(
            f"sequence {name!r}, position {text.index(odd[:1]) + 1}: {character!r} is not a residue"
        )
    return letters
