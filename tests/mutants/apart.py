"""Try each mutant in a process of its own, since it may spoil that or bring it down."""

import multiprocessing
import os
import sys
from multiprocessing.connection import wait

from gpualign._util.machine import usable_cores
from gpualign.backends.cuda import driver
from tests.mutants.trial import STOPPED, VERDICTS, verdict_on

_VERDICT_OF_STATUS = dict(enumerate(VERDICTS, start=10))


def _try(*trial):
    driver._started_in = None  # the mock, unlike CUDA, survives a fork
    sys.unraisablehook = lambda _: None  # CuPy cannot free memory on a GPU that has failed
    os._exit(min(_VERDICT_OF_STATUS) + VERDICTS.index(verdict_on(*trial)))


def verdicts_on(mutants, surveys, explained):
    waiting, running = mutants[::-1], {}
    while waiting or running:
        while waiting and len(running) < usable_cores():
            mutant = waiting.pop()
            trial = mutant, surveys, mutant.name in explained
            process = multiprocessing.get_context("fork").Process(target=_try, args=trial)
            process.start()
            running[process.sentinel] = mutant, process
        for sentinel in wait(running):
            mutant, process = running.pop(sentinel)
            process.join()
            yield mutant, STOPPED if process.exitcode < 0 else _VERDICT_OF_STATUS[process.exitcode]
