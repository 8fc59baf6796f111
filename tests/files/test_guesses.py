"""A file is read rightly, or the user is told why not."""

import gzip
import io
import re
import warnings
from contextlib import nullcontext, suppress
from itertools import permutations

import numpy as np
import pytest

from gpualign import Aligner, InputError, InputWarning, read_alignment, read_distances
from gpualign import read_sequences as read
from tests.support import DATA, peer, run_python

FILES = DATA / "files"
HUMAN, CHIMP, MOUSE = "MKVLAAGIVGLLLAQW", "MKVLSAGIVGLLLAQW", "MRVLSAGLVGLLLTQW"
THREE = {"human": HUMAN, "chimp": CHIMP, "mouse": MOUSE}
DNA = {"human": "ACGTACGTACGT", "chimp": "ACGTACGTACGA"}
ROUNDS = 60
SQUARE = [[0, 0.1, 0.3], [0.1, 0, 0.32], [0.3, 0.32, 0]]
GENBANK = """\
LOCUS       X1                        21 bp    DNA     linear   BCT 01-JAN-2020
FEATURES             Location/Qualifiers
     CDS             1..9
                     /protein_id="P1.1"
                     /translation="MKV"
     CDS             10..18
                     /locus_tag="t2"
                     /translation="MRW"
ORIGIN
        1 atgaaagtta tgcgttggta a
//
"""


def source(text):
    return io.StringIO(text) if "\n" in text else FILES / text


def saying(words):
    return pytest.warns(InputWarning, match=words) if words else nullcontext()


def as_dict(sequences):
    return dict(zip(sequences.names, sequences, strict=True))


def lines(template, top=""):
    return top + "".join(template.format(*pair) + "\n" for pair in THREE.items())


@pytest.mark.parametrize(
    ("text", "expected", "said"),
    [
        ("dots.phy", THREE, "as in the first row"),
        ("r_rownames.tsv", THREE, None),
        (lines("r\t{}\t{}\t", "name\tsequence\t\n"), THREE, None),
        (lines("{},{},a note", "name,sequence\n"), THREE, None),
        (lines("{1},{0}", "cdr3,donor\n"), THREE, None),
        (lines("{},{}", "NAME,HEAVY\n"), THREE, "from 'HEAVY'"),
        ("three.meg", THREE, None),
        ("notitle.meg", DNA, None),
        ("has_sequence.csv", {"a": HUMAN, "b": CHIMP}, None),
        ("d1.pir", dict(zip(["gene", "gene2"], DNA.values(), strict=True)), None),
        ("two.msf", {"human": HUMAN[:12], "chimp": CHIMP[:12]}, None),
        ("two_lines.txt", {"seq1": "CASSLGQAYEQYF", "seq2": "CASSLAPGATNEKLFF"}, "input_format"),
        ("r_na.csv", THREE | {"chimp": "NA"}, "'chimp' looks like a remark"),
        (lines("{} {}"), THREE, None),
        (lines("{}   {}", "name sequence\n"), THREE, None),
        (lines(">P1;{}\n\n{}*"), THREE, None),
        (lines("{},3,{}", "name,seq_length,Sequence\n"), THREE, None),
        (">D1;size=5\nACGT\nACGT\n", {"D1;size=5": "ACGTACGT"}, None),
        (">a\nMKWLE?\n", {"a": "MKWLEX"}, "'\\?' as X"),
        (">a\nACGT??\n", {"a": "ACGTNN"}, "'\\?' as N"),
        ("#mega\nTITLE: x\n#a ACG\n#b ..T\n#a [x]TT\n#b .A\n", {"a": "ACGTT", "b": "ACTTA"}, None),
        (
            "#nexus\nbegin data;dimensions ntax=2 nchar=4;format datatype=dna matchchar=. "
            "interleave;\nmatrix\n'a b' AC [note]\nc .T\n\n'a b' GT\nc ..\n;end;\nbegin x; y; end;",
            {"a b": "ACGT", "c": "ATGT"},
            None,
        ),
        (
            "#nexus\nbegin data;dimensions ntax=2 nchar=4;format datatype=dna interleave=no;\n"
            "matrix\na AC\nGT\nc\nATGT\n;end;",
            {"a": "ACGT", "c": "ATGT"},
            None,
        ),
    ],
)
def test_sequences(text, expected, said):
    with saying(said):
        assert as_dict(read(source(text))) == expected


@pytest.mark.parametrize(
    ("name", "count", "said"),
    [
        ("peptides.txt", 5, "a sequence each.*input_format"),
        ("peptides.csv", 5, "'cdr3' for a title"),
        ("untitled_cols.csv", 2, "from 'heavy' and the names from 'name'.*'light'"),
        ("tcr.csv", 3, "from 'cdr3_a_aa' and the names from 'cell_id'"),
        ("airr.tsv", 3, "from 'sequence'.*'junction_aa'"),
    ],
)
def test_a_guess_is_said(name, count, said):
    with saying(said):
        assert len(read(FILES / name)) == count


def test_a_remark_in_place_of_residues(run):
    assert "'ENST1' looks like a remark" in run("scores", FILES / "biomart.fasta").stderr


def test_options_settle_a_guess():
    assert read(FILES / "untitled_cols.csv", column="Light")[0] == "DIQMTQSPSS"
    chosen = read(FILES / "tcr.csv", column=3, name_column="v_a_gene")
    assert (chosen.names[0], chosen[0]) == ("TRAV1", "AVSDGNTGKLI")
    assert len(read(FILES / "peptides.txt", input_format="lines")) == 5
    assert read(FILES / "peptides.txt", input_format="bare").lengths.tolist() == [70]
    with pytest.raises(InputError, match=r"no column 'x'.*'heavy'"):
        read(FILES / "untitled_cols.csv", column="x")
    with pytest.raises(InputError, match="does not start as the format nexus"):
        read(FILES / "peptides.txt", input_format="nexus")


def test_phylip_that_reads_two_ways():
    assert read(FILES / "sequential.phy").names == ["Human", "Chimpanzee"]
    text = "2 5\nA CC\nG GG\nT CC\nA AA\n"
    assert read(source(text), input_format="phylip-sequential").names == ["A", "T"]
    with saying("could also be sequential"):
        assert read(source(text)).names == ["A", "G"]


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("three.nex", [*DNA.values(), "ACGTTCGTAC-A"]),
        ("tabs.nex", [*DNA.values(), "ACGTTCGTAC-A"]),
        ("plain.a3m", ["MKV--LAAGIVGLL", "MKVAALAAGIVGLL", "--V--LSAGIVGLL"]),
        ("hh.a3m", ["MKV--LAAGIVGL-L", "MKVAALAAGIV-L-L", "--V--LSAGIVGLK-"]),
        (">a\nMK..V\n>b\nM-aaV\n", ["MK--V", "M-AAV"]),
    ],
)
def test_alignments(name, rows):
    assert list(read_alignment(source(name)).rows) == rows
    with saying("dropped alignment gaps"):
        assert list(read(source(name))) == [row.replace("-", "") for row in rows]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("two.gde", "GDE"),
        ("two.ig", "IntelliGenetics"),
        ("graph.gfa", "GFA"),
        ("reads.sam", "SAM"),
        ("r\t0\tref\t1\t60\t4M\t*\t0\t0\tACGT\tFFFF\n", "SAM"),
        ("seqboot.phy", "2 PHYLIP data sets"),
        ("mega.meg", "MEGA file of distances"),
        ("#NEXUS\nbegin trees; tree t = (a,b); end;\n", "no DATA"),
        ("((a,b),c);\n", "Newick"),
    ],
)
def test_refusals_name_the_format(name, cause):
    with pytest.raises(InputError, match=cause):
        read(source(name))


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("savetxt.csv", "no names"),
        ("0 0.1 0.3\n0.1 0 0.32\n0.3 0.32 0\n", "no names"),
        ("0,0.1,0.3,\n0.1,0,0.32,\n0.3,0.32,0,\n", "no names"),
        ("long_nohead.tsv", "no titles"),
        ("My pairs\nhuman,chimp,0.1\nhuman,mouse,0.3\nchimp,mouse,0.32\n", "no titles"),
        ("r_table_tab.tsv", None),
        ('"human" "chimp" "mouse"\n"human" 0 .1 .3\n"chimp" .1 0 .32\n"mouse" .3 .32 0\n', None),
        ("human,chimp,mouse\n0,0.1,0.3\n0.1,0,0.32\n0.3,0.32,0\n", None),
        (",human,chimp,mouse\nhuman,,0.1,0.3\nchimp,,,0.32\nmouse,,,\n", None),
        ("mega.meg", None),
        ("mega_lower.csv", None),
        ("upper.phy", None),
        ("lower_diag.phy", None),
    ],
)
def test_distances(name, said):
    with saying(said):
        values, names = read_distances(source(name))
    assert values.tolist() == SQUARE
    assert names == (["seq1", "seq2", "seq3"] if said == "no names" else list(THREE))


def test_doubtful_distances():
    with saying("percent identities"):
        assert read_distances(FILES / "clustalw.pim").values[0] == pytest.approx([0, 0.16, 0.55])
    with saying("only the first"):
        assert read_distances(FILES / "multi.phy").values[0, 1] == 0.1
    with pytest.raises(InputError, match="line 5 repeats the pair 'human' and 'chimp'"):
        read_distances(FILES / "long_dup.tsv")


def test_one_unnamed_sequence_against_itself(run):
    with saying("one sequence with no name"):
        Aligner().scores(HUMAN)
    for command in ("distances", "msa"):
        assert "--input-format lines" in run(command, "-", input=HUMAN).stderr


def test_several_files_are_one_input(run, tmp_path):
    (folder := tmp_path / "in [1]").mkdir()
    (folder / "a.fa").write_text(f">human\n{HUMAN}\n")
    (folder / "a.fa.fai").write_text("human\t16\t7\t16\t17\n")
    (folder / "chimp.txt.gz").write_bytes(gzip.compress(CHIMP.encode()))
    (tmp_path / "m.fa").write_text(f">mouse\n{MOUSE}\n")
    assert as_dict(read([folder, str(tmp_path / "m*.fa")])) == THREE
    assert run("scores", folder, "--also", "m.fa").stdout.startswith("\thuman\tchimp\tmouse\n")
    with saying("in several files were numbered: 'mouse'"):
        assert read([tmp_path / "m.fa"] * 2).names == ["mouse_1", "mouse_2"]


def test_a_workbook(tmp_path):
    book = peer("openpyxl").Workbook()
    for row in [("sequence", "id"), *((text, name) for name, text in THREE.items())]:
        book.active.append(row)
    book.create_sheet("notes").append(["x"])
    book.save(tmp_path / "in.xlsx")
    with saying("read the sheet 'Sheet', and not 'notes'"):
        assert as_dict(read(tmp_path / "in.xlsx")) == THREE


def test_the_proteins_of_a_genbank_file(run):
    assert as_dict(read(source(GENBANK), cds=True)) == {"P1.1": "MKV", "t2": "MRW"}
    assert "2 proteins in CDS features; --cds" in run("scores", "-", input=GENBANK).stderr


@pytest.mark.parametrize(
    "name", ["Müller".encode("cp437"), "Müller".encode().decode("cp1252").encode(), b"a\x02b"]
)
@pytest.mark.parametrize("layout", [b">a\n%s\n>%s\nMKV\n", b"name,sequence\na,%s\n%s,MKV\n"])
def test_garbled_names(name, layout):
    with saying("Windows-1252|garbled"):
        read(io.BytesIO(layout % (b"K" * 5000, name)))


@pytest.mark.parametrize(
    ("command", "head", "line"),
    [
        ("scores", ">a\n", "A" * 1023 + "\n>a\n"),
        ("tree", ",a,b\na,0,1\n", "b,1,0".ljust(1023) + "\n"),
    ],
)
def test_a_limit_refuses_under_a_memory_cap(command, head, line, tmp_path):
    (path := tmp_path / "large.gz").write_bytes(
        gzip.compress(head.encode()) + gzip.compress(line.encode() * 32768) * 70
    )
    capped = (
        "import resource as r; r.setrlimit(r.RLIMIT_AS, (2 << 30,) * 2); import gpualign.__main__"
    )
    done = run_python("-c", capped + "; gpualign.cli.main()", command, path)
    assert done.returncode == 2 and "limit" in done.stderr, done.stderr


def test_a_fuzzer_gets_only_input_errors():
    rng = np.random.default_rng(16)
    samples = [path.read_bytes() for path in sorted(FILES.iterdir())] + [GENBANK.encode()]
    pieces = [piece for sample in samples for piece in re.findall(rb"\w+|\W", sample)]
    readers = read, read_alignment, read_distances, lambda file: read(file, column=2, cds=True)
    for sample in samples * ROUNDS:
        tokens = re.findall(rb"\w+|\W", sample)
        for _ in range(rng.integers(1, 4)):
            start = rng.integers(len(tokens) + 1)
            new = [pieces[k] for k in rng.integers(len(pieces), size=rng.integers(3))]
            tokens[start : start + rng.choice([0, 1, 5, 500], p=[0.3, 0.4, 0.2, 0.1])] = new
        for reader in readers:
            with warnings.catch_warnings(action="ignore"), suppress(InputError):
                assert reader(io.BytesIO(b"".join(tokens))) is not None


@pytest.mark.parametrize("delimiter", ",\t;")
@pytest.mark.parametrize("names", list(permutations(["+x", "@a", "b"])), ids="".join)
def test_names_with_the_signs_of_fastq(names, delimiter):
    texts = dict(zip(names, ["ACGTACGTAC", "ACGTACGTAA", "ACGTTCGTAA"], strict=True))
    table = [("name", "sequence"), *texts.items()]
    assert as_dict(read(source("".join(delimiter.join(row) + "\n" for row in table)))) == texts
    values = [[0, 1, 2], [1, 0, 3], [2, 3, 0]]
    rows = [
        ["", *names],
        *([name, *map(str, row)] for name, row in zip(names, values, strict=True)),
    ]
    found = read_distances(source("".join(delimiter.join(row) + "\n" for row in rows)))
    assert (found.names, found.values.tolist()) == (list(names), values)


def test_fastq_with_delimiters_in_its_headers_and_qualities():
    assert as_dict(read(source("@a,1 x\nACGT\n+a,1 x\n,;@+\n"))) == {"a,1": "ACGT"}
    with saying("empty record"):
        assert as_dict(read(source("@a x\n\n+\n\n@b\nAC\n+\n;;\n"))) == {"a": "", "b": "AC"}


@pytest.mark.parametrize(
    ("place", "protein"),
    [
        ("complement(1..12)", "MKW"),
        ("complement(<1..12)", "MKW"),
        ("complement(1..>12)", "VKW"),  # its start is not here, so GTG is just valine
    ],
)
def test_a_reverse_gene_starts_at_its_right_end(place, protein):
    entry = (
        f"LOCUS       one\nFEATURES             Location/Qualifiers\n     CDS             {place}\n"
        "                     /transl_table=11\nORIGIN\n        1 ttaccatttc ac\n//\n"
    )
    assert list(read(source(entry), cds=True)) == [protein]
