"""Find the operators of the kernels, and write the source in which any of them can be changed."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

from gpualign._util.sources import CUDA_SOURCES
from gpualign.backends.cuda.variants import with_headers
from tests.support import peer

# Each operator's switch in switches.h, and what it becomes.
_BINARY = {
    "+": ("plus", "-"), "-": ("minus", "+"), "*": ("times", "+"), "/": ("over", "*"),
    "%": ("modulo", "/"), "<<": ("left", ">>"), ">>": ("right", "<<"), "&": ("and", "|"),
    "|": ("or", "&"), "^": ("xor", "|"), "<": ("less", "<="), "<=": ("at_most", "<"),
    ">": ("more", ">="), ">=": ("at_least", ">"), "==": ("equal", "!="), "!=": ("unequal", "=="),
    "&&": (None, "||"), "||": (None, "&&"),
}  # fmt: skip
_OPERATIONS = "binary_expression", "assignment_expression", "unary_expression", "update_expression"
_AT_COMPILE_TIME = (
    "array_declarator",
    "template_argument_list",
    "alignas_qualifier",
    "launch_bounds",
)


class Mutant(NamedTuple):
    """`name` stays the same while other lines change. If it `is_constant`, it needs a build."""

    number: int
    file: str
    line: int
    name: str
    start: int
    old: str
    new: str
    is_constant: bool


@cache
def _tree(file):
    sitter = peer("tree_sitter")
    parser = sitter.Parser(sitter.Language(peer("tree_sitter_cuda").language()))
    root = parser.parse((CUDA_SOURCES / file).read_bytes()).root_node
    assert not root.has_error, file
    return root


def _operator(node):
    operator = node.child_by_field_name("operator") if node.type in _OPERATIONS else None
    return None if operator is None or operator.text == b"=" else operator


def _changed(node, old):
    if node.type == "unary_expression":
        return ""
    if node.type == "update_expression":
        return "--" if old == "++" else "++"
    return _BINARY[old][1] if node.type == "binary_expression" else _BINARY[old[:-1]][1] + "="


def _is_constant(node):
    while parent := node.parent:
        is_constexpr = any(child.text == b"constexpr" for child in parent.children)
        if parent.type in ("if_statement", "preproc_if", "preproc_elif"):
            is_condition = node == parent.child_by_field_name("condition")
            is_constexpr = is_condition and (is_constexpr or parent.type != "if_statement")
        if is_constexpr or parent.type in _AT_COMPILE_TIME:
            return True
        node = parent
    return False


def _nodes(node):
    yield node
    for child in node.children:
        yield from _nodes(child)


@cache
def all_mutants():
    mutants, names = [], set()
    for file in sorted(path.name for path in CUDA_SOURCES.glob("*.cu*")):
        for node in filter(_operator, _nodes(_tree(file))):
            operator = _operator(node)
            old, at = operator.text.decode(), operator.start_byte - node.start_byte
            before, after = (
                " ".join(part.decode().split())
                for part in (node.text[:at], node.text[at + len(old) :])
            )
            name = f"{file}: {before[-30:].strip()} [{old}] {after[:30].strip()}"
            while name in names:
                name += "'"
            names.add(name)
            place = file, operator.start_point.row + 1, name, operator.start_byte
            mutants.append(
                Mutant(len(mutants) + 1, *place, old, _changed(node, old), _is_constant(node))
            )
    return mutants


def _with_switch(node, mutant, parts):
    """`parts` are the texts of the node's children."""
    number, old = mutant.number, mutant.old
    if node.type == "unary_expression":
        return f"switched<decltype({old}{parts[1]})>({number}, {old}{parts[1]}, {parts[1]})"
    if node.type == "update_expression":  # the kernels use the value only of those that go first
        return f"({parts[parts[0] == old]} += is_chosen({number}) == {int(old == '++')} ? -1 : 1)"
    one, other = parts[0], parts[-1]
    if old == "&&":
        return f"(bool({one}) != is_chosen({number}) ? bool({other}) : is_chosen({number}))"
    if old == "||":
        return f"(bool({one}) == is_chosen({number}) ? bool({other}) : !is_chosen({number}))"
    if node.type == "binary_expression":
        return f"switched_{_BINARY[old][0]}({number}, {one}, {other})"
    return f"({one} = switched_{_BINARY[old[:-1]][0]}({number}, {one}, {other}))"


@cache
def _switchable(file):
    text = (CUDA_SOURCES / file).read_bytes()
    mutants = {one.start: one for one in all_mutants() if one.file == file}

    def written(node):
        parts = [written(child) for child in node.children]
        mutant = mutants[operator.start_byte] if (operator := _operator(node)) else None
        if mutant and not mutant.is_constant:
            return _with_switch(node, mutant, parts)
        result, at = "", node.start_byte
        for child, part in zip(node.children, parts, strict=True):
            result, at = result + text[at : child.start_byte].decode() + part, child.end_byte
        return result + text[at : node.end_byte].decode()

    return written(_tree(file))


@cache
def switchable_source(file):
    """With a switch for each operator but the constant ones."""
    return Path(__file__).with_name("switches.h").read_text() + with_headers(file, _switchable)


def changed_source(file, mutant):
    def read(name):
        text, end = (CUDA_SOURCES / name).read_text(), mutant.start + len(mutant.old)
        return text[: mutant.start] + mutant.new + text[end:] if name == mutant.file else text

    return with_headers(file, read)
