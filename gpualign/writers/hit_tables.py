"""The hits of a search as a table, by the names of BLAST's fields."""

import re
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Integers
from gpualign._util.checks import require_choice
from gpualign._util.text.names import as_words
from gpualign.alignment import counted_columns, gaps_in, sides_aligned
from gpualign.errors import InputError
from gpualign.search.hits import Hits
from gpualign.sequences import headers_of
from gpualign.writers.numbers import spelt_score
from gpualign.writers.tables import Column, Table

STANDARD_FIELDS = (
    "qseqid", "sseqid", "pident", "length", "mismatch", "gapopen",
    "qstart", "qend", "sstart", "send", "evalue", "bitscore",
)  # fmt: skip
_Field = tuple[Column, NDArray[Any]]


def _numbers(values: NDArray[Any], form: str = "") -> _Field:
    return Column("", spelt=f"{{:{form}}}".format), values


def _texts(texts: Iterator[str] | list[str]) -> _Field:
    return Column(""), np.array(list(texts), object)


def _names(names: list[str], positions: Integers) -> _Field:
    return Column("", names, as_words(names)), positions


class _Fields:
    """Positions are 1-based; on the minus strand the target's run backwards, as in BLAST."""

    def __init__(self, hits: Hits) -> None:
        self.hits = hits
        self.found = found = hits.alignments
        self.queries, self.targets = sides_aligned(found)
        self.query_lengths = self.queries.lengths[hits.query_indices]
        self.target_lengths = self.targets.lengths[hits.target_indices]
        is_reversed = hits.strands < 0
        of_query = found.query_starts + 1, found.query_ends
        of_target = found.target_starts + 1, found.target_ends
        self.query_range = np.where(is_reversed, self.query_lengths + 1 - of_query[::-1], of_query)
        self.target_range = np.where(is_reversed, of_target[::-1], of_target)

    @cached_property
    def columns(self) -> Integers:
        return counted_columns(self.found)

    @cached_property
    def gaps(self) -> Integers:
        return gaps_in(self.found)

    @cached_property
    def positives(self) -> Integers:
        return np.array([one.similarities for one in self.found], np.int64)

    def percent(self, counts: Integers) -> NDArray[np.float64]:
        return 100 * counts / self.columns.clip(1)

    def query_coverage(self) -> _Field:
        inside = self.found.query_ends - self.found.query_starts
        return _numbers(100 * inside / self.query_lengths.clip(1), ".1f")

    def target_coverage(self) -> _Field:
        inside = self.found.target_ends - self.found.target_starts
        return _numbers(100 * inside / self.target_lengths.clip(1), ".1f")

    def raw_scores(self) -> _Field:
        return Column("", spelt=spelt_score), self.hits.scores

    def bit_scores(self) -> _Field:
        """Without statistics, the raw score stands in their place."""
        return _numbers(self.hits.bit_scores, ".1f") if self.hits.statistics else self.raw_scores()


FIELDS: dict[str, Callable[[_Fields], _Field]] = {
    "qseqid": lambda of: _names(of.queries.names, of.hits.query_indices),
    "sseqid": lambda of: _names(of.targets.names, of.hits.target_indices),
    "pident": lambda of: _numbers(of.percent(of.found.identities), ".3f"),
    "length": lambda of: _numbers(of.columns),
    "mismatch": lambda of: _numbers(of.columns - of.gaps[0] - of.found.identities),
    "gapopen": lambda of: _numbers(of.gaps[1]),
    "qstart": lambda of: _numbers(of.query_range[0]),
    "qend": lambda of: _numbers(of.query_range[1]),
    "sstart": lambda of: _numbers(of.target_range[0]),
    "send": lambda of: _numbers(of.target_range[1]),
    "evalue": lambda of: _numbers(of.hits.evalues, ".3g"),
    "bitscore": _Fields.bit_scores,
    "score": _Fields.raw_scores,
    "qlen": lambda of: _numbers(of.query_lengths),
    "slen": lambda of: _numbers(of.target_lengths),
    "qcovhsp": _Fields.query_coverage,
    "scovhsp": _Fields.target_coverage,  # DIAMOND's name, since BLAST has none
    "qcovs": _Fields.query_coverage,  # a pair has one alignment here
    "nident": lambda of: _numbers(of.found.identities),
    "gaps": lambda of: _numbers(of.gaps[0]),
    "positive": lambda of: _numbers(of.positives),
    "ppos": lambda of: _numbers(of.percent(of.positives), ".2f"),
    "sstrand": lambda of: (Column("", ("plus", "minus")), of.hits.strands < 0),
    "qseq": lambda of: _texts(one.query_aligned for one in of.found),
    "sseq": lambda of: _texts(one.target_aligned for one in of.found),
    "cigar": lambda of: _texts(of.found.cigars),
    "qtitle": lambda of: (Column("", headers_of(of.queries)), of.hits.query_indices),
    "stitle": lambda of: (Column("", headers_of(of.targets)), of.hits.target_indices),
}


def fields_in(text: str) -> list[str]:
    """As BLAST's -outfmt takes them, with or without its 6; commas may part them too."""
    words = re.findall(r"[^\s,]+", text)
    fields: list[str] = []
    for word in words[words[:1] == ["6"] :]:
        require_choice("column", word, ["std", *FIELDS])
        fields += STANDARD_FIELDS if word == "std" else [word]
    if not fields:
        raise InputError("--columns takes BLAST's names, as qseqid,sseqid,bitscore")
    return list(dict.fromkeys(fields))


def hit_table(hits: Hits, fields: list[str], has_header: bool) -> Table:
    of_hits = _Fields(hits)
    found = {title: FIELDS[title](of_hits) for title in fields}
    columns = [column._replace(title=title) for title, (column, _) in found.items()]
    return Table(columns, [[values for _, values in found.values()]], has_header=has_header)
