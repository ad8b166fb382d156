"""Cut a display into statements, which may run over several rows, and recognise the left-hand side
of those that are differential equations.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

from ecoepi.latex.names import Cursor, Symbol, read_symbol, starts_symbol
from ecoepi.latex.tokens import (
    BEGIN,
    BRACKETS,
    END,
    FUNCTIONS,
    GAP,
    GREEK,
    REFUSED,
    RELATIONS,
    ROW,
    SEPARATORS,
    TAB,
    UPRIGHT_D,
    WORDS,
    Line,
    Token,
    Unreadable,
    plain,
    shown,
)

OPERATORS = ("+", "-", "*", "/")
PUNCTUATION = (",", ";", ".", ":")
SIGNS = {*OPERATORS, *RELATIONS, ",", ";", r"\circ"}
STARTS_OF_EQUATIONS = ("d", UPRIGHT_D, r"\frac", r"\dot")


@dataclass(frozen=True)
class Statement:
    left: Sequence[Token]
    relation: str  # such as "="; empty if there is none, and then all the tokens are in `left`
    right: Sequence[Token]
    line: Line
    remarks: Sequence[str]
    # From the words around it: whether it is about a special state, such as an equilibrium, and
    # whether a condition follows it.
    is_special: bool = False
    is_conditional: bool = False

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
        if text == "," and {tokens[i - 1].text, tokens[i + 1].text} <= {*"ijkl"}:
            continue  # as in i, j = 1, 2
        if text == "(" and not depth and (not i or tokens[i - 1].text in (*SEPARATORS, ",")):
            return i  # as in \quad (i = 1, 2)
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
    words = (token.remark for token in tokens if token.text == WORDS)
    remarks = [f'the words "{text[:40]}" are left out' for text in words if " " in text]
    joined = _joined(_without_labels(_stripped(list(_with_prose_apart(tokens))), remarks), remarks)
    texts = [token.text for token in joined]
    if texts[:1] == [r"\{"] and texts.count(r"\{") > texts.count(r"\}"):
        joined = joined[1:]
    elif texts[-1:] == [r"\}"] and texts.count(r"\{") < texts.count(r"\}"):
        joined = _stripped(joined[:-1])
    elif (
        texts[:1] == ["("]
        and min(accumulate((u == "(") - (u == ")") for u in texts[:-1]), default=0) > 0
    ):
        joined = joined[1:-1] if "=" in texts and texts[-1] == ")" else joined
    if not joined:
        return None
    at = next((i for i, token in enumerate(joined) if token.text in RELATIONS), len(joined))
    relation = joined[at].text if joined[at:] else ""
    left, right = joined[:at], joined[at + 1 :]
    if relation == "=" and plain(right[:1]) == ":":
        left, right = right[1:], left
    return Statement(left, relation, right, joined[0].line, remarks)


def _with_prose_apart(tokens: list[Token]) -> Iterator[Token]:
    """Words may stand beside a formula, but not for one of its terms or factors."""
    before, is_apart = "", True
    for token in tokens:
        if token.text == WORDS and (
            before in (*OPERATORS, "=", *BRACKETS) or not (is_apart or token.spaced)
        ):
            reason = f'the words "{token.remark[:40]}" stand in a formula. Write a symbol for them'
            token = token._replace(text=REFUSED, remark=reason)
        is_apart = token.text in (*SEPARATORS, *PUNCTUATION)
        before = before if token.text in SEPARATORS else token.text
        yield token


def _joined(tokens: list[Token], remarks: list[str]) -> list[Token]:
    """The tokens without their breaks. A break may come at a sign or before a differential."""
    joined, gaps = list[Token](), list[str]()
    for token in tokens:
        if token.text in SEPARATORS:
            gaps.append(token.text)
            continue
        before = joined[-1].text if joined else ""
        is_open = not {before, token.text}.isdisjoint(SIGNS)
        is_open = (
            is_open or before in BRACKETS or token.text in (*BRACKETS.values(), "d", UPRIGHT_D)
        )
        if gaps and before == "," and token.text in OPERATORS:
            joined.pop()
        elif ROW in gaps and before == token.text and before in OPERATORS:
            remarks.append(f"the {before} that ends a row and starts the next is read as one sign")
            joined.pop()
        elif not is_open and gaps not in ([], [TAB], [BEGIN], [END]):
            reason = f"a break comes before {shown([token], 20)}, but no sign. Add one, or remove "
            joined.append(token._replace(text=REFUSED, remark=reason + "what does not belong"))
        joined.append(token._replace(spaced=True) if gaps else token)
        gaps = []
    return joined


def _stripped(tokens: list[Token]) -> list[Token]:
    kept = [i for i, token in enumerate(tokens) if token.text not in (*SEPARATORS, *PUNCTUATION)]
    return tokens[kept[0] : kept[-1] + 1] if kept else []


NUMBER = r"\([A-Z]?\.?\d[\d.]*[a-z']?\)"


def _without_labels(tokens: list[Token], remarks: list[str]) -> list[Token]:
    """Remove an equation's number or name that was typed beside it, as in \\quad (2.1)."""
    texts, labels = [token.text for token in tokens], []
    if "=" not in texts:
        return tokens
    number = re.match(NUMBER, "".join(texts[:12]))
    if number or (_is_name(texts[0]) and texts[1] in (":", GAP, TAB)):
        labels.append(number[0] if number else texts[0])
        tokens = _stripped(tokens[len(labels[0]) if number else 1 :])
    number = re.search(NUMBER + "$", "".join(token.text for token in tokens[-12:]))
    at = len(tokens) - (len(number[0]) if number else 1)
    if at > 0 and (number or _is_name(texts[-1])) and (before := _stripped(tokens[:at])):
        follows_noise = (
            number and tokens[at].spaced and re.search(r"d(t|[BW]\S*)$", plain(before[-12:]))
        )
        is_apart = len(before) < at or follows_noise
        if is_apart and before[-1].text not in (*OPERATORS, *RELATIONS, *FUNCTIONS):
            labels.append(plain(tokens[at:]))
            tokens = before
    remarks += (f"{label} is read as the equation's label" for label in labels)
    return tokens


def _is_name(text: str) -> bool:
    return text.isalpha() and len(text) > 3 and text not in GREEK.values()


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


def _derivative(tokens: Sequence[Token], line: Line) -> LeftSide | None:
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


def _subject(tokens: Sequence[Token], line: Line, per_time: bool) -> LeftSide | None:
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
