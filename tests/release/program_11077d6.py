"""A user's program for every name and flag that commit 11077d6 added. It must never need an edit.

Each case is run in a folder that holds `FILES`.
"""

import pandas

import gpualign
from gpualign import Aligner, matrices, plots
from tests.release import program_282d39a as first
from tests.release.program_282d39a import ALPHA, BETA, FAMILY, GENES, PROTEINS, ROWS

GENE_ROWS = {
    "w": "ACGTTGCATGCATGCCGTAGCTAGGATCCGATT",
    "x": "ACGTTGCATGTATGCCGTAGNTAGGATC-GATT",
    "y": "GCGTTGCACGCATGCAGTAGCTAGGATCCGGTT",
    "z": "----TGCACGCATGCAGTAGCTTGGATCCGGTC",
}
_TABLE = "id,note,residues\n" + "".join(f"{name},n {name},{text}\n" for name, text in GENES.items())
_GENBANK = """\
LOCUS       gene                      18 bp    DNA     linear   UNK 01-JAN-1980
FEATURES             Location/Qualifiers
     CDS             1..18
                     /protein_id="first"
                     /translation="MKVLAW"
     CDS             1..18
                     /protein_id="second"
                     /translation="MRVLSW"
ORIGIN
        1 atgaaagttc tggcgtgg
//
"""
FILES = first.FILES | {
    "g.csv": _TABLE,
    "g2.fa": ">e more words\nACGTTGCATGCATGCCGTAGCTAGG\n>f\nTTGCATGCCGTAGCTAGGATCCGA\n",
    "genes.afa": "".join(f">{name}\n{row}\n" for name, row in GENE_ROWS.items()),
    "new.fa": ">four\nMKWVTFISLLHCDEYPQRNGSW\n",
    "cds.gb": _GENBANK,
}


def _fields(value, names):
    return {name: getattr(value, name) for name in names.split()}


def _frame(frame):
    return {"index": list(frame.index), "columns": frame.to_dict("list")}


def _brief(found):
    return [found.score, found.query_start, found.target_start, found.cigar, found.strand]


def _pairs(pairs):
    return [*pairs, pairs.strands]


def reading():
    table = gpualign.read_sequences("g.csv", input_format="csv", column=3, name_column="note")
    proteins = gpualign.read_sequences("cds.gb", cds=True)
    joined = gpualign.read_sequences(["g.fa", "g2.fa"], whole_headers=True)
    rows = gpualign.read_alignment(
        "genes.afa", whole_headers=True, input_format="fasta", column=None, name_column=None
    )
    series = gpualign.Sequences(pandas.Series(PROTEINS))
    return {
        "read": [[one.names, list(one)] for one in (table, proteins, joined)],
        "rows": [rows.names, rows.rows],
        "chosen": [series["alpha"], series[["piece", 0]].names, series[series.lengths > 47].names],
    }


def schemes():
    scheme = Aligner(ambiguous="missing", gap_extend=0.5, prune=False).scheme(GENES, targets=None)
    made = gpualign.Scheme(scheme.matrix, 16, 0.5, "global", "nucleic", ambiguous="missing")
    fields = "gap_open gap_extend mode alphabet ambiguous scale symmetric missing_letters"
    return _fields(scheme, fields) | {
        "text": [str(scheme), scheme.same_letter("ACGU"), scheme.matrix.name],
        "scores": [scheme.table("AN"), scheme.by_byte[65, 67], scheme.unscaled(3)],
        "equal": [made == scheme, len({made, scheme})],
        "warning": issubclass(gpualign.IdentityWarning, gpualign.InputWarning),
    }


def strands_and_coverage():
    aligner = Aligner(mode="semiglobal", ambiguous="missing")
    options = {"both_strands": True, "min_coverage": 80}
    listed = aligner.align_pairs(GENES, list(GENES.values())[::-1], overhangs=True, **options)
    one = aligner.align(GENES["c"], GENES["a"], overhangs=True, both_strands=True)
    return {
        "matrices": [
            aligner.scores(GENES, both_strands=True),
            aligner.identities(GENES, **options),
            aligner.distances(GENES, denominator="aligned", **options),
            aligner.differences(GENES, None, condensed=True, both_strands=True, progress=max),
            *(aligner.distances(GENES, correction=name) for name in ("k2p", "tn93")),
        ],
        "lists": [
            _pairs(aligner.sparse_scores(GENES, min_score=50, **options)),
            _pairs(aligner.sparse_distances(GENES, min_identity=80, **options)),
            _pairs(gpualign.Pairs(*aligner.nearest(GENES), strands=listed.strands[:1].repeat(4))),
        ],
        "listed": [listed.cigars, listed.strands, listed.scheme.mode, _frame(listed.to_pandas())],
        "one": [_brief(one), one.scheme.mode, str(one)],
        "scores": [
            aligner.score(GENES["c"], GENES["a"], both_strands=True),
            Aligner().score(query=BETA, target=ALPHA),
            aligner.score_pairs([GENES["c"]], [GENES["a"]], both_strands=True),
        ],
        "stored": _frame(aligner.store("s.zarr", GENES, **options).to_pandas()),
    }


def strands_on_the_device():
    aligner = Aligner(mode="local", device="cuda")
    options = {"values": "identities", "both_strands": True, "min_coverage": 80}
    return aligner.device_matrix(GENES, **options).get()


def groups():
    aligner = Aligner()
    clusters = aligner.clusters(PROTEINS, 30)
    single = Aligner(mode="semiglobal").clusters(
        sequences=GENES, min_identity=80, linkage="single", denominator="shortest",
        both_strands=True, min_coverage=50, progress=max,
    )  # fmt: skip
    fields = "labels representatives distances strands names sizes"
    made = gpualign.Clusters(*(getattr(single, name) for name in fields.split()[:-1]))
    return {
        "greedy": _fields(clusters, fields) | {"frame": _frame(clusters.to_pandas())},
        "single": _fields(made, fields) | {"count": len(made)},
        "parts": [
            aligner.split(PROTEINS, 50, (0.6, 0.4)),
            aligner.split(
                GENES, max_identity=90, shares=[0.5, 0.5], denominator="mean", seed=3,
                both_strands=True, min_coverage=None, progress=max,
            ),
        ],
        "nearest": [
            _pairs(aligner.nearest(PROTEINS)),
            _frame(aligner.nearest(GENES, GENES, 2, "mean", both_strands=True).to_pandas()),
        ],
    }  # fmt: skip


def labelled_results():
    distances = Aligner().distances(PROTEINS, condensed=True)
    converted = gpualign.to_skbio(distances=distances, sequences=list(PROTEINS))
    hits = Aligner.preset("blastp").search(PROTEINS, None, 2, correct_composition=True)
    return {
        "pandas": [
            _frame(gpualign.to_pandas(distances, gpualign.Sequences(PROTEINS))),
            _frame(gpualign.to_pandas(matrix=[[1, 2]], queries=["q"], targets=["s", "t"])),
        ],
        "skbio": [list(converted.ids), converted.data],
        "hits": _frame(hits.to_pandas()),
    }


def from_an_alignment():
    rows = list(GENE_ROWS.values())
    options = {"alphabet": "nucleic", "threads": 1, "progress": max}
    supported = gpualign.bootstrap_tree(
        rows, 20, seed=4, method="upgma", denominator="mean", correction="k2p", **options
    )
    made = gpualign.Tree(["a b", "c"], [2, 2, -1], [1, 2, 0], support=[0, 0, 0])
    return {
        "distances": [
            gpualign.alignment_distances(ROWS),
            gpualign.alignment_distances(
                rows, "alignment", "tn93", min_coverage=90, condensed=True, **options
            ),
        ],
        "differences": gpualign.alignment_differences(alignment=rows, condensed=True, **options),
        "trees": [supported.newick(), supported.support, made.newick(plain=True)],
        "joined": gpualign.bootstrap_tree(gpualign.read_alignment("genes.afa"), 10).newick(),
    }


def growing_alignments():
    added = gpualign.multiple_align(
        {"four": "MKWVTFISLLHCDEYPQRNGSW"}, add_to=gpualign.MultipleAlignment(ROWS, FAMILY)
    )
    turned = gpualign.multiple_align([GENES["a"], GENES["c"]], both_strands=True)
    return [added.names, added.rows, turned.rows, turned.strands]


def dipeptides():
    built = matrices.dipeptide_matrix([first.CLOSE_GENES], None, pseudocount=5, units=3, decimals=1)
    built.write(path="d.txt")
    read = matrices.read_dipeptides(source="d.txt", single=None)
    plain = matrices.DipeptideMatrix(single="BLOSUM62", values=None, name="plain")
    return {
        "built": [str(built), built.scale, built["AC", "GT"], read == built],
        "aligned": _brief(Aligner().align_dipeptides(BETA, ALPHA, matrix=plain)),
        "joint": matrices.blosum_counts([first.BLOCK], None).joint,
    }


def pictures():
    distances = Aligner().distances(PROTEINS)
    names = list(PROTEINS)
    figures = [
        plots.heat_map(matrix=distances, queries=names, targets=names, kind="distance"),
        plots.identity_triangle(100 * (1 - distances), sequences=names, kind="identity"),
        plots.identity_histogram(distances, queries=names, targets=None, kind="distance"),
        plots.tree(tree=gpualign.upgma(distances, names)),
        plots.alignment(alignment=ROWS),
        plots.dot_plot(alignments=Aligner().align(BETA, ALPHA)),
        plots.substitution_matrix(matrix="BLOSUM62"),
    ]
    return [type(figure).__name__ for figure in figures]


CALLS = (
    reading, schemes, strands_and_coverage, strands_on_the_device, groups, labelled_results,
    from_an_alignment, growing_alignments, dipeptides, pictures,
)  # fmt: skip

_READING = "--whole-headers --input-format csv --column residues --name-column id --also g.csv"
_LETTERS = "--ambiguous missing --no-prune"
_SCORING = "--matrix PAM250 --gap-open 9 --gap-extend 0.5 --alphabet protein"
_MATCHES = "--match 2 --mismatch -3 --mode semiglobal --device cpu --threads 1 --quiet"
_STRANDS = "--both-strands --min-coverage 80 --mode semiglobal"
_GROUPS = ("cluster", "split --max-identity 96 --shares 0.5,0.5", "nearest")

# Steps that are joined by "&&" share a folder.
COMMANDS = (
    *(
        f"{command} g.csv {_READING} {_LETTERS} && {command} cds.gb --cds --prune"
        for command in ("distances", "scores", "align", "tree", "cluster", "nearest")
    ),
    f"split g.csv --max-identity 99 {_READING} {_LETTERS}"
    " && split cds.gb --cds --prune --max-identity 99 --shares 0.5,0.5",
    f"search g.csv g.csv --top 1 {_READING} {_LETTERS} && search cds.gb cds.gb --cds --prune",
    f"matrix rank g.csv g.csv --matrix NUC.4.4 {_READING} {_LETTERS}"
    " && matrix rank cds.gb cds.gb --cds --prune",
    f"msa g.csv {_READING} -o any.aln && msa cds.gb --cds",
    f"distances g.fa {_STRANDS} --format long",
    "distances g.fa --differences -o d.tsv && distances genes.afa --aligned --correction k2p",
    "distances p.fa --picture triangle -o t.png --dpi 50",
    "distances p.fa -o d.zarr && convert d.zarr --picture histogram --dpi 50 -o h.png -q --quiet",
    f"scores g.fa {_STRANDS} --min-score 40 && scores p.fa -o s.png --dpi 50",
    f"align g.fa {_STRANDS} --overhangs --format tsv -o - -o a.png --dpi 50",
    "matrix dipeptides close.fa --identity 95 --pseudocount 10 --units 3 --min-width 4 -q -o d.txt"
    " && align g2.fa --dipeptides d.txt --format tsv"
    " && matrix dipeptides close.fa --no-clustering --quiet --output e.txt",
    "search p2.fa p.fa --correct-composition",
    "cluster p.fa --min-identity 30",
    "split p.fa --max-identity 50 --shares 0.6,0.4",
    "nearest p.fa",
    "cluster p.fa --min-identity 40 --linkage single --denominator mean -o c.clstr -o c.fasta"
    " --output c.txt && cluster p.fa --denominator longest --format csv",
    "split p.fa --max-identity 50 --shares 0.6,0.4 --names a,b --seed 2 --denominator longest"
    " -o s.fasta --output s.tsv && split p.fa --max-identity 50 --denominator mean --format csv",
    "nearest p2.fa p.fa --top 2 --identity --denominator mean -o n.csv --output n.tsv"
    " && nearest p.fa --denominator longest --format csv",
    *(
        f"{command} p.fa --denominator longest {_SCORING} -q"
        f" && {command} p.fa --denominator longest --preset needle"
        f" && {command} g.fa --denominator longest --both-strands --min-coverage 80 {_MATCHES}"
        f" && {command} p.fa --scheduler nonsense://"
        for command in _GROUPS
    ),
    f"tree g.fa {_STRANDS} && tree g.fa --differences -o t.png --dpi 50 -o t.dnd",
    "tree genes.afa --aligned --bootstrap 10 --seed 3 --format newick-plain",
    "msa new.fa --add-to rows.fa --format fasta && msa new.fa --add-to rows.fa --aligned"
    " && msa g.fa --both-strands -o m.png --dpi 50",
    "matrix show PAM250 -o m.png --dpi 50 -q --quiet && matrix pam 20 -o p.png --dpi 50"
    " && matrix blosum close.fa --no-clustering --pseudocount -o b.png --dpi 50",
    "matrix compare BLOSUM62 PAM120 -q --quiet && matrix targets own.mat -q --quiet",
)
# What these print may grow, so only their exit status is held.
OPEN_ENDED = ("matrix list -q --quiet", "doctor -q --quiet --help")
