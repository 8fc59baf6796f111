"""One of each public value. `python -m tests.release.pickled_values FILE` pickles them."""

import io
import pickle
import sys
from pathlib import Path

import gpualign
from gpualign import Aligner, Sequences, matrices

PROTEINS = {
    "a": "MKVLAAGIVGLLLAQWERT",
    "b": "MKVLSAGIVGLLAQWERT",
    "c": "MRVLAAGVVGLLLSQWDKT",
    "d": "PPGHCCDENNY",
}
GENES = {"x": "ACGTTGCANGGCTAAT", "y": "ATTAGCCTTGCAACGT", "z": "ACGTTGCATGGCTAAT"}


def public_values():
    proteins, genes = Sequences(PROTEINS), Sequences(GENES)
    local = Aligner(mode="local", gap_open=12, threads=1)
    missing = Aligner(match=2, mismatch=-3, ambiguous="missing", prune=False)
    rows = gpualign.multiple_align(proteins)
    return {
        "sequences": proteins,
        "alignment": local.align(proteins[0], proteins[1]),
        "used aligner": local,
        "aligner of matches": missing,
        "preset": Aligner.preset("needle", gap_open=12),
        "scheme": missing.scheme(genes),
        "alignments": missing.align_pairs(genes, genes[::-1], both_strands=True),
        "pairs": missing.sparse_distances(genes, min_identity=80, both_strands=True),
        "hits": local.search(proteins, proteins),
        "clusters": Aligner().clusters(proteins, 60),
        "multiple alignment": rows,
        "given rows": gpualign.MultipleAlignment(["MK-LE", "MKVLE"], ["a", "b"]),
        "tree": gpualign.bootstrap_tree(rows, 10),
        "distances": gpualign.read_distances(io.StringIO("2\na 0 1\nb 1 0\n")),
        "model": gpualign.PairHMM(delta=0.05),
        "matrix": matrices.pam(100),
        "dipeptides": matrices.DipeptideMatrix("NUC.4.4"),
        "PAM1": matrices.PamModel.nucleotide(2),
        "counts": matrices.blosum_counts([["MKVL", "MKIL", "MRVL"]], None),
        "statistics": matrices.statistics(matrices.load("BLOSUM62")),
        "rankings": matrices.rank_relatives(proteins, "aaab", ["BLOSUM62"]),
        "estimates": matrices.pam_distances([("MKV", "MKI")]),
    }


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(public_values(), protocol=4))
