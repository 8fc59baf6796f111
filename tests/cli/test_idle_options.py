"""Every option changes something, or the command says that it does not."""

import os
import re
import shutil
from pathlib import Path
from unittest import mock

import pytest

from gpualign.engine import runners
from tests.cli.catalogue import (
    COMMANDS,
    OUTPUT_OPTIONS,
    arguments_of,
    invoke,
    options_of,
    ways_to_give,
)

pytestmark = [
    pytest.mark.filterwarnings("ignore::gpualign.InputWarning"),
    pytest.mark.usefixtures("awkward_files"),
]

SHARED_PANELS = ("Scoring", "Reading", "Running")
# Scripts give these whether or not they are needed, so they never get a warning.
HARMLESS = ("threads", "skip_invalid")
# These need more words to be accepted at all.
NEEDS = {
    "bootstrap": ["--aligned"],
    "deletion": ["--aligned"],
    "gaps": ["--differences"],
    **{name: ["-o", "out.png"] for name in ("picture", "color_range", "picture_columns", "groups")},
    "cutoffs": ["-o", "out.png", "--picture", "triangle"],
    **{name: ["-o", "out.zarr"] for name in ("resume", "grow", "overwrite")},
    "paired": ["targets.fa"],
    "min_coverage": ["--mode", "local"],
}
# Beside these, the input is too plain to tell some options apart without more.
HARDER = {
    ("cluster", "min_coverage"): ["--denominator", "shortest"],
    ("split", "min_coverage"): ["--denominator", "shortest"],
    ("msa", "alphabet"): ["--also", "others.fa"],
}
# Beside these, such options act only on names or sequences that this result does not show.
UNSEEN = {
    ("scores", "picture"): ["whole_headers"],
    ("align", "pairs"): ["ambiguous", "also"],
    ("search", "reciprocal"): ["also"],
}


def outcome_of(command, words, arguments=None):
    """All that a run gives and says, and how it computed; but not its speed."""
    before = set(Path().iterdir())
    with (
        mock.patch.object(os, "sched_getaffinity", wraps=os.sched_getaffinity) as counting_cores,
        mock.patch.object(runners, "Pruner", wraps=runners.Pruner) as pruner,
    ):
        arguments = arguments or arguments_of(command, "--aligned" in words)
        done = invoke(*command.split(), *arguments, *words)
    written = {}
    for path in set(Path().iterdir()) - before:
        written[path] = (
            [file.read_bytes() for file in sorted(path.rglob("*")) if file.is_file()]
            if path.is_dir()
            else path.read_bytes()
        )
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    said = re.findall(r"(?:warning|error): .*|rotated .*|gpualign: .* gaps \S+;", done.stderr)
    prunes = {call.args[1] for call in pruner.call_args_list}
    return done.exit_code, done.stdout, written, said, counting_cores.called, prunes


def idle_options(command, beside, arguments=None):
    """Those that, in every way of giving them, change nothing beside these words."""
    plain = outcome_of(command, beside, arguments)
    if plain[0]:
        return []
    return [
        name
        for name, option in options_of(command).items()
        if name not in (*OUTPUT_OPTIONS, *HARMLESS)
        and ways_to_give(option)[0][0] not in beside
        and all(
            outcome_of(command, [*beside, *words], arguments) == plain
            for words in ways_to_give(option)
        )
    ]


@pytest.mark.parametrize("command", COMMANDS)
def test_each_option_alone(command):
    assert not (idle := idle_options(command, [])), idle


def test_each_option_on_a_file_of_distances():
    assert idle_options("tree", [], ["in.phy"]) == []


def own_options():
    for command in COMMANDS:
        for name, option in options_of(command).items():
            if name not in OUTPUT_OPTIONS and option.rich_help_panel not in SHARED_PANELS:
                yield pytest.param(command, name, id=f"{command} {name}")


@pytest.mark.slow
@pytest.mark.parametrize(("command", "name"), list(own_options()))
def test_each_option_beside_each_of_the_command_s_own(command, name):
    beside = [*NEEDS.get(name, []), *ways_to_give(options_of(command)[name])[0]]
    beside += HARDER.get((command, name), [])
    assert idle_options(command, beside) == UNSEEN.get((command, name), [])


@pytest.mark.parametrize(
    ("line", "flags"),
    [
        ("align in.fa --hmm forward --mode local --ties low --gap-open 20", "mode ties gap-open"),
        ("align in.fa --alternatives 3 --mode glocal --ties low", "mode ties"),
        ("align in.fa --gap-cost logarithmic --ties low --delta 0.1", "ties delta"),
        ("matrix pam 20 --ratio 2 --model jtt", "model"),
        ("matrix rank in.fa others.fa --matrix IUB --candidates PAM30", "candidates"),
        ("matrix blosum rows.afa --no-clustering --rounds 2", "rounds"),
        ("tree in.fa --seed 3", "seed"),
        ("distances rows.afa --aligned --device bogus --no-prune", "device no-prune"),
        ("scores in.fa -o out.png --format csv", "format"),
    ],
)
def test_a_released_call_with_an_idle_option_still_runs(line, flags):
    done = invoke(*line.split())
    assert done.exit_code == 0
    assert sorted(re.findall(r"--(\S+) has no effect", done.stderr)) == sorted(flags.split())


@pytest.mark.parametrize(
    "line", ["distances in.fa --device numpy", "tree in.phy", "cluster in.fa --pairs close.tsv"]
)
def test_threads_are_taken_in_silence(line):
    done = invoke(*line.split(), "--threads", "1")
    assert done.exit_code == 0 and "--threads" not in done.stderr


def test_threads_replace_the_count_of_cores():
    *_, counts_cores, _ = outcome_of("scores", [])
    *_, still_counts, _ = outcome_of("scores", ["--threads", "1"])
    assert counts_cores and not still_counts
