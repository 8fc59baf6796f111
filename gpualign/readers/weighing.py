"""Weigh the possible readings of a file against all of it."""

from collections.abc import Callable, Iterable
from typing import Generic, NamedTuple, TypeVar

from gpualign.errors import InputError, warn

Found = TypeVar("Found")


class MisfitError(InputError):
    """Why a reading does not fit. The nearer it came, the higher its `nearness`."""

    def __init__(self, message: str, nearness: float = 0) -> None:
        super().__init__(message)
        self.nearness = nearness


class Way(NamedTuple, Generic[Found]):
    """`what` follows "was read as". A `caveat` is what to warn of if this way is taken."""

    what: str
    read: Callable[[], Found]
    caveat: str = ""


def one_reading(
    label: str, ways: Iterable[Way[Found]], are_same: Callable[[Found, Found], bool], to_settle: str
) -> Found:
    """The first that fits, with a warning if another differs; or else what the nearest lacked."""
    fitting: list[tuple[Way[Found], Found]] = []
    misfits = []
    for way in ways:
        try:
            fitting.append((way, way.read()))
        except MisfitError as misfit:
            misfits.append(misfit)
        if len(fitting) > 1 and are_same(fitting[0][1], fitting[1][1]):
            fitting.pop()
        if len(fitting) > 1:
            break
    if not fitting:
        raise max(misfits, key=lambda misfit: misfit.nearness)
    (taken, found), *others = fitting
    if others:
        warn(
            f"{label} was read as {taken.what}, but could also be {others[0][0].what}; {to_settle}"
        )
    elif taken.caveat:
        warn(f"{label} {taken.caveat}")
    return found
