"""What is settled before any merge: the strands, and the guide tree of which to align first."""

from dataclasses import replace

import numpy as np

from gpualign._util.arrays import Floats, Integers
from gpualign._util.machine import require_memory
from gpualign._util.text.names import listed
from gpualign.engine import Job, starts_over
from gpualign.errors import InputError
from gpualign.measures.measure import Measure, Threshold
from gpualign.measures.tables import PairwiseTable
from gpualign.residues.strands import strands_by_kmers
from gpualign.scheme import standard_scheme
from gpualign.trees.newick import plain_names
from gpualign.trees.tree import Tree, children_of, tree_of_joins

_MOST_LINKED_IN_PYTHON = 16  # they take a millisecond, and compiling takes a second
# Up to here the local scores take a fraction of a second, and guide better than rough distances.
_MOST_SCORED_CELLS = 2 * 10**9
_MOST_SCORED_SEQUENCES = 2000
_BYTES_PER_PAIR = 16  # the scores and the distances


def affords_scores(job: Job) -> bool:
    lengths = job.comparison.queries.lengths
    cells = int(lengths.sum()) ** 2 // 2
    return cells <= _MOST_SCORED_CELLS and len(lengths) <= _MOST_SCORED_SEQUENCES


def with_standard_scheme(job: Job) -> Job:
    """For all pairs' scores, even with the user's matrix, whose gap costs are unknown."""
    scheme = standard_scheme(job.comparison.scheme.alphabet, "local")
    return replace(job, comparison=replace(job.comparison, scheme=scheme))


def require_room_for_distances(count: int) -> None:
    require_memory(
        _BYTES_PER_PAIR * count**2,
        f"the matrix of distances between {count:,} sequences",
        "the alignment itself needs none",
    )


def score_distances(job: Job) -> Floats:
    """1 minus each local score over the lesser of the two sequences' own."""
    require_room_for_distances(len(job.comparison.queries))
    scores = PairwiseTable(with_standard_scheme(job), Measure("scores")).matrix()
    own = scores.diagonal().clip(1e-9)
    distances = np.empty(scores.shape)
    for k, row in enumerate(scores):
        distances[k] = (1 - row / np.minimum(own[k], own)).clip(0, 1)
    np.fill_diagonal(distances, 0)
    return distances


@starts_over
def computed_tree(job: Job) -> tuple[Tree, Floats | None]:
    """With the scores' distances, if it took those."""
    from gpualign.msa.kernels.linkage import link  # these start Numba
    from gpualign.msa.rough_tree import minimum_spanning_tree

    if not affords_scores(job):
        return minimum_spanning_tree(with_standard_scheme(job)), None
    distances = score_distances(job)
    names = job.comparison.queries.names
    join = link.py_func if len(names) <= _MOST_LINKED_IN_PYTHON else link
    return tree_of_joins(names, *join(distances.astype(np.float32))), distances


def in_input_order(tree: Tree, names: list[str]) -> Tree:
    """A user's tree with its leaves numbered as the sequences are, and rooted if it was not."""
    if not isinstance(tree, Tree):
        raise InputError("the guide tree must be a Tree; see Tree.from_newick")
    own, leaves = names, tree.names
    if set(own) != set(leaves):  # Newick may have _ for a blank, or for punctuation
        own, leaves = plain_names(own), [plain_names([name])[0] for name in leaves]
    places = {name: k for k, name in enumerate(own)}
    if absent := sorted(set(places) - set(leaves), key=places.__getitem__):
        raise InputError(f"the guide tree lacks {listed(absent)}")
    if strangers := [name for name in leaves if name not in places]:
        raise InputError(f"the guide tree has {listed(strangers)}, which the input lacks")
    if not len(leaves) == len(places) == len(names):
        raise InputError("the guide tree and the input must name each sequence exactly once")
    order = np.append(
        np.argsort([places[name] for name in leaves]), np.arange(len(names), len(tree.parents))
    )
    ordered = Tree(names, tree.parents[order], tree.lengths[order].clip(0))
    return ordered.midpoint_rooted() if len(children_of(ordered.parents)[-1]) > 2 else ordered


def _strands_by_scores(job: Job, fixed: int) -> Integers:
    """Each follows the best-scoring one that is already placed."""
    count = len(job.comparison.queries)
    pairs = PairwiseTable(
        with_standard_scheme(job).with_options(progress=None), Measure("scores")
    ).sparse(Threshold())
    scores = np.zeros((count, count))
    turns = np.ones((count, count), np.int8)
    for table, values in ((scores, pairs.values), (turns, pairs.strands)):
        table[pairs.queries, pairs.targets] = table[pairs.targets, pairs.queries] = values

    strands = np.zeros(count, np.int64)
    strands[:fixed] = 1
    best = scores[:fixed].max(axis=0)
    leaders = scores[:fixed].argmax(axis=0)
    for _ in range(count - fixed):
        placed = int(np.where(strands == 0, best, -np.inf).argmax())
        strands[placed] = strands[leaders[placed]] * turns[leaders[placed], placed]
        leaders[scores[placed] > best] = placed
        best = np.maximum(best, scores[placed])
    return strands


@starts_over
def common_strands(job: Job, fixed: int) -> Integers:
    """1 or -1 for each sequence, to put it on the strand of the first `fixed`, which stay."""
    if affords_scores(job):
        return _strands_by_scores(job, fixed)
    return strands_by_kmers(job.comparison.queries, fixed)
