"""Sharpen the boundaries, with invasion runs in the middle of each crossed edge."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ecoepi.analysis.boundaries import (
    Line,
    boundary_table,
    crossed_lines,
    rates_and_slack,
    summarize_records,
)
from ecoepi.analysis.estimates import Summary
from ecoepi.runs.batches import Need
from ecoepi.store.ensemble import invasion_need, slab_points
from ecoepi.study.grid import snap
from ecoepi.study.study import Study


def bisect(study: Study, lines: list[Line], records: Callable[[Need], np.ndarray]) -> None:
    """Add a point in the middle of every crossed edge."""
    edges = [(line, i) for line in lines for i in line.crossed()[::-1]]
    for first in range(0, len(edges), most := slab_points(study)):
        part = edges[first : first + most]
        middles = np.array([line.coordinates[i] for line, i in part])
        for middle, (line, i) in zip(middles, part, strict=True):
            ends = line.coordinates[i : i + 2, line.axis]
            middle[line.axis] = snap(
                np.sqrt(ends.prod()) if study.axes[line.axis].log else ends.mean()
            )
        found = records(invasion_need(study, study.grid.rows(middles)))
        rate, slack = rates_and_slack(summarize_records(study, found))
        for n, (line, i) in enumerate(part):
            if np.isfinite(rate[n, line.species]):
                line.coordinates = np.insert(line.coordinates, i + 1, middles[n], axis=0)
                line.rate = np.insert(line.rate, i + 1, rate[n, line.species])
                line.slack = np.insert(line.slack, i + 1, slack[n, line.species])


def find_boundaries(
    study: Study, summary: Summary, records: Callable[[Need], np.ndarray]
) -> pd.DataFrame:
    lines = list(crossed_lines(study, summary)) if study.invasion_paths else []
    for _ in range(study.refine):
        bisect(study, lines, records)
    return boundary_table(study, lines)
