"""Gather what the report shows about each point of a study, within a number of bytes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import to_hex

from ecoepi.files.stores import ByPoint
from ecoepi.regions.lattice import EITHER
from ecoepi.regions.tracing import trace
from ecoepi.report.communities import colour_of, ordered_communities, survivors
from ecoepi.report.conditions import outline_of, theorem_style
from ecoepi.report.explorer.packing import Packed, exactly, size_of, to_digits, words
from ecoepi.report.explorer.paths import pack_paths
from ecoepi.report.maps import shades_of
from ecoepi.report.outputs import Outputs, table
from ecoepi.report.plane import planes, spanning_axes, to_cells, varied_axes
from ecoepi.report.style import MEASURES
from ecoepi.study.grid import Axis
from ecoepi.study.standalone import point_text
from ecoepi.study.study import Study

MOST_POINTS = 160_000  # a larger study is thinned, so that the page opens in a few seconds
# The digits of an estimate and of its uncertainty, by the ending of their names.
DIGITS = {"": 4, "_se": 2, "_low": 3, "_high": 3, "_allowance": 2}
THRESHOLD_DIGITS = 6
LEAST_POINTS = 100  # a study is not thinned further, however little room there is
BEFORE_PATHS = 0.9  # the share of the room that all but the paths may take
BASE64 = 4 / 3  # letters for each byte


def explorer_data(study: Study, outputs: Outputs, room: int) -> dict[str, Any]:
    """If `room` bytes are too few, it gives up paths, then verdicts' evidence, and then points."""
    summary, grid, most = outputs.store("summary.zarr"), study.grid, MOST_POINTS
    while True:
        kept = _kept(study, most)
        index = np.ravel_multi_index(np.ix_(*kept), grid.shape).ravel()
        values = ByPoint(summary.isel(dict(zip(grid.dims, kept, strict=True))), grid.dims)
        communities, columns = _columns(study, values, index)
        verdicts, evidence = _verdicts(study, outputs, index)
        axes = [
            replace(axis, values=np.take(axis.values, own))
            for axis, own in zip(study.axes, kept, strict=False)
        ]
        data: dict[str, Any] = _description(study, axes or grid.axes) | {
            "count": len(index),
            "total": len(grid),
            "communities": communities,
            "columns": columns | {"verdict": words(verdicts)},
            "lines": [],
        }
        if (size := size_of(data)) <= BEFORE_PATHS * room or len(index) < LEAST_POINTS:
            break
        most = max(LEAST_POINTS - 1, int(len(index) * 0.95 * BEFORE_PATHS * room / size))
    lines = _lines(study, outputs, summary) if len(index) == len(grid) else []
    for part, name, extra in (
        (data, "lines", lines),
        (data["columns"], "evidence", words(evidence)),
    ):
        if size + (more := size_of(extra)) <= BEFORE_PATHS * room:
            part[name], size = extra, size + more
    left = int((room - size) / BASE64)
    return data | {"paths": pack_paths(study, outputs.store("ensemble.zarr"), index, left)}


def _kept(study: Study, most: int) -> list[np.ndarray]:
    """For each dimension, return the numbers of the values that are shown, lowest value first."""
    if study.design:  # the first points of a sample are as evenly spread as all of them
        return [np.arange(min(most, len(study.grid)))]
    counts = list(study.grid.shape)
    while math.prod(counts) > most:
        longest = int(np.argmax(counts))
        counts[longest] -= 1 + counts[longest] // 50
    return [
        np.argsort(axis.values)[np.linspace(0, len(axis.values) - 1, count).round().astype(int)]
        for axis, count in zip(study.axes, counts, strict=True)
    ]


def _columns(
    study: Study, values: ByPoint, index: np.ndarray
) -> tuple[list[dict[str, Any]], dict[str, Packed]]:
    """Return the communities, and the packed results by name, over (point,) or (point, state)."""
    species, fates = list(study.model.species), values["fate"]
    found, kind = ordered_communities(fates[:, : len(species)])
    columns = {
        "community": exactly(kind.astype(np.int32)),
        "fate": words(fates),
        "reason": words(values[study.result_name("reason")]),
        "failed_paths": exactly(values["failed_paths"].astype(np.int32)),
    }
    for name, digits in ((m + suffix, n) for m in MEASURES for suffix, n in DIGITS.items()):
        if name in values and name not in study.model.thresholds:
            columns[name] = to_digits(values[name], digits)
    for number, name in enumerate(study.model.thresholds):
        columns[f"threshold {number}"] = to_digits(values[name], THRESHOLD_DIGITS)
    for number, axis in enumerate(study.grid.axes if study.design else ()):
        columns[f"axis {number}"] = exactly(np.asarray(axis.values, float)[index])
    communities = [
        {
            "name": survivors(species, own, typeset=str).replace("*", " (bistable)"),
            "colour": colour_of(own),
            "hatched": own is None or EITHER in own,
        }
        for own in found
    ]
    return communities, columns


def _verdicts(study: Study, outputs: Outputs, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the verdicts and their evidence, over (point, theorem)."""
    count, first = len(study.model.theorems), 0
    rows = (index[:, None] * count + np.arange(count)).ravel()  # the table is in this order
    found = np.empty((len(rows), 2), object)
    for part in outputs.parts("theorems.csv", ["verdict", "evidence"]):
        here = (first <= rows) & (rows < first + len(part))
        found[here] = part.to_numpy(object, na_value="")[rows[here] - first]
        first += len(part)
    return found[:, 0], found[:, 1]


def _description(study: Study, axes: Sequence[Axis]) -> dict[str, Any]:
    model, labels, names = study.model, study.model.file.labels, study.grid.names
    spanning = [axis.name for axis in study.grid.axes[:2]] if study.design else []
    return {
        "isGrid": not study.design,
        "axes": [
            {"name": axis.name, "label": labels.get(axis.name, ""), "log": axis.log}
            | {"sets": list(axis.sets), "values": [] if study.design else list(axis.values)}
            for axis in axes
        ],
        "shown": list(map(names.index, spanning or [own.name for own in spanning_axes(study)])),
        "states": [{"name": name, "label": labels.get(name, "")} for name in model.states],
        "species": len(model.species),
        "theorems": [
            {"title": model.title_of(name), "colour": theorem_style(study, name)["color"]}
            for name in model.theorems
        ],
        "thresholds": list(model.thresholds),
        "measures": [
            {"name": name, "title": title, "shades": list(map(to_hex, shades_of(name)))}
            for name, title in MEASURES.items()
            if name != "invasion_rate" or study.invasion_paths
        ],
        "leastRate": 10 / study.window,
        "study": {"text": point_text(study), "values": dict(study.values)},
    }


def _lines(study: Study, outputs: Outputs, summary: xr.Dataset) -> list[list[dict[str, Any]]]:
    """Return the boundaries and the theorems' outlines of each slice, as shares of the map's sides.

    There are none if the phase diagram does not show all the slices either.
    """
    if len(varied_axes(study)) < 2:
        return []
    slices, omitted = planes(study)
    if omitted:
        return []
    boundaries, found = table(outputs, "boundaries.csv"), []
    for plane in slices:
        traced = trace(plane.lattice(summary, boundaries)).boundaries
        lines: list[tuple[int | None, np.ndarray]] = [(None, own.points) for own in traced]
        for number, name in enumerate(study.model.theorems):
            for x, y in (own.T for own in getattr(outline_of(plane, name), "lines", ())):
                lines.append(
                    (number, np.column_stack([to_cells(plane.x, x), to_cells(plane.y, y)]))
                )
        found.append(
            [{"theorem": k, "points": np.round(own / plane.extent, 4).tolist()} for k, own in lines]
        )
    return found
