"""An audit's outcomes in sentences."""

from ecoepi.audit.audit import Outcome
from ecoepi.audit.box import Box
from ecoepi.audit.counterexample import Counterexample
from ecoepi.audit.separation import Separator
from ecoepi.model.expression import ONE, names, walk
from ecoepi.model.model import Model

MOSTLY = 0.7  # the share of the points that should be decided


def listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def summary(outcome: Outcome) -> str:
    counts = outcome.counts
    tried, decided = counts["tried"], counts["tried"] - counts["undecided"]
    if not tried:
        return f"never applies. {outcome.obstacle}"
    of_those = f"{decided:,} points that were decided, of {tried:,} tried"
    if outcome.counterexample:
        return f"is refuted. It fails at {counts['refuted']:,} of the {of_those}."
    if not decided:
        return f"is not refuted, but that says nothing: none of its {tried:,} points was decided."
    return f"is not refuted. It held at all {of_those}. That is evidence, and not a proof."


def claimed_and_found(outcome: Outcome) -> str:
    example = outcome.counterexample
    assert example
    case, model = outcome.case, outcome.case.model
    entry, changed = model.file.theorems[case.name], case.box.changes(example.study.values)
    claimed = f"It claims {listed(entry.then)}" + f" if {listed(entry.when)}" * bool(entry.when)
    settings = [f"{k}{'(0)' * (k in model.states)} = {v:.12g}" for k, v in changed.items()]
    place = f"With {listed(settings)}" if changed else "With no value changed"
    place += ", and the other values unchanged" * (0 < len(changed) < len(case.box.centre))
    known, used = model.with_thresholds(example.study.values), names(*case.theorem.conditions)
    thresholds = [f"{k} = {float(known[k]):.4g}" for k in model.thresholds if k in used]
    met = ", its conditions hold" * bool(entry.when)
    met += f" ({', '.join(thresholds)})" * bool(thresholds)
    fails = "one conclusion" if len(case.theorem.claims) > 1 else "its conclusion"
    fails += " fails" + " from other starts" * example.other_starts
    return f"{claimed}. {place}{met}{', but' if met else ','} {fails}. {example.evidence}."


def separation(outcome: Outcome) -> str:
    def told(own: Separator) -> str:
        start = "the initial " * (own.name in outcome.case.model.states)
        way = "higher" if own.higher else "lower"
        return f"{start}{own.name} is {way} (median {own.failing:.2g} against {own.holding:.2g})"

    assert outcome.counterexample
    if outcome.separators:
        parts = listed(list(map(told, outcome.separators)))
        return f"Compared with the points where it holds, at its failures {parts}."
    if not outcome.counts["supported"]:
        return "It held at no point, so nothing separates its failures from the rest."
    needed = listed(list(outcome.case.box.changes(outcome.counterexample.study.values)))
    vague = "No value by itself was seen to separate its failures from the rest."
    return vague + f" The counterexample changes {needed}." * bool(needed)


def _shares_above_one(model: Model, box: Box, example: Counterexample) -> list[str]:
    """The parameters that look like shares, and that the counterexample takes above 1.

    A parameter looks like a share if the equations subtract it from 1.
    """
    parts = (
        (part for node in model.named.coefficients for part in walk(node)) if model.named else ()
    )
    taken = {part.args[1].name for part in parts if part.op == "-" and part.args[0] == ONE}
    values = example.study.values
    return [k for k in model.parameters if k in taken and box.centre[k] <= 1 < values[k]]


def warnings_of(outcome: Outcome) -> list[str]:
    case, counts, found = outcome.case, outcome.counts, []
    title = case.model.title_of(case.name)
    if outcome.unrepeated:
        found.append(
            f"{title} seemed to fail at {outcome.unrepeated:,} points, but an ordinary study of "
            "the clearest did not refute it. They count as undecided, and are marked as suspects "
            "in audit_points.csv."
        )
    if not outcome.counterexample and counts["undecided"] > (1 - MOSTLY) * counts["tried"]:
        found.append(
            f"{counts['undecided']:,} of the {counts['tried']:,} points of {title} are undecided, "
            "so it could fail there unseen. A smaller factor leaves fewer points whose fast and "
            "slow rates are far apart."
        )
    if example := outcome.counterexample:
        found += [
            f"the counterexample to {title} has {name} above 1, which makes 1 - {name} negative. "
            f"If {name} is a share, add {name} <= 1 to the model's requires, and audit it again."
            for name in _shares_above_one(case.model, case.box, example)
        ]
    return found
