import io
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.text import Text

from gpualign import (
    Aligner,
    InputError,
    MultipleAlignment,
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
