"""`gpualign doctor`"""

import warnings
from collections.abc import Callable
from functools import partial

import typer

from gpualign.cli import diagnosis
from gpualign.cli.session import Plain
from gpualign.engine.devices import open_backend
from gpualign.errors import DeviceError, IdentityWarning


def _passes(device: str, first: Callable[[], str]) -> bool:
    try:
        for step in (
            first,
            partial(diagnosis.check_conformance, device),
            partial(diagnosis.measure_speed, device),
        ):
            typer.echo(f"{device}: {step()}")
    except DeviceError as error:
        typer.echo(f"{device}: FAILED: {error}")
        return False
    return True


def doctor(session: Plain) -> None:
    """What devices are here, whether they are right, and how fast; for pasting in a bug report."""
    from gpualign.backends.cuda.driver import count_gpus

    warnings.simplefilter("ignore", IdentityWarning)  # its test sequences are odd on purpose
    for line in diagnosis.versions():
        typer.echo(line)
    results = [_passes("cpu", lambda: open_backend("cpu", None).label)]
    try:
        gpus = count_gpus()
        typer.echo(f"cuda: {diagnosis.cuda_versions()}")
    except DeviceError as error:
        gpus = 0
        typer.echo(f"cuda: not available: {error}")
    results += [
        _passes(f"cuda:{number}", partial(diagnosis.prove_kernels, number))
        for number in range(gpus)
    ]
    if gpus > 1:
        together = "cuda:" + ",".join(map(str, range(gpus)))
        results.append(_passes(together, partial(diagnosis.check_together, together)))
    session.summaries.clear()
    if not all(results):
        raise typer.Exit(1)
