"""Matrices by name. The published tables come from Biopython and scoring-matrices."""

import io
import re
from functools import cache
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gpualign._util.checks import is_frame
from gpualign.errors import InputError
from gpualign.residues.alphabets import AMINO_ACIDS, BASES, BASES_OF_CODE
from gpualign.substitution.evolution import evolution_model
from gpualign.substitution.matrix import MatrixInput, SubstitutionMatrix
from gpualign.substitution.matrix_files import read_matrix
from gpualign.substitution.point_accepted import COMPUTED_FAMILIES, pam

_BLOSUMS = (30, 35, 40, 45, 50, 55, 60, 62, 65, 70, 75, 80, 85, 90, 100)
_VTMLS = (10, 20, 40, 80, 120, 160)
_IN_BIOPYTHON = {
    "GONNET1992": "Gonnet's 250-PAM matrix, in tenths; ClustalW's default for protein",
    "BENNER6": "Benner, Cohen and Gonnet, from pairs about 6 PAM apart; close relatives",
    "BENNER22": "Benner, Cohen and Gonnet, from pairs about 22 PAM apart",
    "BENNER74": "Benner, Cohen and Gonnet, from pairs about 74 PAM apart; remote relatives",
    "JONES": "Jones, Taylor and Thornton's update of PAM250; remote relatives",
    "RISLER": "from superposed structures; remote relatives that share a fold",
    "JOHNSON": "Johnson and Overington, from structural alignments; remote relatives",
    "FENG": "Feng, Johnson and Doolittle: codons and side chains; for global alignment",
    "GENETIC": "the genetic code's log-odds; very recent changes",
    "HOXD70": "LASTZ's DNA matrix for mammalian genomes; use with gaps near 430/30",
}
_ALIASES = {
    "EDNAFULL": "NUC.4.4", "DNAFULL": "NUC.4.4", "NUC44": "NUC.4.4",
    "GONNET": "GONNET1992", "GONNET250": "GONNET1992",
    "JOHNSON-OVERINGTON": "JOHNSON", "GENETIC-CODE": "GENETIC",
}  # fmt: skip


def _relatives(value: int, remote: int, close: int) -> str:
    """Which proteins a member of a numbered family suits; the scale may run either way."""
    position = (value - remote) / (close - remote)
    if position <= 0:
        return "remote relatives and long alignments"
    return "close relatives and short peptides" if position >= 1 else "moderately diverged proteins"


def available() -> dict[str, str]:
    """List the built-in matrices.

    Returns:
        Their names, each with a line on when to use it.
    """
    uses = {f"BLOSUM{n}": f"blocks clustered at {n} %; {_relatives(n, 50, 80)}" for n in _BLOSUMS}
    uses["BLOSUM62"] = "the default for protein, and the best general choice"
    for n in range(10, 501, 10):
        uses[f"PAM{n}"] = f"Dayhoff's model at {n} PAM; {_relatives(n, 200, 70)}"
    for n in _VTMLS:
        uses[f"VTML{n}"] = f"maximum-likelihood model at {n} PAM; {_relatives(n, 160, 40)}"
    return uses | _IN_BIOPYTHON | {
        "PFASUM60": "from Pfam's seed alignments, clustered at 60 %; multiple alignment",
        "TRANSMEMBRANE": "Jones, Taylor and Thornton, at 250 PAM; segments that cross a membrane",
        "IDENTITY": "1 for the same amino acid, else 0; counts matches in global alignment",
        "NUC.4.4": "the default for DNA and RNA (EDNAFULL): +5/-4, with IUPAC codes",
        "IUB": "ClustalW's DNA scores: 10 where two codes can be the same base, else -9",
        "TRANSITION": "DNA: +1, transitions -0.5, transversions -1; diverged genes",
    }  # fmt: skip


def _from_scoring_matrices(name: str) -> SubstitutionMatrix:
    from scoring_matrices import ScoringMatrix

    table = ScoringMatrix.from_name(name)
    shares = evolution_model("dayhoff").frequencies if name.startswith("PAM") else None
    return SubstitutionMatrix(
        table.alphabet, np.array(table, float).round(4), name, frequencies=shares
    )


def _from_biopython(name: str) -> SubstitutionMatrix:
    from Bio.Align import substitution_matrices

    table = substitution_matrices.load(name)
    return SubstitutionMatrix(table.alphabet, np.asarray(table), name)


@cache
def _named(name: str) -> SubstitutionMatrix | None:
    if name == "IDENTITY":
        return SubstitutionMatrix(AMINO_ACIDS, np.eye(20), name)
    if name == "TRANSITION":
        return SubstitutionMatrix(
            BASES, 2 * np.eye(4) + (np.eye(4, k=2) + np.eye(4, k=-2)) / 2 - 1, name
        )
    if name == "IUB":
        codes = {code: set(bases) for code, bases in BASES_OF_CODE.items() if code not in "UX"}
        values = [[10 if one & other else -9 for other in codes.values()] for one in codes.values()]
        return SubstitutionMatrix("".join(codes), values, name)
    if name == "TRANSMEMBRANE":
        stored = (files(__package__) / "data" / "transmembrane.txt").read_bytes()
        table = read_matrix(io.BytesIO(stored))
        return SubstitutionMatrix(table.letters, table.values, name)
    if name in _IN_BIOPYTHON:
        return _from_biopython(name)
    if name in available():
        return _from_scoring_matrices(name)
    if found := re.fullmatch(f"({'|'.join(COMPUTED_FAMILIES)})([0-9]+)", name):
        return pam(int(found[2]), model=COMPUTED_FAMILIES[found[1]])
    return None


def _from_another_library(table: Any) -> SubstitutionMatrix:
    if is_frame(table) and hasattr(table, "loc"):
        if set(table.index) != set(table.columns):
            raise InputError("a matrix's rows and columns must be labelled by the same letters")
        letters, values = table.columns, table.loc[table.columns]
    elif hasattr(table, "score_matrix") and table.get_alphabet1() == table.get_alphabet2():
        letters, values = table.get_alphabet1(), table.score_matrix()  # Biotite
    elif hasattr(table, "alphabet"):
        letters, values = table.alphabet, getattr(table, "scores", table)  # scikit-bio, Biopython
    else:
        raise InputError(
            f"a matrix is a name, a path or a table labelled by letters, not {type(table).__name__}"
        )
    if odd := [letter for letter in letters if not isinstance(letter, str) or len(letter) != 1]:
        raise InputError(f"a matrix is labelled by single letters, not by {odd[0]!r}")
    return SubstitutionMatrix("".join(letters), np.asarray(values))


def load(source: MatrixInput) -> SubstitutionMatrix:
    """Get a matrix by name, from a file, or from another library.

    A published name gives the published table. Any other `PAMn`, `JTTn` or `DNAPAMn` is computed. A
    name wins over a file of the same name; write `./BLOSUM62` for the file.

    Args:
        source: A name in any letter case, a path, or a table of Biopython, Biotite, scikit-bio or
            pandas.

    Returns:
        The matrix.

    Raises:
        InputError: The name is unknown, or the file holds no matrix.

    Example:
        >>> matrices.load("blosum62")["F", "Y"]
        3
    """
    if isinstance(source, SubstitutionMatrix):
        return source
    if not isinstance(source, str | PathLike):
        return _from_another_library(source)
    if isinstance(source, str):
        name = re.sub("^E(?=BLOSUM|PAM)", "", source.upper())  # as EMBOSS spells them
        if matrix := _named(_ALIASES.get(name, name)):
            return SubstitutionMatrix(
                matrix.letters, matrix.values, matrix.name, frequencies=matrix.frequencies
            )
        if not Path(source).exists():
            from difflib import get_close_matches

            similar = get_close_matches(name, available(), n=3)
            raise InputError(
                f"{source!r} is neither a matrix name nor a file; "
                + (f"did you mean {' or '.join(similar)}? " if similar else "")
                + "`gpualign matrix list` shows the names"
            )
    return read_matrix(source)
