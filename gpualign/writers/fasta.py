"""One FASTA record as text."""

_LINE = 60


def fasta_record(name: str, row: str) -> str:
    lines = [row[start : start + _LINE] + "\n" for start in range(0, len(row), _LINE)]
    return f">{' '.join(name.splitlines())}\n{''.join(lines)}"
