"""One web page that works offline, with the clustered matrix beside its tree. Bokeh draws it."""

import html
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gpualign._util.arrays import Floats, Integers
from gpualign._util.checks import import_extra
from gpualign._util.text.output import whole_file
from gpualign.errors import InputError, warn
from gpualign.plots.canvas import label
from gpualign.plots.groups import Groups
from gpualign.plots.heat_maps import colour_scale
from gpualign.plots.ordering import FAR_IS_HIGH, Order, orders, sampled
from gpualign.writers.results import Labels

MOST_SHOWN = 2000
_PIXELS = 620  # of the matrix, each way
_ROOM_FOR_NAMES = 170
_ABOVE = 8
_COLOURS, _SLIDER_STEPS = 1024, 1000
_CLUSTER_COLOUR = "#e6194b"


@dataclass(frozen=True, repr=False)
class Page:
    """A whole web page. A notebook shows it.

    Args:
        html: Its text.
    """

    html: str

    def save(self, path: str | PathLike[str]) -> None:
        """Write it to a file.

        Args:
            path: Such as "map.html".

        Raises:
            OSError: The file cannot be written.
        """
        with whole_file(path) as file:
            file.write(self.html.encode())

    def __str__(self) -> str:
        return self.html

    def _repr_html_(self) -> str:
        return f'<iframe srcdoc="{html.escape(self.html)}" width="100%" height="980"></iframe>'


def _joins(order: Order) -> Floats:
    """The height at which each leaf joins the next. Average linkage never joins lower later."""
    count = len(order.leaves)
    lasts = np.append(np.argsort(order.leaves), np.zeros(count - 1, int))
    joins = np.zeros(count - 1)
    for node, (one, other, height, _) in enumerate(order.merges.tolist(), count):
        ends = lasts[int(one)], lasts[int(other)]
        joins[min(ends)], lasts[node] = height, max(ends)
    return joins


def _text(markup: str, **options: Any) -> Any:
    from bokeh.models import Div

    return Div(text=markup, disable_math=True, **options)


def _panel(width: int, **ranges: Any) -> Any:
    """Panels with equal borders above and below keep their rows level."""
    from bokeh.plotting import figure

    panel = figure(
        frame_width=width, frame_height=_PIXELS, tools="", toolbar_location=None, **ranges
    )
    panel.update(min_border=2, min_border_top=_ABOVE, min_border_bottom=_ROOM_FOR_NAMES)
    panel.grid.visible = panel.axis.visible = False
    panel.outline_line_color = None
    return panel


def _tree_panel(order: Order, rows: Any) -> Any:
    forks = order.forks.astype(np.float32)
    top = 1.03 * float(forks[:, 1].max(initial=0) or 1)
    panel = _panel(150, x_range=(top, 0), y_range=rows)
    # NaN lifts the pen, so that one line draws it all.
    places, heights = np.pad(forks, ((0, 0), (0, 0), (0, 1)), constant_values=np.nan).swapaxes(0, 1)
    panel.line(heights.ravel(), places.ravel(), color="black", line_width=0.7)
    return panel


def _group_panel(groups: Groups, shown: Integers, rows: Any) -> Any:
    from bokeh.models import HoverTool

    panel = _panel(16, x_range=(0, 1), y_range=rows)
    cells = {
        "row": np.arange(len(shown)),
        "colour": groups.colours_at(shown),
        "group": [groups.labels[k] or "none" for k in shown.tolist()],
    }
    panel.hbar("row", 1, 1, color="colour", source=cells)
    panel.add_tools(HoverTool(tooltips=[("group", "@group")]))
    return panel


def _colour_mapper(values: Floats, labels: Labels, color_range: tuple[float, float] | None) -> Any:
    """The heat map's own scale, which need not be linear."""
    from bokeh.models import LinearColorMapper
    from matplotlib import colormaps

    scale = colour_scale(values, color_range)
    palette = colormaps["viridis_r" if labels.kind in FAR_IS_HIGH else "viridis"]
    low, high = float(scale.vmin), float(scale.vmax)
    colours = palette(scale(np.linspace(low, high, _COLOURS)), bytes=True)[:, :3].tolist()
    return LinearColorMapper(list(map(tuple, colours)), low=low, high=max(high, low + 1e-9))


def _matrix_panel(names: list[str], labels: Labels, mapper: Any, matrix: Any) -> Any:
    from bokeh import models

    count, title = len(names), "percent identity" if labels.kind == "identity" else labels.kind
    whole = {"bounds": (-0.5, count - 0.5), "min_interval": 1}
    panel = _panel(
        _PIXELS,
        x_range=models.Range1d(-0.5, count - 0.5, name="columns", **whole),
        y_range=models.Range1d(count - 0.5, -0.5, name="rows", **whole),
    )
    panel.update(name="matrix", min_border_right=_ROOM_FOR_NAMES + 110, toolbar_location="right")
    image = panel.image(
        "image",
        -0.5,
        -0.5,
        count,
        count,
        source=matrix,
        color_mapper=mapper,
    )
    short = {"names": [label(name) for name in names]}
    for side, turn in ("below", np.pi / 2), ("right", 0):
        axis = models.LinearAxis(
            ticker=models.FixedTicker(ticks=[]),
            formatter=models.CustomJSTickFormatter(args=short, code="return names[tick]"),
            major_label_orientation=turn,
            major_label_policy=models.AllLabels(),
            major_label_text_font_size="10px",
            axis_line_color=None,
            name=f"names {side}",
        )
        panel.add_layout(axis, side)
    bar = models.ColorBar(
        color_mapper=mapper, title=title, width=14, height=_PIXELS // 2, location="top"
    )
    panel.add_layout(bar, "right")
    name_at = models.CustomJSHover(args={"names": names}, code="return names[Math.round(value)]")
    # Single precision holds seven digits.
    decimals = labels.decimals if mapper.high < 10 else min(labels.decimals, 4)
    hover = models.HoverTool(
        renderers=[image],
        tooltips=[("row", "$y{name}"), ("column", "$x{name}"), (title, f"@image{{%.{decimals}f}}")],
        formatters={"$x": name_at, "$y": name_at, "@image": "printf"},
    )
    zoom = models.WheelZoomTool(maintain_focus=False, zoom_on_axis=False)
    panel.add_tools(
        models.PanTool(), zoom, models.BoxZoomTool(match_aspect=True), models.ResetTool(), hover
    )
    panel.toolbar.update(active_scroll=zoom, logo=None)
    return panel


def _threshold(joins: Floats, labels: Labels) -> Any:
    """In the matrix's own units, where the tree's heights give those."""
    from bokeh.models import Slider

    highest = float(joins.max(initial=0)) or 1
    step = 10 ** np.floor(np.log10(highest / _SLIDER_STEPS))
    step = float(step if labels.decimals else max(step, 1))
    end = float(np.ceil(highest / step) * step)
    value = round(end / 2 / step) * step
    title = "cut the tree at " + (labels.kind if labels.kind in FAR_IS_HIGH else "a height of")
    ends = {"start": 0, "end": end, "value": value}
    if labels.kind == "identity":
        title, ends = (
            "cut the tree at percent identity",
            {"start": 100 - end, "end": 100, "value": 100 - value},
        )
    digits = "0" * max(0, round(-np.log10(step)))
    return Slider(
        title=title,
        step=step,
        format=f"0[.]{digits}" if digits else "0",
        width=380,
        name="threshold",
        **ends,
    )


def _heading(labels: Labels, step: int, groups: Groups | None) -> str:
    lines = [
        f"<b style='font-size: 150%'>{len(labels.rows):,} sequences, each against each</b>",
        html.escape(labels.description or f"{labels.kind}; the scoring is not recorded"),
        "<i>Scroll to zoom, and drag to move. Names appear once they fit.</i>",
    ]
    if step > 1:
        lines.append(f"<b>This is a sample: one sequence in {step} is shown and clustered.</b>")
    if groups:
        key = (
            f"<span style='color: {colour}'>&#9632;</span>&nbsp;{html.escape(label(title))}"
            for title, colour in groups.key
        )
        lines.append(f"groups: {' &ensp; '.join(key)}")
    return "<br>".join(lines)


def page_of(
    matrix: Any, labels: Labels, groups: Groups | None, color_range: tuple[float, float] | None
) -> Page:
    import_extra("bokeh", "plot")
    from bokeh import embed, layouts, models, resources
    from bokeh.document import Document

    if not labels.symmetric:
        raise InputError("the page needs a symmetric matrix of one set; draw this one as .png")
    values, (step, _) = sampled(matrix, MOST_SHOWN)
    if step > 1:
        warn(f"the page holds at most {MOST_SHOWN:,} sequences, so it shows one in {step}")
    order = orders(values, labels)[0]
    values, shown = values[np.ix_(order.leaves, order.leaves)], step * order.leaves
    names, joins = [labels.rows[k] for k in shown.tolist()], _joins(order)

    image = models.ColumnDataSource({"image": []})
    clusters = models.ColumnDataSource({"start": [], "stop": []}, name="clusters")
    panel = _matrix_panel(names, labels, _colour_mapper(values, labels, color_range), image)
    panel.quad(
        "start",
        "stop",
        "start",
        "stop",
        source=clusters,
        fill_color=None,
        line_color=_CLUSTER_COLOUR,
        line_width=1.5,
    )
    marks = [
        models.Span(dimension=along, visible=False, line_color="white", line_dash="dashed")
        for along in ("width", "height")
    ]
    tree, cut = (
        _tree_panel(order, panel.y_range),
        models.Span(dimension="height", line_color=_CLUSTER_COLOUR),
    )
    panel.center.extend(marks)
    tree.add_layout(cut)
    search = models.AutocompleteInput(
        title="find a sequence",
        completions=names,
        search_strategy="includes",
        case_sensitive=False,
        min_characters=1,
        max_completions=12,
        width=260,
        name="search",
    )
    threshold, tally = _threshold(joins, labels), _text("", name="tally", align="end")
    is_identity = labels.kind == "identity"
    given = {
        "names": names,
        "triangle": values[np.tril_indices(len(values))].astype(np.float32),
        "joins": joins.astype(np.float32),
        "top_value": 100 * is_identity,
        "direction": -1 if is_identity else 1,
        "pixels": _PIXELS,
        "matrix": image,
        "clusters": clusters,
        "ranges": [panel.x_range, panel.y_range],
        "tickers": [
            panel.select_one({"name": f"names {side}"}).ticker for side in ("below", "right")
        ],
        "marks": marks,
        "cut": cut,
        "threshold": threshold,
        "tally": tally,
        "search": search,
    }
    beside = [tree, _group_panel(groups, shown, panel.y_range)] if groups else [tree]
    document = Document()
    document.add_root(
        layouts.column(
            _text(_heading(labels, step, groups), width=1100),
            layouts.row(search, threshold, tally),
            layouts.row(*beside, panel),
            margin=12,
        )
    )
    script = Path(__file__).with_suffix(".js").read_text()
    document.js_on_event("document_ready", models.CustomJS(args=given, code=script))
    return Page(
        embed.file_html(document, resources.INLINE, f"gpualign: {len(labels.rows):,} sequences")
    )
