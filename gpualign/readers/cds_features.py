"""The formats that Biopython parses for us: Nexus, MSF, PIR, and the CDS features of flat files."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import repeat

from gpualign._util.text.source import decoded
from gpualign.errors import InputError, warn
from gpualign.readers.records import Lines, Records


def _text(lines: Lines) -> str:
    return "\n".join(decoded(text).rstrip() for _, text in lines) + "\n"


@contextmanager
def _parsing(records: Records, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # its parsers raise every kind
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{records.label} cannot be read as {kind}: {cause}") from error


def _add_all(found: list[tuple[str, str]], lines: Lines, records: Records) -> None:
    for header, residues in found:
        name = header.split()[0].encode() if header.strip() else b""
        start = (
            next((number for number, text in lines if name in text), 1) if _is_odd(residues) else 1
        )
        records.add(header.encode(), residues.encode(), repeat(start))


def _is_odd(residues: str) -> bool:
    """Whether an error will need the record's line, which only a search can tell."""
    return bool(re.search(r"[^A-Za-z*?.~-]", residues))


def read_nexus(lines: Lines, records: Records) -> None:
    from Bio.Nexus.Nexus import Nexus

    text = _text(lines)
    if not re.search(r"(?i)\bbegin\s+(data|characters)\b", text):
        raise InputError(f"{records.label} is a Nexus file with no DATA or CHARACTERS block")
    if len(re.findall(r"(?i)\bbegin\s+(data|characters)\b", text)) > 1:
        raise InputError(f"{records.label} is a Nexus file with several matrices; give one")
    # Only the blocks of taxa and characters matter, and the parser can fail on the others.
    blocks = r"(?is)\bbegin\s+(?:taxa|data|characters)\b.*?(?:\bend(?:block)?\s*;|\Z)"
    with _parsing(records, "Nexus"):
        nexus = Nexus(io.StringIO("\n".join(["#NEXUS", *re.findall(blocks, text)])))
        if nexus.datatype not in ("dna", "rna", "nucleotide", "protein"):
            raise ValueError(f"its data type is {nexus.datatype}, not sequences")
        signs = str.maketrans({nexus.gap: "-", nexus.missing: "?"})
        if nexus.missing.isalpha():
            del signs[ord(nexus.missing)]
        rows = [str(nexus.matrix[label]).translate(signs) for label in nexus.taxlabels]
        found = list(zip(nexus.unaltered_taxlabels, rows, strict=True))
    records.whole_names = True
    _add_all(found, lines, records)


def read_msf(lines: Lines, records: Records) -> None:
    from Bio import Align

    # The parser wants its own spelling of the header, and nothing but a known word above it.
    header = re.search(r"MSF:\s*(\d+)\s+Type:\s*(\w).*", text := _text(lines))
    if header is None:
        raise InputError(f"{records.label} cannot be read as MSF: it has no line with 'MSF:'")
    start = f"PileUp\n\n MSF: {header[1]} Type: {header[2]} Check: 0 .."
    with _parsing(records, "MSF"):
        if int(header[1]) > len(text):
            raise ValueError(f"it is too short for its {header[1]} columns")
        alignment = Align.read(io.StringIO(start + text[header.end() :]), "msf")
        found = [(one.id, row) for one, row in zip(alignment.sequences, alignment, strict=True)]
    _add_all(found, lines, records)


def read_pir(lines: Lines, records: Records) -> None:
    from Bio import SeqIO

    text = re.sub(r"(?m)^>(D1|N1);", ">XX;", _text(lines))
    with _parsing(records, "PIR"):
        parsed = SeqIO.parse(io.StringIO(text), "pir")
        found = [(f"{one.id} {one.description}", str(one.seq)) for one in parsed]
    _add_all(found, lines, records)


def read_proteins(lines: Lines, records: Records) -> None:
    """The translations of a GenBank or EMBL file's CDS features."""
    from Bio import SeqIO

    kind = "genbank" if lines[0][1].startswith(b"LOCUS") else "embl"
    found, untranslated = [], 0
    with _parsing(records, kind):
        for entry in SeqIO.parse(io.StringIO(_text(lines)), kind):
            for number, feature in enumerate((f for f in entry.features if f.type == "CDS"), 1):
                said = {key: values[0] for key, values in feature.qualifiers.items()}
                name = said.get("protein_id") or said.get("locus_tag") or said.get("gene")
                header = f"{name or f'{entry.name}_cds{number}'} {said.get('product', '')}"
                if "translation" in said:
                    found.append((header, said["translation"]))
                else:
                    untranslated += 1
    if not found:
        raise InputError(f"{records.label} has no CDS feature with a translation")
    if untranslated:
        warn(f"{records.label}: left out {untranslated:,} CDS features that have no translation")
    _add_all(found, lines, records)
