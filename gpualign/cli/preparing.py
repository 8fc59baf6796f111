"""What is done to the sequences between reading and comparing them."""

import numpy as np

from gpualign.cli.session import Session
from gpualign.errors import InputError
from gpualign.residues.alphabets import NUCLEIC, likeliest_alphabet
from gpualign.residues.translation import translate
from gpualign.rotation import Turns, rotated_together
from gpualign.sequences import Sequences

PREPARING = "circular", "translate", "genetic_code"


def _report_turns(session: Session, sides: list[Sequences], turns: Turns) -> None:
    names = [name for side in sides for name in side.names]
    lengths = np.concatenate([side.lengths for side in sides])
    moved = [
        f"{names[k]} at {turns.starts[k] + 1}"
        if turns.strands[k] > 0
        else f"{names[k]} backwards from {lengths[k] - turns.starts[k]}"
        for k in np.flatnonzero((turns.starts > 0) | (turns.strands < 0)).tolist()
    ]
    starts = f", which now begin at these bases: {', '.join(moved)}" if moved else ""
    session.note(f"rotated {len(moved):,} of {len(names):,} sequences{starts}")


def prepared(
    session: Session, sides: list[Sequences], fixed: Sequences | None = None
) -> list[Sequences]:
    """Circles are to begin as their relatives among the `fixed` do."""
    asked = session.preparing
    if not asked.translate and "codons" not in session.given:
        session.ignore("genetic_code", because="without --translate")
    if asked.circular and (asked.translate or "codons" in session.given):
        raise InputError("--circular would move a gene's frame, so it cannot be translated too")
    if asked.circular:
        running, before = session.running, [fixed] if fixed else []
        where = {"device": running.device, "threads": running.threads}
        turned, turns = rotated_together(before + sides, "both_strands" in session.given, **where)
        _report_turns(session, sides, Turns(*(column[len(fixed or ()) :] for column in turns)))
        return turned[len(before) :]
    if asked.translate:
        are_genes = [likeliest_alphabet([side]) == NUCLEIC for side in sides]
        if not any(are_genes):
            raise InputError("--translate needs DNA or RNA, and this input is protein")
        return [
            translate(side, asked.genetic_code) if is_of_genes else side
            for side, is_of_genes in zip(sides, are_genes, strict=True)
        ]
    return sides
