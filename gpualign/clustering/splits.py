"""Parts of a data set, such as for training and testing, with no close pair between any two."""

import numpy as np

from gpualign._util.arrays import Integers, first_of_each
from gpualign._util.checks import SLACK, spelled_for_caller
from gpualign.clustering.components import components, distance_for, join_relatives
from gpualign.clustering.neighbours import trial_distances
from gpualign.clustering.sharing import Families, Sharing, split_families, within_groups
from gpualign.engine import Plan, starts_over
from gpualign.errors import IdentityWarning, warn
from gpualign.measures.measure import Bounds
from gpualign.measures.rounds import in_rounds
from gpualign.measures.second_look.look import Result
from gpualign.measures.tables import PairwiseTable
from gpualign.pairs import Pairs, concatenated, no_pairs, take
from gpualign.search.relatives import Relatives

_SHARE_OF_LINKING = 0.6  # of the progress
USUAL_EVALUE = 1e-3


def warn_of_fragments(table: PairwiseTable, max_identity: float) -> None:
    """If the shortest sequence could be an exact piece of the longest, and not be close to it."""
    lengths = table.sides.queries.lengths
    if not lengths.any():
        return
    short, long = int(lengths[lengths > 0].min()), int(lengths.max())
    sizes = {"longest": long, "mean": (short + long) / 2}
    if not table.job.comparison.scheme.is_local:
        sizes["alignment"] = long
    if short < long and 100 * short <= max_identity * sizes.get(table.measure.denominator, 0):
        warn(
            f"lengths run from {short:,} to {long:,}, so a fragment or a shared domain can pass "
            f"as unrelated and leak between parts; {evalue_advice()}",
            IdentityWarning,
        )


def evalue_advice() -> str:
    option = spelled_for_caller(f"--max-evalue {USUAL_EVALUE:g}", f"max_evalue={USUAL_EVALUE:g}")
    return f"{option} keeps such relatives together"


@starts_over
def split(
    table: PairwiseTable, max_identity: float, sharing: Sharing, max_evalue: float | None
) -> Integers:
    close = Bounds(most=distance_for("max_identity", max_identity) - SLACK)
    links = f"pairs above {max_identity:g} %"
    relatives, candidates = None, no_pairs(float)
    if max_evalue is not None:
        relatives = Relatives(table.job, max_evalue)
        candidates = relatives.candidates()
        links += f" or with an E-value of at most {max_evalue:g}"
    with in_rounds(table, close) as rounds:
        found = components(rounds, close, _SHARE_OF_LINKING)
        if relatives:
            join_relatives(found, relatives, candidates)

        def links_within(groups: list[Integers]) -> Pairs:
            plan = Plan.joined(rounds.lengths, [rounds.among(group) for group in groups])
            pairs = rounds.pairs(plan, close, settled=1)
            if not relatives:
                return pairs
            inside = within_groups(candidates, groups)
            return concatenated([pairs, take(inside, relatives.confirmed(inside))])

        labels = found.result()
        families = Families(labels, rounds.first_copies, links_within)
        parts = split_families(families, sharing, links)
    table.look_again(Result.of_groups(table.sides, max_identity, first_of_each(labels)))
    return parts


@starts_over
def closest_between(table: PairwiseTable, parts: Integers) -> tuple[int, int, float] | None:
    """Two sequences in different parts that no other such two are nearer than, and how near."""
    with in_rounds(table) as rounds:
        plan = rounds.between_parts(parts)
        found: list[tuple[float, int, int]] = []

        def keep(pairs: Pairs) -> None:
            if len(pairs.values):
                closest = take(pairs, pairs.values == pairs.values.min())
                found.append(
                    min(zip(closest.values, closest.queries, closest.targets, strict=True))
                )

        for farthest in trial_distances(rounds, plan.cells):
            rounds.stream(plan, Bounds(most=farthest), keep, settled=float(farthest == np.inf))
            if found:
                break
    if not found:
        return None
    distance, one, other = min(found)
    return int(one), int(other), float(distance)
