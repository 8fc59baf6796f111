"""Real machine code, from a subset that covers every file, type, shape, architecture and NVRTC."""

from functools import cache
from importlib.metadata import PackageNotFoundError
from itertools import cycle, product

import pytest

from bench.gpu_plan import full_share, share_of_reads, useful_share
from bench.sass import further_variants, measure, modelled_cycles, picked_variant
from gpualign import Sequences
from gpualign.backends.cuda.variants import ARCHITECTURES, all_variants
from tests.support import missing

pytestmark = pytest.mark.slow

MOST_INSTRUCTIONS = {
    75: (8.5, 11.6, 8.5),  # local scores spend instructions to spare shared memory
    80: (6.2, 7.0, 8.5),
    89: (6.2, 7.0, 8.5),
    90: (3.8, 4.8, 6.5),
}
MOST_CYCLES = {75: (10, 13.5, 10), 80: (4.1, 6.0, 5.5), 89: (4.5, 6.9, 5.8), 90: (3.4, 4.1, 4.7)}
JOBS = ("global", "scores"), ("local", "scores"), ("global", "identities")


def covering_subset():
    builds, covered = [(all_variants(70)[3], 70, 12)], set()
    places = cycle(product(ARCHITECTURES, (12, 13)))
    for variant in [*all_variants(80), *all_variants(90)]:
        kind = (
            variant.file,
            variant.arithmetic,
            variant.linear,
            variant.trace,
            variant.road is None,
            variant.local and not variant.trace,
        )
        if new := {kind, variant.shape} - covered:
            covered |= new
            builds.append(
                (variant, *next(one for one in places if variant in all_variants(one[0])))
            )
    return builds


@cache
def measured(*build):
    try:
        return measure(*build)
    except PackageNotFoundError as error:
        return missing(error.name)


@pytest.mark.parametrize(("variant", "architecture", "nvrtc"), covering_subset(), ids=str)
def test_compiles_without_spills_and_fits(variant, architecture, nvrtc):
    row = measured(variant, architecture, nvrtc, False)
    assert (row["spill_bytes"], row["fits"]) == (0, True)


@pytest.mark.parametrize("architecture", MOST_INSTRUCTIONS)
def test_instructions_per_cell(architecture):
    for job, most in zip(JOBS, MOST_INSTRUCTIONS[architecture], strict=True):
        row = measured(picked_variant(architecture, *job), architecture)
        assert 2 < row["instructions_per_cell"] <= most, job


@pytest.mark.parametrize("architecture", MOST_CYCLES)
def test_modelled_cycles_per_cell(architecture):
    for job, most in zip(JOBS, MOST_CYCLES[architecture], strict=True):
        row = measured(picked_variant(architecture, *job), architecture)
        assert row["instructions_per_cell"] <= row["cycles_per_cell"] <= most, job
        assert row["spill_bytes"] == 0
    for mode in ("semiglobal", "glocal"):
        assert picked_variant(architecture, mode, "identities") == picked_variant(
            architecture, *job
        )


@pytest.mark.parametrize("architecture", MOST_CYCLES)
def test_modelled_cycles_of_local_identities_and_linear_gaps(architecture):
    def cycles(variant):
        return measured(variant, architecture)["cycles_per_cell"]

    assert cycles(picked_variant(architecture, "local", "identities")) <= 13.5
    affine = picked_variant(architecture, "global", "scores")
    # On sm_75 the loads from shared memory set the pace, as they do with affine gaps.
    most = {75: 10, 80: 2.6, 89: 2.65, 90: 2.35}[architecture]
    assert cycles(affine._replace(linear=True)) <= most


@pytest.mark.parametrize(
    ("job", "most"),
    {
        ("global", "listed scores"): (12.7, 7.3, 7.3, 7.3),
        ("global", "listed paths"): (20.5, 14, 14, 14),
        ("local", "listed paths"): (26, 26, 26, 24.5),
        ("global", "counted columns"): (27, 12.5, 16, 14.5),
        ("any", "common subsequences, a word"): (10, 10, 10, 10),
    }.items(),
    ids=str,
)
def test_modelled_cycles_of_listed_pairs_counts_and_bits(job, most):
    for architecture, cycles in zip((75, 80, 89, 90), most, strict=True):
        row = measured(further_variants(architecture)[job], architecture)
        assert 4 < row["cycles_per_cell"] <= cycles and row["spill_bytes"] == 0


@pytest.mark.parametrize("architecture", [100, 120])
def test_two_blocks_of_global_scores_are_resident(architecture):
    row = measured(picked_variant(architecture, "global", "scores"), architecture, 12, False)
    assert row["registers"] <= 128 and row["spill_bytes"] == 0


@pytest.mark.parametrize(("architecture", "mode"), [(75, "local"), (89, "global")])
def test_twenty_columns_do_not_spill_to_fit_a_third_block(architecture, mode):
    variant = picked_variant(architecture, mode, "scores", length=310)
    variant = variant._replace(linear=mode == "global")
    assert variant.shape.columns == 20
    assert measured(variant, architecture, 12, False)["spill_bytes"] == 0


def test_the_model_takes_the_busiest_pipe():
    maxima, sums = ["HMNMX2 R1, R2, R3, !PT"] * 6, ["@!P0 IADD3 R1, R2, R3, RZ"] * 4
    assert [modelled_cycles(maxima + sums, architecture) for architecture in (80, 89)] == [12, 20]
    assert modelled_cycles([*sums, *["IMAD.IADD R1, R2, 0x1, R3"] * 4, "BRA `(.L_x_1)"], 90) == 9
    assert modelled_cycles(["LDS.128 R8, [R94]", "SHFL.UP PT, R1, R2"], 90) == 20
    assert modelled_cycles(["LDS.128 R8, [R94]", "SHFL.UP PT, R1, R2"], 75) == 40
    assert [modelled_cycles(["VIMNMX R1, R2, R3, PT"] * 6, one) for one in (90, 120)] == [12, 6]


def test_most_cells_are_in_launches_that_fill_a_large_gpu(proteins):
    backwards = [text[::-1] for text in proteins]
    two_thousand = Sequences([*proteins, *backwards, *(text[1:] for text in backwards[::2])])
    assert full_share(two_thousand, 90, "identities") >= 0.9


def test_most_planned_cells_are_real(proteins):
    assert 0.8 <= useful_share(proteins, 80, "scores") < 1


def test_most_cells_of_reads_of_any_length_are_real():
    assert all(0.8 <= share_of_reads([length]) < 1 for length in range(100, 251))
