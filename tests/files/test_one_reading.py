"""Tables as their real writers save them, and files that once were misread."""

import io
import re
import subprocess
import warnings
from itertools import combinations, permutations, product

import numpy as np
import pytest

from gpualign import (
    Aligner,
    InputError,
    InputWarning,
    MultipleAlignment,
    Tree,
    read_alignment,
    read_distances,
    read_sequences,
)  # fmt: skip
from gpualign.substitution.matrix_files import read_matrix
from tests.files.test_guesses import FILES, as_dict, saying, source
from tests.support import peer, program, random_text

A, B, C = "MKVLAAGIVGLLLAQWERTY", "MKVLSAGIVGLLAQWERTYH", "MRVLAAGLVGLLLAQWDRTY"
NEXUS = (
    "#NEXUS\nbegin data;\ndimensions ntax=2 nchar=4;\nformat datatype={};\nmatrix\n{}\n;\nend;\n"
)


@pytest.mark.parametrize(
    ("text", "expected", "said"),
    [
        ("pandas_index.csv", {"a": A[:10], "b": B[:10]}, None),
        ("lower_titles.csv", {"a": "ACGTACGTACGG", "b": "ACGTACGTAAGG"}, "from 'oligo'"),
        ("upper_titles.csv", {"a": A, "b": B}, "from 'PROTEIN'"),
        (f"GENE,HEAVY\na,{A}\nb,{B}\n", {"GENE": "HEAVY", "a": A, "b": B}, "could also be a title"),
        ("ditto.tsv", {"a": A[:10], "b": B[:10], "c": "MRVLAAGIVG", "d": C[:10]}, None),
        (f'name,note,sequence\na,"5 end,{A}\nb,x,{B}\nc,3",{C}\n', {"a": A, "b": B, "c": C}, None),
        (f'name,sequence\na,"{A[:9]}\n{A[9:]}"\nb,{B}\n', {"a": A, "b": B}, None),
        ("comment.csv", {"a": A, "c": C}, None),
        ("words.txt", {"HUMAN": A, "MOUSE": B, "HORSE": C}, None),
        ("primers.txt", {"seq1": "GTGCCAGCAGCCGCGGTAATGGACTACCAGGGTATCT"}, "input_format"),
        ("pandas_semicolons.csv", {"a": A[:10], "b": B[:10]}, None),
        ("arrows.csv", {"a": A, "b": B, "c": C}, None),
        ("mixed.nex", {"a": "ACGTA", "b": "ACGGTA"}, "gaps"),
        ("comment.nex", {"a": "AAAAAA", "b": "CCCCCC"}, None),
        ("modeller.pir", {"a": A[:10], "b": "MKVLAAAGIVH"}, "gaps"),
        (
            NEXUS.format("dna", "a A{AG}[it's [so]]C(C T)\nb[;] AC\nGT"),
            {"a": "ARCY", "b": "ACGT"},
            None,
        ),
        (NEXUS.format("protein", "a MU{IL}K\nb MCOK"), {"a": "MUXK", "b": "MCOK"}, None),
        (
            "#mega\nTITLE: Two genes,\nof which one is new\n\n#a ACG\n#b ACT\n",
            {"a": "ACG", "b": "ACT"},
            None,
        ),
        ("#mega\n!Title New!\n and old;\n#a ACG\n#b ACT\n", {"a": "ACG", "b": "ACT"}, None),
        ("# STOCKHOLM 1.0\na ACG\n\f\f\nb ACT\n//\n", {"a": "ACG", "b": "ACT"}, None),
    ],
)
def test_sequences(text, expected, said):
    with saying(said):
        assert as_dict(read_sequences(source(text))) == expected


@pytest.mark.parametrize(
    "name",
    "star.fa counts.csv pipe_names.txt column.dist R_unnamed.csv R_lowerNA.csv savetxt.txt "  # noqa: SIM905
    "long.csv abutting.phy numbered_names.phy".split(),
)
def test_a_tree_of_three_leaves(run, name):
    tree = Tree.from_newick(run("tree", FILES / name).stdout)
    assert len(set(tree.names)) == 3
    if name not in ("star.fa", "counts.csv"):
        expected = [1, 2, 1] if name.startswith("R_") else [0.1, 0.2, 0.3]
        with warnings.catch_warnings(action="ignore"):
            values, names = read_distances(FILES / name)
        assert values[np.triu_indices(3, 1)].tolist() == expected
        assert sorted(names) == sorted(tree.names) and "seq1" not in names


def test_what_would_be_misread_is_refused(run):
    assert "2 alignments" in run("tree", FILES / "two.sto", "--aligned", status=2).stderr
    assert "may mark thousands" in run("tree", FILES / "thousand.tsv", status=2).stderr
    for delimiter in ",", "\t":
        with pytest.raises(InputError, match="line 3 has an empty cell"):
            read_matrix(
                io.StringIO((FILES / "empty_cells.csv").read_text().replace(",", delimiter))
            )


def test_a_cds_without_a_translation():
    assert list(read_sequences(FILES / "long_locus.gb", cds=True)) == ["MKVLA"]
    features = {
        "1..12": "/transl_table=11",
        "<1..12": "/transl_table=11",
        "<3..12": "/codon_start=2\n" + " " * 21 + "/transl_table=2",
        "complement(13..21)": '/gene="back"',
        "1..9": "/pseudo",
    }
    text = "".join(
        f"     CDS             {place}\n{'':21}{said}\n" for place, said in features.items()
    )
    text = f"LOCUS       x 21 bp\nFEATURES             Location/Qualifiers\n{text}"
    text += "ORIGIN\n        1 gtgataaaat aattaccaca t\n//\n"
    with saying("left out 1 CDS"):
        assert list(read_sequences(io.StringIO(text), cds=True)) == ["MIK", "VIK", "MK", "MW"]


def test_workbooks_at_excel_s_limits(tmp_path):
    book = peer("openpyxl").Workbook()
    book.active.append(["name", "sequence"])
    book.active.append(["a", "K" * 32_767])
    book.save(tmp_path / "long.xlsx")
    with saying("32,767 characters"):
        read_sequences(tmp_path / "long.xlsx")
    book.active["A2"], book.active["B2"], book.active["XFD1048576"] = "a", "MKV", "stray"
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="far from its table"):
        read_sequences(tmp_path / "far.xlsx")


def test_our_own_guide_tree_serves_again(run, odd_names):
    first = run("msa", odd_names[0], "--whole-headers", "--save-tree", "guide.dnd")
    assert (
        run("msa", odd_names[0], "--whole-headers", "--guide-tree", "guide.dnd").stdout
        == first.stdout
    )
    assert "ape keeps the quotes" in run("tree", odd_names[0]).stderr


@pytest.mark.parametrize("names", [["\u03b2\u03b2", "a", "b"], ["a", "b", "M\u00fcller"]])
def test_biopython_reads_our_clustal_with_any_names(names):
    from Bio import Align, AlignIO

    rows = [A * 4, B * 4, C * 4]
    alignment = MultipleAlignment(rows, names)
    with saying("ASCII"):
        text = alignment.format("clustal")
    for read in Align.read, AlignIO.read:
        found = read(io.StringIO(text), "clustal")
        assert found.column_annotations["clustal_consensus"] == alignment.conservation
    assert set(read_alignment(io.StringIO(text)).names) & {"betabeta", "Muller"}


def test_xarray_opens_a_store(tmp_path, globins):
    stored = Aligner().store(tmp_path / "d.zarr", globins)
    opened = peer("xarray").open_zarr(tmp_path / "d.zarr", consolidated=False, mask_and_scale=False)
    np.testing.assert_array_equal(opened["values"].transpose("query", "target"), stored.values[:])


NAME_SETS = [
    "abcd",
    ["s-1", "2 b", "sp|c|z", "d.4"],
    ["10", "20", "30", "45"],
    ["CASSLGQAYEQYF", "CASSLAPF", "CSARDGF", "CAWSVGF"],
]


def holds(path, read, expected, is_default, is_excused):
    """The known result. Unless the options were the writer's own, an error will do too; and so will
    another result, if `is_excused` by a warning that says just how the file was read.
    """
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            found = read()
        except InputError:
            assert not is_default, path.read_bytes()[:400]
            return False
    if found not in expected:
        excuses = [one for one in said if is_excused(found, str(one.message))]
        assert excuses and not is_default, repr(path.read_bytes()[:300])
    return found in expected


def known_distances(rng):
    values = np.triu(rng.random((4, 4)).round(5), 1)
    return values + values.T


def check_distances(path, values, names, is_default):
    def read():
        found = read_distances(path)
        return found.values.tolist(), found.names

    def is_excused(found, warning):
        """Its first column was taken for names, which only a file without any leaves in doubt."""
        are_values = {float(name.replace(",", ".")) for name in found[1]} <= set(values[:, 0])
        return "could also be a matrix without names" in warning and are_values

    expected = [(values.tolist(), list(one)) for one in names]
    return holds(path, read, expected, is_default, is_excused)


def check_sequences(path, texts, names, is_default):
    expected = [list(zip(one, texts, strict=True)) for one in names]

    def read(**options):
        return list(as_dict(read_sequences(path, **options)).items())

    def is_excused(found, warning):
        """The names are the row numbers, and the next column has the right ones."""
        taken = re.search(r"the names from 'column (\d)'", warning)
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return taken and read(name_column=int(taken[1]) + 1) in expected

    return holds(path, read, expected, is_default, is_excused)


def test_what_pandas_and_numpy_write(tmp_path, rng):
    pandas = peer("pandas")
    right = []
    for turn in range(240):
        names, values = list(NAME_SETS[turn % 4]), known_distances(rng)
        is_default, is_excel = turn < 40, turn % 5 == 4
        path = tmp_path / ("table.xlsx" if is_excel else "table.txt")
        options = {}
        if not is_default:
            options = {"index": rng.random() < 0.7, "header": rng.random() < 0.7}
            options["na_rep"] = str(rng.choice(["", "-", "NA"]))
            if is_excel:
                options |= {"startcol": int(rng.integers(3)), "startrow": int(rng.integers(3))}
            else:
                options |= {"sep": str(rng.choice(list(",;\t "))), "quoting": int(rng.integers(3))}
                options["decimal"] = "," if options["sep"] == ";" and rng.random() < 0.5 else "."

        def save(frame):
            (frame.to_excel if is_excel else frame.to_csv)(path, **options)  # noqa: B023
            return path  # noqa: B023

        unnamed = [["seq1", "seq2", "seq3", "seq4"], "0123"]
        is_kept = [np.ones((4, 4)), np.tri(4), np.tri(4, k=-1), np.tri(4).T, 1 - np.eye(4)][
            turn // 4 % 5
        ]
        square = pandas.DataFrame(np.where(is_kept, values, np.nan), names, names)
        has_names = options.get("index", True) or options.get("header", True)
        right.append(
            check_distances(save(square), values, [names] if has_names else unnamed, is_default)
        )
        right.append(check_distances(save(pandas.DataFrame(values)), values, unnamed, is_default))
        titles = [["seq1", "seq2", "distance"], ["from", "to", "value"], [0, 1, 2]][turn % 3]
        pairs = [(names[i], names[j], values[i, j]) for i, j in combinations(range(4), 2)]
        right.append(
            check_distances(
                save(pandas.DataFrame(pairs, columns=titles)), values, [names], is_default
            )
        )

        names = list(NAME_SETS[turn % 3])
        texts = [
            random_text(rng, int(rng.integers(20, 40)), ["ACGT", "ACDEFGHIKLM"][turn // 3 % 2])
            for _ in names
        ]
        frame = pandas.DataFrame({"name": names, "sequence": texts, "host": list("wxyz")})
        right.append(check_sequences(save(frame), texts, [names], is_default))
        if options.get("index", True) and not names[0].isdigit():
            indexed = frame.set_index("name").rename_axis(None)
            right.append(check_sequences(save(indexed), texts, [names], is_default))
    assert np.mean(right) > 0.9

    for delimiter, names in product(" ,\t", [None, "abcd"]):
        header = delimiter.join(names or "")
        np.savetxt(path := tmp_path / "saved.txt", values, delimiter=delimiter, header=header)
        assert check_distances(path, values, [names or unnamed[0]], is_default=True)


R_SCRIPT = """
names <- readLines("names.txt"); m <- as.matrix(read.table("values.txt"))
dimnames(m) <- list(names, names)
lower <- m; lower[upper.tri(m)] <- NA
long <- as.data.frame(as.table(m))
sequences <- data.frame(name = names, sequence = readLines("texts.txt"))
tables <- list(m = m, m_frame = data.frame(m), m_lower = lower, m_long = long, s = sequences,
  s_rows = data.frame(sequence = sequences$sequence, row.names = names))
for (key in names(tables)) for (writer in c("write.csv", "write.csv2", "write.table")) {
  write <- get(writer); file <- function(how) paste(key, writer, how, sep = "-")
  write(tables[[key]], file("default"))
  write(tables[[key]], file("bare"), quote = FALSE)
  if (key != "s_rows") write(tables[[key]], file("unnumbered"), row.names = FALSE)
}
"""


@pytest.mark.parametrize("names", NAME_SETS[:3], ids=str)
def test_what_r_writes(names, tmp_path, rng):
    values, texts = known_distances(rng), [random_text(rng, 30) for _ in names]
    np.savetxt(tmp_path / "values.txt", values)
    for file, lines in ("names.txt", names), ("texts.txt", texts):
        (tmp_path / file).write_text("\n".join(lines) + "\n")
    subprocess.run([program("Rscript"), "-e", R_SCRIPT], cwd=tmp_path, check=True)
    paths = sorted(tmp_path.glob("*write*"))
    assert len(paths) == 51
    for path in paths:
        is_default = path.name.endswith("default")
        if path.name.startswith("s"):
            check_sequences(path, texts, [names], is_default)
        else:
            as_titles = [re.sub(r"^(?=\d)", "X", re.sub(r"\W", ".", name)) for name in names]
            lost = [as_titles] * (
                path.name.startswith("m_frame") and path.name.endswith("unnumbered")
            )
            check_distances(path, values, [names, *lost], is_default)


@pytest.mark.parametrize("titles", [*permutations(["label", "name", "sequence"])], ids=",".join)
def test_a_name_goes_before_a_label_in_any_order(tmp_path, titles):
    columns = {"label": ["x", "y"], "name": ["a", "b"], "sequence": ["MKVLE", "MKILE"]}
    frame = peer("pandas").DataFrame(columns)
    frame[list(titles)].to_csv(tmp_path / "in.csv", index=False)
    assert read_sequences(tmp_path / "in.csv").names == ["a", "b"]
