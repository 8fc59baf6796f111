"""Settle where results go and in what format, before any computing."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from gpualign.errors import InputError, import_extra, require_choice
from gpualign.plots.canvas import PICTURE_FORMATS
from gpualign.text.output import COMPRESSED, STANDARD_OUTPUT, require_writable, whole_file

PICTURES = {f".{name}": name for name in PICTURE_FORMATS}


class Output(NamedTuple):
    path: str
    format: str

    def write(self, pieces: Iterable[str]) -> None:
        with whole_file(self.path) as file:
            for piece in pieces:
                file.write(piece.encode())


class Formats(NamedTuple):
    """A command's text formats, the first being its default, and what each extension means."""

    names: tuple[str, ...]
    extensions: Mapping[str, str]

    def _of(self, path: str, asked: str | None) -> str:
        name = Path(path.lower())
        suffix = (name.with_suffix("") if name.suffix in COMPRESSED else name).suffix
        implied = self.extensions.get(suffix)
        if implied and (asked is None or implied not in self.names):
            return implied
        if asked is None and suffix not in ("", ".txt", ".out"):
            raise InputError(
                f"the extension of {path} names no format; use one of "
                f"{' '.join(self.extensions)}, or --format"
            )
        return asked or self.names[0]

    def outputs(
        self, paths: list[str] | None, asked: str | None, inputs: Iterable[str | None]
    ) -> list[Output]:
        if asked is not None:
            require_choice("format", asked, dict.fromkeys([*self.names, *self.extensions.values()]))
        outputs = [
            Output(path, self._of(path, asked))
            for path in dict.fromkeys(paths or [STANDARD_OUTPUT])
        ]
        sources = {
            Path(source).resolve() for source in inputs if source not in (None, "-") and source
        }
        for path, format_ in outputs:
            if path != STANDARD_OUTPUT and Path(path).is_file() and Path(path).resolve() in sources:
                raise InputError(f"{path} is also the input, and would be overwritten")
            if format_ in PICTURE_FORMATS:
                import_extra("matplotlib", "plot")
            if format_ != "zarr":
                require_writable(path)
            elif path == STANDARD_OUTPUT:
                raise InputError("a Zarr store needs a path: -o result.zarr")
        # Standard output goes last, so that a reader who stops early costs no file.
        return sorted(outputs, key=lambda output: output.path == STANDARD_OUTPUT)
