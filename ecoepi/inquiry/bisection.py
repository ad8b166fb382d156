"""Sharpen the boundaries, with invasion runs in the middle of each crossed edge."""

import numpy as np
import pandas as pd

from ecoepi.analysis.boundaries import Line, boundary_table, crossed_lines, rates_and_slack
from ecoepi.analysis.estimates import Summary
from ecoepi.analysis.findings import best_rates
from ecoepi.analysis.summary import summarize_invasion
from ecoepi.inquiry.rounds import settled_findings
from ecoepi.runs.batches import Records
from ecoepi.runs.steps import Steps
from ecoepi.store.ensemble import invasion_arrays, invasion_need, slab_points
from ecoepi.study.grid import snap
from ecoepi.study.study import Study


def invasion_rates(study: Study, points: np.ndarray, records: Records, fates: bool) -> Summary:
    """The invasion rates at some points, as the summary would have them.

    If `fates` is false, no round is run merely to decide a fate.
    """
    steps = Steps.of(study, points, records)
    found = steps.joined(records(steps.split(invasion_need(study, points))))
    arrays = invasion_arrays(study, found, study.paths)
    runs = summarize_invasion(study, {name: values for name, (_, values) in arrays.items()})
    return best_rates(runs, settled_findings(study, points, records, fates)[:, -1])


def bisect(study: Study, lines: list[Line], records: Records) -> None:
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
        rate, slack = rates_and_slack(
            invasion_rates(study, study.grid.rows(middles), records, False)
        )
        for n, (line, i) in enumerate(part):
            if np.isfinite(rate[n, line.species]):
                line.coordinates = np.insert(line.coordinates, i + 1, middles[n], axis=0)
                line.rate = np.insert(line.rate, i + 1, rate[n, line.species])
                line.slack = np.insert(line.slack, i + 1, slack[n, line.species])


def find_boundaries(study: Study, summary: Summary, records: Records) -> pd.DataFrame:
    lines = list(crossed_lines(study, summary)) if study.invasion_paths else []
    for _ in range(study.refine):
        bisect(study, lines, records)
    return boundary_table(study, lines)
