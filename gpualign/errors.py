"""The errors and warnings that callers can catch."""

import inspect
import warnings
from pathlib import Path


class InputError(ValueError):
    """The sequences, files or settings cannot be used; the message names the cause."""


class DeviceError(RuntimeError):
    """A device is missing, failed, or gave a wrong answer in its self-check.

    `gpu` is the number of the GPU that was at work, if one was. `is_absence` says that there
    is no GPU, driver or CuPy at all.
    """

    gpu: int | None = None
    is_absence = False


class WrongResultError(DeviceError):
    """A GPU's result was not the CPU's, so nothing that it gave earlier can be trusted either.

    If the job `may_start_over`, it can do so without that GPU.
    """

    may_start_over = False


class InputWarning(UserWarning):
    """The input was usable, but something in it was dropped, renamed or looks unintended."""


class IdentityWarning(InputWarning):
    """The numbers are exact, but on this input the chosen measure misleads."""


class DeviceWarning(UserWarning):
    """A GPU is present but unusable, so `device="auto"` carried on; or a cluster has no workers."""


def warn(message: str, category: type[Warning] = InputWarning) -> None:
    """Warn at the line of the first caller outside this package."""
    package, level, frame = str(Path(__file__).parent), 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
