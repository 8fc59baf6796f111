"""python -m tests.mutants [WORD...] tries the mutants whose names have any such word, or all."""

import sys
from collections import Counter

from tests.mutants.apart import verdicts_on
from tests.mutants.harmless import reasons
from tests.mutants.jobs import all_jobs
from tests.mutants.source import all_mutants
from tests.mutants.trial import HARMLESS, UNKNOWN, VERDICTS, WRONG, survey


def main(words):
    mutants = [one for one in all_mutants() if any(word in one.name for word in words or [""])]
    explained, verdicts = reasons(), Counter()
    faults = len(explained.keys() - {one.name for one in all_mutants()})
    surveys = {name: survey(name) for name in all_jobs()}
    for mutant, verdict in verdicts_on(mutants, surveys, explained):
        verdicts[verdict] += 1
        is_fault = verdict in (WRONG, UNKNOWN) or (verdict == HARMLESS) != (
            mutant.name in explained
        )
        faults += is_fault
        if is_fault or verdict == HARMLESS:
            why = "AGAINST harmless.txt" if is_fault else explained[mutant.name]
            line = f"{mutant.name}  (line {mutant.line}, to {mutant.new!r}) {verdict}: {why}"
            print(line, flush=True)
    print(f"{len(mutants)} mutants, in {len(surveys)} jobs")
    for verdict in VERDICTS:
        print(f"{verdicts[verdict]:6} {verdict}")
    return min(faults, 1)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
