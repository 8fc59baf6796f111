"""Every command and option, found by introspection, with awkward input and values to try.

A new option that takes a value needs an entry in `VALUES`; until then the tests that use this fail.
"""

import re
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import typer.testing
from typer.main import get_command

from gpualign import Aligner, matrices, multiple_align, upgma
from gpualign.cli import app
from gpualign.residues.alphabets import reverse_complement
from tests.msa.families import with_substitutions
from tests.support import mutated, random_text

ROOT_COMMAND = get_command(app)
COMMANDS = {
    name: command
    for name, command in ROOT_COMMAND.commands.items()
    if name not in ("matrix", "doctor", "compile")
} | {f"matrix {name}": one for name, one in ROOT_COMMAND.commands["matrix"].commands.items()}

# By the parameter's name, or by the command's and the parameter's. The first suits any command.
VALUES = {
    "also": ["more.fa"],
    "add_to": ["old.afa"],
    "alphabet": ["protein", "nucleic"],
    "alternatives": ["2"],
    "ambiguous": ["missing", "compatible"],
    "basis": ["score"],
    "bootstrap": ["5"],
    "candidates": ["NUC.4.4,IUB"],
    "class_column": ["label"],
    "color_range": ["0 0.3"],
    "column": ["2"],
    "columns": ["std,qlen"],
    "correction": ["jukes-cantor", "k2p"],
    "counts": ["counts.tsv"],
    "coverage_of": ["shorter", "query"],
    "cutoffs": ["90,70"],
    "deletion": ["complete", "core"],
    "delta": ["0.1"],
    "denominator": ["mean", "aligned"],
    "device": ["cpu", "cuda:63"],
    "dipeptides": ["dipeptides.txt"],
    "dpi": ["40"],
    "epsilon": ["0.2"],
    "free_ends": ["query-start,target-end", "query-end"],
    "gaps": ["columns", "runs"],
    "gap_cost": ["logarithmic"],
    "gap_extend": ["0.5", "16"],
    "gap_open": ["5", "60"],
    "genetic_code": ["2"],
    "groups": ["groups.tsv"],
    "guide_tree": ["guide.nwk"],
    "hmm": ["viterbi", "accuracy"],
    "identity": ["95", "99"],
    "input_format": ["fasta", "fastq"],
    "interval": ["0 80", "55 100"],
    "linkage": ["single", "complete"],
    "match": ["2 --mismatch -1"],
    "matrix": ["TRANSITION", "IUB"],
    "max_distance": ["0.2", "0.01"],
    "max_evalue": ["1e-4", "1e-14", "0.5", "1000"],
    "max_identity": ["85", "99"],
    "method": ["upgma"],
    "min_coverage": ["90"],
    "min_identity": ["70", "99"],
    "min_score": ["100", "210"],
    "min_width": ["12", "60"],
    "mismatch": ["-7 --match 1"],
    "mode": ["semiglobal", "local", "global"],
    "model": ["jtt", "dayhoff"],
    "name_column": ["1"],
    "names": ["a,b,c"],
    "outgroup": ["s10", "r2", "z"],
    "pairs": ["close.tsv"],
    "picture": ["histogram"],
    "picture_columns": ["5 30"],
    "preset": ["water", "clustalw"],
    "pseudocount": ["7"],
    "rank_by": ["evalue"],
    "ratio": ["3"],
    "refine": ["0", "3"],
    "rounds": ["1"],
    "save_distances": ["saved.tsv"],
    "save_order": ["order.txt"],
    "save_tree": ["saved.nwk"],
    "scheduler": ["nonsense://"],
    "seed": ["1", "2"],
    "shares": ["0.4,0.3,0.3"],
    "tau": ["0.2"],
    "threads": ["1"],
    "ties": ["low"],
    "top": ["2"],
    "units": ["5"],
    "values": ["identity"],
}
# Those that choose where the result goes, and not what it is.
OUTPUT_OPTIONS = ("output", "format_", "quiet")


def options_of(command):
    return {one.name: one for one in COMMANDS[command].params if one.param_type_name == "option"}


def ways_to_give(option):
    """Each as words of a command line."""
    if option.is_flag:
        return [[flag] for flag in (*option.secondary_opts, option.opts[0])]
    return [[option.opts[0], *value.split()] for value in VALUES[option.name]]


def formats_of(command):
    """Words that ask for each format that its help names, and the file that they give."""
    options = options_of(command)
    if "output" not in options:
        return [([], None)]
    names = options["format_"].help.split(";")[0].split(", ") if "format_" in options else ["text"]
    asked = [
        ([*["--format", name] * ("format_" in options), "-o", "out.txt"], name) for name in names
    ]
    others = re.findall(r"\.(zarr|png)\b", options["output"].help)
    return asked + [(["-o", f"out.{name}"], name) for name in others]


def arguments_of(command, aligned=False):
    inputs = {
        "FILE": "rows.afa"
        if aligned or command in ("matrix blosum", "matrix dipeptides")
        else "in.fa",
        "QUERIES": "in.fa",
        "TARGETS": "rows.afa" if aligned else "targets.fa",
        "RESULT": "in.zarr",
        "MATRIX": "PAM120",
        "DISTANCE": "30",
    }
    required = [one for one in COMMANDS[command].params if one.required]
    words = [inputs[one.metavar] for one in required]
    more = {"matrix rank": ["others.fa"], "search": [inputs["TARGETS"]]}
    return words + more.get(command, [])


def _fasta(prefix, texts):
    return "".join(f">{prefix}{k} of {len(text)}\n{text}\n" for k, text in enumerate(texts))


@cache
def _files():
    """Mixed lengths, both strands, N and copies; and repeats, which make ties."""
    rng = np.random.default_rng(22)
    gene = random_text(rng, 25, "ACGT") + "AAAAA" + random_text(rng, 20, "ACGT")
    other = random_text(rng, 34, "ACGT")
    chain, swap = random_text(rng, 24, "ACGT"), str.maketrans("ACGT", "CATG")
    near = with_substitutions(rng, gene, 0.06)
    texts = [
        gene,
        near[:27] + near[28:],
        gene[8:33],
        reverse_complement(with_substitutions(rng, near, 0.05)),
        gene[:10] + "NNNNNN" + gene[16:],
        gene[8:33] + "N" * 8,
        other,
        gene,
        mutated(rng, other, "ACGT", 0.2) + gene[:9],
        with_substitutions(rng, near, 0.2)[3:],
        random_text(rng, 12, "ACGT"),
        # A chain, each 92 % identical to the next.
        *(chain[: 2 * k].translate(swap) + chain[2 * k :] for k in range(5)),
    ]
    rows = multiple_align([gene, *(mutated(rng, gene, "ACGT", 0.12) for _ in range(5))]).rows
    rows[1] = "N" * 18 + rows[1][18:]
    rows[2] = "-" * 9 + rows[2][9:]
    names = [f"s{k}" for k in range(len(texts))]
    blocks = matrices.cut_blocks(rows, 2)
    return {
        "in.fa": _fasta("s", texts),
        "targets.fa": _fasta("t", [mutated(rng, text, "ACGTN", 0.1) for text in texts[::-1]]),
        "others.fa": _fasta(
            "o", [other[:20] + gene[5:30], near[20:] + other, other[5:] + gene[:14]]
        ),
        "more.fa": _fasta("m", [with_substitutions(rng, gene, 0.1)]),
        "rows.afa": _fasta("r", rows),
        "old.afa": _fasta("old", rows[3:]),
        "guide.nwk": upgma(rng.random(len(names) * (len(names) - 1) // 2) / 9, names).newick(),
        "dipeptides.txt": str(matrices.dipeptide_matrix(blocks, None)),
        "counts.tsv": "letter\tmutability\tA\tC\tG\tT\nA\t100\t0\t2\t9\t1\n"
        "C\t80\t2\t0\t3\t8\nG\t90\t9\t3\t0\t2\nT\t70\t1\t8\t2\t0\n",
        "close.tsv": "query\ttarget\tscore\ns0\ts1\t9\ns1\ts2\t5\ns6\ts10\t7\ns2\ts13\t6\n",
        "groups.tsv": "".join(f"{name}\t{name[-1]}\n" for name in [*names, "r0", "w"]),
        "in.phy": "4\nw 0 1 4 9\nx 1 0 5 8\ny 4 5 0 7\nz 9 8 7 0\n",
    }


def write_inputs():
    for name, text in _files().items():
        Path(name).write_text(text)
    Aligner().store("in.zarr", dict(re.findall(r">(\S+).*\n(.*)", _files()["in.fa"])))


def invoke(*words):
    """As the fixture `run`, without building the command anew or requiring a status."""
    with mock.patch.object(typer.testing, "_get_command", lambda app: ROOT_COMMAND):
        return typer.testing.CliRunner().invoke(app, list(words), catch_exceptions=False)
