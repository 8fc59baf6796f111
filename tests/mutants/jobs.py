"""Real jobs, small enough for the emulator, that take each kernel in each of its ways.

Limits are lowered so that short sequences go where long ones would. The audit gets no credit from
jobs so small, so it checks only its first result of each way, which is the least that it ever does.
"""

from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, NamedTuple
from unittest import mock

from gpualign import Aligner, read_sequences
from gpualign.backends import traceback
from gpualign.backends.cuda import backend as cuda
from gpualign.backends.cuda import choosing, listed, patches, twins, variants
from gpualign.engine.pruning import lcs_filter, pruner
from gpualign.matrices import pam_probabilities
from tests.support import GLOBINS, RRNA

EDITS = {"match": 0, "mismatch": -1, "gap_open": 1, "gap_extend": 1}
HUGE = {"match": 5 * 10**9, "mismatch": -4 * 10**9, "gap_open": 9 * 10**9, "gap_extend": 10**9}
OVERLAP = {"free_ends": ("query_end", "target_start")}
NARROW = [(variants, "_SHAPES", {4: (variants.Shape(4, 8),), 8: (variants.Shape(8, 8),)})]
LONG = [(twins, "LONGEST", 10), (listed.ListedBatch, "most_loads", 160)]
IN_PATCHES = [*LONG, (patches, "_WORTH_CUTTING", 0), (patches, "_FINE_CHUNK", 64)]
IN_BANDS = [*LONG, (pruner, "_FEWEST_CELLS", 0), (cuda, "PAIR_SHAPE", variants.Shape(1, 1))]
IN_SLABS = [*LONG, (traceback, "DIRECTION_BYTES", 20_000)]
# Three slabs of 85 rows end just where the second strip's band begins.
BANDS_IN_SLABS = [*IN_BANDS, (traceback, "DIRECTION_BYTES", 85 * 128)]
FILTERED = [*NARROW, (lcs_filter, "_FEWEST_CELLS", 0)]


class Job(NamedTuple):
    architecture: int
    limits: list
    scoring: dict
    call: Any

    @contextmanager
    def with_limits(self):
        with ExitStack() as stack:
            for limit in self.limits:
                stack.enter_context(mock.patch.object(*limit))
            yield

    def run(self, device):
        return repr(self.call(Aligner(device=device, threads=1, **self.scoring)))


@cache
def all_jobs():
    globins, genes = read_sequences(GLOBINS), read_sequences(RRNA)
    cuts = (0, 24), (3, 32), (9, 33), (2, 64), (30, 71), (1, 29), (40, 1)
    proteins = [text[at : at + size] for text, (at, size) in zip(globins, cuts, strict=True)]
    proteins += [text[5:29] for text in globins[1:3]]
    peptides = [text[at : at + 12 + at % 5] for text in globins for at in range(0, 60, 6)]
    reads = [genes[k][500 + 3 * k : 530 + 9 * k] for k in range(7)]
    long = [genes[0][300:840], genes[1][290:820], genes[0][310:560] + genes[0][580:850]]
    amplicons = [genes[k][500 : 590 + 20 * k] for k in range(5)]
    amplicons += [text[:40] + text[44:] for text in amplicons]
    # Each with two others, so that it has a twin; and one is left over.
    sides = (
        proteins * 2 + proteins[:1],
        proteins[1:] + proteins[:1] + proteins[::-1] + proteins[4:5],
    )

    def matrix(method, *sides, **options):
        return lambda aligner: getattr(aligner, method)(*sides, **options).tolist()

    def paths(*sides):
        return lambda aligner: aligner.align_pairs(*sides).to_pandas().to_numpy().tolist()

    def pairs(method, *sides, **options):
        return lambda one: [part.tolist() for part in getattr(one, method)(*sides, **options)]

    def hits(*sides):
        return lambda aligner: aligner.search(*sides, top=2).to_pandas().to_numpy().tolist()

    def left_on_the_device(aligner):
        sides, is_gpu = [[*proteins[:4], ""], proteins[2:5]], "cuda" in repr(aligner)
        asked = [("scores", {}), ("identities", {})]
        asked += [("distances", {"denominator": name}) for name in ("shortest", "longest", "mean")]
        return [
            aligner.device_matrix(*some, values=values, **more).get().tolist()
            if is_gpu
            else getattr(aligner, values)(*some, **more).tolist()
            for values, more in asked
            for some in (sides[:1], sides)
        ]

    def powers(aligner):
        device = "cuda" if "cuda" in repr(aligner) else "cpu"
        return pam_probabilities([1, 6, 250], device).round(9).tolist()

    local, semiglobal = {"mode": "local"}, {"mode": "semiglobal"}
    counted = matrix("distances", proteins, denominator="aligned")
    few_places = [*NARROW, (choosing, "_FIRST_ROOM", 3)]
    return {
        "scores": Job(80, NARROW, {}, matrix("scores", proteins)),
        "scores, turned": Job(90, NARROW, semiglobal, matrix("scores", proteins[:1], peptides)),
        "linear gaps": Job(
            75, NARROW, {"gap_open": 4, "gap_extend": 4}, matrix("scores", proteins)
        ),
        "local scores": Job(90, NARROW, local, matrix("scores", proteins)),
        "local scores, sm_89": Job(89, NARROW, local, matrix("scores", proteins)),
        "local identities": Job(75, NARROW, local, matrix("identities", proteins)),
        "identities": Job(80, NARROW, semiglobal, matrix("identities", proteins)),
        "both strands": Job(90, NARROW, {}, matrix("identities", reads, both_strands=True)),
        "64 bits": Job(80, NARROW, HUGE | OVERLAP, matrix("scores", reads)),
        "counted": Job(90, NARROW, semiglobal, counted),
        "counted, one way": Job(75, NARROW, OVERLAP, counted),
        "a threshold": Job(80, few_places, {}, pairs("sparse_scores", proteins, min_score=-9)),
        "a filter": Job(
            80,
            FILTERED,
            {},
            pairs("sparse_distances", amplicons, min_identity=90, denominator="mean"),
        ),
        "edits": Job(80, NARROW, EDITS, matrix("scores", reads + amplicons[2:4])),
        "best hits": Job(80, NARROW, {}, hits(peptides[:3], peptides[3:43])),
        "best hits of many": Job(80, NARROW, {}, hits(peptides[:9], peptides[9:14])),
        "left on the device": Job(80, NARROW, {"gap_extend": 0.5}, left_on_the_device),
        "powers": Job(80, [], {}, powers),
        "listed scores": Job(80, [], semiglobal, matrix("score_pairs", *sides)),
        "listed local scores": Job(90, [], local, matrix("score_pairs", *sides)),
        "listed paths": Job(80, [], {}, paths(*sides)),
        "listed overlaps": Job(90, [], semiglobal, paths(*sides)),
        "listed paths, one way": Job(75, [], OVERLAP, paths(*sides)),
        "listed local paths": Job(80, [], local, paths(*sides)),
        "patches": Job(80, IN_PATCHES, semiglobal, matrix("score_pairs", long[:1], long[1:2])),
        "bands": Job(80, IN_BANDS, {}, paths(long[:1], long[2:])),
        "slabs": Job(80, IN_SLABS, local, paths([long[0][:200]], [long[1][:280]])),
        "bands in slabs": Job(80, BANDS_IN_SLABS, {}, paths([long[0][:340]], [long[0][:340]])),
        "long overlaps": Job(80, LONG, HUGE | semiglobal, paths(reads, reads[::-1])),
    }
