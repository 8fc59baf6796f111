"""Deal whole groups out to parts, so that the parts come near to their shares."""

import numpy as np

from gpualign._util.arrays import Floats, Integers

_SEARCHED_GROUPS = 40
_MOST_CHOICES = 300_000  # sums that are held at one step of the search


def misfit(filled: Integers, shares: Floats) -> Floats:
    """How far the parts' sizes, on the last axis, are from their shares. None may be empty."""
    total = filled.sum(axis=-1)
    return np.abs(filled - total[..., None] * shares).sum(axis=-1) + 2 * total * (filled == 0).sum(
        axis=-1
    )


def _whole_sizes(total: int, shares: Floats) -> Integers:
    """The best that groups of one could do."""
    sizes = np.floor(total * shares).astype(np.int64)
    sizes[np.argsort(sizes - total * shares, kind="stable")[: total - sizes.sum()]] += 1
    for part in np.flatnonzero(sizes == 0):
        sizes[np.where(sizes > 1, sizes - total * shares, -np.inf).argmax()] -= 1
        sizes[part] = 1
    return sizes


def _dealt(sizes: Integers, wanted: Integers, rng: np.random.Generator) -> Integers:
    """Each group goes at random to a part with room, so every part gets groups of all sizes."""
    room = wanted.copy()
    parts = np.zeros(len(sizes), np.int64)
    for group, (size, roll) in enumerate(zip(sizes.tolist(), rng.random(len(sizes)), strict=True)):
        chances = np.cumsum(room * (room >= size))
        if chances[-1]:
            parts[group] = np.searchsorted(chances, roll * chances[-1], side="right")
        else:
            parts[group] = room.argmax()
        room[parts[group]] -= size
    return parts


def _searched(sizes: Integers, filled: Integers, shares: Floats, choices: int) -> Integers:
    """Try every way to add these groups. Where those are too many, the least overfull go on."""
    count = len(shares)
    wanted = (filled.sum() + sizes.sum()) * shares
    sums = filled[None]
    origins = []
    for size in sizes.tolist():
        grown = (sums[:, None] + size * np.eye(count, dtype=np.int64)).reshape(-1, count)
        order = np.lexsort([*grown.T, ((grown - wanted).clip(0)).sum(axis=1)])
        is_new = np.append(True, np.diff(grown[order], axis=0).any(axis=1))
        origins.append(order[is_new][: max(1, choices // count**2)])
        sums = grown[origins[-1]]
    parts = np.zeros(len(sizes), np.int64)
    choice = int(misfit(sums, shares).argmin())
    for group in reversed(range(len(sizes))):
        choice, parts[group] = divmod(int(origins[group][choice]), count)
    return parts


def part_sizes(parts: Integers, sizes: Integers, count: int) -> Integers:
    return np.bincount(parts, sizes, count).astype(np.int64)


def fill_empty_parts(parts: Integers, sizes: Integers, count: int) -> Integers:
    """Each takes the smallest group that leaves no other part empty, the last among equals."""
    for part in np.setdiff1d(np.arange(count), parts):
        movable = np.flatnonzero(np.bincount(parts, minlength=count)[parts] > 1)[::-1]
        parts[movable[sizes[movable].argmin()]] = part
    return parts


def pack(sizes: Integers, shares: Floats, rng: np.random.Generator, tries: int = 1) -> Integers:
    """A part for each group, of which there are enough. One of many `tries` searches less."""
    count = len(shares)
    order = np.lexsort((rng.random(len(sizes)), -sizes))
    sizes = sizes[order]
    wanted = _whole_sizes(int(sizes.sum()), shares)
    dealt = _dealt(sizes, wanted, rng)
    ways = [dealt]
    if not np.array_equal(part_sizes(dealt, sizes, count), wanted):
        kept = max(0, len(sizes) - max(_SEARCHED_GROUPS, count))
        filled = part_sizes(dealt[:kept], sizes[:kept], count)
        searched = _searched(sizes[kept:], filled, shares, _MOST_CHOICES // tries**2)
        ways.append(np.append(dealt[:kept], searched))
    best = min(ways, key=lambda way: float(misfit(part_sizes(way, sizes, count), shares)))
    return fill_empty_parts(best, sizes, count)[np.argsort(order)]
