from pathlib import Path

import pytest

from gpualign import (
    InputError,
    InputWarning,
    MultipleAlignment,
    multiple_align,
    read_alignment,
    read_sequences,
)
from gpualign.residues.alphabets import reverse_complement
from tests.msa.families import assert_sound, share_of_true_pairs, simulated
from tests.support import AMINO_ACIDS, random_text


def on_their_own(rows):
    columns = [column for column in zip(*rows, strict=True) if set(column) != {"-"}]
    return ["".join(row) for row in zip(*columns, strict=True)] or [""] * len(rows)


def split_family(rng, letters, rate):
    texts, sites = simulated(rng, letters, count=24, rate=rate)
    order = rng.permutation(len(texts))
    return [texts[k] for k in order], [sites[k] for k in order]


@pytest.mark.parametrize("as_alignment", [False, True])
def test_old_columns_stay_together_and_the_history_is_recovered(rng, as_alignment):
    for _ in range(4):
        texts, sites = split_family(rng, AMINO_ACIDS, 0.08)
        old = multiple_align(texts[:12])
        new = multiple_align(texts[12:]) if as_alignment else texts[12:]
        grown = multiple_align(new, add_to=old)
        assert_sound(grown, texts)
        assert on_their_own(grown.rows[:12]) == old.rows
        assert not as_alignment or on_their_own(grown.rows[12:]) == new.rows
        afresh = share_of_true_pairs(multiple_align(texts).rows, sites)
        assert share_of_true_pairs(grown.rows, sites) > afresh - 0.03


def test_any_old_alignment_is_kept_however_bad_or_empty(rng):
    for _ in range(40):
        width = int(rng.integers(1, 12))
        old = [random_text(rng, width, "MKW----") for _ in range(rng.integers(1, 5))]
        new = [random_text(rng, width, "MKW----") for _ in range(rng.integers(1, 5))]
        texts = [row.replace("-", "") for row in old + new]
        for added in (texts[len(old) :], MultipleAlignment(new)):
            grown = multiple_align(added, add_to=MultipleAlignment(old))
            assert_sound(grown, texts)
            assert on_their_own(grown.rows[: len(old)]) == on_their_own(old)
        assert on_their_own(grown.rows[len(old) :]) == on_their_own(new)


def test_a_new_sequence_follows_its_nearest_relative():
    rows = ["WCHWYCAKDEWCWFHWC", "WCHWYCAKDEWCWFHWC", "MRHFYCDEW--CMYHFR", "WCHWYCAKDEWCWFHWC"]
    # The others would have its DEW two columns later.
    relative = rows[2].replace("MR", "MK")
    grown = multiple_align([relative.replace("-", "")], add_to=MultipleAlignment(rows))
    assert grown.rows == [*rows, relative]


def test_new_sequences_share_the_columns_of_a_new_insertion(rng):
    left, inserted, right = (random_text(rng, size, AMINO_ACIDS) for size in (40, 12, 40))
    new = [
        left + inserted + right,
        random_text(rng, 20, AMINO_ACIDS) + left[20:] + inserted + right,
    ]
    grown = multiple_align(new, add_to=MultipleAlignment([left + right] * 2))
    assert grown.rows[2].index(inserted) == grown.rows[3].index(inserted)


def test_only_new_rows_are_turned_and_an_alignment_turns_whole(rng):
    texts, _ = split_family(rng, "ACGT", 0.02)
    old = multiple_align(texts[:20])
    new = [reverse_complement(text) for text in texts[20:]]
    for added in (new, multiple_align(new)):
        grown = multiple_align(added, add_to=old, both_strands=True)
        assert grown.strands.tolist() == [1] * 20 + [-1] * 4
        assert_sound(grown, texts)
    assert on_their_own(grown.rows[20:]) == [reverse_complement(row) for row in added.rows]


def test_unnamed_rows_number_on_and_a_repeated_name_is_told():
    old = multiple_align(["MKVL", "MKL"])
    assert multiple_align(["MKV"], add_to=old).names == ["seq1", "seq2", "seq3"]
    with pytest.warns(InputWarning, match="'seq2'"):
        assert len(multiple_align({"seq2": "MKV"}, add_to=old)) == 3


def test_add_to_must_be_an_alignment():
    with pytest.raises(InputError, match="read_alignment"):
        multiple_align(["MKV"], add_to="old.aln")


def test_the_command(run, globins):
    old = multiple_align(globins[:4])
    old.write("old.aln")
    Path("new.fa").write_text("".join(f">{name}\n{globins[name]}\n" for name in globins.names[4:]))
    run("msa", "new.fa", "--add-to", "old.aln", "-o", "all.sto", "--save-tree", "all.nwk")
    grown = read_alignment("all.sto")
    assert grown.names == globins.names
    assert grown.rows == multiple_align(globins[4:], add_to=old).rows

    Path("odd.fa").write_text(">a\nMKVL----\n>b\n----MKVL\n")
    run("msa", "odd.fa", "--aligned", "--add-to", "old.aln", "-o", "both.fa")
    assert on_their_own(read_alignment("both.fa").rows[4:]) == ["MKVL----", "----MKVL"]
    assert "--add-to" in run("msa", "odd.fa", "--aligned", status=2).stderr
    assert "ragged" in run("msa", "odd.fa", "--add-to", "new.fa", status=2).stderr
    run("msa", "new.fa", "--add-to", "old.aln", "-o", "old.aln", status=2)
    assert read_alignment("old.aln").rows == old.rows


def test_a_record_that_is_really_named_seq1_keeps_its_name(tmp_path):
    old = MultipleAlignment({"a": "MKVL", "b": "MK-L"})
    for name, text in {"named.fa": ">seq1\nMKV\n", "bare.txt": "MKV\n"}.items():
        (tmp_path / name).write_text(text)
    named, bare = (read_sequences(tmp_path / name) for name in ("named.fa", "bare.txt"))
    for given in ({"seq1": "MKV"}, named, MultipleAlignment({"seq1": "MKV"})):
        assert multiple_align(given, add_to=old).names == ["a", "b", "seq1"]
    for given in (["MKV"], bare, MultipleAlignment(["MKV"])):
        assert multiple_align(given, add_to=old).names == ["a", "b", "seq3"]
    assert read_sequences(tmp_path).names == ["bare", "seq1"]


def with_gaps(rng, text):
    letters = list(text)
    letters[rng.integers(len(letters))] = "S"
    for _ in range(3):
        letters.insert(rng.integers(len(letters)), "-")
    return "".join(letters)


def test_a_copy_gets_the_row_of_its_first_copy(rng):
    for _ in range(20):
        # Close rows whose gaps disagree, so that the profile would place the copy otherwise.
        old = MultipleAlignment([with_gaps(rng, "MKVLAAAAGIVTWWDE") for _ in range(5)])
        new = random_text(rng, 20)
        texts = [row.replace("-", "") for row in old.rows]
        grown = multiple_align([texts[3], new, new], add_to=old)
        assert grown.rows[5] == grown.rows[texts.index(texts[3])] and grown.rows[7] == grown.rows[6]
        assert on_their_own(grown.rows[:5]) == on_their_own(old.rows)
