"""Find the mathematics among a file's prose, cut it into statements, which may run over several
rows, and recognise the left-hand side of those that are differential equations.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from ecoepi.latex.names import Cursor, Symbol, read_symbol, starts_symbol
from ecoepi.latex.tokens import (
    BEGIN,
    BRACKETS,
    END,
    GAP,
    RELATIONS,
    ROW,
    SEPARATORS,
    UPRIGHT_D,
    Token,
    Unreadable,
    plain,
    shown,
)

CLOSING = {"$": "$", "$$": "$$", r"\(": r"\)", r"\[": r"\]"}
LONGEST_INLINE = 600  # tokens
ENVIRONMENTS = re.compile(
    r"(equation|displaymath|math|dmath|(fl|x)?align(at|ed|edat)?|gather(ed)?|multline|split|array"
    r"|(IEEE)?eqnarray|(sub)?numcases|[dr]*cases|empheq)\*?"
)


class Display(NamedTuple):
    tokens: Sequence[Token]
    inline: bool = False


def displays_in(tokens: list[Token]) -> list[Display]:
    """The displays of a file. If nothing marks where mathematics starts, the whole file is one."""
    return list(_delimited(tokens)) or [Display(tokens)]


def _environment(tokens: list[Token], at: int) -> str:
    """The name after the \\begin or \\end at that place."""
    return plain(token for token in tokens[at + 2 : at + 20] if token.text != "{").partition("}")[0]


def _delimited(tokens: list[Token]) -> Iterator[Display]:
    at = 0
    while at < len(tokens):
        token, end = tokens[at], at
        if token.text in CLOSING:
            if (end := _closing(tokens, at)) < 0:
                if token.text == "$":  # a lone $ may be a price on a web page
                    at += 1
                    continue
                yield Display(tokens[at + 1 :])
                return
            yield Display(tokens[at + 1 : end], token.text in ("$", r"\("))
            if tokens[end].text == "$$" and token.text == "$":  # $a$$b$
                tokens[end], end = tokens[end]._replace(text="$"), end - 1
        elif token.text == r"\begin" and ENVIRONMENTS.fullmatch(name := _environment(tokens, at)):
            end = _end_of(tokens, at, name)
            yield Display(tokens[at : end + 1])
        at = end + 1


def _closing(tokens: list[Token], start: int) -> int:
    """The position of the delimiter that closes the one at `start`, or -1.

    A $ inside braces does not close it, since text within mathematics may have mathematics of its
    own.
    """
    opening, depth = tokens[start].text, 0
    for at in range(
        start + 1, min(len(tokens), start + LONGEST_INLINE if opening == "$" else len(tokens))
    ):
        text = tokens[at].text
        depth += (text == "{") - (text == "}")
        if text.startswith(CLOSING[opening]) and not (depth > 0 and text == "$"):
            return at
    return -1


def _end_of(tokens: list[Token], start: int, name: str) -> int:
    depth = 0
    for at in range(start, len(tokens)):
        if tokens[at].text in (r"\begin", r"\end") and _environment(tokens, at) == name:
            depth += 1 if tokens[at].text == r"\begin" else -1
            if not depth:
                return at + len(name) + 2
    raise Unreadable(tokens[start].line, f"\\begin{{{name}}} has no \\end.")


OPERATORS = ("+", "-", "*", "/")
PUNCTUATION = (",", ";", ".", ":")
STARTS_OF_EQUATIONS = ("d", UPRIGHT_D, r"\frac", r"\dot")


@dataclass(frozen=True)
class Statement:
    left: Sequence[Token]
    relation: str  # such as "="; empty if there is none, and then all the tokens are in `left`
    right: Sequence[Token]
    line: int
    remarks: Sequence[str]

    def __str__(self) -> str:
        return " ".join(filter(None, [shown(self.left, 30), self.relation, shown(self.right, 40)]))


def statements_in(tokens: list[Token]) -> list[Statement]:
    tokens = _without_system_braces(tokens)
    relations = [i for i, token in enumerate(tokens) if token.text in RELATIONS]
    starts = [_start_of(tokens, *pair) for pair in pairwise([-1, *relations])]
    cuts = sorted({0, *(start for start in starts if start is not None), len(tokens)})
    parts = (_statement(tokens[first:last]) for first, last in pairwise(cuts))
    return [part for part in parts if part]


def _without_system_braces(tokens: list[Token]) -> list[Token]:
    """Remove the large braces around the rows of a system.

    Such a brace, unlike one within a formula, follows no operator.
    """
    kept: list[Token] = []
    in_system: list[bool] = []
    for i, token in enumerate(tokens):
        if token.text == BEGIN:
            before = [u.text for u in kept[-2:]]
            within = before[:-1] and before[0] in (*OPERATORS, "=")
            in_system.append(before[-1:] == [r"\{"] and not within)
            if in_system[-1]:
                kept.pop()
        elif token.text == r"\}" and i and tokens[i - 1].text == END and in_system[-1:] == [True]:
            continue
        kept.append(token)
    return kept


def _start_of(tokens: list[Token], earlier: int, relation: int) -> int | None:
    """The position at which the left side of the relation at `relation` starts.

    It is None if the relation continues the statement of the `earlier` one, as in a = b = c.
    """
    depth, fresh, content = 0, None, False
    for i in range(relation - 1, earlier, -1):
        text = tokens[i].text
        if text in (*SEPARATORS, ",", ";") and not depth:
            if content:
                return fresh if tokens[i + 1].text in OPERATORS and fresh else i + 1
            continue
        content = True
        depth += (text in BRACKETS.values()) - (text in BRACKETS)
        if depth < 0:
            return None
        if tokens[i].fresh and not depth:
            if text in STARTS_OF_EQUATIONS:
                return i
            fresh = fresh or i
    return fresh if earlier >= 0 else None


def _statement(tokens: list[Token]) -> Statement | None:
    remarks = [token.remark for token in tokens if token.text in SEPARATORS and token.remark]
    tokens = _without_number(_stripped(tokens), remarks)
    joined: list[Token] = []
    gap = ""
    for token in tokens:
        if token.text in SEPARATORS:
            gap = ROW if ROW in (gap, token.text) else GAP
            continue
        before = joined[-1].text if joined else ""
        if gap and before == "," and token.text in OPERATORS:
            joined.pop()
        elif gap == ROW and before == token.text and before in OPERATORS:
            remarks.append(f"the {before} that ends a row and starts the next is read as one sign")
            joined.pop()
        elif gap and token.text.isalnum() and before.isalnum() and token.text != "d":
            remarks.append(f"{token.text} is read as a factor, though a break comes before it")
        joined.append(token)
        gap = ""
    texts = [token.text for token in joined]
    if texts[:1] == [r"\{"] and texts.count(r"\{") > texts.count(r"\}"):
        joined = joined[1:]
    elif texts[-1:] == [r"\}"] and texts.count(r"\{") < texts.count(r"\}"):
        joined = _stripped(joined[:-1])
    if not joined:
        return None
    at = next((i for i, token in enumerate(joined) if token.text in RELATIONS), len(joined))
    relation = joined[at].text if joined[at:] else ""
    return Statement(joined[:at], relation, joined[at + 1 :], joined[0].line, remarks)


def _stripped(tokens: list[Token]) -> list[Token]:
    kept = [i for i, token in enumerate(tokens) if token.text not in (*SEPARATORS, *PUNCTUATION)]
    return tokens[kept[0] : kept[-1] + 1] if kept else []


def _without_number(tokens: list[Token], remarks: list[str]) -> list[Token]:
    """Remove an equation's number that was typed after a gap, as in \\quad (2.1)."""
    gaps = [i for i, token in enumerate(tokens) if token.text in (GAP, END, ",")]
    if gaps and re.fullmatch(r"\(\d[\d.]*[a-z]?\)", text := plain(tokens[gaps[-1] + 1 :])):
        before = _stripped(tokens[: gaps[-1]])
        if before and before[-1].text not in (*OPERATORS, "="):
            remarks.append(f"{text} is read as the equation's number")
            return before
    return tokens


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
