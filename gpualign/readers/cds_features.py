"""The proteins of a GenBank or EMBL file's CDS features, which Biopython parses for us."""

import io
import re
import warnings
from collections.abc import Iterator
from itertools import repeat
from typing import Any

from gpualign._util.text.source import decoded
from gpualign.errors import InputError, warn
from gpualign.readers.records import Lines, Records

# The parser holds this line to fixed columns, which assemblers' long names overrun.
_PLAIN_LOCUS = "LOCUS       entry                      0 bp    DNA     linear   UNK 01-JAN-1980"


def _translated(feature: Any, sequence: Any) -> str | None:
    """By its transl_table and codon_start; None for a pseudogene, or if its bases are not here."""
    from Bio.Data.CodonTable import unambiguous_dna_by_id
    from Bio.SeqFeature import ExactPosition

    said, place = feature.qualifiers, feature.location
    is_here = place and sequence.defined and not any(part.ref for part in place.parts)
    if not is_here or place.end > len(sequence) or {"pseudo", "pseudogene"} & set(said):
        return None
    table, offset = int(said.get("transl_table", [1])[0]), int(said.get("codon_start", [1])[0]) - 1
    bases = feature.extract(sequence)[offset:]
    protein = str(bases[: len(bases) // 3 * 3].translate(table)).removesuffix("*")
    first = place.parts[0]
    has_start = not offset and isinstance(
        first.end if first.strand == -1 else first.start, ExactPosition
    )
    if has_start and str(bases[:3]) in unambiguous_dna_by_id[table].start_codons:
        return "M" + protein[1:]
    return protein


def _proteins(lines: Lines, kind: str) -> Iterator[tuple[str, str | None]]:
    from Bio import SeqIO

    text = "\n".join(decoded(text).rstrip() for _, text in lines) + "\n"
    loci = iter(re.findall(r"(?m)^LOCUS +(\S*)", text))
    for entry in SeqIO.parse(io.StringIO(re.sub(r"(?m)^LOCUS .*", _PLAIN_LOCUS, text)), kind):
        locus = next(loci, entry.name)
        for number, feature in enumerate((f for f in entry.features if f.type == "CDS"), 1):
            said = {key: values[0] for key, values in feature.qualifiers.items()}
            name = said.get("protein_id") or said.get("locus_tag") or said.get("gene")
            header = f"{name or f'{locus}_cds{number}'} {said.get('product', '')}"
            yield header, said.get("translation") or _translated(feature, entry.seq)


def read_proteins(lines: Lines, records: Records) -> None:
    kind = "genbank" if lines[0][1].startswith(b"LOCUS") else "embl"
    try:
        with warnings.catch_warnings(action="ignore"):
            features = list(_proteins(lines, kind))
    except MemoryError:
        raise
    except Exception as error:  # its parsers raise every kind
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{records.label} cannot be read as {kind}: {cause}") from error
    found = [(header, protein) for header, protein in features if protein]
    if not found:
        raise InputError(f"{records.label} has no CDS feature with a translation")
    if untranslated := len(features) - len(found):
        warn(
            f"{records.label}: left out {untranslated:,} CDS features that are pseudogenes, or "
            "have neither a translation nor their bases"
        )
    for header, protein in found:
        line = 1
        if re.search(r"[^A-Za-z*?.~-]", protein):  # only then will an error need it
            line = next((number for number, text in lines if header.split()[0].encode() in text), 1)
        records.add(header.encode(), protein.encode(), repeat(line))
