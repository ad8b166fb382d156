"""The table events.csv, which has the probability of each event, and what it shows in words."""

import numpy as np
import pandas as pd

from ecoepi.ensemble.estimates import by_path, share_interval, wilson
from ecoepi.ensemble.runs import MOST_FAILED
from ecoepi.execution.by_point import ByWorkers, Part
from ecoepi.execution.work import Work
from ecoepi.io.outputs import Outputs
from ecoepi.io.zarr_files import ByPoint
from ecoepi.stores.ensemble import EVENT_TIME, ensemble_bytes, slab_points
from ecoepi.stores.summary import LEVELS
from ecoepi.study.study import Study

ESTIMATE = ["probability", "low", "high"]
MOST_OPTIONS = 6  # that are named in a sentence


def estimate_events(work: Work) -> None:
    sizes = slab_points(work.study), ensemble_bytes(work.study)
    ByWorkers(work, ["events.csv"]).tabulate(_rows, lambda _: (work.inputs, sizes[0]), *sizes)
    work.findings += Chances(work.study, work.outputs).in_words()


def _rows(study: Study, inputs: Outputs, most: int) -> Part:
    grid, names = study.grid, list(study.events)
    times = ByPoint(inputs.store("ensemble.zarr"), grid.dims, grid.numbers, most)[EVENT_TIME]
    points = np.arange(len(grid)).repeat(len(names))
    columns = grid.places(points) | {"event": np.tile(names, len(grid))}
    columns |= {name: values.ravel() for name, values in _estimates(study, by_path(times)).items()}
    return Part(tables={"events.csv": pd.DataFrame(columns, points)})


@np.errstate(invalid="ignore")
def _estimates(study: Study, times: np.ndarray) -> dict[str, np.ndarray]:
    """Over (point, event), from the times over (point, event, path)."""
    paths, names = study.paths, list(study.events)
    count, failed = (times < np.inf).sum(axis=2), np.isnan(times).sum(axis=2)
    low, high = share_interval(count, failed, paths)
    is_trusted = failed <= MOST_FAILED * paths
    found = {"probability": np.where(is_trusted, count / (paths - failed), np.nan)}
    found |= {"low": low, "high": high, "meets_target": np.full(low.shape, None)}
    ordered = np.sort(times, axis=2)
    ordered[
        (ordered == np.inf) | ~(is_trusted & np.isin(names, study.followed.timed))[..., None]
    ] = np.nan
    for level in LEVELS:
        place = np.maximum(np.ceil(level * (paths - failed)).astype(int) - 1, 0)
        found[f"time_q{round(100 * level):02}"] = np.take_along_axis(ordered, place[..., None], 2)
    found["time_to_target"] = np.full(low.shape, np.nan)
    if goal := study.goal:
        k = names.index(goal.event)
        meets, misses = goal.met(low[:, k], high[:, k])
        found["meets_target"][meets, k], found["meets_target"][misses, k] = True, False
        enough = wilson(np.arange(1, paths + 1) / paths, paths)[0] >= goal.level
        if goal.is_least and enough.any():
            found["time_to_target"][:, k] = ordered[:, k, enough.argmax()]
    return found


def _least(study: Study, meets: np.ndarray) -> np.ndarray:
    """The points that meet the target, while no other that does is as low on every axis."""
    ranks = [np.argsort(axis.values) for axis in study.axes]
    order = np.arange(len(meets)).reshape(study.grid.shape)[np.ix_(*ranks)]
    sides = [a for a, axis in enumerate(study.axes) if not axis.scenarios]
    below = meets[order].astype(int)
    for a in sides:
        below = below.cumsum(axis=a)
    return np.asarray(order[meets[order] & (below == 1)])


class Chances:
    """The estimates of events.csv, over (point, event), and the words for them."""

    def __init__(self, study: Study, outputs: Outputs) -> None:
        table = pd.concat(outputs.parts("events.csv", names := [*ESTIMATE, "time_to_target"]))
        self.study, self.goal = study, study.goal
        self.value, self.low, self.high, self.time = (
            table[name].to_numpy(float).reshape(len(study.grid), -1) for name in names
        )
        # The leading event is the target's, or else the last.
        self.leading = k = list(study.events).index(self.goal.event) if self.goal else -1
        self.meets = self.misses = np.zeros(len(study.grid), bool)
        if self.goal:
            self.meets, self.misses = self.goal.met(self.low[:, k], self.high[:, k])

    def best(self, count: int) -> np.ndarray:
        """The points at which the leading event is surest to go as wanted, the soonest first."""
        is_wanted, k = not self.goal or self.goal.is_least, self.leading
        doubt = -self.low[:, k] if is_wanted else self.high[:, k]
        return np.lexsort((doubt, np.nan_to_num(self.time[:, k], nan=np.inf)))[:count]

    def _chance(self, i: int, k: int) -> str:
        span = f"{self.low[i, k]:.3g} to {self.high[i, k]:.3g}"
        return span if np.isnan(self.value[i, k]) else f"{self.value[i, k]:.3g} ({span})"

    def _verdict(self, i: int) -> str:
        if not self.meets[i]:
            return "missed" if self.misses[i] else "too close to tell"
        time = self.time[i, self.leading]
        return f"met by {self.study.when(time, 3)}" if time > 0 else "met"

    def _option(self, i: int) -> str:
        by_when = f", {self._verdict(i)}" * bool(self.time[i, self.leading] > 0)
        return f"{self.study.grid.describe_point(i)} has {self._chance(i, self.leading)}{by_when}"

    def best_rows(self, count: int) -> list[list[str]]:
        events, has_goal = range(len(self.study.events)), bool(self.goal)
        return [
            [
                self.study.grid.describe_point(i),
                *(self._chance(i, k) for k in events),
                *[self._verdict(i)] * has_goal,
            ]
            for i in self.best(count).tolist()
        ]

    def _on_the_target(self) -> list[str]:
        study, index, k = self.study, np.flatnonzero(self.meets), self.leading
        if len(study.grid) == 1:
            return [
                f"the target {self.goal} is {self._verdict(0)}: the chance is {self._chance(0, k)}."
            ]
        unsure = (~self.meets & ~self.misses).sum()
        text = f"the target {self.goal} is met at {len(index):,} of {len(study.grid):,} points"
        text += f", and {unsure:,} more need more paths to tell." if unsure else "."
        if not len(index):
            index, which = self.best(1), "the nearest:"
        elif study.design or len(index) <= MOST_OPTIONS:
            index, which = self.best(min(len(index), MOST_OPTIONS)), "the best of them:"
        else:
            index, which = _least(study, self.meets), "of those with the lowest values:"
            index = index[
                np.unique(np.linspace(0, len(index) - 1, MOST_OPTIONS).round().astype(int))
            ]
        return [text, f"{which} {'; '.join(map(self._option, index.tolist()))}."]

    def in_words(self) -> list[str]:
        study, sentences = self.study, self._on_the_target() if self.goal else []
        for k, name in enumerate(study.events):
            span = self._chance(0, k)
            if len(study.grid) > 1:
                ends = np.fmin.reduce(self.value[:, k]), np.fmax.reduce(self.value[:, k])
                span = " to ".join(dict.fromkeys(f"{end:.2g}" for end in ends)).replace(
                    "nan", "not known"
                )
            if not (self.goal and k == self.leading):
                sentences.append(f"the chance of {name} by {study.when(study.t_end)} is {span}.")
        return sentences
