"""The statements that are not differential equations: definitions, initial values and ranges."""

from collections.abc import Collection
from itertools import pairwise

from ecoepi.latex.grammar import Context
from ecoepi.latex.names import Cursor, read_symbol, starts_symbol
from ecoepi.latex.statements import Statement
from ecoepi.latex.tokens import Unreadable
from ecoepi.latex.tokens import walk as walk_tokens
from ecoepi.latex.vocabulary import UPRIGHT_D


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
    is_plain = not cursor.next and not found.powers and found.name not in (*context.states, "t")
    return (found.name, arguments) if is_plain else None


def passed_over(statement: Statement, context: Context, indices: Collection[str]) -> str:
    """A remark that an unused statement among the equations is left out.

    Raises Unreadable if the statement could change the equations. `indices` are the states'
    subscripts.
    """
    left, right = (
        [u.text for u in walk_tokens(side)] for side in (statement.left, statement.right)
    )
    subject = "".join(left)
    if statement.relation == "=":
        at_the_start = "(" in left and "t" not in left and not subject.endswith("^+)")
        harmless = (
            at_the_start or subject.endswith(("_0", "(t_0)")) or bool(head_of(statement, context))
        )
    elif statement.relation:
        harmless = not (subject == "t" and statement.relation in (r"\ne", r"\neq", r"\notin"))
    else:  # a label of the system, unless it could be a term
        harmless = len(left) < 10 and {"+", "-", "d"}.isdisjoint(left)
    texts = [*left, *right]
    has_differential = UPRIGHT_D in texts or any(
        a == "d" and b in ("t", "B", "W") for a, b in pairwise(texts)
    )
    if not harmless or has_differential or subject in indices:
        raise Unreadable(
            statement.line,
            f'"{statement}" stands among the equations, and cannot be read. Write out any '
            "indexed equations. Take out any pulses, and add them under jumps afterwards.",
        )
    return f'"{statement}", on line {statement.line}, is not used.'
