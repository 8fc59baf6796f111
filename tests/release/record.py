"""What each release did, and whether today's code still does it.

`python -m tests.release.record CASE...` records those cases again. Do that only to correct a wrong
result, in a commit that says why.
"""

import json
import math
import shlex
import sys
import tempfile
import warnings
from contextlib import chdir, nullcontext
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np
from typer.testing import CliRunner

import gpualign
from gpualign.cli import app
from tests.emulator import emulate
from tests.release import program_2aac571, program_282d39a, program_11077d6

# BLAS and libm may round the last digits of a probability differently on another machine.
_RELATIVE_ERROR = 1e-11


def _content(path):
    """Text is held whole, a picture by its kind, and a file called "any" only to be there."""
    if path.is_dir() or path.stem == "any":
        return True
    if path.suffix in (".png", ".svg", ".pdf"):
        return path.read_bytes()[:4].decode("latin-1")
    return path.read_bytes().decode("latin-1").replace(gpualign.__version__ + "\n", "VERSION\n")


def plain(value):
    """As JSON holds it. An array keeps its type."""
    if isinstance(value, np.ndarray):
        return {"dtype": value.dtype.name, "values": plain(value.tolist())}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        return plain(value.item())
    return "nan" if value != value else value


class Release(NamedTuple):
    """A released commit, and the program that uses what it added."""

    commit: str
    program: ModuleType

    def path_of(self, record):
        return Path(__file__).with_name(f"{record}_{self.commit}.json")

    def recorded(self, record):
        """Its "surface" or its "results"."""
        return json.loads(self.path_of(record).read_text())

    @property
    def cases(self):
        program = self.program
        return [*(call.__name__ for call in program.CALLS), *program.COMMANDS, *program.OPEN_ENDED]

    def _run_command(self, line):
        steps = []
        for step in line.split(" && "):
            done = CliRunner().invoke(app, shlex.split(step), catch_exceptions=False)
            steps.append([done.exit_code, None if line in self.program.OPEN_ENDED else done.stdout])
        written = sorted(set(Path().glob("[!.]*")) - set(map(Path, self.program.FILES)))
        return {"steps": steps, "files": {path.name: _content(path) for path in written}}

    def result_of(self, case):
        call = getattr(self.program, case, None)
        machine = emulate(80) if case.endswith("on_the_device") else nullcontext()
        with tempfile.TemporaryDirectory() as folder, chdir(folder), machine:
            for name, text in self.program.FILES.items():
                Path(name).write_text(text)
            with warnings.catch_warnings(action="ignore"):  # a later release may warn of more
                return plain(call() if call else self._run_command(case))


RELEASES = [
    Release("282d39a", program_282d39a),
    Release("11077d6", program_11077d6),
    Release("2aac571", program_2aac571),
]


def _signature_breaks(then, now, where):
    """Parameters may be added at the end or by keyword, if they have defaults."""
    kept = len(then["positional"])
    for position, (name, default) in enumerate(then["positional"]):
        found = now["positional"][position : position + 1] or [[None, None]]
        if found[0][0] != name or default not in ("required", found[0][1]):
            yield f"{where}: parameter {position} was {name}={default}"
    by_name = dict(now["positional"][kept:]) | now["keywords"]
    for name, default in then["keywords"].items():
        if name not in by_name or default not in ("required", by_name[name]):
            yield f"{where}: {name}={default} is gone or has another default"
    for name, default in by_name.items():
        if default == "required" and then["keywords"].get(name) != "required":
            yield f"{where}: {name} is now required"
    for kind in set(then["takes_more"]) - set(now["takes_more"]):
        yield f"{where}: {kind} is gone"


def breaks(then, now, where=""):
    """Each way in which `now` removes or changes something of `then`. It may add keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, recorded in then.items():
            if key not in now:
                yield f"{where}/{key} is gone"
            elif key == "signature":
                yield from _signature_breaks(recorded, now[key], where)
            else:
                yield from breaks(recorded, now[key], f"{where}/{key}")
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for position, (recorded, found) in enumerate(zip(then, now, strict=True)):
            yield from breaks(recorded, found, f"{where}[{position}]")
    elif isinstance(then, float) and isinstance(now, float):
        if not math.isclose(then, now, rel_tol=_RELATIVE_ERROR):
            yield f"{where} was {then!r} and is {now!r}"
    elif type(then) is not type(now) or then != now:
        yield f"{where} was {then!r} and is {now!r}"


def save(path, record):
    """An entry a line, so that a correction shows in a diff."""
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    asked = set(sys.argv[1:])
    if not asked or not asked <= {case for release in RELEASES for case in release.cases}:
        sys.exit(__doc__)
    for release in RELEASES:
        corrected = {case: release.result_of(case) for case in asked & set(release.cases)}
        save(release.path_of("results"), release.recorded("results") | corrected)
