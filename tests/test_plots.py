import io
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.text import Text
from matplotlib.transforms import Bbox
from scipy.spatial.distance import pdist

from gpualign import (
    Aligner,
    InputError,
    MultipleAlignment,
    Tree,
    multiple_align,
    neighbor_joining,
    plots,
    to_pandas,
    upgma,
)
from tests.support import GLOBINS


@pytest.fixture(scope="module")
def distances(globins):
    return Aligner().distances(globins)


def texts_of(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def test_every_figure_holds_its_labels_when_saved_as_it_is(globins, distances):
    names = [f"$x^{k}$ " + "long name " * 3 for k in range(7)]
    for figure in (
        plots.heat_map(distances, names),
        plots.heat_map(to_pandas(distances[:2], names[:2], names)),
        plots.identity_triangle(100 * (1 - distances), names, kind="identity"),
        plots.identity_histogram(distances),
        plots.tree(upgma(distances, names)),
        plots.dot_plot(Aligner().align(globins[0], globins[2])),
        plots.alignment(MultipleAlignment(["MK-L", "MRVL"], names[:2])),
        plots.substitution_matrix("PAM250"),
    ):
        assert isinstance(figure, Figure)
        figure.savefig(png := io.BytesIO(), dpi=40)
        png.seek(0)
        pixels = imread(png)
        assert pixels.min() < 0.5 and pixels[[0, -1]].min() == pixels[:, [0, -1]].min() == 1


def test_the_heat_map_has_a_dendrogram_and_clips_no_close_pair(rng):
    values = rng.uniform(0.4, 0.45, (300, 300))
    values += values.T
    np.fill_diagonal(values, 0)
    values[3, 200] = values[200, 3] = 0.05
    (axes,) = plots.heat_map(values).axes
    assert axes.images[0].get_clim() == (0, values.max())
    forks = np.array(axes.child_axes[0].collections[0].get_segments())
    assert len(forks) == 299
    rows = forks[forks[:, 1, 0].argmin(), 1:3, 1].astype(int)
    assert axes.images[0].get_array()[rows[0], rows[1]] == 0.05


def test_the_triangle_and_the_histogram_show_each_pair_once(distances):
    percent = np.sort(100 * (1 - distances[np.triu_indices(7, 1)]))
    shown = plots.identity_triangle(distances).axes[0].images[0].get_array().compressed()
    np.testing.assert_allclose(np.sort(shown), [*percent, *[100] * 7])
    counts, edges, _ = plots.identity_histogram(distances).axes[0].patches[0].get_data()
    assert counts.tolist() == np.histogram(percent, edges)[0].tolist() and counts.sum() == 21
    alike = plots.identity_histogram(np.array([0, 0, 1e-4])).axes[0].patches[0].get_data()
    assert (alike.edges[0], alike.edges[-1], alike.values[-1]) == (99.99, 100, 2)
    for wrong in ({"matrix": 3 * distances}, {"matrix": distances, "kind": "score"}):
        with pytest.raises(InputError, match="identit"):
            plots.identity_histogram(**wrong)


def test_what_the_pictures_say(globins, distances):
    assert not any("root" in text for text in texts_of(plots.tree(neighbor_joining(distances))))
    assert "distance from the root" in texts_of(plots.tree(upgma(distances)))
    assert "score 645, 84 % identical" in texts_of(plots.dot_plot(Aligner().align(*globins[:2])))
    figure = plots.alignment(["MKWL", "MRW-", "MKA-", "MKW-"])
    assert {"conservation", "K R (positive)", "*", ":"} <= set(texts_of(figure))
    assert [bar.get_height() / -2 for bar in figure.axes[0].patches] == [1, 0.75, 0.75, 0.25]
    assert "conservation" in texts_of(plots.alignment(["ACGT" * 30] * 100))


def test_the_commands_choose_the_picture_and_its_resolution(run):
    run("distances", GLOBINS, "-o", "d.zarr", "-o", "h.svg", "--picture", "histogram")
    assert "pairs, of 21" in Path("h.svg").read_text()
    for dpi in (50, 100):
        run("convert", "d.zarr", "-o", f"{dpi}.png", "--picture", "triangle", "--dpi", dpi)
    assert imread("100.png").shape[0] == pytest.approx(2 * imread("50.png").shape[0], abs=2)
    for options, cause in [
        (["--picture", "triangle"], "needs a file"),
        (["--picture", "pie", "-o", "x.png"], "choose from"),
        (["--picture", "triangle", "-o", "x.png", "--correction", "kimura"], "corrected"),
        (["--picture", "triangle", "-o", "x.png", GLOBINS], "not symmetric"),
    ]:
        assert cause in run("distances", GLOBINS, *options, status=2).stderr


def test_the_triangle_has_a_tree_and_a_colour_for_each_band():
    distances = np.array([0.09, 0.0901, 0.25, 0.2501, 0.3, 0.01])
    (axes,) = plots.identity_triangle(distances, cutoffs=(91, 75)).axes
    assert len(axes.child_axes[0].collections[0].get_segments()) == 3
    image, key = axes.images[0], axes.get_legend()
    colours = {
        text.get_text(): patch.get_facecolor()
        for text, patch in zip(key.get_texts(), key.get_patches(), strict=True)
    }
    assert len(set(colours.values())) == 3
    bands = {100: "91 % or more", 91: "91 % or more", 90.99: "75 to under 91 %"}
    bands |= {75: "75 to under 91 %", 74.99: "under 75 %"}
    for percent, title in bands.items():
        assert percent in image.get_array() and image.to_rgba(percent) == colours[title]
    assert 100 * (1 - 0.34) < 66
    assert (
        66 in plots.identity_triangle(np.array([0.34]), cutoffs=[66]).axes[0].images[0].get_array()
    )


def test_the_commands_draw_what_python_draws(run, globins, distances):
    aligned = multiple_align(globins)
    for words, figure in {
        "distances --picture triangle --cutoffs 80,40": plots.identity_triangle(
            distances, globins, cutoffs=(40, 80)
        ),
        "distances --picture triangle --color-range 30 90": (
            triangle := plots.identity_triangle(distances, globins, color_range=(30, 90))
        ),
        "distances --picture histogram --cutoffs 40": (
            histogram := plots.identity_histogram(distances, cutoffs=[40])
        ),
        "distances --color-range 0 0.5": (
            heat := plots.heat_map(distances, globins, color_range=(0, 0.5))
        ),
        "msa --picture-columns 65 90": plots.alignment(aligned, columns=(65, 90)),
    }.items():
        run(*words.split(), GLOBINS, "-o", "command.png")
        figure.savefig("python.png", dpi=150)
        np.testing.assert_array_equal(imread("command.png"), imread("python.png"))
    assert triangle.axes[0].images[0].get_clim() == (30, 90)
    assert heat.axes[0].images[0].get_clim() == (0, 0.5)
    assert [line.get_xdata()[0] for line in histogram.axes[0].lines] == [40]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("distances --picture triangle --cutoffs 0.91 -o a.png", "for 0.91 type 91"),
        ("distances --picture triangle --cutoffs species -o a.png", "numbers and commas"),
        ("distances --cutoffs 91 -o a.png", "give --picture"),
        (
            "distances --picture triangle --cutoffs 91 --color-range 1 9 -o a.png",
            "without cut-offs",
        ),
        ("distances --color-range 9 1 -o a.png", "must rise"),
        ("distances --color-range 0 1", "needs a file to draw in"),
        ("msa --picture-columns 9 1 -o a.png", "last column"),
        ("msa --picture-columns 0 9 -o a.png", "first column"),
        ("msa --picture-columns 900 999 -o a.png", "no column 900"),
        ("msa --picture-columns 1 9", "needs a file to draw in"),
    ],
)
def test_a_picture_that_cannot_be_is_refused(run, words, message):
    assert message in run(*words.split(), GLOBINS, status=2).stderr


@pytest.mark.parametrize("rows", [2, 400])
def test_a_range_of_columns_keeps_its_numbers(rows):
    alignment = ["A" * 14 + "C" * 22 + "G" * 9] * rows
    (axes,) = plots.alignment(alignment, columns=(15, 36)).axes
    texts = [(text.get_text(), text.get_position()[0]) for text in axes.texts]
    if rows == 2:
        assert [one for one in texts if one[0].isdecimal()] == [("20", 5), ("30", 15)]
        assert sorted(text for text, _ in texts if not text.isdecimal()) == [*"*" * 22, *"C" * 44]
    else:
        assert axes.get_xlim() == (14.5, 36.5)
        assert len(np.unique(axes.images[0].get_array().reshape(-1, 3), axis=0)) == 1


@pytest.mark.parametrize("leaves", [6, 40, 120])
def test_no_line_or_name_runs_through_a_support_value(rng, leaves):
    points = rng.random((leaves, 3)) ** 6  # many branches are very short
    plain = neighbor_joining(pdist(points)).midpoint_rooted()
    support = np.full(len(plain.parents), np.nan)
    support[leaves:-1] = 100
    (axes,) = plots.tree(Tree(plain.names, plain.parents, plain.lengths, support=support)).axes
    boxes = [text.get_window_extent() for text in axes.texts]
    lines = [
        Bbox(np.sort(axes.transData.transform(ends), axis=0))
        for lines in axes.collections
        for ends in lines.get_segments()
    ]
    assert len(boxes) == 2 * leaves - 2
    for box in boxes[leaves:]:
        assert not box.padded(-0.1 * box.height).count_overlaps(lines + boxes[:leaves])
