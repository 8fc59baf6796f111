"""Every format that is written: for each kind of result, its names, writers and extensions."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import IO, Any, Literal, NamedTuple, TypeAlias

from gpualign.measures.measure import Bounds
from gpualign.trees.tree import Tree
from gpualign.writers import alignment_files, cluster_files, matrix_files, msa_files
from gpualign.writers.pair_lists import long_form
from gpualign.writers.tables import Table, write_delimited, write_parquet

Writer: TypeAlias = Callable[[IO[bytes], Any], Any]  # it takes the file, and then the result


class Formats(NamedTuple):
    """The first writer is the default. An extension may also name a picture or a store."""

    writers: Mapping[str, Writer]
    extensions: Mapping[str, str]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.writers)

    def also(self, extensions: Mapping[str, str]) -> "Formats":
        return self._replace(extensions={**self.extensions, **extensions})


def _formats(**formats: tuple[Writer, str]) -> Formats:
    """By its name, with "_" for "-": each one's writer, and its extensions."""
    named = {name.replace("_", "-"): format_ for name, format_ in formats.items()}
    return Formats(
        {name: writer for name, (writer, _) in named.items()},
        {ending: name for name, (_, endings) in named.items() for ending in endings.split()},
    )


def text_of(pieces: Callable[[Any], Iterable[str]]) -> Writer:
    return lambda file, result: file.writelines(piece.encode() for piece in pieces(result))


def _tables_of(table: Callable[[Any], Table]) -> dict[str, tuple[Writer, str]]:
    def of_result(write: Writer) -> Writer:
        return lambda file, result: write(file, table(result))

    return {name: (of_result(write), endings) for name, (write, endings) in _TABLES.items()}


def _newick(tree: Tree, plain: bool = False) -> list[str]:
    return [tree.newick(plain=plain), "\n"]


PICTURES = {".png": "png", ".svg": "svg", ".pdf": "pdf"}
PICTURE_FORMATS = tuple(PICTURES.values())
DRAWN_FORMATS = *PICTURE_FORMATS, "html"
_TSV, _CSV, _FASTA = ".tsv .tab", ".csv", ".fasta .fa .faa .fna .fas"
_TABLES: dict[str, tuple[Writer, str]] = {
    "tsv": (partial(write_delimited, "\t"), _TSV),
    "csv": (partial(write_delimited, ","), _CSV),
    "parquet": (write_parquet, ".parquet"),
}
_LONG = _tables_of(partial(long_form, bounds=Bounds()))

TABLES = _formats(**_TABLES)
HITS = TABLES.also(dict.fromkeys([".m8", ".blast", ".b6"], "tsv")).also(PICTURES)
MATRICES = _formats(
    tsv=(partial(matrix_files.write_square, "\t"), _TSV),
    csv=(partial(matrix_files.write_square, ","), _CSV),
    phylip=(matrix_files.write_phylip, ".phy .phylip .dist"),
    phylip_lower=(partial(matrix_files.write_phylip, lower=True), ""),
    phylip_strict=(partial(matrix_files.write_phylip, strict=True), ""),
    pim=(matrix_files.write_pim, ".pim"),
    dst=(matrix_files.write_dst, ".dst"),
    nexus=(matrix_files.write_nexus, ".nex .nexus .nxs"),
    mega=(matrix_files.write_mega, ".meg .mega"),
    long=(_LONG["tsv"][0], ""),
    long_csv=(_LONG["csv"][0], ""),
    parquet=_LONG["parquet"],
    npy=(matrix_files.write_npy, ".npy"),
).also({**PICTURES, ".html": "html", ".htm": "html"})
MATRICES_OR_STORES = MATRICES.also({".zarr": "zarr"})
# What a matrix must be for these formats.
OF_DISTANCES = "dst", "nexus", "mega"
TRIANGLES = "phylip-lower", "nexus", "mega", "html"
OF_ONE_SET = "phylip", "phylip-strict", "pim", "dst", *TRIANGLES
# Those that list a matrix's pairs, and the format of that table.
LONG_FORMATS = {"long": "tsv", "long-csv": "csv", "parquet": "parquet"}

# These writers take the inputs, and then batch after batch.
ALIGNMENTS = _formats(
    pair=(alignment_files.PairViewWriter, ".pair .needle .water .aln"),
    fasta=(alignment_files.FastaWriter, ".fasta .fa .afa"),
    tsv=(alignment_files.TsvWriter, ".tsv"),
    paf=(alignment_files.PafWriter, ".paf"),
    sam=(alignment_files.SamWriter, ".sam"),
).also(PICTURES)
HMM_TABLES = _formats(tsv=(text_of(iter), f"{_TSV} .m8 .blast .b6"))
CLUSTERS = _formats(
    **_tables_of(cluster_files.member_table),
    fasta=(text_of(cluster_files.representative_records), _FASTA),
    clstr=(text_of(cluster_files.clstr), ".clstr"),
)
PARTS = _formats(
    **_tables_of(cluster_files.part_table), fasta=(text_of(cluster_files.part_records), _FASTA)
)
TREES = _formats(
    newick=(text_of(_newick), ".nwk .newick .tree .tre .nw .ph"),
    newick_plain=(text_of(partial(_newick, plain=True)), ".dnd"),
).also(PICTURES)
MULTIPLE_ALIGNMENTS = _formats(
    clustal=(text_of(msa_files.clustal), ".aln .clustal .clw"),
    fasta=(text_of(msa_files.fasta), ".fasta .fa .afa .faa .fna"),
    stockholm=(text_of(msa_files.stockholm), ".sto .stk .stockholm"),
    phylip=(text_of(msa_files.phylip), ".phy .phylip"),
    phylip_strict=(text_of(partial(msa_files.phylip, strict=True)), ""),
    paml=(text_of(msa_files.paml), ".paml"),
)
MsaFormat: TypeAlias = Literal["clustal", "fasta", "stockholm", "phylip", "phylip-strict", "paml"]
