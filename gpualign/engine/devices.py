"""Turn a device name into back ends, go on where a GPU fails, and say what GPUs there are."""

import logging
import re
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from functools import partial, wraps
from importlib.util import find_spec
from itertools import islice
from typing import Any, ParamSpec, TypeVar

from gpualign._util.arrays import Floats, Integers
from gpualign._util.machine import usable_cores
from gpualign.backends.protocol import Backend
from gpualign.backends.reference import ReferenceBackend
from gpualign.errors import DeviceError, DeviceWarning, InputError, WrongResultError, warn

_log = logging.getLogger("gpualign")
_Given = ParamSpec("_Given")
_Result = TypeVar("_Result")
_may_start_over = ContextVar("may_start_over", default=False)
_FEWEST_POWERS_FOR_A_GPU = 200_000  # which take NumPy about as long as a GPU takes to start


def parse_device(device: str) -> tuple[str, tuple[int, ...] | None]:
    """The kind of device, and the GPUs' numbers where they are named."""
    pattern = r"auto|cpu|numpy|cuda(:\d+(,\d+)*)?"
    if not isinstance(device, str) or not re.fullmatch(pattern, device):
        raise InputError(
            f"unknown device {device!r}; choose from auto, cuda, cuda:1, cuda:0,1, cpu, numpy"
        )
    kind, _, numbers = device.partition(":")
    if not numbers:
        return kind, None
    return kind, tuple(dict.fromkeys(map(int, numbers.split(","))))


def _cpu(threads: int) -> Backend:
    from gpualign.backends.cpu import CpuBackend

    return CpuBackend(threads)


def _cuda(numbers: tuple[int, ...] | None, threads: int) -> Backend:
    from gpualign.backends.cuda.backend import CudaBackend

    return CudaBackend(numbers, threads)


def _warn_of_fallback(error: DeviceError) -> None:
    warn(f"carrying on with the CPU, because the GPU failed: {error}", DeviceWarning)


class Devices:
    """The back end that is in use.

    With GPUs to `fall_back_from`, one that fails gives way to one of the `spares`, which open as
    they are taken. The CPU takes over after the last. Tiles keep the first back end's size.
    """

    def __init__(
        self,
        backend: Backend,
        fall_back_from: tuple[int, ...] = (),
        threads: int = 1,
        spares: Iterable[int] = (),
    ) -> None:
        self.first = self.current = backend
        self.workers = backend.workers
        self._gpus = fall_back_from
        self._spares = spares
        self._falls_back = bool(fall_back_from)
        self._threads = threads
        self._lock = threading.Lock()

    def _go_on_without(self, failed: Backend, error: DeviceError) -> None:
        with self._lock:
            if self.current is not failed:
                return  # another worker has seen to it
            others = tuple(number for number in self._gpus if number != error.gpu)
            if error.gpu is not None:
                others += tuple(islice(self._spares, 1))
            if others and error.gpu is not None:
                self._gpus = others
                self.current = _cuda(others, self._threads)
                warn(f"carrying on without GPU {error.gpu}: {error}", DeviceWarning)
            else:
                self._gpus = ()
                self.current = _cpu(self._threads)
                self.workers = self._threads
                _warn_of_fallback(error)

    def release(self) -> None:
        self.first.release()
        if self.current is not self.first:
            self.current.release()

    def attempt(self, compute: Callable[[Backend, Any], Any], piece: Any) -> Any:
        """A piece on which a GPU fails is computed again from its start."""
        while True:
            backend = self.current
            try:
                return compute(backend, piece)
            except WrongResultError as error:  # earlier pieces are in doubt too
                error.may_start_over = self._falls_back
                raise
            except DeviceError as error:
                if not self._falls_back:
                    raise
                self._go_on_without(backend, error)


def starts_over(call: Callable[_Given, _Result]) -> Callable[_Given, _Result]:
    """For a call that uses up none of its arguments: if a GPU proves wrong, drop all that it gave.

    Of such calls within each other, the outermost starts again. That GPU then opens no more.
    """

    @wraps(call)
    def repeated(*arguments: _Given.args, **options: _Given.kwargs) -> _Result:
        is_outermost, token = not _may_start_over.get(), _may_start_over.set(True)
        try:
            while True:
                try:
                    return call(*arguments, **options)
                except WrongResultError as error:
                    if not (is_outermost and error.may_start_over):
                        raise
                    warn(f"starting again without GPU {error.gpu}: {error}", DeviceWarning)
        finally:
            _may_start_over.reset(token)

    return repeated


def may_have_gpus() -> bool:
    """Without starting CUDA."""
    return find_spec("cupy") is not None


def _opening_gpus(share: Callable[[range], Sequence[int]] | None) -> Iterator[int]:
    """The GPUs that open, of all or of a share. Having none is no fault; one that fails is."""
    from gpualign.backends.cuda.gpu import open_gpu

    try:
        numbers = range(gpu_count())
    except DeviceError as error:
        if error.is_absence:
            _log.debug("no GPU: %s", error)
        else:
            _warn_of_fallback(error)
        return
    for number in share(numbers) if share else numbers:
        try:
            open_gpu(number)
        except DeviceError as error:
            warn(f"carrying on without GPU {number}: {error}", DeviceWarning)
        else:
            yield number


def open_devices(
    device: str,
    threads: int | None,
    share: Callable[[range], Sequence[int]] | None = None,
    most_gpus: int | None = None,
) -> Devices:
    """`share` picks this process's GPUs from all, where the device does not name any."""
    kind, numbers = parse_device(device)
    threads = threads or usable_cores()
    if kind == "numpy":
        return Devices(ReferenceBackend())
    opening = _opening_gpus(share)
    if kind == "auto" and (numbers := tuple(islice(opening, most_gpus))):
        return Devices(_cuda(numbers, threads), numbers, threads, opening)
    if kind != "cuda":
        return Devices(_cpu(threads))
    if share and numbers is None:
        numbers = tuple(share(range(gpu_count())))
    return Devices(_cuda(numbers, threads))


def gpu_count() -> int:
    """It raises `DeviceError` where there is no GPU, driver or CuPy."""
    from gpualign.backends.cuda.driver import count_gpus

    return count_gpus()


def matrix_powers(step: Floats, exponents: Integers, device: str) -> Floats | None:
    """Computed on a GPU; or None where the host is to compute them."""
    kind, numbers = parse_device(device)
    if kind == "auto" and len(exponents) >= _FEWEST_POWERS_FOR_A_GPU:
        numbers = tuple(islice(_opening_gpus(None), 1))
    if kind != "cuda" and not numbers:
        return None
    from gpualign.backends.cuda.backend import CudaBackend

    try:
        return CudaBackend(numbers and numbers[:1]).powers(step, exponents)
    except DeviceError as error:
        if kind == "cuda":
            raise
        _warn_of_fallback(error)
        return None


def cuda_versions() -> str:
    from gpualign.backends.cuda.driver import load_cupy

    cupy = load_cupy()
    try:
        compiler = "{}.{}".format(*cupy.cuda.nvrtc.getVersion())
    except Exception as error:  # however it is missing, the report goes on
        compiler = f"missing ({error})"
    runtime = cupy.cuda.runtime
    return (
        f"CuPy {cupy.__version__}, driver {runtime.driverGetVersion()}, runtime "
        f"{runtime.runtimeGetVersion()}, NVRTC {compiler}"
    )


def prove_kernels(number: int) -> str:
    """Run the self-check of every kernel that this GPU could be given."""
    from gpualign.backends.cuda.backend import CudaBackend
    from gpualign.backends.cuda.self_check import proven
    from gpualign.backends.cuda.variants import all_variants

    backend = CudaBackend((number,))
    (gpu,) = backend.gpus
    variants = all_variants(gpu.architecture)
    gpu.kernels.start_compiling(variants)
    for variant in variants:
        backend.run(partial(proven, variant=variant, again=True))
    return (
        f"{gpu.name}, sm_{gpu.architecture}: {len(variants)} "
        "kernel variants passed their self-checks"
    )
