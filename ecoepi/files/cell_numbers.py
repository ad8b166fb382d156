"""The numbers in the cells of a spreadsheet, whose decimal mark may be a point or a comma."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

POINT, COMMA = ".", ","
OTHER_MARK = {POINT: COMMA, COMMA: POINT}
# A pattern for each decimal mark. Digits may be in groups of three, which are set apart by the
# other mark, a space or an apostrophe.
NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?(?: ?%)?",
        re.ASCII,
    )
    for mark, other in OTHER_MARK.items()
}
PLAIN = re.compile(r"[-+.\deE\n]*", re.ASCII)


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in NUMBER.values())


def marks_that_fit(cell: str) -> set[str]:
    return {mark for mark, pattern in NUMBER.items() if pattern.fullmatch(cell)}


def mark_shown_by(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that fits only one, or None if no cell does.

    For example, 0,5 shows a decimal comma, but 1,234 could have either mark.
    """
    fitting = (marks_that_fit(cell) for cell in cells if POINT in cell or COMMA in cell)
    return next((marks.pop() for marks in fitting if len(marks) == 1), None)


def numbers_in(cells: Sequence[str], mark: str) -> np.ndarray:
    """The cells as floats, with NaN where a cell is not a number with that decimal mark."""
    text = "\n".join(cells)
    if OTHER_MARK[mark] not in text and PLAIN.fullmatch(text := text.replace(mark, POINT)):
        try:  # the usual case, which NumPy converts in one call
            return np.array(text.split("\n"), float).reshape(len(cells))
        except ValueError:
            pass
    return np.array([_number(cell, mark) for cell in cells])


def _number(cell: str, mark: str) -> float:
    if not NUMBER[mark].fullmatch(cell):
        return np.nan
    plain = re.sub(f"[{OTHER_MARK[mark]} '’%]", "", cell).replace(mark, POINT)
    digits, _, power = plain.lower().partition("e")
    # A float reads an exponent of any length, and one beyond 9999 means the same as 9999.
    exponent = int(np.clip(float(power or 0), -9999, 9999))
    return float(f"{digits}e{exponent - 2 * cell.endswith('%')}")
