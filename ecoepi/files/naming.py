"""Make file names from users' names."""

import re


def file_stems(theorems: list[str]) -> dict[str, str]:
    """Return a part of a file's name for each theorem. No two differ only in case."""
    stems: dict[str, str] = {}
    for theorem in theorems:
        stem = re.sub(r"\W", "_", theorem)[:80]
        while stem.casefold() in map(str.casefold, stems.values()):
            stem += f"_{len(stems) + 1}"
        stems[theorem] = stem
    return stems
