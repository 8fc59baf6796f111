"""A colour for each group of sequences."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpualign._util.arrays import Integers
from gpualign._util.other_libraries import is_series, own_labels
from gpualign._util.text.names import listed
from gpualign.clustering.clusters import Clusters
from gpualign.errors import InputError, warn
from gpualign.plots.canvas import beside, label

# Tableau's ten without its grey, and then three that still stand apart from those.
_COLOURS = (
    "#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#bcbd22",
    "#17becf", "#000000", "#ffd700", "#aec7e8",
)  # fmt: skip
_OF_THE_REST, _OF_NONE = "#c8c8c8", "#ffffff"
MARGIN = 0.14  # inches


def _text_of(group: Any) -> str:
    """Nothing for a missing value, however it is spelt."""
    is_missing = group is None or str(group) in ("nan", "<NA>")
    return "" if is_missing else str(group)


def _by_name(groups: Any, names: list[str]) -> Mapping[Any, Any] | None:
    if isinstance(groups, Clusters):
        return dict(zip(groups.names, groups.labels.tolist(), strict=True))
    if is_series(groups) and hasattr(groups, "iloc"):
        labels = own_labels(groups.index)
        return (
            dict(zip(labels, groups, strict=True))
            if set(labels or ()) & set(names) and labels
            else None
        )
    return groups if isinstance(groups, Mapping) else None


class Groups(NamedTuple):
    """Each sequence's label, or "" for none; and the colours of the largest groups."""

    labels: list[str]
    palette: dict[str, str]

    @classmethod
    def of(cls, groups: Any, rows: list[str], columns: list[str] | None = None) -> "Groups":
        """Of the rows, and then of any other `columns`, for which a list need have no labels."""
        names = rows + (columns or [])
        if (by_name := _by_name(groups, names)) is not None:
            texts = {str(name): _text_of(group) for name, group in by_name.items()}
            if not any(name in texts for name in names):
                raise InputError(f"the groups have none of the names, such as {listed(names[:1])}")
            labels = [texts.get(name, "") for name in names]
            if lacking := [name for name in rows if name not in texts]:
                warn(f"no group is given for {listed(lacking)}")
        elif isinstance(groups, Iterable) and not isinstance(groups, str):
            labels = list(map(_text_of, groups))
            if len(labels) not in (len(rows), len(names)):
                raise InputError(f"{len(labels):,} groups were given for {len(rows):,} sequences")
            labels += [""] * (len(names) - len(labels))
        else:
            raise InputError(f"groups are a label for each sequence, not {type(groups).__name__}")
        largest = [group for group, _ in Counter(filter(None, labels)).most_common(len(_COLOURS))]
        in_order = sorted(
            largest,
            key=lambda group: (not group.isdecimal(), len(group) * group.isdecimal(), group),
        )
        return cls(labels, dict(zip(in_order, _COLOURS, strict=False)))

    def colours_at(self, positions: Integers) -> list[str]:
        labels = (self.labels[k] for k in positions.tolist())
        return [self.palette.get(one, _OF_THE_REST if one else _OF_NONE) for one in labels]

    @property
    def key(self) -> list[tuple[str, str]]:
        """Titles and their colours."""
        rest = len(set(self.labels) - {"", *self.palette})
        others = [(f"{rest:,} smaller group{'s' * (rest > 1)}", _OF_THE_REST)] if rest else []
        return [*self.palette.items(), *others]

    def draw_margin(self, axes: Any, side: str, gap: float, positions: Integers) -> None:
        from matplotlib.colors import to_rgba_array

        colours = to_rgba_array(self.colours_at(positions))
        strip = beside(axes, side, gap, MARGIN)
        cells = colours[:, np.newaxis] if side == "left" else colours[np.newaxis]
        strip.imshow(cells, aspect="auto", interpolation="nearest")
        strip.set_axis_off()

    def draw_key(self, axes: Any, gap: float) -> None:
        """So many inches to the right of the axes."""
        from matplotlib.legend import Legend
        from matplotlib.patches import Patch

        corner = 1 + gap / axes.figure.get_size_inches()[0], 1
        patches = [Patch(color=colour) for _, colour in self.key]
        key = Legend(
            axes,
            patches,
            ["x"] * len(patches),
            title="group",
            frameon=False,
            loc="upper left",
            bbox_to_anchor=corner,
            borderaxespad=0,
        )
        # Given at the start, a title with a leading underscore would be left out.
        for text, (title, _) in zip(key.get_texts(), self.key, strict=True):
            text.set_text(label(title))
        axes.add_artist(key).set_clip_on(False)
