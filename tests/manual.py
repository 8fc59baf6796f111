"""Follow a page of the manual as a reader would."""

import doctest
import re
import shlex
import subprocess
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

from typer.testing import CliRunner

from gpualign.cli import app
from tests.emulator import emulate
from tests.support import EXAMPLES, program

# Other lines install things, or need a GPU or a cluster.
_PEERS = ("blastp", "clustalw", "makeblastdb")


class Followed(NamedTuple):
    notes: str
    variables: dict


def follow(page, with_gpu=True):
    """Run its commands, and then its Python, in the current folder."""
    Path("examples").symlink_to(EXAMPLES)
    text, notes = page.read_text(), ""
    for block in re.findall(r"```sh\n(.*?)```", text, re.DOTALL):
        for line in block.replace("\\\n", " ").splitlines():
            name, *words = shlex.split(line, comments=True)
            if name == "gpualign":
                result = CliRunner().invoke(app, words)
                assert result.exit_code == 0, (line, result.output)
                notes += result.stderr
            elif name in _PEERS:
                subprocess.run([program(name), *words], check=True, capture_output=True)
    if not with_gpu:
        text = re.sub(r'```pycon\n[^`]*device="cuda"[^`]*```', "", text)
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    with emulate(80) if 'device="cuda"' in text else nullcontext():
        assert doctest.DocTestRunner().run(examples, clear_globs=False).failed == 0
    return Followed(notes, examples.globs)
