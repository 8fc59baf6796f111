"""What import-linter cannot see."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest

from tests.support import ROOT

SOURCES = sorted([*(ROOT / "gpualign").rglob("*.py"), *(ROOT / "bench").glob("*.py")])
# Public, in spite of their underscores.
_OF_THE_STANDARD_LIBRARY = {"_replace", "_asdict", "_fields", "_make", "_exit"}


def foreign_private_names(source):
    nodes = list(ast.walk(ast.parse(source)))
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    used = set()
    for node in nodes:
        if isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
            own.add(node.target.id)
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in ("self", "cls"):
            own.add(node.attr)
        elif isinstance(node, ast.Attribute):
            used.add(node.attr)
        elif isinstance(node, ast.ImportFrom):
            used.update(alias.name for alias in node.names)
    private = {name for name in used if name.startswith("_") and not name.endswith("__")}
    return private - own - _OF_THE_STANDARD_LIBRARY


def test_no_module_uses_another_s_private_members():
    found = {path: foreign_private_names(path.read_text()) for path in SOURCES}
    found.pop(ROOT / "gpualign/_util/jit/internals.py")  # Numba's, for which it has a fallback
    assert {name: members for name, members in found.items() if members} == {}


@pytest.mark.parametrize("source", ["aligner._run()", "from gpualign.residues.grid import _GAP"])
def test_that_check_notices(source):
    assert foreign_private_names(source)


def test_every_library_that_is_imported_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [
        one
        for name, extra in project["optional-dependencies"].items()
        if name != "dev"
        for one in extra
    ]
    declared = {re.match(r"[\w-]+", one)[0] for one in (*project["dependencies"], *extras)}
    # Dask brings `distributed` as an extra of its own.
    declared |= {"distributed", "gpualign"}
    imported = set()
    for path in (ROOT / "gpualign").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported.update(alias.name.split(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.split(".")[0])
    providers = packages_distributions()
    undeclared = [
        module
        for module in imported - sys.stdlib_module_names
        if not declared & {name.replace("_", "-") for name in providers.get(module, [module])}
    ]
    assert undeclared == []
