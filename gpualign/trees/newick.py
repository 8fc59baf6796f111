"""Newick text, in and out, without recursion."""

import math
import re

from gpualign._util.text.names import as_words, listed
from gpualign.errors import InputError, warn

_TOKEN = re.compile(r"\s+|\[[^\]]*\]|('(?:[^']|'')*'|[(),:;]|[^\s()\[\]',:;]+)|(.)", re.DOTALL)


def _quoted(name: str) -> str:
    # Unquoted, an underscore would stand for a blank.
    return name if re.fullmatch(r"[A-Za-z0-9.|/+-]+", name) else "'" + name.replace("'", "''") + "'"


def plain_names(names: list[str]) -> list[str]:
    """As they are written where Newick has no quotes."""
    return as_words([re.sub(r"[()\[\]':;,]", "_", name) for name in names])


def _plain(names: list[str]) -> list[str]:
    legal = plain_names(names)
    if changed := [name for name, word in zip(names, legal, strict=True) if name != word]:
        warn(f"plain Newick has no quotes, so these names now have underscores: {listed(changed)}")
    return legal


def format_newick(
    names: list[str],
    children: list[list[int]],
    lengths: list[float],
    support: list[float],
    plain: bool = False,
) -> str:
    labels = _plain(names) if plain else [_quoted(name) for name in names]
    root = len(children) - 1
    parts: list[str] = []
    waiting: list[int | str] = [root]
    while waiting:
        node = waiting.pop()
        if isinstance(node, str):
            parts.append(node)
            continue
        length = "" if node == root else f":{lengths[node] + 0.0:.12g}"
        if children[node]:
            parts.append("(")
            label = "" if math.isnan(support[node]) else f"{round(support[node], 1):g}"
            waiting += [
                ")" + label + length,
                *[item for child in children[node][::-1] for item in (child, ",")][:-1],
            ]
        else:
            parts.append(labels[node] + length)
    return "".join(parts) + ";"


def _length(token: str) -> float:
    try:
        if math.isfinite(length := float(token)):
            return length
    except ValueError:
        pass
    raise InputError(f"the Newick tree has {token[:30]!r} where a branch length belongs")


def parse_newick(text: str) -> tuple[list[str], list[int], list[float]]:
    """Names, parents and lengths, as `Tree` takes them. Underscores are kept."""
    names: dict[int, str] = {}
    parents, lengths, closed = [-1], [0.0], []
    node, previous = 0, "("
    for match in _TOKEN.finditer(text):
        token = match[1]
        if token is None and match[2] is None:
            continue
        fresh = previous in ("(", ",")
        if previous == ":" and token:
            lengths[node], token = _length(token), "length"
        elif (token == "(" and fresh) or (token == "," and not fresh and node):
            parents.append(node if token == "(" else parents[node])
            lengths.append(1.0)
            node = len(parents) - 1
        elif token == ")" and not fresh and node:
            closed.append(node := parents[node])
        elif token and token not in "(),:;" and (fresh or previous == ")"):
            if fresh:
                names[node] = token[1:-1].replace("''", "'") if token[0] == "'" else token
            token = "name"
        elif token == ";" and not fresh and not node:
            break
        elif token != ":" or fresh:
            raise InputError(
                f"the Newick tree cannot have {match[0][:30]!r} at character {match.start() + 1}"
            )
        previous = token
    if node or not names:
        raise InputError("the Newick tree is empty or ends before its brackets close")
    order = [*names, *closed]
    number = {old: new for new, old in enumerate(order)} | {-1: -1}
    return (
        list(names.values()),
        [number[parents[old]] for old in order],
        [lengths[old] for old in order],
    )
