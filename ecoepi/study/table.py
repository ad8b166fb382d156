"""Check a study's own table of points, and tell the model's values from the other columns."""

import difflib
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ecoepi import limits
from ecoepi.errors import InputError, plain_spelling
from ecoepi.expressions.notation import normalise
from ecoepi.expressions.parse import parse_number
from ecoepi.io.spreadsheets import as_labels, find_sheet, read_sheet
from ecoepi.model.model import (
    NEGATIVE_SPECIES,
    OWN_CONSTANT,
    RESULT_NAMES,
    Model,
    uses_own_constant,
)
from ecoepi.study.keys import Keys
from ecoepi.study.points import Axis, Table

Columns = Sequence[tuple[str, np.ndarray]]
LOG_SPAN = 100  # a column of positive values that span this factor is drawn on a log scale
ALIKE = 0.75  # difflib's likeness, from which a heading may be a misspelt name
SETTINGS = ("dt", "t_end", "burn_in", "paths", "extinction_threshold")
STATISTICS = ("total", "totals", "grand total", "sum", "count", "std", "sd")
NAMING = (
    "Give each column a header, which is a parameter's name, or a state's for its initial value."
)
OWN_NAMES = re.compile(r"(point|reason|settle_rounds|value_mask)_*|(evidence|invasion)_.*")


def table_of(keys: Keys, model: Model, key: str = "table") -> Table | None:
    if (given := getattr(keys.entry, key)) is None:
        return None
    try:
        if isinstance(given, str):
            path = find_sheet(given, keys.folder)
            sheet = read_sheet(path, lambda heading: bool(_meant(model, heading)), NAMING)
            place, columns = f"{path}:{sheet.header_line}: ", sheet.columns
        else:
            place, columns = "", _written_out(given, model)
    except (InputError, OSError) as error:
        keys.reject(str(error), key)
        return None
    known = [(heading, values) for heading, values in columns if _meant(model, heading)]
    others = [(heading, values) for heading, values in columns if not _meant(model, heading)]
    problems = [*_on_size(columns, len(known)), *_on_values(model, known)]
    if problems := problems + list(_near_misses(model, known, others)):
        for problem in problems:
            keys.document.report(keys.place(key), place + problem)
        keys.document.rejected.add(keys.place(key))
        return None
    axes = [_axis(_meant(model, heading)[0], values) for heading, values in known]
    return Table(axes, _labels(model, others[: limits.LABELS]), [k for k, _ in others])


def _meant(model: Model, heading: str) -> list[str]:
    """The names that a heading may stand for. x(0) is the initial value of x, and Beta, beta.1 and
    beta[1] are how other programs spell beta and beta_1."""
    name = normalise(heading).removesuffix("(0)").removesuffix(".0.")  # as R spells (0)
    if name in model.defaults:
        return [name]
    if name in (*model.thresholds, *model.file.definitions) or name.endswith(
        "__"
    ):  # as Stan's lp__
        return []
    name = re.sub(r"[.,\[](?=\d+([.,]\d+)*\]?$)|(?<=\d)\]$|_", "", name)
    fitting = [other for other in model.defaults if plain_spelling(other) == plain_spelling(name)]
    return [other for other in fitting if other.replace("_", "") == name] or fitting


def _axis(name: str, values: np.ndarray) -> Axis:
    return Axis(name, values + 0.0, [name], bool(0 < values.min() < values.max() / LOG_SPAN))


def _labels(model: Model, columns: Columns) -> dict[str, list[Any]]:
    """The columns under names that a store can have, and that no result has."""
    taken = {name.casefold() for name in (*RESULT_NAMES, *model.defaults, *model.thresholds)}
    labels = {}
    for heading, values in columns:
        name = re.sub(r"\W+", "_", heading)[:60].lstrip("_") or "column"
        while name.casefold() in taken or OWN_NAMES.fullmatch(name.casefold()):
            name = "table_" + name
        taken.add(name.casefold())
        labels[name] = values.tolist()
    return labels


def _written_out(given: Mapping[Any, Any], model: Model) -> Columns:
    columns = []
    for name, cells in given.items():
        cells = cells if isinstance(cells, list) else [cells]
        if not _meant(model, name := str(name)):
            columns.append((name, as_labels(["" if u is None else str(u) for u in cells])))
        elif uses_own_constant(cells, model.words.own):
            raise InputError(f'the column "{name}": {OWN_CONSTANT}')
        else:
            try:
                columns.append((name, np.array(list(map(parse_number, cells)), float)))
            except ValueError as error:
                raise InputError(f'the column "{name}": {error}') from None
    return columns


def _on_size(columns: Columns, known: int) -> Iterator[str]:
    lengths = {len(values) for _, values in columns}
    if len(lengths) > 1:
        counts = ", ".join(f"{name} has {len(values)}" for name, values in columns)
        yield f"the columns must have a value for each point, but {counts}."
    elif not (rows := sum(lengths)):
        yield "has no points. Add a row of values."
    elif rows > limits.POINTS or rows * known > limits.SAMPLED_VALUES:
        yield f"may have {limits.POINTS:,} rows and {limits.SAMPLED_VALUES:,} values. Use fewer."
    for heading, values in columns:
        longest = max(map(len, values), default=0) if values.dtype == object else 0
        if longest * len(values) > limits.SAMPLED_VALUES:
            yield f'the column "{heading[:60]}" has too much text to carry along. Remove it.'


def _on_values(model: Model, columns: Columns) -> Iterator[str]:
    seen = set()
    for heading, values in columns:
        (name, *more), column = _meant(model, heading), f'the column "{heading[:60]}"'
        if more:
            yield f"{column} is ambiguous: it may be {name} or {more[0]}. Head it with one of them."
        elif name in seen:
            yield f"{column} is ambiguous, as another column is for {name} too. Keep one."
        elif name in RESULT_NAMES:
            yield f"{column} has the name of a result. Rename {name} in the model and the table."
        elif name in model.species and (values < 0).any():
            yield f"{column} has {values.min():g}, but {NEGATIVE_SPECIES}"
        seen.add(name)


def _near_misses(model: Model, known: Columns, others: Columns) -> Iterator[str]:
    """Object to columns that look meant for a value which would otherwise keep its default."""
    given = {name for heading, _ in known for name in _meant(model, heading)}
    left = {plain_spelling(name): name for name in model.defaults if name not in given}
    stems = {spelling.rstrip("0123456789"): name for spelling, name in reversed(left.items())}
    for heading, values in others:
        column, words = f'the column "{heading[:60]}"', re.findall(r"[^\W\d_]+", heading[:200])
        has_numbers = values.dtype != object or any(re.match(r"[-+.]?\d", u) for u in values)
        if heading in SETTINGS:
            yield f"{column} is a key of the whole study, and cannot vary. Remove it."
        elif row := next((u for u in values.tolist() if str(u).lower() in STATISTICS), None):
            yield f'a row is labelled "{row}", so it is no point. Remove it.'
        elif has_numbers and not heading.endswith("__") and heading not in model.thresholds:
            alike = difflib.get_close_matches(plain_spelling(heading[:200]), left, cutoff=ALIKE)
            near = [
                *map(left.get, alike),
                *filter(None, map(stems.get, map(plain_spelling, words))),
            ]
            if near:
                yield (
                    f'{column} is unknown. Did you mean "{near[0]}"? If it is only a label, give '
                    "it a heading that is less like that name."
                )
    if others and not known:
        yield f"no column is a parameter or state. Choose from: {', '.join([*left.values()][:40])}."
