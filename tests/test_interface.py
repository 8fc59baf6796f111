"""The public interface documents itself, to people and to type checkers."""

import doctest
import inspect
import re
import subprocess
import sys
import typing
from functools import cached_property

import pytest

import gpualign
from tests.support import ROOT

# Only the package makes these, so their docstrings describe attributes, not arguments.
RESULTS = {"Alignment", "Alignments", "Clusters", "Hits"}
RESULTS |= {"Distances", "KarlinAltschul", "PamEstimates", "Ranking"}
WITH_EXAMPLES = ["Aligner", "Sequences", "read_sequences", "multiple_align", "neighbor_joining"]
WITH_EXAMPLES += [f"Aligner.{name}" for name in ("scores", "distances", "align", "search")]


def public_things():
    for module in gpualign, gpualign.matrices, gpualign.plots:
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.ismodule(thing):
                continue
            yield name, thing
            if inspect.isclass(thing):
                for member, value in vars(thing).items():
                    if isinstance(value, property):
                        value = value.fget
                    elif isinstance(value, cached_property):
                        value = value.func
                    value = getattr(value, "__func__", value)
                    if inspect.isfunction(value) and not member.startswith("_"):
                        yield f"{name}.{member}", value


THINGS = dict(public_things())
CALLS = {
    name: thing
    for name, thing in THINGS.items()
    if name not in RESULTS and not (inspect.isclass(thing) and issubclass(thing, Exception))
}


def hints_of(thing):
    return typing.get_type_hints(thing.__init__ if inspect.isclass(thing) else thing)


def choices_in(hint):
    if typing.get_origin(hint) is typing.Literal:
        return list(typing.get_args(hint))
    if typing.get_origin(hint) is typing.Unpack:
        return []
    return [choice for part in typing.get_args(hint) for choice in choices_in(part)]


def documented_arguments(thing):
    section = inspect.getdoc(thing).partition("Args:\n")[2].partition("\n\n")[0]
    entries = re.findall(r"^    \**(\w+): (.*(?:\n        .*)*)", section, re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in entries}


@pytest.mark.parametrize("name", THINGS)
def test_it_has_a_docstring_of_its_own_and_hints_that_resolve(name):
    thing = THINGS[name]
    assert thing.__doc__ and not thing.__doc__.startswith(f"{name}(")
    typing.get_type_hints(thing)
    if name in CALLS and not inspect.isclass(thing):
        assert "return" in hints_of(thing)


@pytest.mark.parametrize("name", CALLS)
def test_every_argument_is_explained_with_its_choices_and_default(name):
    thing = CALLS[name]
    parameters = dict(inspect.signature(thing).parameters)
    parameters.pop("self", None), parameters.pop("cls", None)
    documented, hints = documented_arguments(thing), hints_of(thing)
    assert list(documented) == list(parameters)
    for argument, text in documented.items():
        for choice in choices_in(hints.get(argument)):
            assert f'"{choice}"' in text, argument
        default = parameters[argument].default
        if default is None or default == ():
            assert "default" in text, argument
        elif default is not inspect.Parameter.empty:
            shown = f'"{default}"' if isinstance(default, str) else repr(default)
            assert text.endswith(f"Default: {shown}."), argument


def test_every_call_says_what_it_returns():
    for name, thing in CALLS.items():
        owner, _, member = name.rpartition(".")
        is_attribute = isinstance(owner and vars(THINGS[owner])[member], property | cached_property)
        if inspect.isclass(thing) or is_attribute:
            continue
        assert ("Returns:" in thing.__doc__) == (hints_of(thing)["return"] is not type(None)), name


def test_the_examples_run():
    runner, shown = doctest.DocTestRunner(), set()
    for name, thing in THINGS.items():
        test = doctest.DocTestParser().get_doctest(
            inspect.getdoc(thing), dict(vars(gpualign)), name, None, None
        )
        if test.examples:
            assert runner.run(test).failed == 0, name
            shown.add(name)
    assert shown >= set(WITH_EXAMPLES)


def test_help_shows_every_method_as_the_aligners_own():
    assert gpualign.Aligner.__mro__[1:] == (object,)


def test_a_users_mypy_finds_slips_and_nothing_else(tmp_path):
    lines = [
        "import numpy as np",
        "from gpualign import Aligner, Sequences",
        'Aligner(mode="globl")  # wrong',
        'Aligner.preset("needle", gap_opn=3)  # wrong',
        'Aligner().distances(["MK"], denominator="shorter")  # wrong',
        'Aligner.preset("needle", gap_open=3, mode="local")',
        'text: str = Sequences(["MK"])[np.int64(0)]',
    ]
    (program := tmp_path / "program.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", str(program)]
    said = subprocess.run(command, capture_output=True, text=True, cwd=ROOT).stdout
    found = {int(number) for number in re.findall(r"program.py:(\d+): error", said)}
    assert found == {k for k, line in enumerate(lines, 1) if line.endswith("# wrong")}
