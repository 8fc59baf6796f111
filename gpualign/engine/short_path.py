"""One plain, short pair on the CPU, without the planning and threads of a job.

Whatever might need cleaning, a warning or an error is left to a job.
"""

from typing import Any

import numpy as np

from gpualign._util.paths import QUERY_ONLY, TARGET_ONLY
from gpualign.alignment import Alignment
from gpualign.engine.comparison import Comparison
from gpualign.engine.hardware import Hardware
from gpualign.errors import InputError
from gpualign.residues.alphabets import NUCLEIC, plain_alphabet
from gpualign.scheme import Scheme, Settings
from gpualign.sequences import RESIDUES, TO_UPPER, Sequences

_LONGEST = 2048  # past which a job's own cost is small, and a band may pay


class _Ready:
    """A scheme, encoded for every pair of its alphabet up to one length."""

    def __init__(self, scheme: Scheme, longest: int, traces: bool) -> None:
        from gpualign.backends.cpu.lone_pair import LonePair

        letters = "ACGTUN" if scheme.alphabet == NUCLEIC else RESIDUES.decode()
        comparison = Comparison.encode(scheme, Sequences([letters.ljust(longest, "A")]))
        self.scheme = scheme
        self.encoding = bytes.maketrans(letters.encode(), comparison.pool[0][: len(letters)].data)
        self.kernel = LonePair(comparison.problem(identities=traces), longest)

    def align(self, query: bytes, target: bytes) -> tuple[float, int, int, bytes]:
        codes = np.frombuffer(bytearray(query + target).translate(self.encoding), np.uint8)
        score, row, column, moves = self.kernel.align(codes[: len(query)], codes[len(query) :])
        scale = self.scheme.scale
        return score if scale == 1 else score / scale, row, column, moves


def _letters(text: Any) -> bytes:
    is_plain = isinstance(text, str) and len(text) <= _LONGEST and text.isascii()
    return text.encode().translate(TO_UPPER) if is_plain else b""


class ShortPath:
    """Its methods give None for a pair that needs a job."""

    def __init__(self, settings: Settings, hardware: Hardware) -> None:
        self.settings = settings
        self.is_open = hardware.device in ("auto", "cpu") and hardware.client is None
        self._ready: dict[tuple[str, int, bool], _Ready | None] = {}

    def _ready_for(self, query: bytes, target: bytes, traces: bool) -> _Ready | None:
        if not (self.is_open and query and target):
            return None
        alphabet = plain_alphabet(query)
        if alphabet is None or alphabet != plain_alphabet(target):
            return None
        longest = 1 << max(len(query), len(target), 128).bit_length()
        key = alphabet, longest, traces
        if key not in self._ready:
            try:
                scheme = self.settings.settle_plain(alphabet)
                self._ready[key] = _Ready(scheme, longest, traces) if scheme else None
            except InputError:  # which may be about letters or lengths that this pair lacks
                self._ready[key] = None
        return self._ready[key]

    def score(self, query: Any, target: Any) -> float | None:
        pair = _letters(query), _letters(target)
        ready = self._ready_for(*pair, traces=False)
        return ready.align(*pair)[0] if ready else None

    def align(self, query: Any, target: Any) -> Alignment | None:
        down, across = _letters(query), _letters(target)
        ready = self._ready_for(down, across, traces=True)
        if ready is None:
            return None
        score, row, column, moves = ready.align(down, across)
        return Alignment(
            query_name="query",
            target_name="target",
            score=score,
            query_start=row - len(moves) + moves.count(TARGET_ONLY),
            query_end=row,
            target_start=column - len(moves) + moves.count(QUERY_ONLY),
            target_end=column,
            query=down.decode(),
            target=across.decode(),
            _moves=moves,
            _scheme=ready.scheme,
        )
