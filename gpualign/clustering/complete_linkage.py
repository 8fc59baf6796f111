"""Complete linkage from the close pairs alone, with no matrix."""

import numpy as np

from gpualign._util.arrays import Integers
from gpualign.pairs import Pairs


def complete_linkage(count: int, pairs: Pairs) -> Integers:
    """A label for each of `count` sequences. `pairs` has each close pair once, the nearest first.

    The farthest pair of two clusters is the last of theirs to come. So they merge when the pairs
    seen between them are as many as the product of their sizes.
    """
    labels = list(range(count))
    members = [[k] for k in range(count)]
    seen: list[dict[int, int]] = [{} for _ in range(count)]
    for query, target in zip(pairs.queries.tolist(), pairs.targets.tolist(), strict=True):
        kept, merged = labels[query], labels[target]
        seen[kept][merged] = seen[merged][kept] = between = seen[kept].get(merged, 0) + 1
        if between < len(members[kept]) * len(members[merged]):
            continue
        if len(members[kept]) < len(members[merged]):
            kept, merged = merged, kept
        del seen[kept][merged], seen[merged][kept]
        for other, pairs_seen in seen[merged].items():
            del seen[other][merged]
            seen[kept][other] = seen[other][kept] = seen[kept].get(other, 0) + pairs_seen
        for member in members[merged]:
            labels[member] = kept
        members[kept] += members[merged]
        members[merged], seen[merged] = [], {}
    return np.array(labels, np.int64)
