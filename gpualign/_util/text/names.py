"""Names: kept distinct, quoted in messages, and fitted to formats that cannot quote them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

STRICT_PHYLIP_NAME = 10  # characters
_BLANKS = re.compile(r"[\s\x00-\x1f\x7f-\x9f]+")


def default_names(count: int) -> list[str]:
    return [f"seq{k + 1}" for k in range(count)]


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    return ", ".join(repr(name[:60]) for name in names[:3]) + more


def numbered_apart(names: list[str]) -> list[str]:
    """Give repeated names the endings _1, _2 and so on."""
    counts, taken, last = Counter(names), set(names), Counter[str]()
    distinct = []
    for name in names:
        unique = name
        while counts[name] > 1 and unique in taken:
            last[name] += 1
            unique = f"{name}_{last[name]}"
        taken.add(unique)
        distinct.append(unique)
    return distinct


def as_word(name: str) -> str:
    return _BLANKS.sub("_", name) or "_"


def as_words(names: list[str]) -> list[str]:
    """Blanks become underscores, and the names stay distinct."""
    return numbered_apart([as_word(name) for name in names])


def as_ascii(name: str) -> str:
    """Accents are dropped, Greek letters are spelt out, and the rest become underscores."""

    def spelt(letter: str) -> str:
        greek = re.fullmatch(r"GREEK \w+ LETTER (\w+)", unicodedata.name(letter, ""))
        return greek[1].lower() if greek else "_"

    letters = (one for one in unicodedata.normalize("NFKD", name) if not unicodedata.combining(one))
    return "".join(one if one.isascii() else spelt(one) for one in letters)


def strict_phylip_names(names: list[str]) -> list[str]:
    """Distinct names of at most ten ASCII characters, none of which PHYLIP forbids."""
    cut = [re.sub(r"[^!-~]|[()\[\]:;,']", "_", name)[:STRICT_PHYLIP_NAME] or "_" for name in names]
    taken, seen, short, serial = set(cut), set(), [], 0
    for name in cut:
        if name in seen:
            while name in taken:
                serial += 1
                name = f"{name[: STRICT_PHYLIP_NAME - 1 - len(str(serial))]}_{serial}"
        taken.add(name)
        seen.add(name)
        short.append(name)
    return short
