"""Every format that is written, with its extensions: for the command's files and for objects."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, TypeAlias


class Formats(NamedTuple):
    """The text formats of one kind of result, the first being its default; and its extensions."""

    names: tuple[str, ...]
    extensions: Mapping[str, str]

    def drawn_too(self) -> "Formats":
        return self._replace(extensions={**self.extensions, **PICTURES})


def _formats(**extensions: str) -> Formats:
    """Each name, with "_" for "-", and its extensions."""
    named = {name.replace("_", "-"): endings.split() for name, endings in extensions.items()}
    return Formats(tuple(named), {ending: name for name in named for ending in named[name]})


PICTURES = _formats(png=".png", svg=".svg", pdf=".pdf").extensions
PICTURE_FORMATS = tuple(PICTURES.values())
_TSV, _CSV, _FASTA = ".tsv .tab", ".csv", ".fasta .fa .faa .fna .fas"

MATRICES = _formats(
    tsv=_TSV, csv=_CSV, phylip=".phy .phylip .dist", phylip_lower="", phylip_strict="",
    long="", long_csv="", npy=".npy",
).drawn_too()  # fmt: skip
MATRICES_OR_STORES = MATRICES._replace(extensions={**MATRICES.extensions, ".zarr": "zarr"})
PHYLIP_FORMATS = tuple(name for name in MATRICES.names if name.startswith("phylip"))
LONG_FORMATS = tuple(name for name in MATRICES.names if name.startswith("long"))
PAIRS = _formats(tsv=_TSV, csv=_CSV)
HITS = _formats(tsv=f"{_TSV} .m8 .blast .b6")
ALIGNMENTS = _formats(
    pair=".pair .needle .water .aln", fasta=".fasta .fa .afa", tsv=".tsv", paf=".paf", sam=".sam"
).drawn_too()
CLUSTERS = _formats(tsv=_TSV, csv=_CSV, fasta=_FASTA, clstr=".clstr")
PARTS = _formats(tsv=_TSV, csv=_CSV, fasta=_FASTA)
TREES = _formats(newick=".nwk .newick .tree .tre .nw .ph", newick_plain=".dnd").drawn_too()
MULTIPLE_ALIGNMENTS = _formats(
    clustal=".aln .clustal .clw", fasta=".fasta .fa .afa .faa .fna",
    stockholm=".sto .stk .stockholm", phylip=".phy .phylip", phylip_strict="",
)  # fmt: skip
MsaFormat: TypeAlias = Literal["clustal", "fasta", "stockholm", "phylip", "phylip-strict"]
