"""The options of a matrix's pictures."""

from typing import Annotated, Any

from typer import Option

from gpualign.cli.options import numbers_in
from gpualign.cli.outputs import Output, as_text, planned
from gpualign.errors import InputError
from gpualign.measures.measure import Measure
from gpualign.plots.pair_pictures import PairPicture
from gpualign.writers.formats import DRAWN_FORMATS


def _of_pictures(description: str, metavar: str) -> Any:
    return Option(help=description, metavar=metavar, rich_help_panel="Pictures")


Picture = Annotated[
    str | None, _of_pictures("heat-map (default), triangle, histogram or pcoa.", "KIND")
]
PictureOfScores = Annotated[str | None, _of_pictures("heat-map (default) or histogram.", "KIND")]
Cutoffs = Annotated[
    str | None,
    _of_pictures(
        "Percentages that band the triangle's colours, or mark the histogram; such as 91,75 for "
        "species and genus.",
        "LIST",
    ),
]
ColorRange = Annotated[
    tuple[float, float] | None,
    _of_pictures("The values at the two ends of the colour scale.", "LOW HIGH"),
]
GroupsFile = Annotated[
    str | None,
    _of_pictures("Colour by this table of names and labels, such as cluster writes.", "FILE"),
]
SaveOrder = Annotated[
    str | None, _of_pictures("Write the names here, in the order of the heat map's rows.", "FILE")
]


def with_picture(
    outputs: list[Output],
    measure: Measure,
    picture: str | None,
    groups: str | None,
    save_order: str | None,
    cutoffs: str | None = None,
    color_range: tuple[float, float] | None = None,
) -> list[Output]:
    if save_order is not None:
        outputs = [*planned([as_text(save_order)._replace(format="order")]), *outputs]
    given = {"--picture": picture, "--cutoffs": cutoffs, "--color-range": color_range}
    flags = [flag for flag, value in (given | {"--groups": groups}).items() if value is not None]
    if not flags:
        return outputs
    percentages = [] if cutoffs is None else numbers_in("--cutoffs", cutoffs, "91,75")
    chosen = PairPicture("heat-map" if picture is None else picture, percentages, color_range)
    drawn = {output.format for output in outputs} & set(DRAWN_FORMATS)
    if not drawn:
        raise InputError(f"{flags[0]} needs a file to draw in, such as -o picture.png")
    if drawn == {"html"} and chosen.name != "heat-map":
        raise InputError(f"the page shows the heat map; draw the {chosen.name} as .png or .pdf")
    if groups is not None and chosen.name == "histogram" and "html" not in drawn:
        raise InputError("a histogram shows no groups")
    chosen.require_fitting(measure)
    return [output._replace(picture=chosen, groups=groups) for output in outputs]
