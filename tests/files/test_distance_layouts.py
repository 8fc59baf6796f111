"""A matrix gives the same distances in each layout of other programs, at every small size."""

import io
import subprocess
from functools import partial
from itertools import combinations, product

import numpy as np
import pytest
from scipy.cluster.hierarchy import cophenet, linkage
from scipy.spatial.distance import squareform

from gpualign import InputError, InputWarning, Tree, read_distances
from tests.support import DATA, GLOBINS, program, with_warnings

NAMES = ["Pan", "Homo", "Mus_1", "Rattus", "Bos", "st6", "Gallus", "Danio"]


def of_relatives(count):
    """Distances along a tree, with a little noise."""
    rng = np.random.default_rng(count)
    heights = cophenet(linkage(np.cumsum(3.0 ** rng.permutation(count))[:, None], "single"))
    levels = np.unique(heights, return_inverse=True)[1]
    return squareform(
        0.01 + 0.2 * levels / max(1, levels.max()) + rng.random(len(levels)) / 500
    ).round(4)


def grid(values, names, mark=",", part="square", own=None, titles=True, pad=False, first=""):
    """`own` stands on the diagonal; for a triangle, False leaves that out."""
    lines = [first] * bool(first) + [mark.join(["", *names])] * titles
    for i, name in enumerate(names):
        cells = [
            f"{value:g}" if i != j or own is None else own for j, value in enumerate(values[i])
        ]
        if part == "lower":
            cells = cells[: i + (own is not False)] + [""] * pad * (len(names) - i)
        elif part == "upper":
            cells = [""] * i * pad + cells[i + (own is False) :]
        lines.append(mark.join([name, *cells]))
    return "\n".join(lines) + "\n"


def phylip(values, names, twice=False, **options):
    first = f"{len(names)} {len(names)}" if twice else str(len(names))
    return grid(values, names, "\t", titles=False, first=first, **options)


def listing(values, names, titles, order="abv", whole=False):
    pairs = product(range(len(names)), repeat=2) if whole else combinations(range(len(names)), 2)
    rows = (
        {"a": names[i], "b": names[j], "v": f"{values[i, j]:g}", "n": str(900 + i), "w": "note"}
        for i, j in pairs
    )
    lines = [titles.split()] * bool(titles) + [[row[key] for key in order] for row in rows]
    return "".join("\t".join(cells) + "\n" for cells in lines)


def nexus(values, names, settings, labels=True, **options):
    rows = grid(values, [f"'{name}'" * labels for name in names], " ", titles=False, **options)
    taxa = f"begin taxa; dimensions ntax={len(names)}; taxlabels {' '.join(names)}; end;"
    return f"#nexus\n{taxa}\nBegin Distances;[a note]\nFormat {settings};\nMatrix\n{rows};\nEnd;\n"


def emboss(values, names):
    lines = ["Distance Matrix", "-" * 15, "", "Uncorrected for Multiple Substitutions", ""]
    lines.append("".join(f"\t{k + 1:5d}" for k in range(len(names))))
    for i, name in enumerate(names):
        lines.append(
            "\t" * i + "".join(f"\t{one:6g}" for one in values[i, i:]) + f"\t\t{name} {i + 1}"
        )
    return "\n".join(lines) + "\n"


def mega_csv(values, names, caption=""):
    return grid(values, names, part="lower", own=False, titles=False, pad=True) + caption


OF_DISTANCES = {
    "empty diagonal": partial(grid, own=""),
    "nan diagonal": partial(grid, own="nan"),
    "PHYLIP, nan": partial(phylip, own="nan"),
    "PHYLIP, n n": partial(phylip, twice=True),
    "PHYLIP, n n, lower": partial(phylip, twice=True, part="lower", own=False),
    "PHYLIP, lower": partial(phylip, part="lower", own=False),
    "MEGA's CSV": mega_csv,
    "MEGA's CSV, captioned": partial(
        mega_csv, caption="\n\nTable. Estimates of the divergence of them\n"
    ),
    "EMBOSS": emboss,
    "Nexus": partial(nexus, settings="triangle=lower diagonal labels", part="lower"),
    "Nexus, both": partial(nexus, settings="triangle=both labels=left"),
    "Nexus, upper": partial(nexus, settings="TRIANGLE=UPPER NODIAGONAL", part="upper", own=False),
    "Nexus, no labels": partial(nexus, settings="triangle=both labels=no", labels=False),
    "list": partial(listing, titles="QUERY Target DISTANCE"),
    "list, value first": partial(listing, titles="Dist Sample1 Sample2", order="vab"),
    "list, extras": partial(listing, titles="kind n one other SNPs", order="wnabv"),
    "list, whole": partial(listing, titles="sequence_1 sequence_2 distance", whole=True),
}
OF_IDENTITIES = {
    "table": grid,
    "table, no titles": partial(grid, titles=False),
    "clustalo": phylip,
    "lower": partial(grid, part="lower"),
    "titled list": partial(listing, titles="alnlen Target fident Query", order="nbva"),
    "FastANI's list": partial(listing, titles="", order="abvnn", whole=True),
    "MMseqs2's hits": partial(listing, titles="", order="abv" + 9 * "n", whole=True),
}


def read(text, **options):
    (values, names), said = with_warnings(
        lambda: read_distances(io.StringIO(text), **options), InputWarning
    )
    order = [names.index(name) for name in NAMES[: len(names)]]
    return values[np.ix_(order, order)], " ".join(said)


@pytest.mark.parametrize("count", range(2, 9))
@pytest.mark.parametrize("layout", OF_DISTANCES)
def test_distances(layout, count):
    values, said = read(OF_DISTANCES[layout](of_relatives(count), NAMES[:count]))
    assert np.array_equal(values, of_relatives(count)) and not said


@pytest.mark.parametrize("count", range(2, 9))
@pytest.mark.parametrize("whole", [1, 100])
@pytest.mark.parametrize("layout", OF_IDENTITIES)
def test_identities(layout, whole, count):
    text = OF_IDENTITIES[layout](whole * (1 - of_relatives(count)), NAMES[:count])
    values, said = read(text)
    np.testing.assert_allclose(values, of_relatives(count), atol=1e-9)
    assert "identities" in said and "could also be" not in said
    named, said = read(text, values="identity")
    assert np.array_equal(named, values) and "identities" not in said


@pytest.mark.parametrize("count", range(4, 9))
@pytest.mark.parametrize(
    ("write", "whole"),
    [
        (partial(grid, own=""), 1),
        (partial(grid, own="NA"), 100),
        (partial(phylip, part="lower", own=False), 100),  # as FastANI's matrix is
        (partial(listing, titles="", order="abvnn"), 100),
    ],
)
def test_identities_without_a_diagonal(write, whole, count):
    text = write(whole * (1 - of_relatives(count)), NAMES[:count])
    values, said = read(text)
    np.testing.assert_allclose(values, of_relatives(count), atol=1e-9)
    assert "size and pattern" in said
    assert read(text, values="distance")[0].max() > 0.9 * whole


def test_remote_distances_stay_distances(rng):
    for count, _ in product(range(2, 9), range(20)):
        values = squareform(rng.normal(0.8, 0.03, count * (count - 1) // 2).round(3))
        assert np.array_equal(read(OF_DISTANCES["PHYLIP, lower"](values, NAMES[:count]))[0], values)


@pytest.mark.parametrize("count", range(2, 9))
@pytest.mark.parametrize("triangle", [np.tril, np.triu])
def test_one_triangle_of_zeros(triangle, count):
    values, said = read(grid(triangle(of_relatives(count)), NAMES[:count]))
    assert np.array_equal(values, of_relatives(count)) and "only zeros" in said


def test_identities_that_differ_by_order_are_averaged():
    values, said = read("Pan\tHomo\t98\t9\t9\nHomo\tPan\t97\t9\t9\nPan\tPan\t100\t9\t9\n")
    assert values[0, 1] == values[1, 0] == pytest.approx(0.025) and "the mean" in said


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("3\na\nb\t98.1\nc\tNA\t81.5\n", "line 4: 'NA' is not a number, so rows 3 and 1"),
        ("query,target,bitscore\na,b,50\n", "lists the bitscore of pairs"),
        ("query,target,identity\na,b,150\n", "identities, but has the value 150"),
        ("#nexus\nbegin distances; dimensions ntax=3; matrix a 0 b 1 0; end;", "fit its 3 taxa"),
        ("Distance Matrix\n------\n\t1\t2\n\t0.00\t1.00\t\ta 1\n", "cut short"),
    ],
)
def test_a_refusal_names_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize("path", sorted((DATA / "matrices").iterdir()), ids=lambda path: path.name)
def test_the_trees_of_other_programs_files(run, path):
    done = run("tree", path, "--method", "upgma")
    tree = Tree.from_newick(done.stdout)
    siblings = {"Pan": "Homo", "A1": "A2", "st1": "st2", "a": "b", "s1": "s2", "sp1": "sp2"}
    (one,) = set(siblings) & set(tree.names)
    assert len({tree.parents[tree.names.index(name)] for name in (one, siblings[one])}) == 1
    assert ("warning" in done.stderr) == ("identity" in path.name or "zero" in path.name)


def test_what_clustalo_and_distmat_really_write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    clustalo = [program("clustalo"), "-i", GLOBINS, "--full", "--force", "-o", "rows.afa"]
    subprocess.run(clustalo, check=True)
    clustalo[2:] = "rows.afa", "--full", "--force", "-o", "again.afa"
    subprocess.run([*clustalo, "--distmat-out=d.txt"], check=True)
    subprocess.run([*clustalo, "--distmat-out=i.txt", "--percent-id"], check=True)
    distmat = "-sequence rows.afa -protmethod 0 -outfile e.txt -auto"
    subprocess.run([program("distmat"), *distmat.split()], check=True)
    distances = read_distances("d.txt")
    identities, said = with_warnings(lambda: read_distances("i.txt"), InputWarning)
    np.testing.assert_allclose(identities.values, distances.values, atol=2e-6)
    of_emboss = read_distances("e.txt")
    assert said and of_emboss.names == distances.names
    assert np.corrcoef(of_emboss.values.ravel(), distances.values.ravel())[0, 1] > 0.99
