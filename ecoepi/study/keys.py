"""Check one study's keys, from a file or from Python, merged with the defaults: above all the axes
of its sweep, its sample and its audit's box.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ecoepi import limits
from ecoepi.errors import suggest
from ecoepi.expressions.notation import NAME, normalise
from ecoepi.io.yaml_files import Document, Key
from ecoepi.model.model import (
    NEGATIVE_SPECIES,
    OWN_CONSTANT,
    RESULT_NAMES,
    Model,
    uses_own_constant,
)
from ecoepi.model.reader.formulas import mapping_at
from ecoepi.study.points import Audit, Axis, Range, Sample, axis_length, axis_values, snap
from ecoepi.study.schema import AxisEntry, RangeEntry, StudyEntry

DESIGNS = ("sweep", "sample", "table")  # the ways to choose points; a study uses one


class Keys:
    def __init__(
        self, document: Document, key: Key, own: StudyEntry, defaults: StudyEntry, folder: Path
    ) -> None:
        """Paths are relative to `folder`."""
        self.document, self.key, self.own, self.defaults = document, key, own, defaults
        self.folder = folder
        given = {name: getattr(own, name) for name in own.model_fields_set}
        if not given.keys().isdisjoint(DESIGNS):
            given = {name: getattr(own, name) for name in DESIGNS} | given
        self.entry = defaults.model_copy(update=given | {"set": defaults.set | own.set})

    def place(self, name: str, *rest: str) -> Key:
        """Say where a value was written: in this study, or in the defaults."""
        inherited = name in self.defaults.model_fields_set - self.own.model_fields_set
        if name == "set":
            inherited = rest[0] not in self.own.set
        return (*(("defaults",) if inherited else self.key), name, *rest)

    def usable(self, *names: str) -> bool:
        places = [(*key, name) for key in (self.key, ("defaults",)) for name in names]
        return not any(map(self.document.is_rejected, places))

    def reject(self, message: str, name: str, *rest: str) -> None:
        self.document.reject(self.place(name, *rest), message)

    def written(self, *key: str) -> object:
        """Return a setting as it was typed. An axis comes without the names that it sets."""
        value = mapping_at(self.document.data, self.place(*key)[:-1]).get(key[-1])
        return [v for k, v in value.items() if k != "sets"] if isinstance(value, dict) else value

    def check_value(self, model: Model, name: str, lowest: float, *key: str) -> None:
        if name not in model.defaults:
            self.document.report(self.place(*key), unknown_name(model, name))
            self.document.rejected.add(self.place(*key))
        elif uses_own_constant(self.written(*key), model.words.own):
            self.reject(OWN_CONSTANT, *key)
        elif name in model.species and lowest < 0:
            self.reject(NEGATIVE_SPECIES, *key)


def unknown_name(model: Model, name: str) -> str:
    return f'{model.name} has no parameter or state "{name}".' + suggest(name, model.defaults)


def axes_of(keys: Keys) -> list[Axis]:
    sweep = keys.entry.sweep
    points = math.prod(max(1, axis_length(entry)) for entry in sweep.values())
    if points > limits.POINTS or len(sweep) > limits.AXES:
        keys.reject(
            f"a grid may have {limits.AXES} axes and {limits.POINTS:,} points, and this has "
            f"{len(sweep)} and {points:,}. Make it coarser, since refine sharpens the boundaries, "
            "or use sample in its place.",
            "sweep",
        )
        return []
    return [_axis(keys, name, entry) for name, entry in sweep.items()]


def _axis(keys: Keys, name: str, entry: AxisEntry) -> Axis:
    if entry.names:
        if name != "scenario" or entry.model_fields_set != {"names"}:
            keys.reject("only the axis scenario has names, and it has no other key.", "sweep", name)
        names = {key: dict[str, float]() for key in entry.names}
        return Axis(name, [*map(float, range(len(names)))], [], scenarios=names)
    values: list[float] = []
    try:
        values = axis_values(entry)
    except ValueError as error:
        keys.reject(str(error), "sweep", name)
    return Axis(name, values, list(map(normalise, entry.sets)) or [name], entry.log)


def with_scenarios(keys: Keys, model: Model, axes: Sequence[Axis]) -> list[Axis]:
    """Fill in what each scenario sets. As for the key `scenario`, `set` and other axes prevail."""
    known, taken = model.file.scenarios, {*keys.entry.set, *(k for u in axes for k in u.sets)}

    def own(scenario: str) -> dict[str, float]:
        if scenario not in known:
            message = f'{model.name} has no scenario "{scenario}".' + suggest(scenario, known)
            keys.reject(message, "sweep", "scenario")
        return {k: snap(v) for k, v in known.get(scenario, {}).items() if k not in taken}

    if keys.own.scenario and any(axis.scenarios for axis in axes):
        keys.reject("is an axis too. Keep one of the two.", "scenario")
    return [replace(axis, scenarios={k: own(k) for k in axis.scenarios}) for axis in axes]


def check_varied(keys: Keys, model: Model, varied: Sequence[Axis | Range], *section: str) -> None:
    """Check the names of some axes or ranges, and what each of them sets.

    An audit's ranges may have the names of results, because their names head no column.
    """
    setter: dict[str, str] = {}
    for item in varied:
        key, is_axis = (*section, item.name), isinstance(item, Axis)
        word, article = ("axis", "an") if is_axis else ("range", "a")
        if section[0] != "audit" and (item.name in RESULT_NAMES or item.name in model.thresholds):
            keys.reject(
                f'"{item.name}" is the name of a result, so it cannot name {article} {word}. Call '
                f"the {word} something else, and list what it changes under sets.",
                *key,
            )
        elif not NAME.fullmatch(item.name):
            keys.reject(f"{article} {word}'s name has only letters, digits and _.", *key)
        elif item.name in model.defaults and item.name not in item.sets:
            keys.reject(f"has the name of {item.name} but does not set it. Rename it.", *key)
        lowest = min(item.values, default=0) if isinstance(item, Axis) else item.low
        for name in item.sets:
            keys.check_value(model, name, lowest, *key)
            if setter.setdefault(name, item.name) != item.name:
                keys.reject(f"{name} is already set by the {word} {setter[name]}.", *key)


def _ranges(keys: Keys, model: Model, entries: dict[str, RangeEntry], section: str) -> list[Range]:
    ranges = []
    for name, entry in entries.items():
        low, high, key = snap(entry.start), snap(entry.to), (section, "ranges", name)
        if high < low:
            keys.reject(f"the range runs backwards, from {low:g} to {high:g}. Swap the two.", *key)
        elif high == low:
            keys.reject(f"both ends are {low:g}. Put a value that does not vary under set.", *key)
        elif entry.log and low <= 0:
            keys.reject("a log range needs values above 0.", *key)
        ranges.append(Range(name, low, high, entry.log, [*map(normalise, entry.sets)] or [name]))
    check_varied(keys, model, ranges, section, "ranges")
    return ranges


def sample_of(keys: Keys, model: Model) -> Sample | None:
    if not (entry := keys.entry.sample):
        return None
    count = len(entry.ranges)
    if not count:
        keys.reject("needs ranges, as in ranges: {beta: {from: 0.1, to: 1}}.", "sample")
    elif count > limits.SAMPLED_NAMES or count * entry.points > limits.SAMPLED_VALUES:
        keys.reject(
            f"may have {limits.SAMPLED_NAMES} ranges and {limits.SAMPLED_VALUES:,} values, and "
            f"this has {count} and {count * entry.points:,}. Use fewer.",
            "sample",
        )
    return Sample(entry.points, _ranges(keys, model, entry.ranges, "sample"))


def audit_of(keys: Keys, model: Model) -> Audit | None:
    """The study's checked audit, or None if it has none.

    A model without theorems is an error only if the study itself has the key `audit`, and not if it
    merely inherits the key.
    """
    if not (entry := keys.entry.audit):
        return None
    if not model.theorems:
        if "audit" in keys.own.model_fields_set:
            keys.reject(f"{model.name} has no theorems to audit. Add them to its file.", "audit")
        return None
    ranges = _ranges(keys, model, entry.ranges, "audit")
    fixed = sorted(set(map(normalise, entry.fixed)))
    for name in fixed:
        if name not in model.defaults:
            keys.document.report(keys.place("audit", "fixed"), unknown_name(model, name))
        elif any(name in span.sets for span in ranges):
            keys.reject(f"{name} has a range too. Keep one of the two.", "audit", "fixed")
    return Audit(entry.points, entry.factor, ranges, fixed)
