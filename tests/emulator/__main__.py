"""python -m tests.emulator [--arch 80[,90]] SCRIPT [ARGS], or -m MODULE in place of SCRIPT."""

import runpy
import sys

from tests.emulator import emulate

if __name__ == "__main__":
    arguments, architectures = sys.argv[1:], "80"
    if arguments[:1] == ["--arch"]:
        architectures, arguments = arguments[1], arguments[2:]
    if not arguments:
        sys.exit(__doc__)
    as_module = arguments[0] == "-m"
    sys.argv = arguments[as_module:]
    with emulate(*map(int, architectures.split(","))):
        (runpy.run_module if as_module else runpy.run_path)(sys.argv[0], run_name="__main__")
