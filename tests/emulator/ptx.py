"""Turn a kernel's inline PTX into C++, an instruction at a time, as the PTX ISA defines each."""

import re

_AS_CPP = {
    "prmt.b32": "{0} = emulated_prmt({1}, {2}, {3});",
    "add.cc.u32": "sum_ = 0ull + {1} + {2}; carry_ = sum_ >> 32; {0} = sum_;",
    "addc.cc.u32": "sum_ = 0ull + {1} + {2} + carry_; carry_ = sum_ >> 32; {0} = sum_;",
    "addc.u32": "{0} = {1} + {2} + carry_;",
}


def _as_cpp(statement):
    strings = re.match(r'(\s*"[^"]*")+', statement[1])[0]
    operands = re.findall(r'"[=+]?r"(\(.*?\))\s*(?=,\s*"|:\s*"|$)', statement[1][len(strings) :])
    lines = ["unsigned long long sum_, carry_;"]
    for instruction in "".join(re.findall(r'"([^"]*)"', strings)).split(";")[:-1]:
        name, *words = instruction.replace(",", " ").split()
        given = [operands[int(word[1:])] if word[0] == "%" else word for word in words]
        lines.append(_AS_CPP[name].format(*given))
    return "{" + " ".join(lines) + "}" + "\n" * statement[0].count("\n")


def with_ptx_as_cpp(source):
    return re.sub(r"\basm\((.*?\))\);$", _as_cpp, source, flags=re.DOTALL | re.MULTILINE)
