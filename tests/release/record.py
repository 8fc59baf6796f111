"""What the release did, and whether today's code still does it.

`python -m tests.release.record CASE...` records those cases again. Do that only to correct a wrong
result, in a commit that says why.
"""

import json
import math
import sys
import tempfile
import warnings
from contextlib import chdir, nullcontext
from functools import partial
from pathlib import Path

from tests.emulator import emulate
from tests.release import program

SURFACE, RESULTS = (Path(__file__).with_name(name) for name in ("surface.json", "results.json"))
CASES = {call.__name__: call for call in program.CALLS} | {
    line: partial(program.run_command, line) for line in (*program.COMMANDS, *program.OPEN_ENDED)
}
# BLAS and libm may round the last digits of a probability differently on another machine.
_RELATIVE_ERROR = 1e-11


def result_of(case):
    machine = emulate(80) if case == "left_on_the_device" else nullcontext()
    with tempfile.TemporaryDirectory() as folder, chdir(folder), machine:
        for name, text in program.FILES.items():
            Path(name).write_text(text)
        with warnings.catch_warnings(action="ignore"):  # a later release may warn of more
            return program.plain(CASES[case]())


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
    if not sys.argv[1:] or not set(sys.argv[1:]) <= set(CASES):
        sys.exit(__doc__)
    save(
        RESULTS, json.loads(RESULTS.read_text()) | {case: result_of(case) for case in sys.argv[1:]}
    )
