"""Create, check and update a store, in an order that is safe to kill at any point."""

import errno
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Flags, divide_up, piece_sizes
from gpualign._util.checks import import_extra
from gpualign._util.text.output import require_writable
from gpualign.engine import Sides
from gpualign.errors import InputError
from gpualign.measures.corrections import BY_KIND_OF_CHANGE
from gpualign.measures.tables import PairTable
from gpualign.readers.zarr_store import (
    ADDED_SETTINGS,
    SIDES,
    digest,
    load_zarr,
    open_group,
    with_implied_settings,
)
from gpualign.residues.alphabets import base_shares
from gpualign.stores import arrays
from gpualign.stores.blocks import UNFINISHED_CHUNKS, Block, Chunks

SMALLEST_BLOCK, LARGEST_BLOCK = 256, 2048
# Past so many sequences, a block is one chunk of this size, which keeps the files fewer.
_MOST_IN_USUAL_BLOCKS, _BLOCK_OF_A_HUGE_STORE = 1 << 17, 4096
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_MARKERS = ".run-*"


def _acquired(lock_path: Path) -> Any:
    filelock = import_extra("filelock", "cluster")
    try:
        return filelock.FileLock(lock_path).acquire(timeout=0)
    except (NotImplementedError, OSError) as error:
        has_no_locks = isinstance(error, NotImplementedError) or error.errno in _NO_LOCKS
        if not has_no_locks:
            raise
    # The marker has a name of its own, since trying to lock may have left that file.
    return filelock.SoftFileLock(f"{lock_path}.held").acquire(timeout=0)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """The operating system drops a lock when its holder dies. Without locks, a marker serves."""
    filelock = import_extra("filelock", "cluster")
    lock_path = path.resolve().with_name(f".{path.resolve().name}.lock")
    require_writable(lock_path)
    try:
        held = _acquired(lock_path)
    except filelock.Timeout as error:
        raise InputError(
            f"{path} is being written by another run; or one was killed where the file system has "
            f"no locks, and left {error.lock_file}. If no run is going on, delete that file"
        ) from error
    with held:
        yield


def settings_of(table: PairTable) -> dict[str, Any]:
    """All that decides the values, other than the sequences."""
    measure, options = table.measure, table.options
    has_denominator = measure.is_ratio and measure.basis == "identity"
    shares = None
    if measure.correction == "tn93":
        shares = base_shares(table.sides.sides, options.both_strands).tolist()
    return {
        "values": measure.values,
        "basis": measure.basis,
        "denominator": measure.denominator if has_denominator else None,
        "correction": measure.correction,
        "gaps": measure.gaps,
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
        then = with_implied_settings(description)[key]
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
    has_new_value = {
        2: settings["values"] == "differences"
        or settings["correction"] in (*BY_KIND_OF_CHANGE, "clustalw"),
        3: settings["ambiguous"] == "compatible",
    }
    for version, implied in sorted(ADDED_SETTINGS.items(), reverse=True):
        if has_new_value[version] or any(settings[key] != implied[key] for key in implied):
            return {"format_version": version, **settings}
        settings = {key: settings[key] for key in settings if key not in implied}
    return {"format_version": 1, **settings}


def _block_size(sequences: int) -> int:
    """The largest power of two below the count, so that even a small job is saved in parts."""
    if sequences > _MOST_IN_USUAL_BLOCKS:
        return _BLOCK_OF_A_HUGE_STORE
    half = 1 << max(0, (sequences - 1).bit_length() - 1)
    return min(LARGEST_BLOCK, max(SMALLEST_BLOCK, half))


class StoreWriter:
    """`done[i, j]` is how many rows and columns of block (i, j) hold their final values."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.group, self.description = open_group(path, "r+")
        self.block: int = self.description["block"]
        self.values = self.group["values"]
        self._stored_done = self.group["done"]
        self.done: NDArray[np.int64] = self._stored_done[:]
        self._noting = threading.Lock()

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
        self._stored_done.resize((*(divide_up(size, self.block) for size in sides.shape), 2))
        self.done = self._stored_done[:]
        self.values.resize(sides.shape)
        self._describe(shape=list(sides.shape), digest=fingerprint)

    @contextmanager
    def open_to_writers(self) -> Iterator[Chunks]:
        """The marker of a killed run goes, so that what is left of its workers writes no more."""
        path = self.path.resolve()
        if old_markers := list(path.glob(_MARKERS)):
            for leftover in (*old_markers, *path.glob(f"values/c/*/{UNFINISHED_CHUNKS}")):
                leftover.unlink(missing_ok=True)
        marker = path / _MARKERS.replace("*", uuid4().hex)
        marker.touch()
        try:
            yield Chunks(path, marker.name, self.values.chunks[0], self.values.dtype.type)
        finally:
            marker.unlink(missing_ok=True)

    def _blocks(self, chosen: Flags) -> list[Block]:
        all_rows, all_columns = map(range, self.values.shape)
        blocks = []
        for i, j in np.argwhere(chosen).tolist():
            rows = all_rows[i * self.block : (i + 1) * self.block]
            columns = all_columns[j * self.block : (j + 1) * self.block]
            blocks.append(
                Block(
                    rows, columns, *np.minimum(self.done[i, j], (len(rows), len(columns))).tolist()
                )
            )
        return blocks

    def _are_whole(self) -> Flags:
        """A block is written together with its mirror image, and so is whole only with that."""
        rows, columns = (piece_sizes(size, self.block) for size in self.values.shape)
        whole = (self.done[:, :, 0] == rows[:, None]) & (self.done[:, :, 1] == columns)
        return whole & whole.T if self.description["symmetric"] else whole

    def whole_blocks(self) -> list[Block]:
        return self._blocks(self._are_whole())

    def missing_blocks(self) -> list[Block]:
        """Of a symmetric matrix, those on and above the diagonal."""
        missing = ~self._are_whole()
        if missing.any() and self.description["complete"]:
            self._describe(complete=False)
        return self._blocks(np.triu(missing) if self.description["symmetric"] else missing)

    def _note(self, block: Block, shape: tuple[int, int]) -> None:
        index = block.rows.start // self.block, block.columns.start // self.block
        with self._noting:
            self.done[index] = self._stored_done[index] = shape

    def forget(self, block: Block) -> None:
        if self.description["complete"]:
            self._describe(complete=False)
        self._note(block, (0, 0))

    def mark_done(self, block: Block, mirrors: bool) -> None:
        """From any thread, once its chunks are on the disk."""
        if mirrors:
            self._note(block.mirrored, block.mirrored.shape)
        self._note(block, block.shape)

    def finish(self) -> None:
        if not self.description["complete"]:
            self._describe(complete=True)
