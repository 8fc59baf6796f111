"""What surrounds every command: notes, the progress bar, errors and the exit status."""

import errno
import inspect
import logging
import os
import re
import signal
import sys
import threading
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import fields
from functools import partial, wraps
from typing import Annotated, Any, NoReturn

import typer

from gpualign._util.checks import IN_COMMAND, import_extra, option_name
from gpualign._util.progress import Bar, Summary
from gpualign._util.text.ledger import keeping_a_ledger
from gpualign._util.text.output import (
    STANDARD_OUTPUT,
    format_extension,
    has_lost_its_reader,
    silence,
)
from gpualign.aligner import Aligner
from gpualign.cli.options import (
    PairOptions,
    PreparingOptions,
    QuietOption,
    ReadingOptions,
    RunningOptions,
    SchemeOptions,
    SideOption,
)
from gpualign.engine import Options
from gpualign.errors import DeviceError, InputError, warn
from gpualign.readers.records import Reading
from gpualign.writers.formats import DRAWN_FORMATS, PICTURE_FORMATS

# Scripts pass --threads to every command, so it is never said to have no effect.
WHERE_TO_COMPUTE = ("device", "scheduler")
_SECONDS_TO_CLOSE = 3
# Their values are our own words, in any letter case.
_WORDS = (
    "alphabet", "ambiguous", "basis", "columns", "correction", "coverage_of", "deletion",
    "denominator", "device", "format_", "free_ends", "gap_cost", "gaps", "hmm", "input_format",
    "linkage", "method", "mode", "picture", "preset", "rank_by", "ties", "units", "values",
)  # fmt: skip


def say(text: str) -> None:
    """A note on standard error. Control codes in users' text are spelled out, not obeyed."""
    visible = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)
    try:
        print(f"gpualign: {visible}", file=sys.stderr, flush=True)
    except OSError as error:
        if not has_lost_its_reader(sys.stderr, error):  # which must cost no file
            raise
        silence(sys.stderr)


def _close_client(client: Any, kind: type[BaseException] | None, *ignored: Any) -> None:
    """After a signal the process ends at once, since a frozen scheduler would never answer."""
    if kind is None or issubclass(kind, Exception):
        with suppress(OSError, RuntimeError):
            client.close(timeout=_SECONDS_TO_CLOSE)


class Session(logging.Handler):
    """One run of a command. It is also the handler of the library's log.

    `groups` has the values of the shared options, and `given` names all options that were typed.
    """

    def __init__(
        self, stack: ExitStack, groups: dict[type, dict[str, Any]], given: dict[str, Any]
    ) -> None:
        super().__init__(logging.INFO)
        self.stack = stack
        self.given = set(given)
        self._turned_off = {name for name, value in given.items() if value is False}
        self.scheme = groups[SchemeOptions]
        self.also: list[str] = groups[ReadingOptions].pop("also", [])
        self.reading = Reading(**groups[ReadingOptions])
        self.preparing = PreparingOptions(**groups[PreparingOptions])
        self.running = RunningOptions(**groups[RunningOptions], **groups[QuietOption])
        self.summaries: list[Summary] = []
        self._warned: set[str] = set()
        self.bar = Bar(is_transient=True)
        self.progress = self.bar if sys.stderr.isatty() and not self.running.quiet else None
        self.options = Options(**groups[PairOptions], **groups[SideOption], progress=self.progress)

    def ignore(self, *names: str, because: str) -> None:
        """Warn of those of these options that were typed. `because` follows "has no effect"."""
        for name in names:
            if name in self.given:
                is_off = name in self._turned_off
                warn(f"{option_name('no_' * is_off + name.rstrip('_'))} has no effect {because}")

    @property
    def alphabet(self) -> str:
        return str(self.scheme.get("alphabet", "auto"))

    def aligner(self, **defaults: Any) -> Aligner:
        options = {**self.scheme, **self.where_to_compute()}
        if self.preparing.translate:  # a short protein may look like DNA
            options.setdefault("alphabet", "protein")
        if preset := options.pop("preset", None):
            return Aligner.preset(preset, **options)
        if "free_ends" in options:
            defaults.pop("mode", None)
        return Aligner(**defaults | options)

    def where_to_compute(self) -> dict[str, Any]:
        options = {"device": self.running.device, "threads": self.running.threads}
        if address := self.running.scheduler:
            try:
                distributed = import_extra("distributed", "cluster")
                # What goes wrong is said once, by us.
                for handler in logging.getLogger("distributed").handlers:
                    self.stack.callback(handler.setLevel, handler.level)
                    handler.setLevel(logging.CRITICAL + 1)
                # A client that fails to start leaves a thread behind, so try the cheap check first.
                distributed.comm.resolve_address(address)
                client = distributed.Client(address, timeout=15, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
            self.stack.push(partial(_close_client, client))
            options["client"] = client
        return options

    def emit(self, record: logging.LogRecord) -> None:
        if summary := getattr(record, "summary", None):
            self.summaries.append(summary)
        else:
            self.note(record.getMessage())

    def note(self, text: str) -> None:
        if not self.running.quiet:
            self.bar.wipe()
            say(text)

    def show_warning(self, message: Warning | str, *where: Any, **more: Any) -> None:
        if str(message) not in self._warned:
            self._warned.add(str(message))
            self.bar.wipe()
            say(f"warning: {message}")

    def closing_line(self) -> None:
        if self.summaries and not self.running.quiet:
            largest = max(self.summaries, key=lambda one: (bool(one.measured), one.cells))
            totals: dict[str, Any] = {
                field: sum(getattr(one, field) for one in self.summaries)
                for field in ("cells", "seconds", "computed")
            }
            say(str(largest._replace(**totals)))


class _Terminated(BaseException):
    """SIGTERM, turned into an exception so that partial files are removed."""


def _terminate(*ignored: Any) -> NoReturn:
    raise _Terminated


def _leave_now(status: int) -> NoReturn:
    """A thread may be compiling, and an ordinary exit would wait for it."""
    with suppress(OSError):
        sys.stderr.flush()
    os._exit(status)


@contextmanager
def _reporting_errors() -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, _Terminated) as stop:
        say("interrupted")
        _leave_now(128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT))
    except BrokenPipeError:
        _leave_now(0)
    except (InputError, DeviceError) as error:
        say(f"error: {error}")
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from error
    except MemoryError as error:
        say(f"error: out of memory. {error}")
        raise typer.Exit(1) from error
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        cause = f"the disk is full ({error.strerror})" if full else error.strerror or error
        say(
            f"error: cannot write {error.filename}: {cause}"
            if error.filename
            else f"error: {cause}"
        )
        if error.filename == "standard output":
            _leave_now(1)  # an ordinary exit would try to flush it again
        raise typer.Exit(1) from error


@contextmanager
def _session(groups: dict[type, dict[str, Any]], given: dict[str, Any]) -> Iterator[Session]:
    log = logging.getLogger("gpualign")
    with _reporting_errors(), ExitStack() as stack:
        session = Session(stack, groups, given)
        stack.enter_context(keeping_a_ledger())
        stack.callback(IN_COMMAND.reset, IN_COMMAND.set(True))
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, _terminate))
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("always", category=UserWarning)
        # Some libraries' deprecations are of both kinds, and are nothing that users can act on.
        warnings.filterwarnings("ignore", category=DeprecationWarning)
        warnings.showwarning = session.show_warning
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.INFO)
        log.addHandler(session)
        stack.callback(log.removeHandler, session)
        stack.callback(session.bar.wipe)
        yield session
        session.closing_line()


# The type of a command's first parameter says which shared options the command takes.
Plain = Annotated[Session, (QuietOption,)]
Computing = Annotated[Session, (RunningOptions,)]
_READING = ReadingOptions, PreparingOptions, RunningOptions
ReadingFiles = Annotated[Session, _READING]
Aligning = Annotated[Session, (SchemeOptions, *_READING)]
Comparing = Annotated[Session, (PairOptions, SchemeOptions, *_READING)]
Selecting = Annotated[Session, (PairOptions, SideOption, SchemeOptions, *_READING)]


def _taken(group: type, options: dict[str, Any]) -> dict[str, Any]:
    """Take out of `options` those of one group that have a value."""
    values = {field.name: options.pop(field.name, None) for field in fields(group)}
    return {name: value for name, value in values.items() if value is not None}


def _was_typed(context: typer.Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name == "COMMANDLINE"


def _warn_of_idle_output_options(session: Session, options: dict[str, Any]) -> None:
    outputs = options.get("output") or [STANDARD_OUTPUT]
    saved = [
        path for name, path in options.items() if name in ("save_tree", "save_distances") and path
    ]
    kinds = [format_extension(path).lstrip(".") for path in outputs + saved]
    if not {*kinds, options.get("format_")} & set(PICTURE_FORMATS):
        session.ignore("dpi", because="without a picture, such as -o picture.png")
    if set(kinds[: len(outputs)]) <= {*DRAWN_FORMATS, "zarr"}:
        session.ignore("format_", because="on pictures and stores, which go by their extensions")


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Give a command its shared options and its session."""
    first, *own = inspect.signature(function).parameters.values()
    parameters = [first.replace(name="context", annotation=typer.Context), *own]
    groups = first.annotation.__metadata__[0]
    for group in groups:
        parameters += inspect.signature(group).parameters.values()

    @wraps(function)
    def run(context: typer.Context, **options: Any) -> None:
        options |= {name: options[name].lower() for name in _WORDS if options.get(name)}
        given = {name: value for name, value in options.items() if _was_typed(context, name)}
        values = {group: _taken(group, options) for group in groups}
        with _session(defaultdict(dict, values), given) as session:
            _warn_of_idle_output_options(session, options)
            function(session, **options)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
