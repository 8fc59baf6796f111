"""The stores in tests/data that the release wrote, and the jobs that it wrote them for."""

from typing import NamedTuple

from gpualign import Aligner
from tests.release.program import GENES, PROTEINS
from tests.support import ROOT

FOLDER = ROOT / "tests" / "data" / "released"
# More than one block of 256, so that a run can stop between blocks.
_CHAIN = "".join(PROTEINS.values()) * 2
PEPTIDES = {f"peptide{k}": _CHAIN[k : k + 4 + k % 3] for k in range(300)}


class StoredJob(NamedTuple):
    aligner: Aligner
    inputs: tuple
    options: dict
    added: tuple

    def store(self, path, inputs=None, **more):
        return self.aligner.store(path, *(inputs or self.inputs), **self.options, **more)


_MORE = {"added": "MKWVTFISLLHCDEYPQRNGAW"}
JOBS = {
    "finished": StoredJob(
        Aligner(), (PROTEINS,), {"denominator": "mean", "correction": "poisson"}, (_MORE,)
    ),
    "half-done": StoredJob(Aligner(), (PEPTIDES,), {}, (_MORE,)),
    "rectangular": StoredJob(
        Aligner(mode="glocal"),
        (GENES, {"x": "GCATGCCGTAGC", "y": "TTGCATGGCATG"}),
        {"values": "percent-identities", "denominator": "alignment"},
        ({"e": "ACGTTGCATG"}, {"z": "GGATCCGATT"}),
    ),
    "scores": StoredJob(Aligner.preset("needle"), (PROTEINS,), {"values": "scores"}, (_MORE,)),
}
