"""The stores in tests/data that releases wrote, and the jobs that they wrote them for."""

from typing import NamedTuple

from gpualign import Aligner
from tests.release.program_282d39a import GENES, PROTEINS
from tests.support import ROOT

FOLDER = ROOT / "tests" / "data" / "released"
# More than one block of 256, so that a run can stop between blocks.
_CHAIN = "".join(PROTEINS.values()) * 2
PEPTIDES = {f"peptide{k}": _CHAIN[k : k + 4 + k % 3] for k in range(300)}
_GENOME = "".join(GENES.values()).upper().replace("U", "T") * 4
READS = {f"read{k}": _GENOME[k : k + 6 + k % 3] for k in range(300)}


class StoredJob(NamedTuple):
    aligner: Aligner
    inputs: tuple
    options: dict
    added: tuple

    def store(self, path, inputs=None, **more):
        return self.aligner.store(path, *(inputs or self.inputs), **self.options, **more)


_MORE = {"added": "MKWVTFISLLHCDEYPQRNGAW"}
_MORE_DNA = {"e": "ACGTTGCATG"}
_STRANDED = {"both_strands": True, "min_coverage": 60}
_MISSING = Aligner(mode="semiglobal", ambiguous="missing")
JOBS = {
    # Version 1, by commit 282d39a.
    "finished": StoredJob(
        Aligner(), (PROTEINS,), {"denominator": "mean", "correction": "poisson"}, (_MORE,)
    ),
    "half-done": StoredJob(Aligner(), (PEPTIDES,), {}, (_MORE,)),
    "rectangular": StoredJob(
        Aligner(mode="glocal"),
        (GENES, {"x": "GCATGCCGTAGC", "y": "TTGCATGGCATG"}),
        {"values": "percent-identities", "denominator": "alignment"},
        (_MORE_DNA, {"z": "GGATCCGATT"}),
    ),
    "scores": StoredJob(Aligner.preset("needle"), (PROTEINS,), {"values": "scores"}, (_MORE,)),
    # Version 2, by commit 11077d6.
    "stranded": StoredJob(_MISSING, (GENES,), _STRANDED, (_MORE_DNA,)),
    "stranded-half-done": StoredJob(_MISSING, (READS,), _STRANDED, (_MORE_DNA,)),
    "differences": StoredJob(
        Aligner(),
        (GENES, {"x": "GCATGCCGTAGC"}),
        {"values": "differences"},
        (_MORE_DNA, {"z": "GGATCCGATT"}),
    ),
    "k2p": StoredJob(Aligner(), (GENES,), {"correction": "k2p"}, (_MORE_DNA,)),
}
# Version 2 too. Only the command writes a store from an alignment, and one under tn93 cannot grow.
ALIGNED_COMMAND = "distances genes.afa --aligned --correction tn93 -o aligned.zarr"
