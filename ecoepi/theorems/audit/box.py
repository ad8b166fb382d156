"""What an audit varies, and over which ranges."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ecoepi.expressions.tree import Node, names
from ecoepi.model.model import Model
from ecoepi.study.points import Range, snap
from ecoepi.study.study import Study

Values = dict[str, np.ndarray]  # each parameter and initial value, over some points


@dataclass(frozen=True)
class Box:
    """The ranges that an audit varies, around the study's values.

    A place in the box is a row of shares from 0 to 1, with one for each range.
    """

    model: Model
    centre: Mapping[str, float]  # the study's values; a start that follows a formula has none
    ranges: Sequence[Range]
    fixed: Sequence[str]  # the names that the user has fixed

    @classmethod
    def of(cls, study: Study) -> Self:
        audit = study.audit
        assert audit
        model, ranges = study.model, list(audit.ranges)
        taken = {*audit.fixed, *(name for span in ranges for name in span.sets)}
        centre = {name: model.defaults[name] for name in taken - set(audit.fixed)}
        centre |= study.values
        if model.means.chain:  # the first regime is a whole number
            taken.update(names(model.means.chain.start))
        # So are the counts, and what the reactions add to them.
        counts = (model.states[j] for j in model.dynamics.counts)
        wholes = [model.starts[name] for name in counts if name in model.starts]
        wholes += [
            u.change(k) for u in model.reactions if model.dynamics.counts for k in model.states
        ]
        taken.update(names(*wholes))
        for name, value in study.values.items():
            if name not in taken and value != 0:
                ends = snap(value / audit.factor), snap(value * audit.factor)
                ranges.append(Range(name, min(ends), max(ends), True, [name]))
        # In order of name, so that rearranging the model's file does not move the points.
        ranges.sort(key=lambda span: span.name)
        in_order = {name: centre[name] for name in model.defaults if name in centre}
        return cls(model, in_order, ranges, audit.fixed)

    @property
    def stuck_at_zero(self) -> list[str]:
        """The parameters that do not vary because no factor changes 0."""
        varied = {*self.fixed, *(name for span in self.ranges for name in span.sets)}
        return [k for k in self.model.parameters if self.centre[k] == 0 and k not in varied]

    def warnings(self) -> list[str]:
        if not self.stuck_at_zero:
            return []
        return [
            f"the audit leaves {', '.join(self.stuck_at_zero)} at 0, as no factor changes 0. In a "
            "study, give a range under audit.ranges to try other values, or list the name under "
            "audit.fixed."
        ]

    def settings(self, places: np.ndarray) -> np.ndarray:
        """The value of each range, over (point, range)."""
        settings = np.empty((len(places), len(self.ranges)))
        for i, span in enumerate(self.ranges):
            settings[:, i] = span.at(places[:, i])
        return settings

    def values(self, settings: np.ndarray) -> Values:
        values = {name: np.full(len(settings), value) for name, value in self.centre.items()}
        for span, column in zip(self.ranges, settings.T, strict=True):
            values |= {name: column.copy() for name in span.sets}
        counts = (self.model.states[j] for j in self.model.dynamics.counts)
        values |= {name: np.ceil(values[name]) for name in counts if name in values}
        return values

    @property
    def centre_settings(self) -> np.ndarray:
        """The settings of the centre. NaN for a range that does not pass through it."""
        centre_settings = np.full(len(self.ranges), np.nan)
        for i, span in enumerate(self.ranges):
            first, *others = {self.centre[name] for name in span.sets}
            centre_settings[i] = first if not others and span.low <= first <= span.high else np.nan
        return centre_settings

    @property
    @np.errstate(all="ignore")
    def centre_place(self) -> np.ndarray:
        """The shares of the centre. A range that does not pass through it takes its middle."""
        low, high = self.ends
        logs = np.log(self.centre_settings / low) / np.log(high / low)
        plain = (self.centre_settings - low) / (high - low)
        return np.nan_to_num(np.where([span.log for span in self.ranges], logs, plain), nan=0.5)

    @property
    def ends(self) -> np.ndarray:
        """The low and the high end of each range, over (2, range)."""
        return np.reshape([(span.low, span.high) for span in self.ranges], (-1, 2)).T

    def changes(self, values: Mapping[str, float]) -> dict[str, float]:
        return {name: value for name, value in values.items() if value != self.centre[name]}

    def names_behind(self, node: Node) -> list[str]:
        """The values that an expression rests on, through thresholds, means and starts."""
        model, found, pending = self.model, [], [node]
        while pending:
            for name in names(*model.behind(pending.pop())):
                if name in self.centre:
                    found.append(name)
                elif name in model.starts:
                    pending.append(model.starts[name])
        return list(dict.fromkeys(found))


def rows_of(values: Values, rows: np.ndarray) -> Values:
    return {name: array[rows] for name, array in values.items()}


def count_of(values: Values) -> int:
    return len(next(iter(values.values())))
