"""The examples in the README and the docs, run as a reader would run them."""

import doctest
import re
import shlex
from contextlib import nullcontext

import pytest
from typer.testing import CliRunner

from gpualign.cli import app
from tests.emulator import emulate
from tests.support import EXAMPLES, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(EXAMPLES)
    text = page.read_text()
    for block in re.findall(r"```sh\n(.*?)```", text, re.DOTALL):
        for line in re.findall(r"^gpualign (.*)", block, re.MULTILINE):
            result = CliRunner().invoke(app, shlex.split(line, comments=True))
            assert result.exit_code == 0, (line, result.output)
            assert page.name != "README.md" or "warning" not in result.stderr
    with emulate(80) if page.name == "gpu.md" else nullcontext():
        assert doctest.testfile(str(page), module_relative=False).failed == 0
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\((\S+?)\)", text)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub("[?,]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
