"""What becomes of a mutant in the real jobs."""

import ctypes
import warnings
from contextlib import ExitStack
from functools import cache
from typing import NamedTuple
from unittest import mock

from gpualign import DeviceError
from gpualign.backends.cuda import compiler
from gpualign.backends.cuda.variants import Variant
from gpualign.errors import WrongResultError
from tests.emulator import emulate, launches
from tests.emulator.kernels import EmulatorFault, load_module, runtime
from tests.mutants.jobs import all_jobs
from tests.mutants.source import all_mutants, changed_source, switchable_source

# From the worst to the best. A mutant gets the first that any job gives it.
WRONG, UNKNOWN, AUDIT, SELF_CHECK, STOPPED, HARMLESS = VERDICTS = (
    "WRONG AND UNNOTICED",
    "NOT KNOWN, SINCE THE TRIAL FAILED",
    "caught by the check of the job's own results",
    "caught by the self-check",
    "stopped: no build, a bad access, or no end",
    "changes nothing",
)
_FILES = "tile.cu", "pairs.cu", "short_pairs.cu", "bits.cu", "scatter.cu", "select.cu", "powers.cu"
_BOUNDS = "-fsanitize=bounds-strict", "-fsanitize-undefined-trap-on-error"  # of arrays in registers
_SLOWEST = 8  # times as many comparisons as the job has without a mutant


class Survey(NamedTuple):
    """Of a job without any mutant: its result, and the mutants that would change some value."""

    expected: str
    comparisons: list  # without the self-checks, and with them
    in_the_job: set
    in_its_checks: set


def _outcome(name, mutant, checks_itself, comparisons):
    """The job's result, or the verdict if there is none."""
    job, file_of = all_jobs()[name], {Variant(file).source: file for file in _FILES}
    ctypes.c_int.in_dll(runtime(), "chosen_mutant").value = mutant.number if mutant else 0
    ctypes.c_long.in_dll(runtime(), "comparisons_left").value = comparisons

    loaded = []

    def load(source, *build):
        loaded.append(source)
        if mutant and mutant.is_constant:
            return load_module(changed_source(file_of[source], mutant), *build, _BOUNDS)
        return load_module(switchable_source(file_of[source]), *build, _BOUNDS)

    try:
        with ExitStack() as stack:
            stack.enter_context(warnings.catch_warnings(action="ignore"))
            stack.enter_context(mock.patch.object(launches, "load_module", load))
            if not checks_itself:
                stack.enter_context(mock.patch.object(compiler.Kernels, "require_proven"))
            stack.enter_context(job.with_limits())
            stack.enter_context(emulate(job.architecture, fresh=True, orders=("shuffled",)))
            return job.run("cuda")
    except WrongResultError:
        return AUDIT
    except DeviceError as error:
        assert loaded, error  # or every mutant would count as stopped
        return SELF_CHECK if "self-check" in str(error) else STOPPED
    except (EmulatorFault, IndexError, ValueError):
        return STOPPED


@cache
def survey(name):
    marks = (ctypes.c_char * (len(all_mutants()) + 1)).in_dll(runtime(), "would_change")
    with warnings.catch_warnings(action="ignore"):
        expected, changed, used, plenty = all_jobs()[name].run("numpy"), [], [], 1 << 60
    for checks_itself in False, True:
        ctypes.memset(marks, 0, len(marks))
        assert _outcome(name, None, checks_itself, plenty) == expected, name
        changed.append({number for number, mark in enumerate(marks.raw) if mark})
        used.append(plenty - ctypes.c_long.in_dll(runtime(), "comparisons_left").value)
    return Survey(expected, used, *changed)


def verdict_on(mutant, surveys, is_explained=False):
    """Each job runs first without the self-check, which takes longer and only a wrong result needs.

    A mutant that no job shows, and that is not explained, may yet show in a self-check.
    """

    def verdict_in(name, checks_itself):
        most = _SLOWEST * surveys[name].comparisons[checks_itself]
        outcome = _outcome(name, mutant, checks_itself, most)
        if outcome in VERDICTS:
            return outcome
        return HARMLESS if outcome == surveys[name].expected else WRONG

    verdicts = {HARMLESS}
    for name, one in surveys.items():
        if mutant.is_constant or mutant.number in one.in_the_job:
            verdict = verdict_in(name, checks_itself=False)
            verdicts.add(verdict_in(name, checks_itself=True) if verdict == WRONG else verdict)
    for name, one in surveys.items():
        if verdicts == {HARMLESS} and not is_explained and mutant.number in one.in_its_checks:
            verdicts.add(verdict_in(name, checks_itself=True))
    return min(verdicts, key=VERDICTS.index)
