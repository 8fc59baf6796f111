"""harmless.txt has each reason why a mutant may change no result, and then those mutants."""

from pathlib import Path


def reasons():
    found, reason = {}, ""
    for line in Path(__file__).with_name("harmless.txt").read_text().splitlines():
        if line.startswith("    "):
            found[line.strip()] = reason
        elif line:
            reason = line
    return found
