"""Create, check and update a store, in an order that is safe to kill at any point."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import divide_up
from gpualign._util.checks import import_extra
from gpualign._util.text.output import require_writable
from gpualign.engine import Sides
from gpualign.errors import InputError
from gpualign.measures.corrections import BY_KIND_OF_CHANGE
from gpualign.measures.tables import PairTable
from gpualign.readers.zarr_store import (
    FORMAT_VERSION,
    SIDES,
    VERSION_1_SETTINGS,
    chunk_file,
    digest,
    is_sound,
    load_zarr,
    open_group,
)
from gpualign.residues.alphabets import base_shares
from gpualign.stores import arrays

SMALLEST_BLOCK, LARGEST_BLOCK = 256, 2048


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """The operating system drops the lock when its holder dies, so none is ever stale."""
    filelock = import_extra("filelock", "cluster")
    lock_path = path.resolve().with_name(f".{path.resolve().name}.lock")
    require_writable(lock_path)
    try:
        held = filelock.FileLock(lock_path).acquire(timeout=0)
    except filelock.Timeout as error:
        raise InputError(f"{path} is being written by another run") from error
    with held:
        yield


def settings_of(table: PairTable) -> dict[str, Any]:
    """All that decides the values, other than the sequences."""
    measure, options = table.measure, table.options
    shares = None
    if measure.correction == "tn93":
        shares = base_shares(table.sides.sides, options.both_strands).tolist()
    return {
        "values": measure.values,
        "denominator": measure.denominator if measure.is_ratio else None,
        "correction": measure.correction,
        "both_strands": bool(options.both_strands),
        "min_coverage": float(options.min_coverage) if options.min_coverage else None,
        "base_shares": shares,
        "alphabet": table.alphabet,
        **table.scoring_settings,
    }


def require_same_settings(
    path: Path, description: dict[str, Any], settings: dict[str, Any]
) -> None:
    differences = []
    for key, now in settings.items():
        then = (VERSION_1_SETTINGS | description)[key]
        if key == "matrix":
            if {**then, "name": ""} != {**now, "name": ""}:
                differences.append(
                    f"the matrix was {then['name']} and is now {now['name']}, with other scores"
                )
        elif key == "base_shares" and then and now and then != now:
            differences.append("tn93 uses the base shares of all the input, which have changed")
        elif then != now:
            differences.append(f"{key} was {then} and is now {now}")
    if differences:
        raise InputError(f"{path} was computed with other settings: {'; '.join(differences)}")


def _versioned(settings: dict[str, Any]) -> dict[str, Any]:
    """The oldest format that holds these settings, so that older programs refuse only new ones."""
    added = {key: settings[key] for key in VERSION_1_SETTINGS}
    if (
        added != VERSION_1_SETTINGS
        or settings["values"] == "differences"
        or settings["correction"] in (*BY_KIND_OF_CHANGE, "clustalw")
    ):
        return {"format_version": FORMAT_VERSION, **settings}
    return {"format_version": 1, **{key: settings[key] for key in settings if key not in added}}


def _block_size(sequences: int) -> int:
    """The largest power of two below the count, so that even a small job is saved in parts."""
    half = 1 << max(0, (sequences - 1).bit_length() - 1)
    return min(LARGEST_BLOCK, max(SMALLEST_BLOCK, half))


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


class StoreWriter:
    """`done[i, j]` is how many rows and columns of block (i, j) hold their final values."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.group, self.description = open_group(path, "r+")
        self.block: int = self.description["block"]
        self.values = self.group["values"]
        self.done: NDArray[np.int64] = self.group["done"][:]

    @classmethod
    def create(cls, path: Path, table: PairTable) -> "StoreWriter":
        """Build an empty store beside `path` and move it there, so that none is ever half made."""
        zarr, sides = load_zarr(), table.sides
        path = path.resolve()
        partial = path.with_name(f".{path.name}.partial")
        replaced = path.with_name(f".{path.name}.replaced")
        for leftover in (partial, replaced):
            shutil.rmtree(leftover, ignore_errors=True)
        block = _block_size(max(sides.shape))
        description = {
            "complete": False,
            "block": block,
            "shape": [0, 0],
            "all_vs_all": sides.all_vs_all,
            "symmetric": sides.triangular,
            "scale": table.scale,
            "digest": "",
            **_versioned(settings_of(table)),
        }
        try:
            group = zarr.create_group(partial, zarr_format=3, attributes={"gpualign": description})
            arrays.create_values(group, (0, 0), table.dtype, block)
            arrays.create_done(group, (0, 0))
            for side in SIDES[: len(sides.sides)]:
                arrays.create_side(group, side)
            cls(partial).hold(sides)
            if path.exists():
                path.rename(replaced)
            partial.rename(path)
            arrays.sync([path.parent])
        finally:
            for leftover in (partial, replaced):
                shutil.rmtree(leftover, ignore_errors=True)
        return cls(path)

    def _describe(self, **changes: Any) -> None:
        self.description |= changes
        arrays.sync_all_but_values(self.path)  # what the description vouches for
        self.group.update_attributes({"gpualign": self.description})
        arrays.sync([self.path / "zarr.json", self.path])

    def hold(self, sides: Sides) -> None:
        """Size the store for these sequences, which start with the ones that it has."""
        fingerprint = digest(*sides.sides)
        if fingerprint == self.description["digest"] and self.values.shape == sides.shape:
            return
        self._describe(complete=False)
        # First to grow and last to shrink, `values` shows by its shape that this was cut short.
        self.values.resize(np.maximum(self.values.shape, sides.shape).tolist())
        for side, sequences in zip(SIDES, sides.sides, strict=False):
            arrays.write_side(self.group, side, sequences)
        done = self.group["done"]
        done.resize((*(divide_up(size, self.block) for size in sides.shape), 2))
        self.done = done[:]
        self.values.resize(sides.shape)
        self._describe(shape=list(sides.shape), digest=fingerprint)

    def missing_blocks(self) -> list[Block]:
        """Of a symmetric matrix, those on and above the diagonal."""
        all_rows, all_columns = map(range, self.values.shape)
        blocks = []
        for i, j in np.ndindex(self.done.shape[:2]):
            if self.description["symmetric"] and i > j:
                continue
            rows = all_rows[i * self.block : (i + 1) * self.block]
            columns = all_columns[j * self.block : (j + 1) * self.block]
            done_rows, done_columns = self.done[i, j].tolist()
            if (done_rows, done_columns) != (len(rows), len(columns)):
                blocks.append(Block(rows, columns, done_rows, done_columns))
        return blocks

    def _chunks(self, block: Block) -> list[Path]:
        size = self.values.chunks[0]
        spans = (range(side.start // size, divide_up(side.stop, size)) for side in block[:2])
        return [chunk_file(self.path, *place) for place in product(*spans)]

    def _flush(self, block: Block) -> None:
        """Have the chunks on disk before they are marked done, in case the machine goes down."""
        chunks = self._chunks(block)
        folders = [chunk.parent for chunk in chunks]
        arrays.sync([*chunks, *folders, folders[0].parent, self.path / "values"])

    def forget_damaged(self) -> int:
        """Read all that is marked done, mark what is not sound as to do, and count those blocks."""
        all_rows, all_columns = map(range, self.values.shape)
        lost = []
        for i, j in np.ndindex(self.done.shape[:2]):
            rows = all_rows[i * self.block : (i + 1) * self.block]
            columns = all_columns[j * self.block : (j + 1) * self.block]
            corner = Block(rows[: self.done[i, j, 0]], columns[: self.done[i, j, 1]])
            if all(corner.shape) and is_sound(self.values, corner.where):
                continue
            if all(corner.shape):
                lost.append((i, j))
            for chunk in self._chunks(Block(rows, columns)):  # Zarr would read them to write them
                chunk.unlink(missing_ok=True)
            self.done[i, j] = 0
        if self.description["symmetric"]:  # a block is written together with its mirror image
            lacks_mirror = (self.done.swapaxes(0, 1)[:, :, ::-1] < self.done).any(axis=2)
            self.done[lacks_mirror] = 0
        if not np.array_equal(self.done, self.group["done"][:]) or not self.done.all():
            self._describe(complete=False)
            self.group["done"][:] = self.done
        return len(lost)

    def write(self, block: Block, values: NDArray[Any]) -> None:
        """Write one block around its old corner, and its mirror image if there is one."""
        if block.done_rows and block.done_columns:
            corner = np.s_[: block.done_rows, : block.done_columns]
            values[corner] = self.values[block.where][corner]
        places = [(block, values)]
        if self.description["symmetric"] and block.rows != block.columns:
            # The block that decides comes last.
            places.insert(0, (Block(block.columns, block.rows), values.T))
        for place, contents in places:
            self.values[place.where] = contents
            self._flush(place)
        for place, _ in places:
            index = place.rows.start // self.block, place.columns.start // self.block
            self.group["done"][index] = place.shape

    def finish(self) -> None:
        if not self.description["complete"]:
            self._describe(complete=True)
