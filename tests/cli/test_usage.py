"""What the option parser itself must get right. Some old Typers fail these with a new Click."""

import re
import warnings

import pytest

from gpualign import multiple_align
from gpualign.cli.session import Session
from tests.cli.catalogue import COMMANDS, options_of
from tests.support import GLOBINS, run_python


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["distances"], "Missing argument"),
        (["search"], "Missing argument"),
        (["matrix", "pam"], "Missing argument"),
        (["distances", GLOBINS, "--threads", "many"], "Invalid value"),
        (["distances", GLOBINS, "--wrong"], "No such option"),
    ],
)
def test_bad_usage_is_named(run, arguments, message):
    assert message in run(*arguments, status=2).stderr


def test_no_arguments_give_the_help_and_nothing_else():
    done = run_python("-W", "error", "-m", "gpualign")
    assert "Usage" in done.stdout and done.stderr.strip() == ""


def test_a_library_s_deprecation_is_not_shown(run, monkeypatch):
    class OutdatedWarning(UserWarning, DeprecationWarning):
        pass

    def closing_line(session):
        warnings.warn("an outdated call", OutdatedWarning, stacklevel=1)
        warnings.warn("a plain doubt", stacklevel=1)

    monkeypatch.setattr(Session, "closing_line", closing_line)
    assert run("matrix", "list").stderr == "gpualign: warning: a plain doubt\n"


@pytest.mark.parametrize("command", ["", "matrix", "doctor", "compile", *COMMANDS])
def test_help_names_every_option_and_no_python_type(run, command):
    shown = run(*command.split(), "--help").stdout
    assert shown.startswith("Usage: ") and not re.search(r"<\w+>|[{}]|None", shown)
    for option in options_of(command).values() if command in COMMANDS else ():
        ending = "(, --no-.*)?(  |\n)" if option.is_flag else " [A-Z]+"
        assert re.search(f" {option.opts[0]}{ending}", shown), option.opts


def test_msa_names_its_own_scoring_and_its_stages(run, globins, capsys):
    closing = run("msa", GLOBINS).stderr.splitlines()[-1]
    assert "PFASUM60, gaps 4.2/0.25" in closing and "BLOSUM62" not in closing
    assert "PAM250, gaps 4.2/0.25" in run("msa", GLOBINS, "--matrix", "PAM250").stderr
    assert re.search(r"(?s)4\.2.*0\.25.*PFASUM60", run("msa", "--help").stdout)
    multiple_align(globins, progress=True)
    assert re.search(r"(?s)%.* guide tree .*%.* merging ", capsys.readouterr().err)
