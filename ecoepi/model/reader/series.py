"""Read a model's series. Their data are copied into the model, which then needs no other file."""

from pathlib import Path

import numpy as np

from ecoepi import limits
from ecoepi.errors import InputError
from ecoepi.expressions.definitions import Meaning
from ecoepi.expressions.notation import normalise
from ecoepi.expressions.series import Series
from ecoepi.expressions.tree import ONE, ExpressionError, Node, number
from ecoepi.io.spreadsheets import find_sheet, read_sheet
from ecoepi.model.reader.formulas import TIME, Reader
from ecoepi.model.schema import SeriesEntry
from ecoepi.tolerances import NEARLY_EQUAL

TIME_HEADINGS = ("t", "time")


def read_series(reader: Reader, folder: Path) -> None:
    """Give each series its meaning. The paths of their files start at `folder`."""
    entries = {}
    for name in reader.under("series"):
        reader.definitions.meanings[name] = Meaning(ONE)
    for name, entry in reader.file.series.items():
        with reader.at("series", name):
            if entry.file is not None:
                entry = _with_data(name, entry, folder)
            entries[name] = entry
            if sum(len(other.t) for other in entries.values()) > limits.SERIES_ROWS:
                raise ExpressionError(f"a model's series may have {limits.SERIES_ROWS:,} rows.")
            reader.definitions.meanings[name] = Meaning(_formula(name, entry))
    reader.file = reader.file.model_copy(update={"series": entries})


def _with_data(name: str, entry: SeriesEntry, folder: Path) -> SeriesEntry:
    if entry.t or entry.values:
        raise ExpressionError("give either a file, or t and values.")
    wanted = (TIME_HEADINGS, (name,))

    def fitting(headings: list[str], names: tuple[str, ...]) -> list[str]:
        """Letter case counts only where it tells two columns apart."""
        alike = [u for u in headings if normalise(u).casefold() in map(str.casefold, names)]
        return [u for u in alike if normalise(u) == names[0]] or alike

    try:
        path = find_sheet(str(entry.file), folder)
        sheet = read_sheet(
            path,
            lambda heading: any(fitting([heading], names) for names in wanted),
            naming=f"Head the times t, and the values {name}.",
            most_rows=limits.SERIES_ROWS,
        )
    except (InputError, OSError) as error:
        raise ExpressionError(str(error)) from None
    headings, columns = [heading for heading, _ in sheet.columns], []
    for names in wanted:
        if len(found := fitting(headings, names)) != 1:
            raise ExpressionError(
                f'{path}:{sheet.header_line}: needs one column "{names[0]}", and has '
                f"{', '.join(heading[:40] for heading in headings[:20])}."
            )
        columns.append(dict(sheet.columns)[found[0]].tolist())
    return SeriesEntry.model_construct(t=columns[0], values=columns[1], period=entry.period)


def _formula(name: str, entry: SeriesEntry) -> Node:
    if len(entry.t) != len(entry.values) or len(entry.t) < 2:
        raise ExpressionError("needs two or more times, and a value for each.")
    order = np.argsort(entry.t, kind="stable")
    times, values = np.take(entry.t, order), np.take(entry.values, order)
    if len(twice := times[1:][np.diff(times) == 0]):
        raise ExpressionError(f"has two values at t = {twice[0]:g}. Keep one.")
    if not (period := entry.period):
        return Node(Series.through(name, times, values), (TIME,))
    gap = times[0] + period - times[-1]
    if gap < -NEARLY_EQUAL * period:
        raise ExpressionError(
            f"runs from t = {times[0]:g} to {times[-1]:g}, which is longer than its period."
        )
    if gap > NEARLY_EQUAL * period:  # the last value is joined to the next period's first
        times, values = np.append(times, times[0] + period), np.append(values, values[0])
    phase = Node("mod", (TIME - number(times[0]), number(period))) + number(times[0])
    return Node(Series.through(name, times, values), (phase,))
