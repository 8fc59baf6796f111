"""Real machine code, from a subset that covers every file, type, shape, architecture and NVRTC."""

from functools import cache
from importlib.metadata import PackageNotFoundError
from itertools import cycle, product

import pytest

from bench.gpu_plan import useful_share
from bench.sass import measure, picked_variant
from gpualign.backends.cuda.variants import ARCHITECTURES, all_variants
from tests.support import missing

MOST_INSTRUCTIONS = {
    75: (8.5, 11.5, 8.5),
    80: (6.2, 7.0, 8.5),
    89: (6.2, 7.0, 8.5),
    90: (3.8, 4.8, 6.5),
}
JOBS = ("global", "scores"), ("local", "scores"), ("global", "identities")


def covering_subset():
    builds, covered = [(all_variants(70)[2], 70, 12)], set()
    places = cycle(product(ARCHITECTURES, (12, 13)))
    for variant in [*all_variants(80), *all_variants(90)]:
        kind = variant.file, variant.arithmetic, variant.trace, variant.local and not variant.trace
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


def test_most_planned_cells_are_real(proteins):
    assert 0.8 <= useful_share(proteins, 80, "scores") < 1
