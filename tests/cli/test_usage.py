"""What the option parser itself must get right. Some old Typers fail these with a new Click."""

import warnings

import pytest

from gpualign.cli.session import Session
from tests.support import GLOBINS, run_python


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["distances"], "Missing argument"),
        (["search", GLOBINS], "Missing argument"),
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
