"""Try each mutant in a process of its own, since it may spoil that or bring it down."""

import faulthandler
import multiprocessing
import os
import sys
from multiprocessing.connection import wait

from gpualign._util.machine import usable_cores
from gpualign.backends.cuda import driver
from tests.mutants.trial import STOPPED, UNKNOWN, VERDICTS, verdict_on

_VERDICT_OF_STATUS = dict(enumerate(VERDICTS, start=10))


def _try(*trial):
    driver._started_in = None  # the mock, unlike CUDA, survives a fork
    faulthandler.disable()  # a crash is a verdict, and needs no report
    sys.unraisablehook = sys.excepthook = lambda *_: None  # CuPy cannot free a failed GPU's memory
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
            status = process.exitcode
            yield mutant, STOPPED if status < 0 else _VERDICT_OF_STATUS.get(status, UNKNOWN)
