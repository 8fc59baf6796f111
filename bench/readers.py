"""How each reader's time grows with its file; and FASTA beside Biopython and the release."""

import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from Bio import SeqIO
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord

from bench.timing import beside_the_release, in_new_process, in_turns, run_parts
from gpualign import read_distances, read_sequences
from gpualign.residues.alphabets import AMINO_ACIDS

Rows = dict[str, str]
_ROWS, _LENGTH = 200, 1000
_WIDTH = 50


def _blocks(rows: Rows) -> str:
    length = len(next(iter(rows.values())))
    return "\n".join(
        "".join(f"{name} {text[k : k + _WIDTH]}\n" for name, text in rows.items())
        for k in range(0, length, _WIDTH)
    )


def _msf(rows: Rows) -> str:
    length = len(next(iter(rows.values())))
    names = "".join(f" Name: {name} Len: {length} Check: 0 Weight: 1.0\n" for name in rows)
    return f"PileUp\n\n MSF: {length} Type: P Check: 0 ..\n\n{names}\n//\n\n{_blocks(rows)}"


def _by_biopython(format_: str, rows: Rows, path: Path) -> None:
    records = [
        SeqRecord(
            Seq(text),
            name,
            name,
            "",
            annotations={"molecule_type": "protein"},
            letter_annotations={"phred_quality": [30] * len(text)},
        )
        for name, text in rows.items()
    ]
    SeqIO.write(records, path, format_)


def _as_text(spell: Callable[[Rows], str], rows: Rows, path: Path) -> None:
    path.write_text(spell(rows))


def _by_pandas(method: str, rows: Rows, path: Path) -> None:
    getattr(pd.Series(rows, name="sequence").rename_axis("name"), method)(path)


_BIOPYTHONS = "fasta fastq genbank embl pir clustal stockholm phylip phylip-sequential nexus tab"
_WRITERS: dict[str, Callable[[Rows, Path], None]] = {
    **{name: partial(_by_biopython, name) for name in _BIOPYTHONS.split()},
    "msf": partial(_as_text, _msf),
    "mega": partial(
        _as_text, lambda rows: "#mega\n!Title t;\n\n" + _blocks({f"#{k}": rows[k] for k in rows})
    ),
    "lines": partial(_as_text, lambda rows: "\n".join(f"{k} {rows[k]}" for k in rows)),
    "csv": partial(_by_pandas, "to_csv"),
    "xlsx": partial(_by_pandas, "to_excel"),
}


def _rows(count: int, length: int) -> Rows:
    letters = np.frombuffer(AMINO_ACIDS.encode(), np.uint8)
    grid = np.random.default_rng(0).choice(letters, (count, length))
    return {f"s{k}": row.tobytes().decode() for k, row in enumerate(grid)}


def _least_seconds(read: Callable[[Path], Any], paths: list[Path]) -> np.ndarray:
    return in_turns([partial(read, path) for path in paths], 5)[0].min(axis=1)


def sequences() -> Iterator[str]:
    shapes = (_ROWS, _LENGTH), (10 * _ROWS, _LENGTH), (_ROWS, 10 * _LENGTH)
    for name, write in _WRITERS.items():
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, f"{k}.{name}") for k in range(len(shapes))]
            for shape, path in zip(shapes, paths, strict=True):
                write(_rows(*shape), path)
            small, taller, wider = _least_seconds(read_sequences, paths)
        yield (
            f"{name}: {1000 * small:.1f} ms; {taller / small:.1f}x for ten times the rows, "
            f"{wider / small:.1f}x for ten times the length"
        )


def _write_distances(form: str, count: int, path: Path) -> None:
    values = np.triu(np.random.default_rng(0).random((count, count)).round(6), 1)
    names = [f"s{k}" for k in range(count)]
    frame = pd.DataFrame(values + values.T, names, names)
    if form == "long":
        frame.stack().rename_axis(["query", "target"]).rename("distance").to_csv(path)
    elif form == "phylip":
        path.write_text(f"{count}\n" + frame.to_csv(sep=" ", header=False))
    else:
        frame.to_csv(path)


def distances() -> Iterator[str]:
    for form in "csv", "phylip", "long":
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, "small"), Path(folder, "large")]
            for count, path in zip((200, 632), paths, strict=True):
                _write_distances(form, count, path)
            small, large = _least_seconds(read_distances, paths)
        yield (
            f"distances as {form}: {1000 * small:.0f} ms; "
            f"{large / small:.1f}x for ten times the values"
        )


def fasta() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        for length in (100, 450, 2_000_000):
            path, (text,) = Path(folder, "big.fa"), _rows(1, length).values()
            body = "".join(text[k : k + 60] + "\n" for k in range(0, length, 60))
            with path.open("w") as file:
                file.writelines(
                    f">protein{k} of some organism\n{body}"
                    for k in range(200_000_000 // (len(body) + 32))
                )
            label = f"200 MB of FASTA, {length:,} residues each"
            statement = f"result = gpualign.read_sequences({str(path)!r}).lengths"
            theirs, _ = in_new_process(
                "from Bio import SeqIO", f"for _ in SeqIO.parse({str(path)!r}, 'fasta'): pass"
            )
            ours = beside_the_release(label, "import gpualign", statement)
            yield f"{ours}; SeqIO.parse {theirs:.2f} s"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts("readers", __doc__, sequences, distances, fasta)
