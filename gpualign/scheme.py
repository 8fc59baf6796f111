"""The scoring scheme: what the user asked for, checked, and settled against the input."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray

from gpualign._util.checks import option_name, require_choice, require_number, spelled_for_caller
from gpualign._util.defaults import default, is_default
from gpualign._util.ends import ENDS_OF_MODE, Ends
from gpualign._util.pickling import PlainState
from gpualign.errors import InputError, warn
from gpualign.residues.alphabets import (
    NUCLEIC,
    PROTEIN,
    alphabet_named,
    ambiguous_letters,
    choose_alphabet,
    letter_sets,
    require_nucleotides,
)
from gpualign.sequences import RESIDUES, Sequences
from gpualign.substitution.catalogue import load
from gpualign.substitution.information import background_expectation
from gpualign.substitution.matrix import MatrixInput, SubstitutionMatrix, common_scale, scores_for

Mode: TypeAlias = Literal["global", "local", "semiglobal", "glocal"]
Ambiguous: TypeAlias = Literal["letter", "missing", "compatible"]
FreeEnd: TypeAlias = Literal["query_start", "query_end", "target_start", "target_end"]
PresetName: TypeAlias = Literal["needle", "water", "blastp", "clustalw"]
MODES: tuple[Mode, ...] = get_args(Mode)
DEFAULT_AMBIGUOUS: Ambiguous = default("letter")


@dataclass(frozen=True)
class Defaults:
    matrix: str
    gap_open: float
    gap_extend: float


@dataclass(frozen=True)
class Preset:
    mode: Mode
    protein: Defaults
    nucleic: Defaults | None


STANDARD = Preset("global", Defaults("BLOSUM62", 11, 1), Defaults("NUC.4.4", 16, 4))
_EMBOSS = Defaults("BLOSUM62", 10, 0.5), Defaults("NUC.4.4", 10, 0.5)
PRESETS = {
    "needle": Preset("semiglobal", *_EMBOSS),
    "water": Preset("local", *_EMBOSS),
    "blastp": Preset("local", Defaults("BLOSUM62", 12, 1), None),
    "clustalw": Preset("local", Defaults("GONNET1992", 24, 0.1), Defaults("IUB", 36.66, 6.66)),
}


def _by_byte(of_residues: NDArray[Any]) -> NDArray[Any]:
    table = np.zeros((128, 128), of_residues.dtype)
    table[np.ix_(list(RESIDUES), list(RESIDUES))] = of_residues
    return table


@dataclass(frozen=True)
class Scheme(PlainState):
    """Everything that decides a score and an identity. `Aligner.scheme` gives it.

    Args:
        matrix: The scores of pairs of letters.
        gap_open: The penalty of a gap's first position.
        gap_extend: The penalty of each later one.
        mode: "global", "local", "semiglobal" or "glocal".
        alphabet: "protein" or "nucleic".
        ambiguous: "letter", "missing" or "compatible"; see `Aligner`. Default: "letter".
        free_ends: In the mode "global", any of "query_start", "query_end", "target_start" and
            "target_end". By default, none.
    """

    matrix: SubstitutionMatrix
    gap_open: float
    gap_extend: float
    mode: str
    alphabet: str
    ambiguous: str = "letter"
    free_ends: tuple[str, ...] = ()

    _PICKLED = ("matrix", "gap_open", "gap_extend", "mode", "alphabet", "ambiguous", "free_ends")

    @cached_property
    def scale(self) -> int:
        """Scores are computed in whole multiples of 1 / scale."""
        return common_scale([*self.matrix.values.flat, self.gap_open, self.gap_extend])

    @property
    def is_local(self) -> bool:
        """Whether an alignment may start and end anywhere."""
        return self.mode == "local"

    @cached_property
    def _ends(self) -> Ends:
        return ENDS_OF_MODE[self.mode]._replace(**dict.fromkeys(self.free_ends, True))

    @property
    def _mode_in_words(self) -> str:
        ends = " and ".join(end.replace("_", " ") for end in self.free_ends)
        return f"free {ends}" if ends else self.mode

    @property
    def symmetric(self) -> bool:
        """Whether query and target can be exchanged."""
        values = self.matrix.values
        return self._ends == self._ends.transposed and np.array_equal(values, values.T)

    @property
    def missing_letters(self) -> str:
        """The letters that are never an identity, and count in no length or denominator."""
        return ambiguous_letters(self.alphabet) if self.ambiguous == "missing" else ""

    def same_letter(self, text: str) -> str:
        """Spell a sequence so that identical residues are equal characters.

        Args:
            text: Upper-case letters.

        Returns:
            The text, with T for U if it is nucleic.
        """
        return text.replace("U", "T") if self.alphabet == NUCLEIC else text

    @cached_property
    def by_byte(self) -> NDArray[np.float64]:
        """Scores indexed by the letters' ASCII values."""
        scores = scores_for(self.matrix, self.same_letter(RESIDUES.decode()))
        if self.ambiguous == "compatible":  # the best of the members, first down and then across
            members = self._members
            scores = np.where(members[:, :, None], scores, -np.inf).max(axis=1)
            scores = np.where(members, scores[:, None], -np.inf).max(axis=2)
        return _by_byte(scores.astype(float))

    @cached_property
    def _members(self) -> NDArray[np.bool_]:
        """For each of the residues, those that it stands for in an identity."""
        sets = letter_sets(self.alphabet) if self.ambiguous == "compatible" else {}
        sets |= dict.fromkeys(self.missing_letters, "")
        residues = RESIDUES.decode()
        return np.array(
            [
                [member in sets.get(letter, letter) for member in residues]
                for letter in self.same_letter(residues)
            ]
        )

    @cached_property
    def _identical(self) -> NDArray[np.bool_]:
        return _by_byte(self._members @ self._members.T)

    def table(self, letters: str) -> NDArray[np.float64]:
        """Look up the scores of some letters against each other.

        Args:
            letters: Upper-case letters.

        Returns:
            A square array.
        """
        index = list(letters.encode())
        return self.by_byte[np.ix_(index, index)]

    def unscaled(self, scores: NDArray[np.int64]) -> NDArray[np.int64] | NDArray[np.float64]:
        """Undo the scaling to whole numbers.

        Args:
            scores: Whole multiples of 1 / `scale`.

        Returns:
            The scores as users see them.
        """
        return scores if self.scale == 1 else scores / self.scale

    def __str__(self) -> str:
        gaps = f"{self.gap_open:g}/{self.gap_extend:g}"
        return f"{self.alphabet}, {self._mode_in_words}, {self.matrix.name}, gaps {gaps}"


def ends_of(scheme: Scheme) -> Ends:
    """Those that are free."""
    return scheme._ends


def identical_bytes(scheme: Scheme) -> NDArray[np.bool_]:
    """Which two letters make an identity, by their ASCII values. Nothing else defines that."""
    return scheme._identical


def require_global_or_local(scheme: Scheme, what: str) -> None:
    if not (scheme.is_local or scheme._ends.takes_both_whole):
        raise InputError(f"{what} the mode 'global' or 'local', not {scheme._mode_in_words!r}")


@dataclass(frozen=True)
class Settings:
    """A scheme whose blanks are filled once the alphabet is known."""

    matrix: SubstitutionMatrix | None
    matrix_alphabet: str | None
    gap_open: float | None
    gap_extend: float | None
    mode: str
    alphabet: str
    ambiguous: str
    preset: Preset = STANDARD
    names_ambiguous: bool = False
    free_ends: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        matrix: MatrixInput | None = None,
        *,
        match: float | None = None,
        mismatch: float | None = None,
        gap_open: float | None = None,
        gap_extend: float | None = None,
        mode: str = "global",
        alphabet: str = "auto",
        ambiguous: str = DEFAULT_AMBIGUOUS,
        free_ends: Iterable[str] = (),
    ) -> "Settings":
        """Check the options that `Aligner` takes."""
        table = None if matrix is None else load(matrix)
        implied = table.alphabet if table else None
        if match is not None or mismatch is not None:
            if table:
                raise InputError("give either a matrix, or match and mismatch, but not both")
            table = match_matrix(match, mismatch)
        alphabet = alphabet_named(alphabet)
        require_choice("mode", mode, MODES)
        require_choice("treatment of ambiguous letters", ambiguous, get_args(Ambiguous))
        check_gaps(gap_open, gap_extend)
        if table and implied and alphabet not in ("auto", implied):
            raise InputError(
                f"{table.name} is a {implied} matrix, but the alphabet is set to {alphabet}"
            )
        mode, free_ends = _mode_with(mode, free_ends)
        settings = cls(table, implied, gap_open, gap_extend, mode, alphabet, str(ambiguous))
        return replace(settings, names_ambiguous=not is_default(ambiguous), free_ends=free_ends)

    @property
    def named(self) -> frozenset[str]:
        """The options that the user chose. ClustalW's measure has its own denominator."""
        named = {"ambiguous": self.names_ambiguous, "denominator": self.preset_name == "clustalw"}
        return frozenset(option for option, is_named in named.items() if is_named)

    @property
    def preset_name(self) -> str | None:
        return next((name for name, preset in PRESETS.items() if preset == self.preset), None)

    @property
    def _is_protein_only(self) -> bool:
        return self.preset.nucleic is None and self.matrix is None

    @property
    def _implied_alphabet(self) -> str | None:
        return PROTEIN if self._is_protein_only else self.matrix_alphabet

    def _scheme(self, alphabet: str) -> Scheme:
        defaults = self.preset.protein
        if alphabet == NUCLEIC:
            defaults = self.preset.nucleic or defaults
        gap_open = defaults.gap_open if self.gap_open is None else self.gap_open
        gap_extend = defaults.gap_extend if self.gap_extend is None else self.gap_extend
        check_gaps(gap_open, gap_extend)
        matrix = self.matrix or load(defaults.matrix)
        return Scheme(
            matrix, gap_open, gap_extend, self.mode, alphabet, self.ambiguous, self.free_ends
        )

    def _runs_on(self, alphabet: str) -> bool:
        """Whether local alignments of unrelated sequences would."""
        if self.mode != "local" or not self.matrix:
            return False
        return background_expectation(self.matrix, alphabet) >= 0

    def settle(self, inputs: list[Sequences]) -> Scheme:
        alphabet = choose_alphabet(self.alphabet, self._implied_alphabet, inputs)
        if alphabet == NUCLEIC:
            if self._is_protein_only:
                raise InputError("this preset is for protein, but the alphabet is set to nucleic")
            for sequences in inputs:
                require_nucleotides(sequences)
        scheme = self._scheme(alphabet)
        if self._runs_on(alphabet):
            warn(
                f"the expected score of {scheme.matrix.name} is not negative, so local alignments "
                "of unrelated sequences will run their whole length"
            )
        return scheme

    def settle_plain(self, alphabet: str) -> Scheme | None:
        """For input that is plainly of this alphabet; None if `settle` may have more to say."""
        agrees = self.alphabet in ("auto", alphabet) and self._implied_alphabet in (None, alphabet)
        return self._scheme(alphabet) if agrees and not self._runs_on(alphabet) else None


def _mode_with(mode: str, free_ends: Iterable[str]) -> tuple[str, tuple[str, ...]]:
    """Ends that have a mode of their own become that mode, so that each scheme has one spelling."""
    if isinstance(free_ends, str):
        free_ends = free_ends.split(",")
    if not isinstance(free_ends, Iterable):
        raise InputError(f"free_ends is a list of ends, such as ['query_end']; not {free_ends!r}")
    spelled = [spelled_for_caller(end.replace("_", "-"), end) for end in Ends._fields]
    chosen = [str(end).strip().replace("-", "_") for end in free_ends]
    if unknown := [end for end in chosen if end not in Ends._fields]:
        raise InputError(f"unknown end {unknown[0]!r}; choose from {', '.join(spelled)}")
    if not chosen:
        return mode, ()
    if mode != "global":
        raise InputError(
            f"the mode {mode!r} has its own free ends; give {option_name('free_ends')} or "
            f"{option_name('mode')}, but not both"
        )
    ends = Ends(**dict.fromkeys(chosen, True))
    for name in ("semiglobal", "glocal"):
        if ends == ENDS_OF_MODE[name]:
            return name, ()
    return mode, tuple(end for end in Ends._fields if end in chosen)


def standard_scheme(alphabet: str, mode: str) -> Scheme:
    return Settings.of(mode=mode, alphabet=alphabet).settle([Sequences()])


def check_gaps(gap_open: float | None, gap_extend: float | None) -> None:
    for name, value in (("gap_open", gap_open), ("gap_extend", gap_extend)):
        if value is not None:
            require_number(name, value)
            if value < 0:
                raise InputError(f"penalties are positive here: set {name} to {-value:g}")
    if gap_open is not None and gap_extend is not None and gap_open < gap_extend:
        raise InputError(
            f"gap_open ({gap_open:g}) is below gap_extend ({gap_extend:g}). A gap of length k "
            f"costs gap_open + (k - 1) * gap_extend: if you mean BLAST's convention, set gap_open "
            f"to {gap_open + gap_extend:g}; for a linear cost, set both to the same value"
        )


def match_matrix(match: float | None, mismatch: float | None) -> SubstitutionMatrix:
    if match is None or mismatch is None:
        raise InputError("give both match and mismatch, for example match=1, mismatch=-1")
    require_number("match", match)
    require_number("mismatch", mismatch)
    if mismatch >= match:
        raise InputError(
            f"mismatch ({mismatch:g}) must score below match ({match:g}); both are signed "
            "scores, for example match=1, mismatch=-1"
        )
    values = np.where(np.eye(len(RESIDUES), dtype=bool), match, mismatch)
    return SubstitutionMatrix(RESIDUES.decode(), values, f"match {match:g} mismatch {mismatch:g}")
