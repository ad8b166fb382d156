"""Which of the statements beside a system may define its names."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise

from ecoepi.expressions.tree import (
    Node,
    substitute,
    symbol,
    terms_of,
)
from ecoepi.latex.blocks import has_noise, names_in
from ecoepi.latex.choice import Choice
from ecoepi.latex.grammar import Context
from ecoepi.latex.inventory import (
    Formula,
)
from ecoepi.latex.names import Cursor, read_symbol, starts_symbol
from ecoepi.latex.statements import Statement
from ecoepi.latex.tokens import Token, Unreadable, plain

Candidates = dict[str, list[tuple[Statement, list[str]]]]  # by name, with their arguments


def head_of(statement: Statement, context: Context) -> tuple[str, list[str]] | None:
    """The name and the arguments that a statement defines, if it is a definition."""
    cursor = Cursor(statement.left, statement.line)
    if statement.relation != "=" or not starts_symbol(cursor.next):
        return None
    try:
        found, arguments = read_symbol(cursor, context.timed_subscripts, context.indexed), []
        if not cursor.take_present_time() and cursor.next == "(":
            while cursor.take().text in "(,":
                arguments.append(read_symbol(cursor, context.timed_subscripts).name)
                cursor.take_present_time()
    except Unreadable:
        return None
    if found.powers and not plain(found.powers[0]).isdigit():
        found = found.with_powers_as_labels()
    is_plain = not cursor.next and not found.powers and found.name not in (*context.states, "t")
    return (found.name, arguments) if is_plain else None


def with_varying_first(candidates: Candidates, choice: Choice, states: Collection[str]) -> set[str]:
    """The names whose definitions depend on arguments, on the states or on time, if only by way
    of each other. Such a definition is put before any other of its name from the text."""
    uses: dict[str, list[set[str]]] = {}
    for name, found in candidates.items():
        is_beside = any(found[0][0] is aside for aside in choice.beside)
        uses[name] = []
        for statement, arguments in found[: 1 if is_beside else None]:
            used = {*names_in(formula_for(name, statement)), *["t"] * bool(arguments)}
            used |= {re.sub(r"_[ijkl]$", "_1", other) for other in used}  # in a sum
            # Such as beta = beta + sigma dB/dt, which only tells how noise was brought in.
            is_recipe = name in used or has_noise(statement.right, states)
            uses[name].append(set() if is_recipe or statement.is_special else used)
    varying = {"t", *states}
    while more := {k for k in uses.keys() - varying if any(u & varying for u in uses[k])}:
        varying |= more
    for name in varying & uses.keys():
        first = next(at for at, used in enumerate(uses[name]) if used & varying)
        candidates[name].insert(0, candidates[name][first])
    return varying & uses.keys()


def form_of(formula: Formula) -> frozenset[Node]:
    """What formulas share that differ only in their arguments' names or their terms' order."""
    numbered = {name: symbol(str(n)) for n, name in enumerate(formula.arguments)}
    return frozenset(terms_of(substitute(formula.node, numbered)))


def formula_for(name: str, statement: Statement) -> Sequence[Token]:
    """Of a chain such as N = N(t) = S + I = 1, the first part that is not the name again."""
    cuts = [at for at, token in enumerate(statement.right) if token.text == "="]
    parts = [statement.right[a + 1 : b] for a, b in pairwise([-1, *cuts, len(statement.right)])]
    return next((part for part in parts if name not in names_in(part)), parts[0])
