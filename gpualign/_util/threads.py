"""The one pool of threads. The calling thread stays free to report progress and to take Ctrl-C."""

from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any

from gpualign.errors import WrongResultError

_MOST_THREADS = 4096
_SECONDS_BETWEEN_WAKINGS = 0.2  # on some systems a wait cannot be interrupted


def in_threads(
    work: Callable[[Any], Any],
    pieces: Iterable[Any],
    threads: Callable[[], int],
    cancel: Callable[[], object],
) -> Generator[list[Any], None, None]:
    """Yield the results that have come in, as they come and at least five times a second.

    `threads` says how many to use now, since a job that falls back to the CPU then needs more.
    After an error on any thread, `cancel` is to stop the others, which nobody waits for; unless
    what they are delivering may be wrong, and has to be taken back.
    """
    pool = ThreadPoolExecutor(_MOST_THREADS, "gpualign")  # which starts them as they are needed
    waiting = iter(pieces)
    running: set[Future[Any]] = set()

    def start_more() -> None:
        for piece in islice(waiting, max(0, threads() - len(running))):
            running.add(pool.submit(work, piece))

    try:
        start_more()
        while running:
            finished, running = wait(running, _SECONDS_BETWEEN_WAKINGS, FIRST_COMPLETED)
            # Threads get their next pieces first, since the caller may take long over these.
            start_more()
            yield [future.result() for future in finished]
    except BaseException as error:
        cancel()
        pool.shutdown(wait=isinstance(error, WrongResultError), cancel_futures=True)
        raise
    pool.shutdown()
