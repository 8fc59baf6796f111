"""A store's blocks as chunk files: made, written and checked wherever they were computed.

A chunk is written whole, and then renamed; so one that is written twice does no harm.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import divide_up
from gpualign._util.checks import import_extra
from gpualign.engine import MatrixSink
from gpualign.readers.zarr_store import chunk_file
from gpualign.stores import arrays

Place = tuple[int, int]
UNFINISHED_CHUNKS = ".*.partial"


class Block(NamedTuple):
    """A square of the matrix, of which the store already has a top left corner."""

    rows: range
    columns: range
    done_rows: int = 0
    done_columns: int = 0

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def where(self) -> tuple[slice, slice]:
        return slice(self.rows.start, self.rows.stop), slice(self.columns.start, self.columns.stop)

    @property
    def corner(self) -> "Block":
        return Block(self.rows[: self.done_rows], self.columns[: self.done_columns])

    @property
    def mirrored(self) -> "Block":
        return Block(self.columns, self.rows, self.done_columns, self.done_rows)


class Chunks(NamedTuple):
    """Those of the store at `path`. A process that finds the run's `marker` may write them."""

    path: Path
    marker: str
    size: int
    dtype: type

    @property
    def are_in_reach(self) -> bool:
        return os.access(self.path / self.marker, os.W_OK)

    def _of(self, block: Block) -> Iterator[tuple[Place, tuple[slice, slice]]]:
        """Each chunk's place, and where it lies in the block."""
        size = self.size
        for i, j in product(*(range(divide_up(length, size)) for length in block.shape)):
            place = block.rows.start // size + i, block.columns.start // size + j
            yield place, np.s_[i * size : (i + 1) * size, j * size : (j + 1) * size]

    def _codec(self) -> Any:
        return import_extra("numcodecs", "cluster").Zstd(**arrays.ZSTD)

    def encoded(self, block: Block, values: NDArray[Any]) -> Iterator[tuple[Place, bytes]]:
        for place, where in self._of(block):
            whole = np.full(
                (self.size,) * 2,
                arrays.fill_value(self.dtype),
                np.dtype(self.dtype).newbyteorder("<"),
            )
            whole[: values[where].shape[0], : values[where].shape[1]] = values[where]
            yield place, self._codec().encode(whole)

    def write(self, chunks: list[tuple[Place, bytes]]) -> None:
        """They are on the disk when this returns, in case the machine goes down."""
        files = [chunk_file(self.path, *place) for place, _ in chunks]
        for file, (_, content) in zip(files, chunks, strict=True):
            file.parent.mkdir(parents=True, exist_ok=True)
            partial = file.with_name(UNFINISHED_CHUNKS.replace("*", uuid4().hex))
            try:
                partial.write_bytes(content)
                arrays.sync([partial])
                partial.replace(file)
            finally:
                partial.unlink(missing_ok=True)
        arrays.sync(folder for file in files for folder in file.parents[:3])

    def remove(self, block: Block) -> None:
        for place, _ in self._of(block):
            chunk_file(self.path, *place).unlink(missing_ok=True)

    def read(self, block: Block) -> NDArray[Any] | None:
        """None unless it can be read, and all of it has been computed."""
        values: NDArray[Any] = np.empty(block.shape, self.dtype)
        for place, where in self._of(block):
            try:
                decoded = self._codec().decode(chunk_file(self.path, *place).read_bytes())
                whole = np.frombuffer(decoded, values.dtype.newbyteorder("<")).reshape(
                    self.size, self.size
                )
            except (RuntimeError, ValueError, FileNotFoundError, IsADirectoryError):
                return None
            values[where] = whole[: values[where].shape[0], : values[where].shape[1]]
        is_blank = (
            np.isnan(values)
            if values.dtype.kind == "f"
            else values == arrays.fill_value(self.dtype)
        )
        return None if is_blank.any() else values


class Saved(NamedTuple):
    """A block's largest value, and the chunks that are still to be written."""

    largest: float
    unwritten: list[tuple[Place, bytes]]


@dataclass(frozen=True)
class Saving:
    """Puts a block together from its tiles and its old corner. `mirrors` says it has an image."""

    chunks: Chunks
    block: Block
    corner: NDArray[Any] | None
    target_offset: int
    is_triangle: bool
    mirrors: bool
    diagonal: float | None

    def __call__(self, results: list[tuple[Any, Any]], /) -> Saved:
        block, chunks = self.block, self.chunks
        origin = block.rows.start, block.columns.start + self.target_offset
        sink = MatrixSink(block.shape, chunks.dtype, origin, self.is_triangle)
        for planned, values in results:
            sink(planned, values)
        values = sink.result(self.diagonal)
        if self.corner is not None:
            values[: block.done_rows, : block.done_columns] = self.corner
        encoded = list(chunks.encoded(block, values))
        if self.mirrors:
            encoded += chunks.encoded(block.mirrored, values.T)
        if not chunks.are_in_reach:
            return Saved(values.max(initial=0), encoded)
        chunks.write(encoded)
        return Saved(values.max(initial=0), [])


@dataclass(frozen=True)
class Checking:
    """Tells whether a block is sound; or gives None where the store is out of reach."""

    chunks: Chunks
    block: Block

    def __call__(self, nothing: list[Any]) -> bool | None:
        return self.chunks.read(self.block) is not None if self.chunks.are_in_reach else None
