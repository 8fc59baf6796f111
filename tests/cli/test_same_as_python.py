"""Every command, with no options and with each, gives its Python call's result in every format.

An option goes to the Python parameter of the same name. One that has none must be dealt with by
name below, so that a new option fails here until Python has it too.
"""

import csv
import inspect
import io
import re
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest
from Bio import Align, AlignIO, SeqIO
from Bio.Align import substitution_matrices

import gpualign
from gpualign import Aligner, DeviceError, InputError, matrices, plots
from tests.cli.catalogue import (
    COMMANDS,
    OUTPUT_OPTIONS,
    ROOT_COMMAND,
    arguments_of,
    formats_of,
    invoke,
    options_of,
    ways_to_give,
)
from tests.support import peer

pytestmark = [
    pytest.mark.filterwarnings("ignore::gpualign.InputWarning"),
    pytest.mark.usefixtures("awkward_files"),
]

_PARTLY = "--mode local --min-coverage 90"
# What these need beside them to have a meaning.
NEEDS = {
    "distances": {
        "gaps": "--differences",
        "deletion": "--aligned",
        "coverage_of": f"{_PARTLY} --min-identity 70",
    },
    **{command: {"coverage_of": _PARTLY} for command in ("scores", "cluster", "split", "nearest")},
    "tree": {
        "gaps": "--differences",
        "deletion": "--aligned",
        "bootstrap": "--aligned",
        "seed": "--aligned --bootstrap 9",
    },
    "align": {
        "paired": "targets.fa",
        "coverage_of": _PARTLY,
        **dict.fromkeys(("delta", "epsilon", "tau"), "--hmm viterbi"),
    },
    "search": {"coverage_of": _PARTLY, "rank_by": "--correct-composition"},
    "msa": {"aligned": "--add-to old.afa"},
    "matrix blosum": {"rounds": "--unaligned"},
}
# Files and clusters of machines have tests of their own.
ELSEWHERE = (
    *OUTPUT_OPTIONS,
    "scheduler",
    "resume",
    "grow",
    "overwrite",
    "save_tree",
    "save_distances",
    "dpi",
    "picture",
    "cutoffs",
    "color_range",
    "picture_columns",
    "header",
    "columns",
    "groups",
    "save_order",
    "values",
)


class Call:
    """The options that were typed, which the Python calls take one by one."""

    def __init__(self, command, words):
        context = COMMANDS[command].make_context(
            command, words, ROOT_COMMAND.context_class(ROOT_COMMAND)
        )
        self.left = {
            name: value
            for name, value in context.params.items()
            if context.get_parameter_source(name).name == "COMMANDLINE"
        }

    def take(self, name, default=None):
        return self.left.pop(name, default)

    def taken_by(self, function):
        names = inspect.signature(function).parameters
        return {name: self.take(name) for name in set(self.left) & set(names)}

    def __call__(self, function, *arguments, like=None, **defaults):
        return function(*arguments, **defaults | self.taken_by(like or function))

    def prepared(self, *sides):
        if self.take("circular"):
            turned = gpualign.rotate([text for side in sides for text in side])
            parts = turned[: len(sides[0])], turned[len(sides[0]) :]
            return [
                gpualign.Sequences(*both)
                for both in zip(parts, (one.names for one in sides), strict=False)
            ]
        if self.take("translate"):
            self.left["alphabet"] = "protein"
            options = self.taken_by(gpualign.translate)
            return [gpualign.translate(side, **options) for side in sides]
        return sides

    def read(self, name, reader=gpualign.read_sequences):
        self.as_read = self(reader, [self.take(name), *self.take("also", ())])
        return self.prepared(self.as_read)[0]

    def read_both(self, name):
        reading, targets = self.taken_by(gpualign.read_sequences), self.take("targets")
        files = [[self.take(name), *self.take("also", ())], *filter(None, [targets])]
        sides = self.prepared(*(gpualign.read_sequences(one, **reading) for one in files))
        return sides[0], sides[1] if targets else None

    def aligner(self, **defaults):
        if preset := self.take("preset"):
            return self(Aligner.preset, preset, like=Aligner)
        return self(Aligner, **{} if "free_ends" in self.left else defaults)


def table(form, header=True):
    """Its rows as text, with the titles first if it has a `header`."""
    if form == "parquet":
        read = peer("pyarrow.parquet").read_table("out.txt")
        rows = [["" if x is None else str(x) for x in row.values()] for row in read.to_pylist()]
        return [read.column_names] * header + rows
    delimiter = "," if "csv" in form else "\t"
    return list(csv.reader(io.StringIO(Path("out.txt").read_text()), delimiter=delimiter))


def fasta(path):
    return [(record.id, str(record.seq)) for record in SeqIO.parse(path, "fasta")]


def assert_same_picture(figure):
    figure.savefig("python.png", dpi=150)
    from matplotlib.image import imread

    np.testing.assert_array_equal(imread("out.png"), imread("python.png"))


def assert_close(cells, values, decimals=6):
    np.testing.assert_allclose(np.array(cells, float), values, rtol=0, atol=0.51 * 10**-decimals)


def check_pairs(pairs, form, in_percent=False):
    frame, rows = pairs.to_pandas(), table(form)[1:]
    assert [row[:2] for row in rows] == frame[["query", "target"]].values.tolist()
    if in_percent:
        assert_close([row[2] for row in rows], 100 * (1 - pairs.values), 4)
    else:
        assert_close([row[2] for row in rows], pairs.values)
    assert ["".join(row[3:]) == "-" for row in rows] == (pairs.strands < 0).tolist()


def check_matrix(values, names, form, kind, list_of_pairs=None, are_shares=True):
    decimals = 4 if kind == "identity" else 6
    is_symmetric = np.array_equal(values, values.T)
    if form == "phylip-lower" and not is_symmetric:
        raise InputError("a triangle would lose half")
    if form == "png":
        assert_same_picture(plots.heat_map(values, names, kind=kind))
    elif form == "zarr":
        np.testing.assert_allclose(gpualign.open_store("out.zarr").values[:], values, atol=1e-12)
    elif form == "npy":
        np.testing.assert_allclose(np.load("out.txt"), values, atol=1e-12)
    elif form in ("pim", "dst", "nexus", "mega"):
        is_unfit = kind == "identity" if form != "pim" else kind == "differences" or not are_shares
        if kind == "score" or is_unfit or (form in ("nexus", "mega") and not is_symmetric):
            raise InputError(f"{form} cannot hold these")
        read = gpualign.read_distances("out.txt")
        assert [name.replace("_", " ") for name in read.names] == [
            name.replace("_", " ") for name in names
        ]
        distances = 1 - values / 100 if kind == "identity" else values
        if form == "pim":
            distances = (distances + distances.T) / 2
        assert_close(read.values, distances, 4 if form == "pim" else 6)
    elif form.startswith("phylip"):
        rows = [line.split() for line in Path("out.txt").read_text().splitlines()[1:]]
        assert [row[0] for row in rows] == [name.replace(" ", "_")[:10] for name in names]
        for k, row in enumerate(rows):
            assert_close(row[1:], values[k, :k] if form == "phylip-lower" else values[k], decimals)
    elif form.startswith(("long", "parquet")) and list_of_pairs:
        check_pairs(list_of_pairs(), form, kind == "identity")
    elif form.startswith(("long", "parquet")):
        rows, pairs = table(form)[1:], list(combinations(range(len(names)), 2))
        assert [row[:2] for row in rows] == [[names[i], names[j]] for i, j in pairs]
        assert_close([row[2] for row in rows], [values[pair] for pair in pairs], decimals)
    else:
        titles, *rows = table(form)
        assert titles[1:] == [row[0] for row in rows] == names
        assert_close([row[1:] for row in rows], values, decimals)


def as_list(pairs, in_percent=False):
    """A threshold fits tables alone."""

    def check(form):
        if not form.endswith(("tsv", "csv", "long", "parquet")):
            raise InputError
        check_pairs(pairs, form, in_percent)

    return check


def measured(call, rows_or_sequences, is_aligned):
    """The matrix, what kind it is, and the same as a list."""
    if is_aligned:
        differences, distances = gpualign.alignment_differences, gpualign.alignment_distances
        aligner = None
    else:
        aligner = call.aligner()
        differences, distances = aligner.differences, aligner.distances
    if call.take("differences"):
        return call(differences, rows_or_sequences), "differences", None
    options = dict(call.left)
    values = call(distances, rows_or_sequences)

    def listed():
        call.left = {name: options[name] for name in options if name != "identity"}
        return call(aligner.sparse_distances, rows_or_sequences)

    if call.take("identity"):
        return 100 * (1 - values), "identity", aligner and listed
    return values, "distance", aligner and listed


def distances(call):
    is_aligned = call.take("aligned")
    given = call.read("file", gpualign.read_alignment if is_aligned else gpualign.read_sequences)
    if {"min_identity", "max_distance"} & set(call.left):
        return as_list(call(call.aligner().sparse_distances, given))
    are_shares = not {"correction", "basis"} & set(call.left)
    values, kind, listed = measured(call, given, is_aligned)
    return lambda form: check_matrix(values, given.names, form, kind, listed, are_shares)


def scores(call):
    sequences, aligner = call.read("file"), call.aligner()
    options = dict(call.left)
    pairs = call(aligner.sparse_scores, sequences, min_score=-1e9)
    if {"min_score", "min_coverage"} & set(options):
        return as_list(pairs)
    values = aligner.scores(sequences, **options)
    return lambda form: check_matrix(values, sequences.names, form, "score", lambda: pairs)


def convert(call):
    store = gpualign.open_store(call.take("store"))
    if call.left:
        if call.take("min_score"):
            raise InputError("a store of distances has no scores")
        return as_list(call(Aligner().sparse_distances, gpualign.read_sequences("in.fa")))
    return lambda form: check_matrix(store.values[:], store.query_names, form, "distance")


def align(call):
    queries, targets = call.read_both("queries")
    positions = combinations(range(len(queries)), 2)
    if targets:
        positions = product(range(len(queries)), range(len(targets)))
    if call.take("paired"):
        positions = ((k, k) for k in range(len(queries)))
    if path := call.take("pairs"):
        listed = [line.split()[:2] for line in Path(path).read_text().splitlines()[1:]]
        positions = ([queries.names.index(name) for name in pair] for pair in listed)
    down, across = map(list, zip(*positions, strict=True))
    sides = queries[down], (targets or queries)[across]
    pairs = [[side[k : k + 1] for side in sides] for k in range(len(down))]
    aligner = call.aligner()
    if count := call.take("alternatives"):
        found = [one for pair in pairs for one in aligner.local_alignments(*pair, count)]
    elif cost := call.take("gap_cost"):
        found = [aligner.align_general(*pair, cost) for pair in pairs]
    elif path := call.take("dipeptides"):
        found = [aligner.align_dipeptides(*pair, path) for pair in pairs]
    elif job := call.take("hmm"):
        hmm = call(gpualign.PairHMM, aligner.scheme(queries).matrix)
        found = [
            (hmm.viterbi if job == "viterbi" else hmm.max_expected_accuracy)(*pair)
            for pair in pairs
        ]
    else:
        found = list(call(aligner.align_pairs, *sides))
    rows = [row for one in found for row in (one.query_aligned, one.target_aligned)]
    placed = [one for one in found if one.length]

    def check(form):
        if form == "png":
            assert_same_picture(plots.dot_plot(found))
        elif form == "fasta":
            assert [text for _, text in fasta("out.txt")] == rows
        elif form == "pair":
            read = [[one[0], one[1]] for one in Align.parse("out.txt", "emboss")]
            assert read == [[one.query_aligned, one.target_aligned] for one in placed]
        elif form == "tsv":
            cells = table(form)[1:]
            assert [row[10] for row in cells] == [one.cigar for one in found]
            assert_close([row[2] for row in cells], [one.score for one in found])
            assert_close([row[5] for row in cells], [one.percent_identity for one in found], 2)
        elif form == "paf":
            assert [(int(row[9]), row[-1]) for row in table(form)] == [
                (one.identities, f"cg:Z:{one.cigar}") for one in placed
            ]
        else:
            assert form == "sam"
            lines = [row for row in table(form) if row[0][0] != "@" and row[5] != "*"]
            assert [(int(row[3]), re.sub(r"\d+S", "", row[5])) for row in lines] == [
                (one.target_start + 1, one.cigar) for one in placed if one.gaps < one.length
            ]

    return check


def search(call):
    queries, targets = call.read_both("queries")
    # With a threshold the command gives every hit, where Python warns that it stops at ten.
    thresholds = {"min_score", "max_evalue", "min_identity", "min_coverage"}
    top = {"top": None} if thresholds & set(call.left) else {}
    hits = call(call.aligner(mode="local").search, queries, targets, **top)
    frame = hits.to_pandas()

    def check(form):
        if form == "png":
            assert_same_picture(plots.score_histogram(hits))
            return
        rows = table(form, header=False)
        names = frame[["query", "target"]].replace(
            " ", " " if form in ("csv", "parquet") else "_", regex=True
        )
        assert [row[:2] for row in rows] == names.values.tolist()
        assert_close([row[2] for row in rows], frame["percent_identity"], 3)
        evalues = [float(row[10] or "nan") for row in rows]  # Parquet has nulls
        np.testing.assert_allclose(evalues, frame["evalue"], rtol=0.006)

    return check


def cluster(call):
    sequences = call.read("file")
    if call.take("by_abundance"):
        call.left["abundances"] = [1] * len(sequences)
    if "max_distance" in call.left:
        raise InputError("it is for a matrix or a list")
    if pairs := call.take("pairs"):
        found = call(gpualign.clusters_from_pairs, pairs, sequences)
    else:
        found = call(call.aligner().clusters, sequences)

    def check(form):
        if form == "fasta":
            assert [text for _, text in fasta("out.txt")] == list(
                call.as_read[np.sort(found.representatives)]
            )
        elif form == "clstr" and pairs:
            raise InputError
        elif form == "clstr":
            blocks = Path("out.txt").read_text().split(">Cluster")[1:]
            assert [re.findall(r">(\S+)\.\.\.", block) for block in blocks] == [
                [name.replace(" ", "_") for name in sequences[found.labels == label].names]
                for label in range(len(found))
            ]
        else:
            rows, frame = table(form)[1:], found.to_pandas()
            assert [row[:3] for row in rows] == frame[["name", "cluster", "representative"]].astype(
                str
            ).values.tolist()
            assert_close([row[3] or "nan" for row in rows], frame.iloc[:, 4], 4)

    return check


def split(call):
    sequences = call.read("file")
    if shares := call.take("shares"):
        call.left["shares"] = [float(share) for share in shares.split(",")]
    titles = [*call.take("names", "train,validation,test").split(","), "left-out"]
    if "max_distance" in call.left:
        raise InputError("it is for a list")
    if call.take("class_column"):
        raise InputError("FASTA has no columns")
    if pairs := call.take("pairs"):
        parts = call(gpualign.split_from_pairs, pairs, sequences)
    else:
        parts = call(call.aligner().split, sequences)

    def check(form):
        if form == "fasta":
            for part, title in enumerate(titles[:-1]):
                assert [text for _, text in fasta(f"out.{title}.txt")] == list(
                    call.as_read[parts == part]
                )
        else:
            assert table(form)[1:] == [
                [name, titles[part]] for name, part in zip(sequences.names, parts, strict=True)
            ]

    return check


def nearest(call):
    in_percent = call.take("identity")
    sides = call.read_both("queries")
    pairs = call(call.aligner().nearest, *sides)
    return lambda form: check_pairs(pairs, form, in_percent)


def tree(call):
    is_aligned = call.take("aligned")
    given = call.read("file", gpualign.read_alignment if is_aligned else gpualign.read_sequences)
    if replicates := call.take("bootstrap"):
        built = call(gpualign.bootstrap_tree, given, replicates)
    else:
        build = gpualign.upgma if call.take("method") == "upgma" else gpualign.neighbor_joining
        built = build(measured(call, given, is_aligned)[0], given.names)
    if call.take("midpoint"):
        built = built.midpoint_rooted()
    if outgroup := call.take("outgroup"):
        built = built.outgroup_rooted(outgroup)

    def check(form):
        if form == "png":
            assert_same_picture(plots.tree(built))
        else:
            assert Path("out.txt").read_text() == built.newick(plain=form == "newick-plain") + "\n"

    return check


def msa(call):
    given = call.read(
        "file", gpualign.read_alignment if call.take("aligned") else gpualign.read_sequences
    )
    if path := call.take("add_to"):
        call.left["add_to"] = gpualign.read_alignment(path)
    if path := call.take("guide_tree"):
        call.left["guide_tree"] = gpualign.Tree.from_newick(Path(path).read_text())
    alignment = call(gpualign.multiple_align, given)

    def check(form):
        if form == "png":
            assert_same_picture(plots.alignment(alignment))
        elif form == "paml":
            has_stops = any(row.endswith("TAA") for row in alignment.rows)
            expected = [row[:-3] if has_stops else row for row in alignment.rows]
            assert Path("out.txt").read_text().split()[3::2] == expected
        else:
            theirs = {"phylip": "phylip-relaxed", "phylip-strict": "phylip"}.get(form, form)
            assert [str(row.seq) for row in AlignIO.read("out.txt", theirs)] == alignment.rows

    return check


def as_matrix(matrix):
    def check(form):
        if form == "png":
            assert_same_picture(plots.substitution_matrix(matrix))
            return
        read = substitution_matrices.read("out.txt")
        assert sorted(read.alphabet) == sorted(matrix.letters)
        pairs = list(product(matrix.letters, repeat=2))
        assert_close([read[pair] for pair in pairs], [matrix[pair] for pair in pairs], 9)

    return check


def printed_numbers():
    return [
        float(cell) for cell in re.findall(r"\t(-?[\d.]+(?:e-?\d+)?)", Path("out.txt").read_text())
    ]


def matrix_list(call):
    names = list(matrices.available())
    return lambda form: np.testing.assert_equal(
        [line.split()[0] for line in Path("out.txt").read_text().splitlines()][: len(names)], names
    )


def matrix_show(call):
    return as_matrix(matrices.load(call.take("name")))


def matrix_compare(call):
    said = matrices.statistics(matrices.load(*call.take("names")))
    figures = said.relative_entropy, said.expected_score, said.expected_identity, said.lambda_, 1
    return lambda form: assert_close(printed_numbers(), figures, 4)


def matrix_targets(call):
    said = matrices.statistics(matrices.load(call.take("name")))
    return lambda form: assert_close(printed_numbers(), said.target_frequencies.ravel(), 9)


def matrix_pam(call):
    if ratio := call.take("ratio"):
        call.left["model"] = matrices.PamModel.nucleotide(ratio)
    if path := call.take("counts"):
        call.left["model"] = matrices.read_counts(path)
    if call.take("probabilities"):
        (power,) = call(matrices.pam_probabilities, [call.take("distance")])
        return as_matrix(matrices.SubstitutionMatrix(matrices.pam(2).letters[:20], power))
    if units := call.take("units"):
        call.left["units"] = float(units)
    return as_matrix(call(matrices.pam))


def blocks_of(call):
    if call.take("no_clustering"):
        call.left["identity"] = None
    if units := call.take("units"):
        call.left["units"] = float(units)
    return call(matrices.read_blocks, *call.take("files"))


def matrix_blosum(call):
    if call.take("unaligned"):
        return as_matrix(
            call(gpualign.blosum_from_families, [gpualign.read_sequences(call.take("files"))])
        )
    call.take("inspect")  # which prints beside the file
    return as_matrix(call(matrices.blosum, blocks_of(call)))


def matrix_dipeptides(call):
    # The name shows the identity as it was given, which the command does as a float.
    text = str(call(matrices.dipeptide_matrix, blocks_of(call), identity=62.0))
    return lambda form: np.testing.assert_equal(Path("out.txt").read_text(), text)


def matrix_rank(call):
    files = [*call.take("files"), *call.take("also", ())]
    reading = call.taken_by(gpualign.read_sequences)
    families = call.prepared(*(gpualign.read_sequences(file, **reading) for file in files))
    if {"preset", "match"} & set(call.left):
        raise InputError("the matrices are what is compared")
    names = call.take("matrix") or call.take("candidates", "BLOSUM45,BLOSUM62,PAM120,PAM250")
    labels = [k for k, family in enumerate(families) for _ in family]
    texts = [text for family in families for text in family]
    ranks = call(matrices.rank_relatives, texts, labels, names.split(","), like=Aligner)
    return lambda form: assert_close(printed_numbers(), np.ravel([one[1:] for one in ranks]))


def cases():
    for command in COMMANDS:
        yield pytest.param(command, [], id=command)
        for name, option in options_of(command).items():
            if name not in ELSEWHERE:
                needs = {"genetic_code": "--translate"} | NEEDS.get(command, {})
                words = [*needs.get(name, "").split(), *ways_to_give(option)[0]]
                yield pytest.param(command, words, id=f"{command} {' '.join(words)}")


@pytest.mark.parametrize(("command", "words"), list(cases()))
def test_the_command_gives_what_python_gives(command, words):
    words = [*arguments_of(command, "--aligned" in words), *words]
    call = Call(command, list(words))
    try:
        check = globals()[command.replace(" ", "_")](call)
    except (InputError, DeviceError):
        assert invoke(*command.split(), *words).exit_code
        return
    unused = set(call.left)
    for asking, form in formats_of(command):
        if form == "png" and len(words) > len(arguments_of(command)) and "--aligned" not in words:
            continue  # drawing is slow, and takes the values that the other formats have shown
        done = invoke(*command.split(), *words, *asking)
        if form is None:
            Path("out.txt").write_text(done.stdout)
        if done.exit_code:
            with pytest.raises(InputError):
                check(form)
            continue
        check(form)
        idle = {
            flag.replace("-", "_") for flag in re.findall(r"--(\S+) has no effect", done.stderr)
        }
        assert unused <= {*idle, "threads"}


def stated_default(option):
    """As its help shows it: in brackets by the parser, or in our own words."""
    if option.is_flag:
        return None
    if option.show_default and option.default is not None:
        return str(option.default)
    # The input is DNA.
    patterns = (
        r"Default: .*or (\S+) for DNA",
        r"Default: \w+, or ([\w.]+\d)",
        r"Default: ([\w,]+?)[,.](?: |$)(?<!detected\.)",
        r"([\w-]+) \(default\)",
    )
    return next(
        (found[1] for pattern in patterns if (found := re.search(pattern, option.help))), None
    )


def stated_defaults():
    for command in COMMANDS:
        for name, option in options_of(command).items():
            if (default := stated_default(option)) is not None:
                yield pytest.param(command, name, default, id=f"{command} {name} {default}")


@pytest.mark.parametrize(("command", "name", "default"), list(stated_defaults()))
def test_a_default_in_the_help_is_the_real_one(command, name, default):
    needs = NEEDS.get(command, {}).get(name, "").split()
    if name in ("dpi", "picture"):
        needs = ["-o", "out.png"]
    words = [*command.split(), *arguments_of(command, "--aligned" in needs), *needs]
    if command == "matrix rank" and name in ("matrix", "gap_open", "gap_extend"):
        words += ["--candidates", "NUC.4.4"]

    def result(*more):
        done = invoke(*words, *more)
        return done.exit_code, done.stdout, [path.read_bytes() for path in Path().glob("out.*")]

    assert result() == result(options_of(command)[name].opts[0], default)
