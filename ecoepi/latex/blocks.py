"""A display as its statements, and what a rough scan tells about its equations."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

from ecoepi import limits
from ecoepi.latex.displays import Display
from ecoepi.latex.layout import tidied
from ecoepi.latex.names import Cursor, read_symbol, starts_symbol
from ecoepi.latex.statements import LeftSide, Statement, left_side_of, statements_in
from ecoepi.latex.tokens import (
    NOWHERE,
    ROW,
    UPRIGHT_D,
    Token,
    Unreadable,
    commands,
    walk,
)

Rows = list[tuple[Statement, LeftSide]]
EQUALS = {"=", "≔"} | commands("coloneqq equiv triangleq doteq")
DERIVATIVES = {"d", "'", "′", "’"} | commands("d dot prime")


@dataclass(eq=False)
class Block:
    """A display, with any that only continue it. It is taken apart when it is first needed."""

    display: Display

    @cached_property
    def parsed(self) -> list[Statement] | Unreadable:
        tokens = self.display.tokens
        if len(tokens) > limits.LATEX_FORMULA:
            message = "this display is too long, or is never closed. Put each system in its own."
            return Unreadable(tokens[0].line, message)
        try:
            return statements_in(tidied(tokens))
        except Unreadable as error:
            return error

    @property
    def statements(self) -> list[Statement]:
        return [] if isinstance(self.parsed, Unreadable) else self.parsed

    @cached_property
    def may_have_rows(self) -> bool:
        texts = {token.text for token in self.display.tokens}
        return not texts.isdisjoint(EQUALS) and not texts.isdisjoint(DERIVATIVES)

    @cached_property
    def rows(self) -> Rows:
        """Its differential equations. In prose such as $dx = 1$, the d is a parameter."""
        statements = self.statements if self.may_have_rows else ()
        rows = [(statement, left) for statement in statements if (left := left_side_of(statement))]
        is_real = any(left.per_time or {"d", UPRIGHT_D} & _texts(row.right) for row, left in rows)
        is_real &= not any(re.match(r"[BW]_", left.state.name) for _, left in rows)  # it is a noise
        return rows if is_real or not self.display.inline else []

    @cached_property
    def states(self) -> set[str]:
        return {left.state.name for _, left in self.rows}

    @cached_property
    def used(self) -> set[str]:
        """The names on the right-hand sides of its equations, from a rough scan without parsing."""
        return {name for row, _ in self.rows for name in names_in(row.right)}

    @property
    def has_noise(self) -> bool:
        letters = {left.state.base for _, left in self.rows}
        return any(has_noise(statement.right, letters) for statement, _ in self.rows)

    @property
    def per_time(self) -> bool:
        return all(left.per_time for _, left in self.rows)


def joined(blocks: Sequence[Block]) -> Block:
    """One block, with each of some displays as a row."""
    first, last = blocks[0].display, blocks[-1].display
    rows = (
        [Token(ROW, u.line) for u in b.display.tokens[:1]] + [*b.display.tokens] for b in blocks
    )
    return Block(first._replace(tokens=[*chain(*rows)], end=last.end)) if blocks[1:] else blocks[0]


def _texts(tokens: Sequence[Token]) -> set[str]:
    return {token.text for token in walk(tokens)}


def names_in(tokens: Sequence[Token]) -> Iterator[str]:
    cursor = Cursor(tokens, NOWHERE)
    while cursor.next:
        if not starts_symbol(cursor.next):
            yield from names_in(cursor.take().inside)
            continue
        with suppress(Unreadable):
            found = read_symbol(cursor, timed=True)
            yield from (found.name, found.with_powers_as_labels().name)


def has_noise(tokens: Sequence[Token], states: Collection[str]) -> bool:
    texts = [token.text for token in walk(tokens)]
    for before, text, after in zip(["", *texts], texts, [*texts[1:], ""], strict=False):
        is_noise = text.partition("_")[0] in ("B", "W", "w", "Z", "omega")
        is_brownian = is_noise and before in ("d", UPRIGHT_D, r"\dot")
        if (is_brownian and (text not in states or after == "_")) or text == r"\int":
            return True
        if text in ("xi", "eta", "zeta") and "(t)" in "".join(texts) and after in "_(":
            return True
    return False
