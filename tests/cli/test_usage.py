"""What the option parser itself must get right. Some old Typers fail these with a new Click."""

import pytest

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
