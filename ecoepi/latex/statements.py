"""Cut a display into statements, such as equations. One may run over several rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from ecoepi.latex.tokens import Token, plain, shown
from ecoepi.latex.vocabulary import (
    BEGIN,
    BRACKETS,
    END,
    GAP,
    RELATIONS,
    ROW,
    SEPARATORS,
    UPRIGHT_D,
)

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
