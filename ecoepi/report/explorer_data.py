"""Gather what the report shows about each point of a study, and pack it into a number of bytes
that suits a page. `assets/unpacking.js` undoes the packing.
"""

import base64
import json
import math
import zlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import to_hex

from ecoepi.figures import risk
from ecoepi.figures.communities import colour_of, ordered_communities, survivors
from ecoepi.figures.conditions import outline_of, theorem_style
from ecoepi.figures.maps import shades_of
from ecoepi.figures.plane import planes, spanning_axes, to_cells, varied_axes
from ecoepi.figures.regions.crossings import EITHER
from ecoepi.figures.regions.tracing import trace
from ecoepi.figures.style import MEASURES, RISKS
from ecoepi.io.outputs import Outputs
from ecoepi.io.zarr_files import ByPoint
from ecoepi.persistence.invasion_table import COLUMNS
from ecoepi.persistence.reasons import PERSISTENT, QUOTE, community_name
from ecoepi.risk.risk_run import CURVE_TIMES
from ecoepi.stores.risk import CURVES, ENDS, TIME
from ecoepi.study.points import Axis
from ecoepi.study.standalone import point_text
from ecoepi.study.study import Study

Packed = dict[str, Any]
SPECIAL = 999  # as an exponent, it marks a number that is not finite


def size_of(packed: Any) -> int:
    return len(json.dumps(packed))


def _deflated(data: bytes) -> str:
    return base64.b64encode(zlib.compress(data, 4)).decode()


def exactly(values: np.ndarray) -> Packed:
    """All the first bytes of the values come first, and so on, since like bytes compress well."""
    flat = np.ascontiguousarray(values.ravel(), values.dtype.newbyteorder("<"))
    planes = flat.view(np.uint8).reshape(len(flat), flat.itemsize).T
    return {"type": values.dtype.name, "bytes": _deflated(planes.tobytes())}


def to_digits(values: np.ndarray, digits: int) -> Packed:
    """Keep each number as so many decimal digits and a power of ten."""
    finite = np.isfinite(values)
    known = np.where(finite, values, 0.0)
    with np.errstate(divide="ignore"):
        power = np.where(known == 0, 0, np.floor(np.log10(np.abs(known))) - (digits - 1))
    half = power // 2  # the whole power of a tiny number would be too small for a float
    whole = np.round(known / 10.0**half / 10.0 ** (power - half))
    whole = np.where(finite, whole, np.sign(np.nan_to_num(values)))
    power = np.where(finite, power, SPECIAL)
    parts = whole.astype(np.int16 if digits < 5 else np.int32), power.astype(np.int16)
    return {"type": "decimal", "digits": exactly(parts[0]), "power": exactly(parts[1])}


def words(values: np.ndarray) -> Packed:
    """Keep each distinct text once, on a line of its own, and for each value its line's number."""
    numbers, distinct = pd.factorize(values.ravel().astype(object), use_na_sentinel=False)
    lines = "".join(text.replace("\n", " ") + "\n" for text in distinct)
    # As steps from one number to the next, a run of new texts compresses to nothing.
    steps = np.diff(numbers, prepend=0).astype(np.int32)
    return {"type": "words", "lines": _deflated(lines.encode()), "steps": exactly(steps)}


TOP, MISSING = 254, 255  # the byte of a path's highest value, and that of a failed path
USUAL_BYTES = 1_500_000  # a study takes more only if its paths would otherwise be too few
# How many paths of each point are kept, and at how many times, from the best choice to the last.
CHOICES = ((3, 201), (2, 201), (2, 101), (1, 101), (1, 51), (1, 34))
SPARSE_CHOICE = (2, 101)  # where only some of the points can have paths
WIDE = 1e4  # paths whose highest value is this many times their lowest are shown on a log scale
BELOW_THRESHOLD = 100  # how many times lower than the extinction threshold a path is followed
TIMES_BYTES = 4000  # at most, for the list of times
VALUES_AT_ONCE = 20_000_000


def pack_paths(study: Study, ensemble: xr.Dataset, index: np.ndarray, room: int) -> Packed | None:
    """`index` has the numbers of the page's points, and `room` is in bytes."""
    stored = ensemble["trajectory"]
    samples, times, states = stored.shape[-3:]
    if not samples:
        return None

    room -= TIMES_BYTES

    def size(choice: tuple[int, int]) -> int:
        return states * (min(choice[0], samples) * min(choice[1], times) + 9) + 4

    choice = next(
        (choice for choice in CHOICES if size(choice) * len(index) <= min(room, USUAL_BYTES)),
        CHOICES[-1],
    )
    having = np.arange(len(index))
    if size(choice) * len(index) > room:
        count = min(room, 2 * USUAL_BYTES) // size(choice := SPARSE_CHOICE)
        # At random, since every nth point of a grid may lie along a few of its lines.
        having = np.sort(np.random.default_rng(0).permutation(len(index))[: max(1, count)])
    marks = np.unique(np.linspace(0, times - 1, min(choice[1], times)).round().astype(int))
    wanted, shape = index[having], (len(having), states)
    levels = np.empty((*shape, min(choice[0], samples), len(marks)), np.uint8)
    ends, is_log = np.empty((*shape, 2), np.float32), np.empty(shape, np.uint8)
    for region, slab in study.grid.slabs(max(1, VALUES_AT_ONCE // math.prod(stored.shape[-3:]))):
        if (here := (slab[0] <= wanted) & (wanted <= slab[-1])).any():
            part = stored[region].isel(sample=slice(choice[0])).values
            part = part.reshape(len(slab), -1, times, states)[wanted[here] - slab[0]][:, :, marks]
            levels[here], ends[here], is_log[here] = _levels(study, np.moveaxis(part, -1, 1))
    arrays: dict[str, np.ndarray] = {
        "points": having.astype(np.int32),
        "levels": levels,
        "ends": ends,
        "isLog": is_log,
    }
    packed = {name: exactly(values) for name, values in arrays.items()}
    moments = ensemble["time"].values[marks].tolist()
    return packed | {"times": moments, "count": levels.shape[2], "floor": _floor(study)}


def _floor(study: Study) -> float:
    return float(study.levels[study.levels > 0].min()) / BELOW_THRESHOLD


@np.errstate(all="ignore")
def _levels(study: Study, paths: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`paths` is over (point, state, path, time). Each point and state gets a scale of its own."""

    def extremes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        known = np.where(np.isfinite(values), values, np.nan)
        return np.fmin.reduce(known, axis=(2, 3)), np.fmax.reduce(known, axis=(2, 3))

    low, high = extremes(paths)
    is_species = np.arange(paths.shape[1]) < len(study.model.species)
    floor = _floor(study)
    is_log = is_species & (high > WIDE * low) & (high > floor)
    scaled = np.where(is_log[..., None, None], np.log10(np.maximum(paths, floor)), paths)
    low, high = (extreme[..., None, None] for extreme in extremes(scaled))
    levels = np.round(TOP * (scaled - low) / np.where(high > low, high - low, 1))
    ends = np.concatenate([low, high], axis=2)[..., 0]
    return np.where(np.isfinite(levels), levels, MISSING), ends, is_log


MOST_POINTS = 160_000  # a larger study is thinned, so that the page opens in a few seconds
# The digits of an estimate and of its uncertainty, by the ending of their names.
DIGITS = {"": 4, "_se": 2, "_low": 3, "_high": 3, "_allowance": 2}
THRESHOLD_DIGITS = 6
POINTS_AT_ONCE = 50_000  # of the summary
LEAST_POINTS = 100  # a study is not thinned further, however little room there is
BEFORE_PATHS = 0.9  # the share of the room that all but the paths may take
BASE64 = 4 / 3  # letters for each byte


def explorer_data(study: Study, outputs: Outputs, room: int) -> dict[str, Any]:
    """If `room` bytes are too few, it gives up paths, then the evidence, and then points."""
    summary, grid, most = outputs.store("summary.zarr"), study.grid, MOST_POINTS
    while True:
        kept = _kept(study, most)
        index = np.ravel_multi_index(np.ix_(*kept), grid.shape).ravel()
        values = ByPoint(summary, grid.dims, index, POINTS_AT_ONCE)
        communities, columns = _columns(study, values, index)
        quote = columns.pop("quote")
        verdicts, evidence = _verdicts(study, outputs, index)
        axes = [
            replace(axis, values=np.take(axis.values, indexes))
            for axis, indexes in zip(study.axes, kept, strict=False)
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
        (data["columns"], "quote", quote),
        (data, "survival", _survival(study, outputs, kept)),
        (data, "graph", pack_graphs(study, outputs, index) if len(index) == len(grid) else None),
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
    species, fates = list(study.model.living), values["fate"]
    found, kind = ordered_communities(fates[:, [*study.model.living.values()]])
    # As Python's texts, which take only as much memory as they have letters.
    texts = [slab[study.result_name("reason")].ravel().tolist() for _, slab in values.slabs()]
    split = [text.partition(QUOTE.partition("{")[0]) for text in chain(*texts)]
    columns = {
        "community": exactly(kind.astype(np.int32)),
        "fate": words(fates),
        "reason": words(np.array([reason for reason, _, _ in split], object)),
        "quote": words(np.array([start + rest for _, start, rest in split], object)),
        "failed_paths": exactly(values["failed_paths"].astype(np.int32)),
    }
    if study.invasion_paths:
        columns["invasion_community"] = words(values[study.result_name("invasion_community")])
    for name, digits in ((m + suffix, n) for m in MEASURES for suffix, n in DIGITS.items()):
        if name in values and name not in study.model.thresholds:
            columns[name] = to_digits(values[name], digits)
    if study.risk:
        columns["risk_reason"] = words(values[study.result_name("risk_reason")])
        columns |= {TIME + end: to_digits(values[study.result_name(TIME + end)], 3) for end in ENDS}
    for number, name in enumerate(study.model.thresholds):
        columns[f"threshold {number}"] = to_digits(values[name], THRESHOLD_DIGITS)
    for number, axis in enumerate(study.grid.axes if study.design else ()):
        columns[f"axis {number}"] = exactly(np.asarray(axis.values, float)[index])
    communities = [
        {
            "name": survivors(species, community, typeset=str).replace("*", " (bistable)"),
            "colour": colour_of(community),
            "hatched": community is None or EITHER in community,
        }
        for community in found
    ]
    return communities, columns


def _survival(study: Study, outputs: Outputs, kept: list[np.ndarray]) -> dict[str, Packed] | None:
    """The survival curves, over (point, species at risk, time), for `assets/risk.js`."""
    if not study.risk:
        return None
    dims, risk = study.grid.dims, outputs.store("risk.zarr").sel(species=study.at_risk)
    curves = ByPoint(risk.isel(dict(zip(dims, kept, strict=True))), dims)
    times, *shares = (curves[study.result_name(name)].swapaxes(1, 2) for name in CURVES)
    levels = (np.where(np.isnan(u), MISSING, np.round(TOP * u)).astype(np.uint8) for u in shares)
    packed = dict(zip(("alive", "low", "high"), map(exactly, levels), strict=True))
    return packed | {"time": to_digits(times, 3)}


def _risks(study: Study) -> dict[str, Any] | None:
    if not study.risk:
        return None
    return {
        "species": list(map(study.model.states.index, study.at_risk)),
        "smallest": study.risk.smallest,
        "end": study.t_end,
        "times": CURVE_TIMES,
        "measures": [
            {
                "name": risk.COLUMNS[k],
                "title": title,
                "shades": list(map(to_hex, risk.risk_shades(k))),
            }
            for k, title in RISKS.items()
        ],
    }


def pack_graphs(study: Study, outputs: Outputs, index: np.ndarray) -> dict[str, Packed] | None:
    """The rows of invasions.csv, for `assets/graph.js`. `index` has all points, in some order."""
    grid, table = study.grid, outputs.table("invasions.csv")
    if table.empty:
        return None
    point = table[grid.along].to_numpy() if grid.along else np.zeros(len(table), int)
    for axis in study.axes:
        order = np.argsort(values := np.array(axis.values))
        nearest = np.searchsorted(
            (values[order][1:] + values[order][:-1]) / 2, axis.numbers(table[axis.name])
        )
        point = point * len(values) + order[nearest]
    place = np.argsort(index)[point]
    rows = table.iloc[np.argsort(place, kind="stable")]
    community, attractor, species, rate, low, high = (
        rows[study.result_name(k)].to_numpy() for k in COLUMNS
    )
    fates = ByPoint(outputs.store("summary.zarr"), grid.dims)["fate"][
        index, : len(study.model.species)
    ]
    return {
        "first": exactly(
            np.searchsorted(np.sort(place), np.arange(len(index) + 1)).astype(np.int32)
        ),
        "community": words(community),
        "attractor": exactly(attractor.astype(np.uint8)),
        "species": words(species),
        "rate": to_digits(rate, 3),
        "sign": exactly(((low > 0) * 1 - (high < 0)).astype(np.int16)),
        "everyone": words(
            np.where((fates == PERSISTENT).all(axis=1), community_name(study.model, 0), "")
        ),
    }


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


def _scenario(study: Study, name: str) -> dict[str, Any]:
    return {"name": name, "values": dict(study.in_scenario(name).values)}


def _description(study: Study, axes: Sequence[Axis]) -> dict[str, Any]:
    model, labels, names = study.model, study.model.file.labels, study.grid.names
    spanning = [axis.name for axis in study.grid.axes[:2]] if study.design else []
    return {
        "isGrid": not study.design,
        "axes": [
            {"name": axis.name, "label": labels.get(axis.name, ""), "log": axis.log}
            | {"sets": list(axis.sets), "values": [] if study.design else list(axis.values)}
            | {"scenarios": [_scenario(study, name) for name in axis.scenarios]}
            for axis in axes
        ],
        "shown": list(
            map(names.index, spanning or [spanning.name for spanning in spanning_axes(study)])
        ),
        "states": [{"name": name, "label": labels.get(name, "")} for name in study.recorded],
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
        "risk": _risks(study),
        "hasGraphs": bool(study.invasion_paths),
        "leastRate": 10 / study.window,
        "study": {"text": point_text(study), "values": dict(study.values)},
    }


def _lines(study: Study, outputs: Outputs, summary: xr.Dataset) -> list[list[dict[str, Any]]]:
    """Return the boundaries and the theorems' outlines of each slice, as shares of the map's sides.

    There are none unless one phase diagram shows all the slices.
    """
    if len(varied_axes(study)) < 2 or study.scenarios:
        return []
    slices, omitted = planes(study)
    if omitted:
        return []
    boundaries, found = outputs.table("boundaries.csv"), []
    for plane in slices:
        traced = trace(plane.lattice(summary, boundaries)).boundaries
        lines: list[tuple[int | None, np.ndarray]] = [
            (None, boundary.points) for boundary in traced
        ]
        for number, name in enumerate(study.model.theorems):
            for x, y in (line.T for line in getattr(outline_of(plane, name), "lines", ())):
                lines.append(
                    (number, np.column_stack([to_cells(plane.x, x), to_cells(plane.y, y)]))
                )
        found.append(
            [
                {"theorem": k, "points": np.round(line / plane.extent, 4).tolist()}
                for k, line in lines
            ]
        )
    return found
