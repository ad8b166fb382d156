"""Read a table of numbers from a CSV file, as spreadsheets and statistics programs save one.

The decimal mark may be a point or a comma.
"""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from ecoepi import limits
from ecoepi.errors import InputError
from ecoepi.io.files import read_text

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


def as_labels(cells: Sequence[str], mark: str = POINT) -> np.ndarray:
    """A column that is only carried along: as numbers if that loses nothing, or else as text."""
    if all(re.fullmatch(r"-?[1-9][0-9]{0,14}|0", cell) for cell in cells):
        return np.array(cells, object).astype(int)
    values = numbers_in(cells, mark)
    is_code = any(re.fullmatch(r"0\d+|\d{16,}", cell) for cell in cells)
    return values if np.isfinite(values).all() and not is_code else np.array(cells, object)


ROW_LABEL = "label"  # the heading for labels of rows that have none
SEPARATORS = (",", ";", "\t", "|", " ")
ROWS_ABOVE = 200  # the header is sought among this many first rows
MARK_NAMES = {POINT: "a decimal point", COMMA: "a decimal comma"}
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # how the files of Excel and LibreOffice begin

Row = tuple[int, list[str]]  # the number of its line, and its cells


@dataclass(frozen=True)
class Sheet:
    header_line: int
    columns: Sequence[tuple[str, np.ndarray]]


def find_sheet(name: str, folder: Path) -> Path:
    for spelling in (name, name.replace("\\", "/")):
        if (path := folder / Path(spelling).expanduser()).is_file():
            return path
    raise InputError(
        f"there is no file {folder / name}. Its path starts at the file that names it."
    )


def read_sheet(
    path: Path, is_known: Callable[[str], bool], naming: str, most_rows: int = limits.POINTS
) -> Sheet:
    """Read the named columns of a CSV file, finding its separator, header and decimal mark.

    `is_known` says whether a text is a name that could head a column, which tells the header from a
    title. Columns with other names are read `as_labels`. `naming` tells the user what to head them.
    """
    _refuse_workbooks(path)
    text = read_text(path, most=limits.TABLE_BYTES).replace("−", "-")
    text = re.sub(r'(?i)\A"?sep=.?"?\n', "\n", text)  # a hint for Excel
    text = _without_warm_up(_with_header_uncommented(text))
    try:
        found = [
            (candidate, *_header(_rows(text, candidate), is_known)) for candidate in SEPARATORS
        ]
        separator, score, (line, header) = max(found, key=lambda pair: pair[1])
        if not score[0]:
            raise InputError(
                f"{path}: found no row of names with rows of numbers below it. {naming}"
            )
        rows = list(islice((row for row in _rows(text, separator) if row[0] > line), most_rows + 1))
        if len(rows) > most_rows:
            raise InputError(f"{path}: may have {most_rows:,} rows. Use fewer.")
        if _has_row_names(text, separator, len(header), rows):
            header = ["", *header]
        elif len(header) == 1:  # so a comma can only be a decimal mark
            separator = "\0"
            rows = [row for row in _rows(text, separator) if row[0] > line]
    except csv.Error as error:
        raise InputError(f"{path}: cannot be read as CSV: {error}. Check its quotes.") from None
    for number, cells in rows:
        if any(cells[len(header) :]):
            advice = " With decimal commas, separate the columns by semicolons."
            raise InputError(
                f"{path}:{number}: has {len(cells)} cells, but the header has {len(header)} names."
                + advice * (separator == COMMA)
            )
        cells += [""] * (len(header) - len(cells))
    lines = [number for number, _ in rows]
    columns = [(name, [cells[i] for _, cells in rows]) for i, name in enumerate(header)]
    columns = list(_named(columns, f"{path}:{line}"))
    mark = _decimal_mark(
        [column for column in columns if is_known(column[0])], separator, f"{path}:{line}"
    )
    read = [
        (
            name,
            _numbers(name, cells, mark, path, lines) if is_known(name) else as_labels(cells, mark),
        )
        for name, cells in columns
    ]
    return Sheet(line, read)


def _with_header_uncommented(text: str) -> str:
    """NumPy writes the header as the last comment before the numbers."""
    first = re.search(r"(?m)^(?![ \t]*(?:#|$)).*", text)
    if not first or not re.fullmatch(r"[-+.\deE,;| \t]+", first[0]):
        return text
    above, newline, last = text[: first.start()].rstrip().rpartition("\n")
    start = len(above + newline)
    return text[:start] + last.lstrip("# \t") + text[start + len(last) :]


def _without_warm_up(text: str) -> str:
    """Stan may save its warm-up draws, which are not from the posterior, and marks their end."""
    before, mark, after = text.partition("\n# Adaptation terminated")
    return re.sub(r"(?m)^[-\d].*", "", before) + mark + after if mark else text


def _has_row_names(text: str, separator: str, names: int, rows: list[Row]) -> bool:
    """Whether each row starts with a name that has no heading, as R's write.table saves it.

    Between commas or spaces a bare number could be part of the next, as in 1,5 or 1 250.
    """
    if not rows or any(len(cells) != names + 1 or not cells[-1] for _, cells in rows):
        return False
    first, line = [cells[0] for _, cells in rows], text.split("\n", rows[0][0])[rows[0][0] - 1]
    numbers = [str(n) for n in range(len(first) + 1)]
    counts = first in (numbers[1:], numbers[:-1]) and separator != COMMA
    is_name = line.startswith('"') or not any(map(is_number, first))
    return is_name or (counts and (separator != " " or names > 1 or len(rows) > 2))


def _refuse_workbooks(path: Path) -> None:
    with path.open("rb") as file:
        if file.read(4) in WORKBOOKS:
            raise InputError(f"{path}: is a workbook or an archive. Save the table as CSV.")


def _rows(text: str, separator: str) -> Iterator[Row]:
    """Yield the rows that are neither empty nor comments. A spreadsheet's #N/A is no comment."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for cells in reader:
        if any(cells := [cell.strip() for cell in cells]) and cells[0].partition(" ")[0] != "#":
            yield reader.line_num, cells


def _header(rows: Iterator[Row], is_known: Callable[[str], bool]) -> tuple[tuple[int, ...], Row]:
    """A score by which separators can be compared, and the row that looks most like a header."""
    top = list(islice(rows, ROWS_ABOVE))
    best: tuple[tuple[int, ...], Row] = (0,), (0, [])
    for (line, cells), (_, below) in pairwise(top):
        names = list(filter(None, cells))
        numbers_below = any(is_number(part) for cell in below for part in (cell, cell[:1]))
        if not (known := sum(map(is_known, names))) and not numbers_below:
            continue
        if all(map(is_number, names)):
            if best[0][0] and best[0][2]:  # the table has begun
                break
            continue
        fits = len(below) - len(cells) in (0, 1)
        score = 1, known, numbers_below, fits, len(names), sum(map(is_number, below))
        best = max(best, (score, (line, cells)), key=lambda pair: pair[0])
    return best


def _named(columns: list[tuple[str, list[str]]], place: str) -> Iterator[tuple[str, list[str]]]:
    """Yield the columns that have a name.

    An unnamed column is an error, unless it is empty or has the numbers or labels of the rows,
    which R and pandas put first.
    """
    for number, (name, cells) in enumerate(columns):
        if (number, name) == (1, "X") and columns[0] == ("", cells):
            raise InputError(
                f'{place}: the column "X" may be row numbers. Remove it, or head it X(0).'
            )
        if name:
            yield name, cells
        elif not number and any(cell and not is_number(cell) for cell in cells):
            yield ROW_LABEL, cells
        elif any(cells) and (number or not all(cell.isdigit() for cell in cells)):
            raise InputError(f"{place}: column {number + 1} has values but no name. Give it one.")


def _decimal_mark(columns: list[tuple[str, list[str]]], separator: str, place: str) -> str:
    if mark := mark_shown_by(cell for _, cells in columns for cell in cells):
        return mark
    # Spreadsheets use semicolons where the decimal mark is a comma.
    usual = COMMA if separator == ";" else POINT
    for name, cells in columns:
        for cell in cells:
            if (POINT if usual == COMMA else COMMA) in cell and marks_that_fit(cell):
                whole, decimal = re.sub("[.,]", "", cell), cell.replace(COMMA, POINT)
                raise InputError(
                    f'{place}: the column "{name}" is ambiguous: {cell} may be {decimal} or '
                    f"{whole}. Save the numbers without separators of thousands, or with a fourth "
                    "decimal."
                )
    return usual


def _numbers(name: str, cells: list[str], mark: str, path: Path, lines: list[int]) -> np.ndarray:
    values = numbers_in(cells, mark)
    if (valid := np.isfinite(values)).all():
        return values
    cell = cells[first := int(valid.argmin())]
    if not cell:
        problem = "has no value here. Fill it in, or remove the row."
    elif is_number(cell) and mark not in marks_that_fit(cell):
        problem = f"is ambiguous: it has {cell}, but other cells have {MARK_NAMES[mark]}. Use one."
    else:
        problem = f'has "{cell[:40]}", which is not a finite number. Mend or remove the row.'
    others = f" {count:,} of its cells are not usable." if (count := (~valid).sum()) > 1 else ""
    raise InputError(f'{path}:{lines[first]}: the column "{name}" {problem}{others}')
