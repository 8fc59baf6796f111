import bz2
import gzip
import io
import lzma
import os
import re
import threading
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path

import pytest
from Bio import AlignIO, SeqIO
from Bio.Align import MultipleSeqAlignment
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord
from xopen import xopen

from gpualign import InputError, InputWarning, Sequences, read_sequences
from gpualign._util.text import source
from gpualign.readers import sequence_files
from tests.support import DATA

ONE, TWO = "MKVLAWHEDCGSTNQRPFYI" * 4, "MRVLAWHEDCGSTNQRPFYL" * 4
CLEAN = f">alpha first\n{ONE[:60]}\n{ONE[60:]}\n>beta second\n{TWO}\n"
EXPECTED = Sequences({"alpha": ONE, "beta": TWO})
BOM = b"\xef\xbb\xbf"


def read(content):
    return read_sequences(io.BytesIO(content.encode() if isinstance(content, str) else content))


def by_biopython(format_):
    annotations = {"molecule_type": "protein"}
    records = [
        SeqRecord(Seq(text), name, name, "", annotations=annotations)
        for name, text in zip(EXPECTED.names, EXPECTED, strict=True)
    ]
    for record in records:
        record.letter_annotations["phred_quality"] = [29, 31] * 40  # spelled ">@"
    text = io.StringIO()
    if format_.startswith(("clustal", "stockholm", "phylip")):
        AlignIO.write(MultipleSeqAlignment(records), text, format_)
    else:
        SeqIO.write(records, text, format_)
    return text.getvalue()


SWISS = "".join(
    f"ID   {name}   Reviewed;   80 AA.\nAC   P1;\nDE   RecName: Full=x;\nSQ   SEQUENCE   80 "
    f"AA;  1 MW;  0 CRC64;\n     {text[:10]} {text[10:]}\n//\n"
    for name, text in zip(EXPECTED.names, EXPECTED, strict=True)
)
FORMATS = {
    name: by_biopython(name)
    for name in (
        "fasta",
        "fastq",
        "genbank",
        "embl",
        "clustal",
        "stockholm",
        "phylip",
        "phylip-relaxed",
        "phylip-sequential",
        "tab",
    )
} | {
    "swiss": SWISS,
    "csv": f"alpha,{ONE}\nbeta,{TWO}\n",
    "csv with titles": f'Sequence,Length,Name\n{ONE},80,alpha\n"{TWO}",80,"beta"\n,,\n',
    "csv with semicolons": f"sep=;\nid;mass;sequence\nalpha;1,5;{ONE}\nbeta;2,5;{TWO}\n",
    "wrapped phylip": f" 2 80\nalpha {ONE[:30]}\n{ONE[30:]}\nbeta {TWO[:30]}\n{TWO[30:]}\n",
    "wrapped fastq": (
        f"@alpha\n{ONE[:40]}\n{ONE[40:]}\n+\n{'@' * 40}\n"
        f"{'+' * 40}\n@beta\n{TWO}\n+beta\n{'I' * 80}\n"
    ),
}
SAVED = {
    "plain": str.encode,
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "no final newline": lambda text: text.rstrip("\n").encode(),
    "blank lines around": lambda text: f"\n\n{text}\n\n".encode(),
    "gzip in two members": lambda text: (
        gzip.compress(text[:50].encode()) + gzip.compress(text[50:].encode())
    ),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
} | {
    code: lambda text, code=code: text.encode(code)
    for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("format_", FORMATS)
def test_every_format_however_saved(format_, saved):
    assert read(SAVED[saved](FORMATS[format_])) == EXPECTED


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.lower(),
        CLEAN.replace("\n", "\n\n"),
        "; made by hand\n" + CLEAN.replace("first\n", "first\n; a note, with 3 odd (characters)\n"),
        CLEAN.replace("AWH", "A W\tH"),
        CLEAN.replace("AWH", "A\u00a0WH\u200b"),
        CLEAN.replace("AWH", "A\u00a0WH").replace("first", "\u00e9t\u00e9").encode("latin-1"),
        CLEAN.replace(">beta", "  > beta"),
        BOM + CLEAN.encode().replace(b">beta", BOM + b">beta"),
        CLEAN.encode().replace(b"\n>beta", BOM + b">beta"),
        CLEAN + "\x1a",
        f">alpha\n{ONE}*\n>beta\n{TWO}*\n",
    ],
)
def test_untidy_fasta(content):
    assert read(content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "dropped"),
    [
        ("My globins, 2024\n" + CLEAN, "text above"),
        (f"Export\nname,sequence\nalpha,{ONE}\nbeta,{TWO}\n", "text above"),
        (f">alpha\n1 {ONE[:60]} 60\n61{ONE[60:]}\n>beta\n{TWO}\n", "position numbers"),
        (CLEAN.replace("AWH", "A--W.H"), "alignment gaps"),
    ],
)
def test_what_is_dropped_is_said_once(content, dropped):
    with pytest.warns(InputWarning, match=dropped) as said:
        assert read(content) == EXPECTED
    assert len(said) == 1


def test_bare_sequence():
    assert list(read(f"{ONE[:60].lower()}\n{ONE[60:]}\n")) == [ONE]
    with pytest.warns(InputWarning, match="position numbers"):
        assert list(read(f"        1 {ONE[:10]} {ONE[10:60]}\n       61 {ONE[60:]}\n")) == [ONE]
    with pytest.warns(InputWarning, match="read as one sequence"):
        assert len(read(f"{ONE[:44]}\n{ONE[:46]}\n{ONE[:41]}\nWW\n")) == 1


def test_paths_open_files_and_pipes(tmp_path):
    with xopen(tmp_path / "in.zst", "wt") as file:
        file.write(CLEAN)
    misnamed = (tmp_path / "in.zst").rename(tmp_path / "in.gz")
    assert (
        read_sequences(misnamed)
        == read_sequences(str(misnamed))
        == read_sequences(io.StringIO(CLEAN))
        == EXPECTED
    )
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[gzip.compress(CLEAN.encode())]).start()
    assert read_sequences(pipe) == EXPECTED


@pytest.mark.parametrize("size", [17, 40, 41, 101])
def test_chunk_boundaries_do_not_matter(size, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", size)
    assert read(CLEAN.replace("\n", "\r\n")) == read(CLEAN.encode("utf-16")) == EXPECTED
    with pytest.raises(InputError, match="line 6"):
        read((CLEAN + "MK!V").replace("\n", "\r\n"))


def test_names():
    assert read(">Homo sapiens HBA\nA\n>Homo sapiens HBB\nC\n>Mus musculus\nD\n>\nE\n").names == [
        "Homo sapiens HBA", "Homo sapiens HBB", "Mus", "seq4",
    ]  # fmt: skip
    with pytest.warns(InputWarning, match="numbered"):
        assert read(">a\nA\n>a\nC\n>a_1\nD\n").names == ["a_2", "a_3", "a_1"]
    for encoding in ("utf-8", "utf-16"):
        assert read(">\u00e9\u2019s x\nA\n".encode(encoding)).names == ["\u00e9\u2019s"]
    with pytest.warns(InputWarning, match="Windows-1252"):
        assert read(">\u00e9\u2019s x\nA\n".encode("cp1252")).names == ["\u00e9\u2019s"]
    with pytest.warns(InputWarning, match="Windows-1252"):
        read(">\u86cb\u767d\u8d28\nA\n".encode("gbk"))
    assert list(read("sequence,mass\nMKV,1.5\n")) == ["MKV"]
    with pytest.warns(InputWarning, match="1 empty record: 'b'"):
        assert list(read(">a\nMK\n>b\n>c\nM*V")) == ["MK", "", "M*V"]


def word_file():
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("word/document.xml", CLEAN)
    return archive.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            CLEAN.replace("MRV", "M!V"),
            r"bad\.fa: record 'beta', line 5: the character '!' at column 2",
        ),
        (CLEAN.replace("MRV", "M1V"), "line 5: the character '1'"),
        (CLEAN.replace("MRV", "M\u00c9V"), "line 5: the character '\u00c9'"),
        (CLEAN.replace("\n>beta", ">beta"), "line 3.*line of its own"),
        (
            FORMATS["genbank"].replace("mrvla", "mr%la", 1),
            r"record 'beta', line \d+: the character '%'",
        ),
        (FORMATS["clustal"].replace("MRV", "M%V", 1), r"record 'beta', line 5: the character '%'"),
        (FORMATS["csv"].replace("MRV", "M%V", 1), r"record 'beta', line 2: the character '%'"),
        (FORMATS["genbank"][:-20], "cut short"),
        (FORMATS["fastq"][:-20], "cut short"),
        (FORMATS["phylip"][:-20], "does not hold 2 rows of 80"),
        (ONE + "\n" + CLEAN, "before the first header"),
        (gzip.compress(CLEAN.encode())[:-12], "truncated"),
        (bz2.compress(CLEAN.encode())[:-12], "truncated"),
        (lzma.compress(CLEAN.encode())[:-12], "truncated"),
        (b"", "is empty"),
        (gzip.compress(b" \n"), "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary"),
        (word_file(), "Word"),
        (b"{\\rtf1\\ansi >a}", "rich text"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "bytes",
)
def test_errors_name_their_cause(content, message, tmp_path):
    (path := tmp_path / "bad.fa").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    with pytest.raises(InputError, match=message):
        read_sequences(path)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        read_sequences(tmp_path)
    with pytest.raises(InputError, match="no such file"):
        read_sequences(tmp_path / "absent.fa")


@pytest.mark.parametrize(
    ("start", "unit", "message"),
    [
        (b">a\n", b"A", "length limit"),
        (b">a\n", b">\n", "10,000,000 records"),
        (b">", b"x", "header past"),
        (b"", b"A", "limit"),
    ],
)
def test_archives_of_gigabytes_are_refused_without_reading_them(start, unit, message):
    member = gzip.compress(unit * (1 << 24), 1)
    with pytest.raises(InputError, match=message):
        read(gzip.compress(start) + member * 300)


def test_the_limit_on_records_is_not_reached_early(monkeypatch):
    monkeypatch.setattr(sequence_files, "MOST_RECORDS", 2)
    assert read(CLEAN) == EXPECTED


def test_any_bytes_give_sequences_or_an_input_error(rng):
    seeds = [
        SAVED[saved](text)
        for text in FORMATS.values()
        for saved in ("plain", "plain", "utf-16", "bzip2")
    ]
    fragments = [
        b"\n",
        b">",
        b"@",
        b"+",
        b"//",
        b",",
        b"\t",
        b'"',
        b" ",
        b"0",
        b";",
        b"#",
        b"\r",
        BOM,
        b"\xff",
        b"1 1\n",
    ]
    outcomes = []
    for _ in range(4000):
        data = bytearray(seeds[rng.integers(len(seeds))])
        for _ in range(rng.integers(1, 6)):
            at, roll = rng.integers(len(data) + 1), rng.random()
            new = rng.bytes(2) if roll < 0.15 else fragments[rng.integers(len(fragments))]
            data[at : at + int(rng.choice([0, 0, 1, 30, 1000]))] = new
        with warnings.catch_warnings(action="ignore"), suppress(InputError):
            found = read(bytes(data[rng.integers(12) * (roll > 0.7) :]))
            outcomes.append(
                len(set(found.names)) == len(found)
                and set("".join(found)) <= set("ABCDEFGHIJKLMNOPQRSTUVWXYZ*")
            )
    assert 300 < len(outcomes) < 4000 and all(outcomes)


def test_a_name_twice_in_a_clustal_block_is_two_rows():
    """ClustalW cuts long names, which makes them equal."""
    text = "CLUSTAL W (1.83)\n\ncut  MKV\ncut  MRV\n\ncut  LL\ncut  IW\n"
    with pytest.warns(InputWarning, match="repeated names"):
        assert list(read_sequences(io.StringIO(text))) == ["MKVLL", "MRVIW"]


def test_invalid_records_stop_a_file_or_are_skipped(run):
    path = DATA / "identity" / "mixcr.tsv"
    assert "--skip-invalid leaves" in run("scores", path, status=2).stderr
    done = run("scores", path, "--skip-invalid", "--name-column", "cloneId")
    assert done.stdout.splitlines()[0].split() == ["0", "2"]
    assert "left out 1 record with a character that is no residue: '1'" in done.stderr


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (f">bad x\nMK_V\n>a\n{ONE}\n>worse\nMK2V\n>b\n{TWO}\n>last\n$\n", ["a", "b"]),
        (f"@bad\nMK_V\n+\nIIII\n@a\n{ONE}\n+\n{ONE}\n@b\n{TWO}\n+\n{TWO}\n", ["a", "b"]),
        (f"{ONE}\nCASS_GF\n{TWO}\n", ["seq1", "seq3"]),
    ],
)
def test_skipping_leaves_the_other_records_and_their_names(content, names):
    input_format = None if content[0] in ">@" else "lines"
    with pytest.warns(InputWarning, match="left out"):
        found = read_sequences(io.StringIO(content), skip_invalid=True, input_format=input_format)
    assert (found.names, list(found)) == (names, [ONE, TWO])


def test_skipping_keeps_classes_and_pairs_in_step(run):
    rows = [
        f"s{k},{'CASS_F' if k == 1 else letter * 30},{'xy'[k % 2]}"
        for k, letter in enumerate("EFILP")
    ]
    Path("t.csv").write_text("\n".join(["name,sequence,class", *rows]))
    done = run("split", "t.csv", "--skip-invalid", "--class-column", "class", "--shares", "0.5,0.5")
    sizes = re.findall(r"class '(.)': train (\d), test (\d)", done.stderr)
    assert {name: int(a) + int(b) for name, a, b in sizes} == {"x": 3, "y": 1}
    done = run("align", "t.csv", "t.csv", "--paired", "--skip-invalid", status=2)
    assert "out of step" in done.stderr
