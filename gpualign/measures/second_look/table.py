"""The table of other readings, and the one loop that tries a result against them."""

from gpualign._util.checks import SLACK
from gpualign.engine import Job
from gpualign.errors import IdentityWarning, warn
from gpualign.measures.measure import Measure
from gpualign.measures.second_look.by_extent import (
    ColumnsAsGiven,
    Coverage,
    LongerLength,
    OtherStrand,
)
from gpualign.measures.second_look.by_letters import AmbiguousCompatible, AmbiguousMissing
from gpualign.measures.second_look.by_rotation import OtherRotation
from gpualign.measures.second_look.look import Look, Result
from gpualign.measures.second_look.other_reading import OtherReading
from gpualign.measures.second_look.reported import ReportedList
from gpualign.pairs import no_pairs

READINGS: tuple[type[OtherReading], ...] = (
    ColumnsAsGiven,
    LongerLength,
    AmbiguousCompatible,
    AmbiguousMissing,
    OtherRotation,
    OtherStrand,
    Coverage,
)


def _warning_of(reading: OtherReading) -> str | None:
    if not reading.applies():
        return None
    for chosen in reading.pairs():
        if chosen.size:
            pairs = reading.look.exact(reading.look.affordable(chosen))
            others = reading.values(pairs)
            excess = reading.excess(pairs, others)
            worst = int(excess.argmax())
            if excess[worst] >= 1 - SLACK:
                return reading.warning(pairs.only([worst]), float(others[worst]))
    return None


def take_a_second_look(
    job: Job, measure: Measure, result: Result, readings: tuple[type[OtherReading], ...] = READINGS
) -> None:
    """Warn of each reading under which some pair would get a value that is different enough."""
    rows, columns = job.comparison.shape
    if measure.values == "scores" or rows * columns <= job.comparison.all_vs_all:
        return
    look = Look(job, measure, result)
    answered: set[str] = set()
    for reading in readings:
        if reading.option not in answered and (warning := _warning_of(reading(look))):
            warn(warning, IdentityWarning)
            answered.update((reading.option, *reading.answers))


def warn_of_orientation(job: Job) -> None:
    """For a job that reports no pairs."""
    nothing = ReportedList(job.comparison, lambda: no_pairs(float))
    take_a_second_look(job, Measure("distances"), Result(nothing), (OtherRotation, OtherStrand))
