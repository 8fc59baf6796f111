"""A user's program for every name and flag that commit 2aac571 added. It must never need an edit.

Each case is run in a folder that holds `FILES`.
"""

import gpualign
from gpualign import Aligner, matrices, plots
from tests.release import program_11077d6 as second
from tests.release.program_282d39a import GENES, PROTEINS, ROWS
from tests.release.program_11077d6 import GENE_ROWS, _fields, _frame, _pairs

_CLASSES = ["x", "y", "x", "y", "x"]
_SIZES = dict(zip(GENES, (1, 7, 2, 3), strict=True))
FILES = second.FILES | {
    "sized.fa": "".join(f">{name};size={_SIZES[name]}\n{text}\n" for name, text in GENES.items()),
    "classes.csv": "name,sequence,label\n"
    + "".join(f"{name},{text},{k % 2}\n" for k, (name, text) in enumerate(PROTEINS.items())),
    "close.tsv": "query\ttarget\tdistance\nbeta\tbeta_horse\t0.25\npiece\tbeta\t0.5\n",
}


def sides_of_the_coverage():
    aligner = Aligner(mode="local")
    options = {"min_coverage": 90, "coverage_of": "shorter"}
    turned = list(PROTEINS.values())[::-1]
    close = aligner.sparse_distances(PROTEINS, min_identity=40, **options)
    return {
        "lists": [_pairs(close), _pairs(aligner.sparse_scores(PROTEINS, min_score=30, **options))],
        "size": close.size,
        "aligned": aligner.align_pairs(PROTEINS, turned, **options).cigars,
        "nearest": _pairs(aligner.nearest(PROTEINS, **options)),
        "clusters": aligner.clusters(PROTEINS, 70, denominator="shortest", **options).labels,
        "parts": aligner.split(PROTEINS, 70, (0.6, 0.4), "shortest", **options),
    }


def abundances_and_classes():
    aligner = Aligner()
    otus = aligner.clusters(GENES, 70, "complete", abundances=list(_SIZES.values()))
    made = gpualign.Clusters(
        *_fields(otus, "labels representatives distances strands names").values(),
        abundances=otus.abundances,
    )
    return {
        "otus": _fields(made, "labels representatives abundances"),
        "parts": aligner.split(PROTEINS, 90, (0.6, 0.4), max_evalue=1e-9, classes=_CLASSES),
    }


def from_listed_pairs():
    close = Aligner().sparse_distances(PROTEINS, min_identity=60)
    return {
        "clusters": [
            _frame(gpualign.clusters_from_pairs(close, PROTEINS).to_pandas()),
            gpualign.clusters_from_pairs(
                pairs="close.tsv", sequences=PROTEINS, linkage="greedy", abundances=[1, 5, 1, 1, 1]
            ).labels,
        ],
        "parts": [
            gpualign.split_from_pairs(close, PROTEINS, (0.6, 0.4)),
            gpualign.split_from_pairs(
                pairs="close.tsv", sequences=PROTEINS, shares=(0.6, 0.4), seed=1, classes=_CLASSES
            ),
        ],
    }


def deletion_and_outgroups():
    rows = list(GENE_ROWS.values())
    tree = gpualign.bootstrap_tree(gpualign.read_alignment("genes.afa"), 10, deletion="complete")
    return {
        "distances": gpualign.alignment_distances(rows, correction="clustalw", deletion="complete"),
        "differences": gpualign.alignment_differences(rows, deletion="complete"),
        "rooted": [tree.outgroup_rooted("z").newick(), tree.outgroup_rooted(["y", "z"]).newick()],
        "corrected": Aligner().distances(PROTEINS, correction="clustalw", condensed=True),
    }


def named_results():
    read = gpualign.read_distances("d.phy")
    law = Aligner.preset("blastp").search(PROTEINS, None, 1).statistics
    (ranking,) = matrices.rank_relatives(PROTEINS, "aabca", ["BLOSUM62"])
    estimates = matrices.pam_distances([ROWS[:2]])
    return [
        _fields(gpualign.Distances(*read), "values names"),
        _fields(gpualign.KarlinAltschul(*law), "lambda_ k source"),
        _fields(matrices.Ranking(*ranking), "matrix found possible"),
        _fields(matrices.PamEstimates(*estimates), "distances matrices"),
    ]


def ranges_of_pictures():
    distances, names = Aligner().distances(PROTEINS), list(PROTEINS)
    figures = [
        plots.heat_map(distances, names, color_range=(0, 0.5)),
        plots.identity_triangle(distances, names, cutoffs=[90, 50]),
        plots.identity_triangle(distances, names, color_range=(20, 100)),
        plots.identity_histogram(distances, names, cutoffs=[50]),
        plots.alignment(ROWS, columns=(3, 12)),
    ]
    return [type(figure).__name__ for figure in figures]


CALLS = (
    sides_of_the_coverage, abundances_and_classes, from_listed_pairs, deletion_and_outgroups,
    named_results, ranges_of_pictures,
)  # fmt: skip

_SHORTER = "--mode local --min-coverage 90 --coverage-of shorter"

# Steps that are joined by "&&" share a folder.
COMMANDS = (
    f"distances p.fa {_SHORTER} --min-identity 40 && scores p.fa {_SHORTER} --min-score 30"
    f" && align p.fa {_SHORTER} --format tsv && nearest p.fa {_SHORTER}",
    f"cluster p.fa {_SHORTER} --min-identity 70 --denominator shortest"
    f" && split p.fa {_SHORTER} --max-identity 70 --denominator shortest --shares 0.6,0.4",
    "distances p.fa --picture triangle --cutoffs 90,50 -o t.png"
    " && distances p.fa --color-range 0 0.5 -o h.png -o d.zarr"
    " && convert d.zarr --picture histogram --cutoffs 50 -o c.png"
    " && convert d.zarr --color-range 0 0.5 -o r.png",
    "distances genes.afa --aligned --deletion complete"
    " && tree genes.afa --aligned --deletion complete --outgroup z",
    "cluster sized.fa --min-identity 70 --by-abundance -o otus.fasta -o otus.tsv",
    "cluster p.fa --pairs close.tsv && split p.fa --pairs close.tsv --shares 0.6,0.4",
    "split classes.csv --max-identity 90 --max-evalue 1e-9 --class-column label --shares 0.6,0.4",
    "msa family.fa --picture-columns 3 12 -o m.png",
    "distances g.fa --differences --max-distance 3",
)
# What these print may grow, so only their exit status is held.
OPEN_ENDED = ("compile -q --quiet --help",)
