"""Groups in pictures, the order of a heat map's rows, and principal coordinates."""

import io
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_hex

import gpualign
from gpualign import Aligner, InputError, InputWarning, plots
from gpualign.readers.group_files import read_groups
from tests.support import GLOBINS, peer

KINDS = ["beta", "beta", "alpha", "alpha", "_other", None, "_other"]


def colours_by_title(axes):
    (key,) = (one for one in axes.artists if hasattr(one, "legend_handles"))
    titles = [text.get_text() for text in key.get_texts()]
    return dict(
        zip(titles, (to_hex(one.get_facecolor()) for one in key.legend_handles), strict=True)
    )


@pytest.mark.parametrize("draw", [plots.heat_map, plots.identity_triangle])
def test_each_row_s_margin_has_its_group_s_colour(globins, draw):
    distances = Aligner().distances(globins)
    order = plots.heat_map_order(distances)
    as_series = peer("pandas").Series(KINDS, globins.names)[::-1]
    for groups in KINDS, dict(zip(globins.names, KINDS, strict=True)), as_series:
        axes = draw(distances, globins, groups=groups).axes[0]
        assert [one.get_text() for one in axes.get_yticklabels()] == globins[order].names
        margin = next(one.images[0].get_array() for one in axes.child_axes if one.images)
        key = colours_by_title(axes) | {None: "#ffffff"}
        assert [to_hex(colour) for colour in margin[:, 0]] == [key[KINDS[k]] for k in order]
        assert len(set(key.values())) == 4


def test_leaves_are_coloured_and_small_groups_share_a_grey(rng):
    tree = gpualign.upgma(rng.random(40 * 39 // 2))
    axes = plots.tree(tree, groups=[min(k, 25) for k in range(40)]).axes[0]
    key, leaves = colours_by_title(axes), axes.collections[-1].get_facecolors()
    assert {to_hex(colour) for colour in leaves[25:]} == {key["25"]}
    assert to_hex(leaves[20]) == key["14 smaller groups"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning:skbio")
def test_principal_coordinates_are_scikit_bio_s(proteins):
    some = proteins[:30]
    distances = Aligner().distances(some, denominator="longest")
    expected = peer("skbio.stats.ordination").pcoa(
        gpualign.to_skbio(distances, some), warn_neg_eigval=False
    )
    for matrix, kind in (distances, "distance"), (100 * (1 - distances), "identity"):
        axes = plots.pcoa(matrix, some, kind=kind, groups=[k % 3 for k in range(30)]).axes[0]
        points = np.array(axes.collections[0].get_offsets())
        np.testing.assert_allclose(np.abs(points), np.abs(expected.samples.iloc[:, :2]), atol=1e-9)
        shares = re.findall(r"([\d.]+) %", axes.get_xlabel() + axes.get_ylabel())
        assert shares == [f"{100 * share:.1f}" for share in expected.proportion_explained.iloc[:2]]
    with pytest.raises(InputError, match="not scores"):
        plots.pcoa(distances, kind="score")


def test_groups_that_do_not_fit_are_told():
    distances = 1 - np.eye(3)
    with pytest.raises(InputError, match="2 groups were given for 3"):
        plots.heat_map(distances, groups=["a", "b"])
    with pytest.raises(InputError, match="none of the names"):
        plots.heat_map(distances, groups={"x": 1})
    with pytest.warns(InputWarning, match="no group is given for 'seq3'"):
        plots.heat_map(distances, groups={"seq1": 1, "seq2": 1})


@pytest.mark.parametrize(
    "text",
    [
        "a\tx\nb\ty\nstranger\tz\n",
        "name,cluster,representative,identity\na,x,a,100\nb,y,a,90\n",
        "Group;year;ID\nx;2020;a\ny;2021;b\n",
        '"","id","host"\n"1","a","x"\n"2","b","y"\n',
        "# made by hand\nsample country\na x\nb y\na x\n",
    ],
)
def test_tables_of_groups(text):
    assert read_groups(io.StringIO(text), ["a", "b"]) == {"a": "x", "b": "y"}


def test_the_command_colours_by_what_cluster_wrote_and_saves_the_order(run, globins):
    run("cluster", GLOBINS, "--min-identity", 80, "-o", "clusters.tsv")
    run(
        "distances", GLOBINS, "--groups", "clusters.tsv", "-o", "d.png", "--save-order", "order.txt"
    )
    run("tree", GLOBINS, "--groups", "clusters.tsv", "-o", "tree.png")
    distances, clusters = Aligner().distances(globins), Aligner().clusters(globins, 80)
    tree = gpualign.neighbor_joining(distances, globins)
    for name, figure in (
        ("d.png", plots.heat_map(distances, globins, groups=clusters)),
        ("tree.png", plots.tree(tree, groups=clusters.labels)),
    ):
        figure.savefig("python.png", dpi=150)
        assert Path(name).read_bytes() == Path("python.png").read_bytes()
    assert Path("order.txt").read_text().split() == globins[plots.heat_map_order(distances)].names
    Path("twice.tsv").write_text("HBB_HUMAN\t1\nHBB_HUMAN\t2\n")
    assert (
        "after '1'" in run("tree", GLOBINS, "--groups", "twice.tsv", "-o", "t.png", status=2).stderr
    )
