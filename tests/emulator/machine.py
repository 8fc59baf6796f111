"""The mock machine: its GPUs, their memory, and streams whose work waits until it is waited for."""

import ctypes
import itertools
import mmap
import threading
from bisect import bisect_right, insort
from collections import Counter, deque
from dataclasses import dataclass, field

from tests.emulator.kernels import ORDERS, EmulatorFault, Region

POISON = 0xA5


class Block:
    """One allocation on a device, and for each of its bytes whether it has been written."""

    def __init__(self, device, size):
        self.device = device
        self.size = size
        self._pages = mmap.mmap(-1, 2 * size, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
        self.start = ctypes.addressof(ctypes.c_char.from_buffer(self._pages))

    def region(self, start, size):
        if start + size > self.start + self.size:
            raise EmulatorFault(f"{size} bytes run past the end of their allocation")
        return Region(start, size, start + self.size)


class Memory:
    def __init__(self):
        self.blocks = {}
        self._starts = []
        self._lock = threading.RLock()

    def add(self, block):
        with self._lock:
            self.blocks[block.start] = block
            insort(self._starts, block.start)

    def remove(self, start):
        with self._lock:
            self._starts.remove(start)
            return self.blocks.pop(start)

    def holding(self, address):
        with self._lock:
            place = bisect_right(self._starts, address)
            block = self.blocks[self._starts[place - 1]] if place else None
        return block if block and address < block.start + block.size else None


class Stream:
    """Work runs only when something waits for it, so a missing wait gives a wrong answer."""

    def __init__(self, device):
        self.device = device
        self.pending = deque()
        self.queued = self.done = 0
        self._running = threading.RLock()

    def queue(self, work):
        self.pending.append(work)
        self.queued += 1

    def wait(self, until=None):
        with self._running:
            while self.pending and (until is None or self.done < until):
                try:
                    self.pending.popleft()()
                finally:  # only now may another thread see its event as passed
                    self.done += 1


@dataclass
class Machine:
    """What the mock poses as, and a record of what it was asked to do.

    With `instant`, kernels and copies take no time and do nothing, which leaves the host's share.
    `errors` maps the name of a CUDA function to the status that it returns.
    """

    architectures: tuple = ()
    processors: int = 1
    memory: int = 1 << 30
    reported_memory: int | None = None
    driver: int = 12090
    busy: tuple = ()
    errors: dict = field(default_factory=dict)
    edit_source: object = None
    orders: tuple = ORDERS
    instant: bool = False

    used: Counter = field(default_factory=Counter)
    contexts: set = field(default_factory=set)
    launches: list = field(default_factory=list)
    compiled: list = field(default_factory=list)
    uploads: list = field(default_factory=list)
    downloaded: int = 0
    refusals: int = 0
    faults: list = field(default_factory=list)
    turn: object = field(default_factory=itertools.count)
