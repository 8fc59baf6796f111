"""A user's program that calls every name and flag of commit 282d39a. It must never need an edit.

Each case is run in a folder that holds `FILES`. Rows of multiple alignments may improve from one
release to the next, so those cases have one plainly right answer.
"""

import io
from pathlib import Path

from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord

import gpualign
from gpualign import Aligner, matrices

PROTEINS = {
    "beta": "VHLTPEEKSAVTALWGKVNVDEVGGEALGRLLVVYPWTQRFFESFGDLS",
    "beta_horse": "VQLSGEEKAAVLALWDKVNEEEVGGEALGRLLVVYPWTQRFFDSFGDLS",
    "alpha": "VLSPADKTNVKAAWGKVGAHAGEYGAEALERMFLSFPTTKTYFPHF",
    "myoglobin": "VLSEGEWQLVLHVWAKVEADVAGHGQDILIRLFKSHPETLEKFDRFKHLKTEAEMKASED",
    "piece": "WGKVNXDEVGGEALGRL",
}
GENES = {
    "a": "ACGTTGCATGCATGCCGTAGCTAGGATCCGATT",
    "b": "ACGTTGCATGGCATGCCGTAGNTAGGATCGATT",
    "c": "AATCGGATCCTAGCTACGGCATGCATGC",
    "d": "acguugcaugcaugccguagcuag",
}
FAMILY = {
    "one": "MKWVTFISLLHCDEYPQRNGAW",
    "two": "MKWVTFISLLHCYPQRNGAW",
    "three": "MRWVTFISLLHCDEYPQKNGAW",
}
ROWS = ["MKWVTFISLLHCDEYPQRNGAW", "MKWVTFISLLHC--YPQRNGAW", "MRWVTYISLMHCDEYPQKNGSW"]
BLOCK = ["BABA", "AAAC", "AACC", "AABA", "AACC", "AABC"]
CLOSE_GENES = ["ACGTACGTACGTACGTACGT", "GCGTACGTACGTACGTACGC", "ACGTACGTACTTACGTACGT"]
DISTANCES = [
    [0, 5, 9, 9, 8],
    [5, 0, 10, 10, 9],
    [9, 10, 0, 8, 7],
    [9, 10, 8, 0, 3],
    [8, 9, 7, 3, 0],
]


def _fasta(records):
    return "".join(f">{name}\n{text}\n" for name, text in records)


FILES = {
    "p.fa": _fasta(PROTEINS.items()),
    "p2.fa": _fasta(list(PROTEINS.items())[:2]),
    "p3.fa": _fasta(list(PROTEINS.items())[2:4]),
    "g.fa": _fasta(GENES.items()),
    "family.fa": _fasta(FAMILY.items()),
    "rows.fa": _fasta(zip(FAMILY, ROWS, strict=True)),
    "close.fa": _fasta(enumerate(CLOSE_GENES)),
    "guide.nwk": "((one:1,three:1):1,two:2);",
    "d.phy": "3\nx 0 0.2 0.5\ny 0.2 0 0.6\nz 0.5 0.6 0\n",
    "own.mat": "  A  C  G  T\nA 3 -2 -1 -2\nC -2 3 -2 -1\nG -1 -2 3 -2\nT -2 -1 -2 3\n",
    "counts.tsv": "letter\tmutability\tA\tC\tG\tT\n"
    "A\t100\t0\t2\t9\t1\nC\t80\t2\t0\t3\t8\nG\t90\t9\t3\t0\t2\nT\t70\t1\t8\t2\t0\n",
}
MODES = ("global", "local", "semiglobal", "glocal")
DENOMINATORS = ("shortest", "longest", "mean", "alignment", "aligned")
CORRECTIONS = ("kimura", "jukes-cantor", "poisson", "pam", "pam-ml")
BETA, ALPHA = PROTEINS["beta"], PROTEINS["alpha"]


def _fields(value, names):
    return {name: getattr(value, name) for name in names.split()}


def _alignment(found):
    return _fields(
        found,
        "query_name target_name score query_start query_end target_start target_end query target "
        "query_aligned target_aligned cigar length identities similarities gaps percent_identity "
        "percent_similarity percent_gaps coordinates",
    ) | {"text": str(found), "biopython": str(found.to_biopython())}


def _brief(found):
    return [found.score, found.query_start, found.target_start, found.cigar]


def _tree(tree):
    return _fields(tree, "names parents lengths") | {"newick": tree.newick()}


def _matrix(matrix):
    return _fields(matrix, "letters name alphabet") | {"text": str(matrix)}


def _raised(call):
    try:
        call()
    except Exception as error:
        return type(error).__name__
    return None


def sequences():
    read = gpualign.read_sequences("p.fa")
    given = [b"mkv", Seq("MRV"), SeqRecord(Seq("MK-L"), id="record"), "M K\nV*"]
    return {
        "read": [read.names, read.lengths, len(read), read[1], list(read[1:3]), read[1:3].names],
        "stream": list(gpualign.read_sequences(source=io.StringIO(FILES["g.fa"]))),
        "given": [list(gpualign.Sequences(given)), gpualign.Sequences(given).names],
        "named": gpualign.Sequences(sequences=["AC", "G"], names=["x", "y"]).names,
        "equal": [read == gpualign.Sequences(PROTEINS), BETA in read],
    }


def matrices_of_pairs():
    found = {}
    for mode in MODES:
        for device in ("auto", "cpu", "numpy"):
            aligner = Aligner(mode=mode, device=device, threads=2, client=None)
            found[f"{mode} {device}"] = [aligner.scores(PROTEINS), aligner.identities(GENES)]
        for denominator in DENOMINATORS:
            found[f"{mode} {denominator}"] = [
                Aligner(mode=mode).distances(side, denominator=denominator)
                for side in (PROTEINS, GENES)
            ]
    for correction in CORRECTIONS:
        found[correction] = Aligner().distances(PROTEINS, correction=correction, condensed=True)
    for name in ("needle", "water", "blastp", "clustalw"):
        found[name] = Aligner.preset(name, device="numpy").scores(PROTEINS, targets=[BETA])
    calls = []
    own = Aligner(match=2, mismatch=-3, gap_open=5, gap_extend=2.5, alphabet="nucleic")
    found["own"] = own.scores(queries=GENES, condensed=True, progress=lambda *at: calls.append(at))
    found["progress ends at its total"] = calls[-1][0] == calls[-1][1]
    found["file"] = Aligner(matrix="own.mat").scores(GENES)
    found["listed"] = Aligner("PAM250").score_pairs(PROTEINS, list(PROTEINS.values())[::-1])
    return found


def thresholds():
    pairs = Aligner().sparse_scores(PROTEINS, min_score=30)
    queries, targets, values = pairs
    return {
        "scores": [queries, targets, values, len(pairs), isinstance(pairs, tuple)],
        "fields": _fields(pairs, "queries targets values"),
        "made": list(gpualign.Pairs(queries=queries, targets=targets, values=values)._asdict()),
        "identity": list(Aligner().sparse_distances(PROTEINS, min_identity=40)),
        "corrected": list(
            Aligner(mode="glocal").sparse_distances(
                PROTEINS, [BETA], max_distance=1.2, denominator="mean", correction="poisson"
            )
        ),
    }


def left_on_the_device():
    aligner = Aligner(device="cuda")
    return [
        aligner.device_matrix(PROTEINS).get(),
        aligner.device_matrix(PROTEINS, [BETA], values="distances", denominator="longest").get(),
    ]


def stores():
    Aligner().store("s.zarr", list(PROTEINS.values())[:3], denominator="mean", correction="poisson")
    grown = Aligner().store(
        "s.zarr",
        list(PROTEINS.values()),
        denominator="mean",
        correction="poisson",
        if_exists="grow",
    )
    other = Aligner().store(Path("o.zarr"), PROTEINS, [BETA], values="percent-identities")
    description = {key: grown.description[key] for key in grown.description if key != "matrix"}
    return {
        "grown": [grown.values[:], grown.query_names, str(grown.path), description],
        "opened": [gpualign.open_store(path="o.zarr").values[:], other.target_names],
        "class": gpualign.StoredMatrix("o.zarr").values.shape,
        "distances": list(gpualign.read_distances("s.zarr")),
    }


def alignments():
    found = {mode: _alignment(Aligner(mode=mode).align(BETA, ALPHA)) for mode in MODES}
    found["low road"] = _brief(Aligner().align(query="CAAG", target="CAG", ties="low"))
    many = Aligner.preset("needle").align_pairs(GENES, list(GENES.values())[::-1], ties="low")
    found["many"] = _fields(
        many,
        "scores identities lengths query_starts query_ends target_starts target_ends "
        "query_indices target_indices cigars",
    )
    found["items"] = [len(many), _brief(many[-1]), [_brief(one) for one in many[:2]]]
    found["types"] = [isinstance(many, gpualign.Alignments), type(many[0]) is gpualign.Alignment]
    found["alternatives"] = [
        _brief(one) for one in Aligner().local_alignments(BETA, ALPHA, count=3)
    ]
    found["general"] = [
        _brief(Aligner().align_general(BETA, ALPHA, gap_cost=cost))
        for cost in ("logarithmic", lambda length: 5 + length**2)
    ]
    return found


def searches():
    columns = "query_indices target_indices scores strands"
    hits = Aligner.preset("blastp").search(PROTEINS, PROTEINS, top=2, min_score=20)
    both = Aligner(mode="glocal").search(GENES, list(GENES.values())[:2], 1, both_strands=True)
    return {
        "hits": _fields(hits, columns)
        | {"count": len(hits), "is": isinstance(hits, gpualign.Hits)},
        "alignments": hits.alignments.cigars,
        "significance": _fields(hits, "bit_scores evalues"),
        "statistics": _fields(hits.statistics, "lambda_ k source"),
        "by e-value": Aligner.preset("blastp").search(BETA, PROTEINS, None, max_evalue=1e-9).scores,
        "both strands": _fields(both, columns + " evalues statistics"),
    }


def pair_hmm():
    hmm = gpualign.PairHMM(matrix="BLOSUM50", delta=0.05, epsilon=0.5, tau=0.01, eta=0.02)
    return {
        "settings": _fields(hmm, "delta epsilon tau eta") | {"matrix": hmm.matrix.name},
        "forward": [hmm.forward(BETA, ALPHA), gpualign.PairHMM().forward(BETA, ALPHA)],
        "posterior": hmm.posterior(BETA[:4], ALPHA[:3]),
        "viterbi": _brief(hmm.viterbi(BETA, ALPHA)),
        "accuracy": _brief(hmm.max_expected_accuracy(BETA, ALPHA)),
        "aligner": hmm.to_aligner(device="numpy").scores(BETA, ALPHA),
    }


def trees():
    joined = gpualign.neighbor_joining(DISTANCES, names="abcde")
    rooted = joined.midpoint_rooted()
    read = gpualign.read_distances(source="d.phy")
    return {
        "joined": _tree(joined),
        "rooted": _tree(rooted) | {"weights": rooted.weights()},
        "upgma": _tree(gpualign.upgma(distances=read.values, names=read.names)),
        "parsed": _tree(gpualign.Tree.from_newick("(('a b':1,c_d:2):0.5,e);")),
        "made": gpualign.Tree(names=["x", "y"], parents=[2, 2, -1], lengths=[1, 2, 0]).newick(),
    }


def multiple_alignments():
    aligned = gpualign.multiple_align(FAMILY)
    guided = gpualign.multiple_align(
        sequences=FAMILY, matrix="BLOSUM62", alphabet="protein", refine=0, device="cpu", threads=1,
        guide_tree=gpualign.Tree.from_newick(FILES["guide.nwk"]), client=None, progress=max,
    )  # fmt: skip
    made = gpualign.MultipleAlignment(rows=ROWS, names=FAMILY)
    made.write("m.sto")
    made.write(path="m.txt", format="phylip")
    formats = "clustal", "fasta", "stockholm", "phylip", "phylip-strict"
    return {
        "aligned": _fields(aligned, "names rows length conservation"),
        "behind it": [aligned.tree.names, aligned.distances.shape, guided.distances],
        "guided": guided.rows,
        "text": [str(made), len(made), *(made.format(name) for name in formats)],
        "read": [gpualign.read_alignment(name).rows for name in ("m.sto", "m.txt", "rows.fa")],
        "sums": [
            gpualign.sum_of_pairs(made),
            gpualign.sum_of_pairs(ROWS, "PAM250", weights=[1, 2, 0.5], gap_open=8, gap_extend=2),
        ],
    }


def published_matrices():
    loaded = matrices.load("blosum62")
    own = matrices.SubstitutionMatrix("AB", [[1, -2], [-3, 2]], "own", frequencies=[0.6, 0.4])
    own.write("written.mat")
    said = matrices.statistics(own, frequencies=[0.5, 0.5])
    return {
        "tables": {name: matrices.load(name).values.sum() for name in matrices.available()},
        "computed": [matrices.load(name).values.sum() for name in ("PAM137", "JTT50", "DNAPAM9")],
        "blosum62": [loaded["F", "Y"], loaded.frequencies, loaded == matrices.load("EBLOSUM62")],
        "own": [_matrix(matrices.load(source="written.mat")), own.frequencies, len({own, own})],
        "statistics": _fields(
            said,
            "letters frequencies expected_score lambda_ target_frequencies relative_entropy "
            "expected_identity",
        ),
        "type": isinstance(said, matrices.MatrixStatistics),
        "ranks": [
            _fields(ranking, "matrix found possible")
            for ranking in matrices.rank_relatives(
                PROTEINS, "aabba", ["BLOSUM62", "PAM30"], gap_open=9
            )
        ],
    }


def pam_matrices():
    def model(chain):
        fields = "letters name probabilities frequencies counts mutabilities"
        return _fields(chain, fields) | {"identity": chain.expected_identity(50)}

    counts = [[0, 2, 9, 1], [2, 0, 3, 8], [9, 3, 0, 2], [1, 8, 2, 0]]
    step = [[0.99, 0.01], [0.02, 0.98]]
    estimates = matrices.pam_distances([Aligner().align(BETA, ALPHA), ROWS[:2]], model="jtt")
    return {
        "pam": [
            _matrix(matrices.pam(120)),
            _matrix(matrices.pam(47, model="nucleotide", units="dayhoff", decimals=2)),
        ],
        "powers": matrices.pam_probabilities([0, 1, 250], device="cpu", model="jtt")[:, 13, 13:],
        "estimates": _fields(estimates, "distances matrices"),
        "models": [
            model(matrices.PamModel(step, letters="AB", frequencies=[2, 1], name="two")),
            model(matrices.PamModel.nucleotide(ratio=3)),
            model(matrices.PamModel.from_counts(counts, mutabilities=[100, 80, 90, 70])),
            model(matrices.PamModel.from_counts(counts, frequencies=[1, 2, 2, 1], letters="ACGU")),
            model(matrices.read_counts("counts.tsv")),
            model(matrices.estimate_pam1([CLOSE_GENES], pseudocount=0.5)),
        ],
    }


def blosum_matrices():
    counted = matrices.blosum_counts([BLOCK], identity=90, pseudocount=1, interval=(0, 60))
    learnt = gpualign.blosum_from_families([FAMILY], None, rounds=1, min_width=4, device="cpu")
    return {
        "counts": _fields(counted, "letters counts letter_shares shares marginals scores unseen"),
        "tables": [
            _matrix(counted.matrix(name="mine", units=3)),
            _matrix(matrices.blosum([BLOCK], None, units=4)),
        ],
        "type": isinstance(counted, matrices.BlosumCounts),
        "blocks": [matrices.cut_blocks(ROWS, min_width=9), matrices.read_blocks("rows.fa")],
        "rounds": [learnt.letters, learnt["W", "W"] > 0],
    }


def errors():
    return {
        "raised": [
            _raised(lambda: Aligner(gap_open=-1)),
            _raised(lambda: Aligner().scores(["MK1"])),
            _raised(lambda: gpualign.read_sequences("absent.fa")),
            _raised(lambda: Aligner(device="cuda:63").scores(PROTEINS)),
            _raised(lambda: matrices.load("BLOSUM62")["?", "A"]),
        ],
        "kinds": [
            issubclass(gpualign.InputError, ValueError),
            issubclass(gpualign.DeviceError, RuntimeError),
            issubclass(gpualign.InputWarning, UserWarning),
            issubclass(gpualign.DeviceWarning, UserWarning),
        ],
    }


CALLS = (
    sequences, matrices_of_pairs, thresholds, left_on_the_device, stores, alignments, searches,
    pair_hmm, trees, multiple_alignments, published_matrices, pam_matrices, blosum_matrices, errors,
)  # fmt: skip

_RUNNING = "--device cpu --threads 1 --quiet"
_SCORING = "--matrix PAM250 --gap-open 9 --gap-extend 0.5 --alphabet protein"
_MATCHES = "--match 2 --mismatch -3 --mode semiglobal -q"
_NOWHERE = "--scheduler nonsense://"
_MATRIX_FORMATS = "tsv csv phylip phylip-lower phylip-strict long long-csv npy"

# Steps that are joined by "&&" share a folder.
COMMANDS = (
    "distances p.fa",
    f"distances p.fa p2.fa --identity --denominator longest {_SCORING} {_RUNNING}",
    f"distances g.fa --correction jukes-cantor {_MATCHES}",
    "distances p.fa --preset clustalw --min-identity 40 --max-distance 0.5 --output close.csv",
    *(f"distances p.fa --format {name} -o out" for name in _MATRIX_FORMATS.split()),
    "distances p.fa -o d.png -o d.svg -o d.pdf -o d.csv -o -",
    "distances p2.fa -o d.zarr --resume && distances p3.fa -o d.zarr --grow && convert d.zarr"
    " && distances p.fa -o d.zarr --overwrite && convert d.zarr --min-identity 40 --format csv"
    " && convert d.zarr --max-distance 0.3 -o near.tsv && tree d.zarr --method upgma",
    f"scores p.fa p2.fa {_SCORING} {_RUNNING} --format long --output s.tsv",
    f"scores g.fa {_MATCHES} --min-score 20",
    "scores p2.fa --preset water -o s.zarr --resume && scores p3.fa --preset water -o s.zarr --grow"
    " && scores p.fa -o s.zarr --overwrite && convert s.zarr --min-score 50 --output s.csv",
    "align p2.fa",
    f"align p2.fa p3.fa --paired --ties low {_SCORING} {_RUNNING} -o a.sam --output a.paf",
    f"align g.fa {_MATCHES} --format tsv -o - -o a.png",
    "align p3.fa --preset needle -o a.fasta -o a.pair",
    "align p3.fa --alternatives 2 --format tsv",
    "align p3.fa --gap-cost logarithmic --format tsv",
    *(f"align p3.fa --hmm {job} --format tsv" for job in ("viterbi", "accuracy", "posterior")),
    "align p3.fa --hmm forward --delta 0.05 --epsilon 0.5 --tau 0.01",
    "search p2.fa p.fa --preset blastp --top 3 --max-evalue 0.001 --format tsv -o - --output h.m8",
    f"search p2.fa p.fa --mode glocal --min-score 60 {_SCORING} {_RUNNING}",
    f"search g.fa g.fa --both-strands --top 2 {_MATCHES}",
    f"tree p.fa --method upgma --denominator mean --correction kimura {_SCORING} {_RUNNING}",
    f"tree g.fa --method upgma {_MATCHES} --format newick",
    "tree p.fa --preset water --method upgma -o t.nwk --output t.png",
    "tree d.phy --midpoint",
    "msa family.fa",
    f"msa family.fa --guide-tree guide.nwk --matrix PAM120 --refine 2 {_RUNNING} --format fasta",
    "msa family.fa --alphabet protein -q -o m.sto -o m.phy --output m.png"
    " --save-tree any.nwk --save-distances any.tsv",
    "matrix show PAM250 -o - --output m.svg",
    "matrix compare BLOSUM62 PAM120",
    "matrix targets own.mat",
    f"matrix pam 20 --model nucleotide --units 3 {_RUNNING} -o - --output m.mat",
    "matrix pam 20 --ratio 4 --probabilities -q",
    "matrix pam 20 --counts counts.tsv",
    "matrix pam 20 close.fa --pseudocount",
    f"matrix blosum close.fa --identity 95 --pseudocount --units 3 --min-width 4 {_RUNNING}",
    "matrix blosum close.fa --no-clustering --interval 0 92 --inspect -q -o - --output b.mat",
    "matrix blosum family.fa --unaligned --rounds 1 --no-clustering -o any.mat",
    f"matrix rank p2.fa p3.fa --candidates BLOSUM62,PAM30 --mode global {_RUNNING}",
    f"matrix rank p2.fa p3.fa {_SCORING} -q",
    "matrix rank p2.fa p3.fa --preset water --match 1 --mismatch -1",
    "distances absent.fa",
    "distances p.fa --device cuda:63",
    *(
        f"{command} {_NOWHERE}"
        for command in (
            "distances p.fa", "scores p.fa", "align p.fa", "search p.fa p.fa", "tree p.fa",
            "msa p.fa", "matrix blosum p.fa --unaligned", "matrix rank p2.fa p3.fa",
            "matrix pam 20 -o any.mat",
        )
    ),
)  # fmt: skip
# What these print may grow, so only their exit status is held.
OPEN_ENDED = ("--version", "matrix list", "doctor")
