"""The stage that writes invasions.csv, with each absent species' rate in each community."""

import numpy as np
import pandas as pd

from ecoepi.execution.by_point import ByWorkers, Part
from ecoepi.execution.cache import Extract
from ecoepi.execution.work import Work
from ecoepi.io.slabs import SLAB_POINTS
from ecoepi.persistence.evidence import Interval
from ecoepi.persistence.graph_run import graphs_of
from ecoepi.persistence.reasons import community_names
from ecoepi.study.study import Study

COLUMNS = ("community", "attractor", "species", "rate", "low", "high")


def _invasions(study: Study, graphs: Extract) -> Part:
    laws = graphs.read()["laws"][:, 0]
    where = point, *law, state = np.nonzero(laws["exists"][..., None] & laws["rated"])
    columns = [
        community_names(study.model, laws["absent"][point, *law]),
        laws["exists"].cumsum(axis=2)[point, *law],
        np.array(study.model.states, object)[state],
        *(laws[part][where] for part in Interval._fields),
    ]
    named = dict(zip(map(study.result_name, COLUMNS), columns, strict=True))
    return Part(tables={"invasions.csv": pd.DataFrame(study.grid.places(point) | named, point)})


def list_invasions(work: Work) -> None:
    study = work.study
    if not study.invasion_paths:
        headings = [*study.grid.headings, *map(study.result_name, COLUMNS)]
        work.outputs.write_table("invasions.csv", [pd.DataFrame(columns=headings)])
        return
    outputs = ByWorkers(work, ["invasions.csv"])
    graphs = graphs_of(study, outputs.study.grid, work.executor).only("laws")
    most = graphs.points_at_once(SLAB_POINTS)
    outputs.tabulate(_invasions, lambda index: (graphs.locate(index),), most)
