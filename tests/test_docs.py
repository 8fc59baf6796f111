"""The examples and links in the README and the manual. The recipes' results are judged apart."""

import re

import pytest

from tests.manual import follow
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RECIPES = sorted((ROOT / "docs" / "recipes").glob("*.md"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    notes = follow(page).notes
    assert page.name != "README.md" or "warning" not in notes


@pytest.mark.parametrize("page", PAGES + RECIPES, ids=lambda page: page.name)
def test_links(page):
    for link in re.findall(r"\]\((\S+?)\)", page.read_text()):
        target, _, anchor = link.partition("#")
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub("[?,]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
