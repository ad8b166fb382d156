"""Read a model file's reactions, such as "S + I -> 2 I; beta*S*I"."""

import re

from ecoepi import limits
from ecoepi.errors import suggest
from ecoepi.expressions import tree
from ecoepi.expressions.notation import NAME, normalise
from ecoepi.expressions.tree import ExpressionError, Node
from ecoepi.model.reactions import Reaction
from ecoepi.model.reader.formulas import Reader

ARROW = re.compile(r"[-=]+ ?>|[→⟶⇒⟹↦➝➔]")
BACKWARDS = re.compile(r"<[-=]|[←⟵↔⟷⇌⇋⇄⇆⇔]")
NOTHING = ("", "0", "∅", "Ø", "ø", "⌀")
PLUS = re.compile(r"\+(?![^(]*\))")  # outside brackets
# The amount may touch the name if it is a plain number or in brackets. So 2E1 is two of E1.
TERM = re.compile(rf"([\d.]+|.*[ *)])??({NAME.pattern})(?:\(t\))?")
EXAMPLE = "as in S + I -> 2 I; beta*S*I"
LONGEST_SCHEME = 2000  # characters before the rate


def read_reactions(reader: Reader) -> list[Reaction]:
    reactions = []
    if len(reader.file.reactions) + len(reader.jumps) > limits.JUMPS:
        message = f"a model may have {limits.JUMPS} reactions and jumps at most."
        reader.document.reject(("reactions",), message)
        return []
    for n, text in enumerate(reader.file.reactions):
        with reader.at("reactions", n):
            reactions.append(_read_reaction(reader, text))
    return reactions


def scheme_and_rate(text: str) -> tuple[str, str]:
    return text.replace("；", ";").partition(";")[::2]


def _read_reaction(reader: Reader, text: str) -> Reaction:
    scheme, rate = scheme_and_rate(text)
    if len(scheme := " ".join(normalise(scheme).split())) > LONGEST_SCHEME:
        raise ExpressionError(f"is too long. Write a reaction {EXAMPLE}.")
    if BACKWARDS.search(scheme):
        raise ExpressionError("a reaction goes one way, from left to right. Write each direction.")
    if len(sides := ARROW.split(scheme)) != 2:
        raise ExpressionError(
            f"a reaction has one arrow, {EXAMPLE}."
            + (" Within [...], put quotes around one that has a comma." if len(sides) < 2 else "")
        )
    if not rate.strip():
        raise ExpressionError(f"the rate is missing. Write it after a semicolon, {EXAMPLE}.")
    reactants, products = (_read_side(reader, side.strip()) for side in sides)
    reaction = Reaction(reactants, products, reader.rate(rate))
    if all(reaction.change(state) == tree.ZERO for state in reader.states):
        raise ExpressionError("changes nothing, as its two sides are the same.")
    return reaction


def _read_side(reader: Reader, text: str) -> dict[str, Node]:
    amounts: dict[str, Node] = {}
    for term in () if text in NOTHING and text not in reader.states else PLUS.split(text):
        if not (match := TERM.fullmatch(term := term.strip())):
            raise ExpressionError(f'"{term[:40]}" is not an amount of a state, such as I or 2 I.')
        written, state = (match[1] or "1").rstrip(" *"), match[2]
        if state not in reader.states:
            message = f'"{state}" is not under species or variables.'
            raise ExpressionError(message + suggest(state, reader.states))
        rule = "an amount is made of parameters, and + goes between states"
        amount = reader.resolve(reader.parsed(written), reader.parameters, rule)
        if state in amounts:
            amount = amounts[state] + amount
        amounts[state] = amount if tree.names(amount) else tree.number(tree.evaluate(amount, {}))
    return amounts
