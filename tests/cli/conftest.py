import pytest
from typer.testing import CliRunner

from gpualign.cli import app


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the command in a scratch folder, and require its exit status."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, status=0, **options):
        result = CliRunner().invoke(
            app, [str(argument) for argument in arguments], catch_exceptions=False, **options
        )
        assert result.exit_code == status, result.stderr
        return result

    return invoke


@pytest.fixture
def odd_names(tmp_path, globins):
    names = [
        '=SUM(A1,"x")',
        "-b;c",
        "@it's",
        "<i>&amp;$x^$",
        "[red]\x1b[31m",
        "Homo sapiens\tHBA",
        "Homo sapiens \u03b2",
    ]
    (path := tmp_path / "odd.fa").write_text(
        "".join(f">{name}\n{text}\n" for name, text in zip(names, globins, strict=True)), "utf-8"
    )
    return path, names
