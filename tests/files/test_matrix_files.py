import io
import warnings
from contextlib import suppress

import pytest

from gpualign import InputError, matrices, read_distances
from gpualign.substitution.matrix_files import read_matrix

EXPECTED = matrices.SubstitutionMatrix("ACG", [[1.5, -1, 0], [-1, 2, -0.5], [0, -0.5, 3]])
NCBI = "# a comment, with a comma\n    A  C  G\nA 1.5 -1  0\nC  -1  2 -0.5\nG   0 -0.5 3\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        NCBI,
        NCBI.lower().replace("\n", "\r\n"),
        NCBI.replace(".", ","),
        "My matrix\n" + NCBI.replace("-", "\u2212"),
        "A C G\n1.5 -1 0\n-1 2 -0.5\n0 -0.5 3",
        "  A C G\nG 0 -0.5 3\nA 1.5 -1 0\nC -1 2 -0.5\n",
        "  A C G\nA 1.5\nC -1 2\nG 0 -0.5 3\n",
        "A 1.5\nC -1 2\nG 0 -0.5 3\n  A C G\n",
        ",A,C,G\nA,1.5,-1,0\nC,,2,-0.5\nG,,,3\n",
        "residue,A,C,G\nA,1.5,-1,0\nC,-1,2,-0.5\nG,0,-0.5,3\n,,,\n",
        ";A;C;G\nA;1,5;-1;0\nC;-1;2;-0,5\nG;0;-0,5;3\n",
        "\tA\tC\tG\nA\t1,5\t-1\t0\nC\t-1\t2\t-0,5\nG\t0\t-0,5\t3\n",
    ],
)
def test_forms(text, encoding, tmp_path):
    (path := tmp_path / "scores.txt").write_bytes(text.encode(encoding))
    assert matrices.load(path) == matrices.load(str(path)) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NCBI.replace(" 2 ", " two "), "line 4: 'two' is not a number"),
        (NCBI.replace("1.5", "n/a"), "line 3: 'n/a' is not a number"),
        (NCBI.replace(" 2 ", " "), "line 4 has 2 numbers where 3 belong"),
        (NCBI.replace("\nG", "\nT"), "rows are A C T"),
        (NCBI.replace("G", "A"), "twice"),
        (">a\nMKV\n", "not a matrix"),
        ("", "empty"),
    ],
)
def test_errors(text, message):
    with pytest.raises(InputError, match=message):
        read_matrix(io.StringIO(text))


@pytest.mark.parametrize(
    ("reader", "seed"),
    [
        (read_matrix, NCBI),
        (read_matrix, ",A,C\nA,1\nC,-1,2\n"),
        (read_distances, "\ta\tb\na\t0\t0.5\nb\t0.5\t0\n"),
        (read_distances, "  3\na\nb 0.5\nc 0.25 0.5\n"),
        (read_distances, "query,target,distance\na,b,0.5\na,c,1\nb,c,1\n"),
        (matrices.read_blocks, "ID   x; BLOCK\nBL   y\nA ( 1) MKV 10\nB ( 2) MRV 10\n//\n"),
        (matrices.read_counts, "residue\tmutability\tA\tC\nA\t100\t0\t3\nC\t20\t3\t0\n"),
    ],
)
def test_damaged_tables_give_a_result_or_an_input_error(reader, seed, rng):
    pieces, results = ["\n", ",", "\t", " ", '"', "A", "0", "-1", ";", "#", "nan", ""], 0
    for _ in range(1500):
        text = seed
        for at in rng.integers(len(seed), size=rng.integers(1, 4)):
            text = text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 1, 1, 9]) :]
        with warnings.catch_warnings(action="ignore"), suppress(InputError):
            reader(io.StringIO(text))
            results += 1
    assert 0 < results < 1500


def test_distance_tables_as_spreadsheets_leave_them():
    long = "note;Distance;target;query\nx;0,5;b;a\n"
    for text in (long, "My distances\n;a;b\na;0;0,5\nb;0,5;0\n;;\n"):
        found = read_distances(io.StringIO(text))
        assert (found.names, found.values.tolist()) == (["a", "b"], [[0, 0.5], [0.5, 0]])
    for text, message in (
        (",a,b\na,0,nan\nb,1,0\n", "line 2: 'nan' is not a number"),
        (",a,b\na,0,1\nc,1,0\n", "row 2 is 'c', but column 2 is 'b'"),
        ("query,target,distance\na,b,1\na,c,1\n", "no distance for 'b' and 'c'"),
    ):
        with pytest.raises(InputError, match=message):
            read_distances(io.StringIO(text))
