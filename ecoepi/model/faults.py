"""Find the values at which a model's initial values or processes make no sense."""

import functools
import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ecoepi.expressions.tree import ZERO, Node, as_text, evaluate, names, number, substitute
from ecoepi.io.yaml_files import Key
from ecoepi.model import processes
from ecoepi.model.correlations import Correlations, least_eigenvalue
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.means import Known, share_of
from ecoepi.model.model import NEGATIVE_SPECIES, Model
from ecoepi.model.processes import Chain, Jump, Mark
from ecoepi.tolerances import NEARLY_EQUAL, ROUNDING, SMALLEST

PLACES = 64  # about how many values of an effect's continuous marks are tried


class Fault(NamedTuple):
    key: Key  # in the model file
    message: str
    where: Any  # true at the points that have it


def faults(model: Model, values: Mapping[str, Any]) -> list[Fault]:
    """The faults that occur at any point. `values` has each parameter, as a number or an array."""
    dynamics, known = model.named, Known(values, model.means)
    if dynamics is None:
        return []
    with np.errstate(all="ignore"):
        for stage in (_in_the_numbers, _in_the_effects, _in_the_means):
            found = [fault for fault in stage(model, dynamics, known) if np.any(fault.where)]
            if found:  # a later stage needs what an earlier one checks
                return list({fault[:2]: fault for fault in reversed(found)}.values())[::-1]
    return []


def fractions(model: Model, values: Mapping[str, Any]) -> list[Fault]:
    """Like `faults`, for what exact reactions need to be whole. It is a study that asks for those,
    so a model may have fractions for the sake of another `reaction_noise`."""
    advice = "as exact reactions count individuals. Or set reaction_noise to diffusion or none."
    found = [
        Fault(
            ("species", name), f"must start at a whole number, {advice}", _is_broken(values[name])
        )
        for name in (model.states[j] for j in model.dynamics.counts)
    ]
    for n, reaction in enumerate(model.reactions if model.dynamics.reactions else ()):
        changes = (evaluate(reaction.change(name), values) for name in model.file.species)
        wrong = functools.reduce(np.logical_or, map(_is_broken, changes))
        found.append(Fault(("reactions", n), f"its amounts must be whole numbers, {advice}", wrong))
    return [fault for fault in found if np.any(fault.where)]


def _is_broken(value: Any) -> np.ndarray:
    return np.asarray(np.abs(value - np.round(value)) > NEARLY_EQUAL * np.abs(value))


def _fixed(model: Model, node: Node) -> bool:
    return set(names(node)).isdisjoint(_varying(model))


def _varying(model: Model) -> set[str]:
    return {*model.states, *model.delayed, "t"}


def _jumps(model: Model, dynamics: Dynamics) -> Iterator[tuple[str, Jump]]:
    """Each jump that is no reaction, as it is in each regime."""
    for case in dynamics.cases:
        yield from (pair for pair in zip(model.jumps, case.jumps, strict=True) if not pair[1].gate)


def _is_not(value: np.ndarray, least: float) -> np.ndarray:
    """True where the value is below `least`, infinite or NaN."""
    return ~((value >= least) & (value < np.inf))


def _in_the_numbers(model: Model, dynamics: Dynamics, known: Known) -> Iterator[Fault]:
    for name in model.starts:
        key = ("species" if name in model.file.species else "variables", name)
        yield Fault(key, "this initial value is not a finite number.", ~np.isfinite(known[name]))
        yield Fault(key, NEGATIVE_SPECIES, (key[0] == "species") & (np.asarray(known[name]) < 0))
    if model.means.chain:
        yield from _in_the_chain(model.means.chain, known)
    for delay in dynamics.recalled:
        message = f"in {delay.symbol.name} the delay must be 0 or more."
        yield Fault(("equations",), message, _is_not(evaluate(delay.lag, known), 0))
    for name, jump in _jumps(model, dynamics):
        for part, node, least, bound in (
            ("rate", jump.rate, 0.0, "0 or more"),
            ("every", jump.every, SMALLEST, "above 0"),
            ("first", jump.first if jump.first != jump.every else None, 0.0, "0 or more"),
            *(("at", time, 0.0, "0 or more") for time in jump.times),
        ):
            if node and _fixed(model, node):
                wrong = _is_not(evaluate(node, known), least)
                yield Fault(("jumps", name, part), f"must be {bound}.", wrong)
        for mark in jump.marks:
            yield Fault(("jumps", name, "marks", mark.symbol.name), *in_a_law(mark, known))
    for n, reaction in enumerate(model.reactions):
        for amount in (*reaction.reactants.values(), *reaction.products.values()):
            wrong = _is_not(evaluate(amount, known), 0)
            yield Fault(("reactions", n), "an amount must be 0 or more.", wrong)
        for rate in _in_each_regime(model, reaction.rate):
            if _fixed(model, rate):
                wrong = _is_not(evaluate(rate, known), 0)
                yield Fault(("reactions", n), "the rate must be 0 or more.", wrong)
    if model.correlations:
        yield from _in_the_correlations(model.correlations, known)


def _in_each_regime(model: Model, node: Node) -> list[Node]:
    chain = model.named.chain if model.named else None
    return [substitute(node, chain.meanings(r)) for r in range(len(chain))] if chain else [node]


def _in_the_correlations(correlations: Correlations, known: Known) -> Iterator[Fault]:
    beyond = np.False_
    for pair, node in correlations.items():
        wrong = ~(np.abs(evaluate(node, known)) <= 1 + ROUNDING)
        message = f"that of {' and '.join(sorted(pair))} must be from -1 to 1."
        yield Fault(("correlations",), message, wrong)
        beyond = beyond | wrong
    message = (
        "no noises can have these correlations together, as their matrix has a negative "
        "eigenvalue. A pair that is not listed has the correlation 0."
    )
    impossible = least_eigenvalue(correlations, known) < -NEARLY_EQUAL
    yield Fault(("correlations",), message, impossible & ~beyond)


def _in_the_chain(chain: Chain, known: Known) -> Iterator[Fault]:
    key, rates = ("regimes", "generator"), processes.rates_between(chain, known)
    sums = processes.generators(chain, known).sum(axis=-1)
    for r in range(len(chain)):
        negative = _is_not(rates[..., r, :], 0).any(axis=-1)
        yield Fault(key, f"in row {r + 1}, a rate off the diagonal is not 0 or more.", negative)
        unbalanced = ~(np.abs(sums[..., r]) <= NEARLY_EQUAL * rates[..., r, :].sum(axis=-1))
        message = (
            f"row {r + 1} does not add up to 0. A generator holds rates, not probabilities, and "
            "the entry on the diagonal is minus the sum of the others."
        )
        yield Fault(key, message, unbalanced & ~negative)
    wrong = ~np.isin(evaluate(chain.start, known), np.arange(len(chain)) + 1)
    yield Fault(("regimes", "start"), f"must be a whole number from 1 to {len(chain)}.", wrong)
    for switched in chain.switched:
        for r, value in enumerate(switched.values):
            message = f"is not a finite number in regime {r + 1}."
            wrong = ~np.isfinite(evaluate(value, known))
            yield Fault(("regimes", "values", switched.symbol.name), message, wrong)


def in_a_law(mark: Mark, known: Mapping[str, Any]) -> tuple[str, Any]:
    values = np.array(np.broadcast_arrays(*(evaluate(node, known) for node in mark.arguments)))
    if mark.law == "choice":
        message = "the weights must be 0 or more, and not all 0."
        wrong = (values[1::2] < 0).any(axis=0) | (values[1::2].sum(axis=0) == 0)
    elif mark.law == "uniform":
        message, wrong = "low must not be above high.", values[0] > values[1]
    else:
        what = "sd" if mark.law == "normal" else "the mean"
        message, wrong = f"{what} must be 0 or more.", values[-1] < 0
    return message, wrong | ~np.isfinite(values).all(axis=0)


def _possible(marks: list[Mark], known: Known) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Yield values from all over the marks' ranges.

    Each item has a mask of the points at which the values can be drawn, and the values by name.
    """
    count, options = max(2, int(PLACES ** (1 / max(len(marks), 1)))), []
    for mark in marks:
        if mark.law == "choice":
            outcomes_of_mark = processes.choices(mark)
        else:
            places = map(number, np.linspace(*processes.DRAWN[mark.law], count))
            outcomes_of_mark = [
                (number(1), processes.from_standard(mark, place)) for place in places
            ]
        options.append(
            [(evaluate(p, known) > 0, evaluate(value, known)) for p, value in outcomes_of_mark]
        )
    for picks in itertools.islice(itertools.product(*options), PLACES**2):
        drawn = {mark.symbol.name: value for mark, (_, value) in zip(marks, picks, strict=True)}
        yield functools.reduce(np.logical_and, (can for can, _ in picks), np.True_), drawn


def _in_the_effects(model: Model, dynamics: Dynamics, known: Known) -> Iterator[Fault]:
    pulsed = {j for p in dynamics.jumps if not p.rate for j, e in enumerate(p.effects) if e != ZERO}
    for name, jump in _jumps(model, dynamics):
        rate = jump.frequency
        happens = evaluate(rate, known) > 0 if _fixed(model, rate) else True
        for state, effect in zip(model.file.species, jump.effects, strict=False):
            if not (share := share_of(effect, state, _varying(model))):
                continue
            marks, below = processes.used_by(share, jump.marks), np.False_
            for can, drawn in _possible(marks, known):
                below = below | can & (evaluate(share, {**known, **drawn}) < -1 - NEARLY_EQUAL)
            advice = " A normal mark has no least value, but exp(u) - 1 is always above -1."
            message = (
                f"{name} can take {state} below 0, as it adds {as_text(effect)} to it. A jump may "
                "take all of a species, but no more."
            ) + advice * any(mark.law == "normal" for mark in marks)
            yield Fault(("jumps", name), message, below & happens)
        for delay in dynamics.delays if not jump.rate else ():
            if delay.state in pulsed and delay.symbol.name in names(*jump.effects):
                message = (
                    f"a pulse cannot use {delay.symbol.name}, as that may fall on an earlier "
                    "pulse, where it has two values."
                )
                yield Fault(("jumps", name), message, True)


def _in_the_means(model: Model, dynamics: Dynamics, known: Known) -> Iterator[Fault]:
    if model.means.chain and model.means.need_stationary_law:
        law = processes.stationary_law(processes.rates_between(model.means.chain, known))
        message = (
            "mean(...) needs a single stationary law, and this chain has several: there is no "
            "regime that can be reached from all the others."
        )
        yield Fault(("regimes", "generator"), message, np.isnan(law[..., 0]))
    for case in dynamics.cases:
        for name in names(*case.drift):
            if name in model.means.wanted:
                message = f"compensation needs {name}, which is not a finite number."
                yield Fault(("jumps",), message, ~np.isfinite(known[name]))
