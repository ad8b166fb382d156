"""Recognise the left-hand side of a differential equation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ecoepi.latex.names import Cursor, Symbol, read_symbol, starts_symbol
from ecoepi.latex.statements import Statement
from ecoepi.latex.tokens import Token, Unreadable, plain
from ecoepi.latex.vocabulary import BRACKETS, UPRIGHT_D

D = ("d", UPRIGHT_D)


@dataclass(frozen=True)
class LeftSide:
    """A left-hand side of the form factor * d(state) / divisor.

    If it is `per_time`, it is also divided by dt, which `divisor` leaves out.
    """

    state: Symbol
    per_time: bool
    in_logarithms: bool = False
    factor: Sequence[Token] = ()
    divisor: Sequence[Token] = ()
    indexed: bool = False  # the state has a superscript that is read as a label


def left_side_of(statement: Statement) -> LeftSide | None:
    tokens = statement.left
    for start in range(min(len(tokens), 12) if statement.relation == "=" else 0):
        try:
            if found := _derivative(tokens[start:], statement.line):
                is_product = not {"+", "-", "/"} & {token.text for token in tokens[:start]}
                return replace(found, factor=tokens[:start]) if is_product else None
        except Unreadable:
            continue
    return None


def _derivative(tokens: Sequence[Token], line: int) -> LeftSide | None:
    texts = [token.text for token in tokens]
    if texts[0] == r"\dot":
        return _subject([*tokens[1].inside, *tokens[2:]], line, per_time=True)
    if texts[0] == r"\frac":
        if plain(tokens[3:]) not in ("", "(t)") and len(tokens[1].inside) != 1:
            return None
        above, below = [*tokens[1].inside, *tokens[3:]], list(tokens[2].inside)
    elif texts[0] in D:
        cut = texts.index("/") if "/" in texts else len(texts)
        above, below = list(tokens[:cut]), list(tokens[cut + 1 :])
    else:
        found = _subject(tokens, line, per_time=True)
        if not found or found.state.labels[-1:] != ("prime",) or len(found.state.base) > 1:
            return None
        return replace(found, state=replace(found.state, labels=found.state.labels[:-1]))
    if not above or above[0].text not in D:
        return None
    per_time = len(below) > 1 and below[-2].text in D and below[-1].text == "t"
    found = _subject(above[1:], line, per_time)
    return found and replace(found, divisor=below[:-2] if per_time else below)


def _unbracketed(tokens: Sequence[Token]) -> Sequence[Token]:
    return tokens[1:-1] if tokens and BRACKETS.get(tokens[0].text) == tokens[-1].text else tokens


def _subject(tokens: Sequence[Token], line: int, per_time: bool) -> LeftSide | None:
    tokens = _unbracketed(tokens)
    in_logarithms = plain(tokens[:1]) in (r"\ln", r"\log")
    cursor = Cursor(_unbracketed(tokens[in_logarithms:]), line)
    if not starts_symbol(cursor.next):
        return None
    found = read_symbol(cursor, timed=True)
    state = found.with_powers_as_labels()
    cursor.take_present_time()
    if cursor.next or state.powers or state.name == "t" or plain(state.time) not in ("", "t"):
        return None
    return LeftSide(state, per_time, in_logarithms, indexed=state != found)
