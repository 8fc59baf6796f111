"""The page of a matrix, used in Chromium as a reader would use it, with no network."""

import re

import numpy as np
import pytest
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist, squareform

from gpualign import InputError, InputWarning, plots, read_distances
from gpualign.plots import web_page
from tests.support import GLOBINS, peer, program

pytestmark = pytest.mark.slow
ODD_NAMES = ["</script><script>alert(1)</script>", "<b>bold</b> &amp;", "$$x^2$$ @image", "é\"\\'"]
MODEL = "Bokeh.documents[0].get_model_by_name"


@pytest.fixture(scope="module")
def browser():
    with peer("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"))


class Reader:
    def __init__(self, browser, path):
        self.page = page = browser.new_page(viewport={"width": 1200, "height": 1000}, offline=True)
        self.mishaps = []
        for event in "pageerror", "dialog":
            page.on(event, lambda what: self.mishaps.append(what))
        page.on("request", lambda one: one.url.startswith("http") and self.mishaps.append(one.url))
        page.goto(path.as_uri())
        self.tally = page.get_by_text("by average linkage")
        self.tally.wait_for()

    def shown(self, name):
        return self.page.evaluate(f"[{MODEL}('{name}').min, {MODEL}('{name}').max]")

    def names_beside(self):
        return self.page.evaluate(
            f"{MODEL}('names right').formatter.doFormat({MODEL}('names right').ticker.ticks, {{}})"
        )

    def point_at(self, row, column):
        x, y = self.page.evaluate(
            f"""() => {{
                const view = Bokeh.index.find_one({MODEL}('matrix')), {{frame}} = view;
                const {{x, y}} = view.el.getBoundingClientRect();
                return [x + frame.x_scale.compute({column}), y + frame.y_scale.compute({row})];
            }}"""
        )
        self.page.mouse.move(x - 1, y - 1)
        self.page.mouse.move(x, y)
        self.page.wait_for_timeout(200)
        return x, y

    def hover(self, row, column):
        self.point_at(row, column)
        return self.page.locator(".bk-tooltip-row-value").all_inner_texts()

    def find(self, text):
        box = self.page.locator("input[type=text]")
        box.fill("")
        box.press_sequentially(text)
        box.press("Enter")
        self.page.wait_for_timeout(200)


@pytest.fixture
def matrix(rng):
    points = rng.random((6, 3)).repeat(20, axis=0) + rng.random((120, 3)) / 6
    names = [*ODD_NAMES, *(f"gene{k:03}" for k in range(4, 120))]
    return squareform(pdist(points)).round(6) / 2, names


def test_a_reader_zooms_pans_hovers_and_finds(browser, tmp_path, matrix):
    values, names = matrix
    groups = [names[k // 20] for k in range(120)]
    plots.explorer(values, names, groups=groups, description="<i>x</i>").save(tmp_path / "map.html")
    reader, order = Reader(browser, tmp_path / "map.html"), plots.heat_map_order(values).tolist()
    page = reader.page
    assert page.get_by_text("<i>x</i>").count() and page.get_by_text(ODD_NAMES[1]).count()
    assert reader.names_beside() == []
    for row, column in (3, 100), (119, 0):
        one, other = order[row], order[column]
        *both, value = reader.hover(row, column)
        assert both == [names[one], names[other]]
        assert float(value) == pytest.approx(values[one, other], abs=1e-6)

    x, y = reader.point_at(60, 60)
    while np.ptp(reader.shown("rows")) > 40:
        page.mouse.wheel(0, -300)
        page.wait_for_timeout(100)
    first = int(np.ceil(reader.shown("rows")[0]))
    assert reader.names_beside()[:5] == [names[k] for k in order[first : first + 5]]
    page.mouse.down()
    page.mouse.move(x, y - 200, steps=4)
    page.mouse.up()
    assert reader.shown("rows")[0] > first + 3

    for typed, k in ("ENE077", 77), ("alert", 0), ("bold", 1), ("x^2", 2):
        reader.find(typed)
        assert names[k] in reader.names_beside()
        assert reader.hover(order.index(k), order.index(k)) == [names[k], names[k], "0.000000"]
    assert not reader.mishaps


@pytest.mark.parametrize("kind", ["distance", "identity"])
def test_the_threshold_gives_scipy_s_clusters(browser, tmp_path, matrix, kind):
    values, names = matrix
    shown = values if kind == "distance" else 100 * (1 - values)
    plots.explorer(shown, names, kind=kind).save(tmp_path / "map.html")
    reader, counts = Reader(browser, tmp_path / "map.html"), set()
    track = reader.page.locator(".noUi-base, .bk-track").first.bounding_box()
    for share in 0.05, 0.12, 0.6, 0.9, 0.96:
        reader.page.mouse.click(
            track["x"] + share * track["width"], track["y"] + track["height"] / 2
        )
        reader.page.wait_for_timeout(400)
        value = reader.page.evaluate(f"{MODEL}('threshold').value")
        height = value if kind == "distance" else 1 - value / 100
        sizes = np.bincount(fcluster(linkage(squareform(values), "average"), height, "distance"))[
            1:
        ]
        said = re.findall(r"\d+", reader.tally.inner_text())
        assert list(map(int, said)) == [len(sizes), sizes.max(), (sizes == 1).sum()]
        boxes = reader.page.evaluate(f"{MODEL}('clusters').data")
        assert sorted(np.subtract(boxes["stop"], boxes["start"])) == sorted(sizes[sizes > 1])
        counts.add(len(sizes))
    assert len(counts) >= 3 and not reader.mishaps


def test_the_command_s_page_states_its_scoring(browser, run, tmp_path):
    run("distances", GLOBINS, "--identity", "-o", "map.html", "-o", "d.zarr")
    run("convert", "d.zarr", "-o", "stored.html")
    for name in "map.html", "stored.html":
        reader = Reader(browser, tmp_path / name)
        words = "protein, global, BLOSUM62, gaps 11/1; identities over the shorter length"
        assert reader.page.get_by_text(words).count()
        one, other = map(reader.names_beside().index, ("HBB_HUMAN", "HBB_HORSE"))
        assert reader.hover(one, other) == ["HBB_HUMAN", "HBB_HORSE", "83.5616"]
    assert (
        "symmetric"
        in run("distances", GLOBINS, "--mode", "glocal", "-o", "x.html", status=2).stderr
    )
    assert read_distances("d.zarr").values[0, 1] == pytest.approx(1 - 0.835616, abs=1e-6)


def test_the_largest_page_is_small_enough_and_a_larger_set_is_sampled(browser, tmp_path, rng):
    values = squareform(pdist(rng.random((web_page.MOST_SHOWN + 1, 4))))
    assert len(plots.explorer(values[1:, 1:]).html.encode()) < 15e6
    with pytest.warns(InputWarning, match="one in 2"):
        plots.explorer(values).save(tmp_path / "map.html")
    assert Reader(browser, tmp_path / "map.html").page.get_by_text("This is a sample").count()
    with pytest.raises(InputError, match="symmetric"):
        plots.explorer(values[:3, :4])
