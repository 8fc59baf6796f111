"""Put all the sequences on the strand of the first."""

from dataclasses import replace

import numpy as np

from gpualign.arrays import Integers
from gpualign.engine.job import Job
from gpualign.measures import Measure, Threshold


def common_strands(job: Job) -> Integers:
    """1 or -1 for each sequence. Each follows the best-scoring one that is already placed."""
    count = len(job.comparison.queries)
    pairs = replace(job, progress=None).sparse(Measure("scores"), Threshold())
    scores = np.zeros((count, count))
    turns = np.ones((count, count), np.int8)
    for table, values in ((scores, pairs.values), (turns, pairs.strands)):
        table[pairs.queries, pairs.targets] = table[pairs.targets, pairs.queries] = values

    strands = np.zeros(count, np.int64)
    strands[0] = 1
    best = scores[0].copy()
    leaders = np.zeros(count, np.int64)
    for _ in range(count - 1):
        placed = int(np.where(strands == 0, best, -np.inf).argmax())
        strands[placed] = strands[leaders[placed]] * turns[leaders[placed], placed]
        leaders[scores[placed] > best] = placed
        best = np.maximum(best, scores[placed])
    return strands
