"""Choose the system that a file is about. A paper may have several, and much else besides."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

from ecoepi import limits
from ecoepi.latex.layout import tidied
from ecoepi.latex.names import Cursor, read_symbol, starts_symbol
from ecoepi.latex.statements import LeftSide, Statement, displays_in, left_side_of, statements_in
from ecoepi.latex.tokens import UPRIGHT_D, Token, Unreadable, expanded, tokens_of, walk

Rows = list[tuple[Statement, LeftSide]]
MOST_DISPLAYS = 500
NO_EQUATIONS = (
    "no differential equation was found. One starts as dS = or \\frac{dS}{dt} =, and must stand "
    "in this file, as no other is opened."
)


@dataclass
class Choice:
    """The chosen equations, as `rows`, and the file's other statements."""

    rows: Rows = field(default_factory=list)
    beside: list[Statement] = field(default_factory=list)  # in the same displays as the equations
    elsewhere: list[Statement] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Block:
    """One display, with its statements. Its `rows` are those that are differential equations.

    `place` is its position among the displays of its kind: inline, or on lines of their own.
    """

    place: int
    inline: bool
    statements: list[Statement]
    rows: Rows
    problem: Unreadable | None  # if it cannot be read

    @property
    def states(self) -> set[str]:
        return {left.state.name for _, left in self.rows}

    @cached_property
    def used(self) -> set[str]:
        """The names on the right-hand sides of its equations, from a rough scan without parsing."""
        return {name for row, _ in self.rows for name in _names_in(row.right)}


def chosen_system(text: str) -> Choice:
    blocks = list(_blocks(text))
    with_rows = [block for block in blocks if block.rows]
    candidates = [block for block in with_rows if not block.inline] or with_rows
    broken = [block for block in blocks if block.problem]
    if not candidates:
        raise next((u.problem for u in broken if u.problem), Unreadable(0, NO_EQUATIONS))
    members = _system_among(candidates)
    choice = Choice([row for block in members for row in block.rows])
    for block in blocks:
        is_member, taken = any(block is u for u in members), {id(row) for row, _ in block.rows}
        others = (statement for statement in block.statements if id(statement) not in taken)
        (choice.beside if is_member else choice.elsewhere).extend(others)
        if block.problem and (len(candidates) == len(members) or _distance(block, members) == 1):
            raise block.problem
    left_out = [u.rows[0][0].line for u in with_rows if not any(u is member for member in members)]
    if lines := sorted({*left_out, *(u.problem.line for u in broken if u.problem)}):
        choice.remarks.append(
            f"This is the system that starts on line {choice.rows[0][0].line}. Equations on these "
            f"lines are not read as part of it: {', '.join(map(str, lines[:40]))}"
            + (" and more" if len(lines) > 40 else "")
        )
    return choice


def _blocks(text: str) -> Iterator[_Block]:
    counts = Counter[bool]()
    for display in displays_in(expanded(tokens_of(text))):
        statements, problem = [], None
        texts = {token.text for token in display.tokens}
        counts[display.inline] += 1
        if display.inline and texts.isdisjoint(["=", r"\coloneqq", r"\equiv"]):
            continue
        try:
            if len(display.tokens) > limits.LATEX_FORMULA:
                raise Unreadable(
                    display.tokens[0].line, "this display is too long, or is never closed."
                )
            statements = statements_in(tidied(display.tokens))
        except Unreadable as error:
            problem = None if display.inline else error
        rows = [(statement, left) for statement in statements if (left := left_side_of(statement))]
        yield _Block(counts[display.inline], display.inline, statements, rows, problem)


def _distance(block: _Block, members: list[_Block]) -> int:
    return min(abs(block.place - member.place) for member in members)


def _system_among(blocks: list[_Block]) -> list[_Block]:
    """The displays that make up the system, in order.

    The search starts from the display with the most equations, preferring those with noise, and the
    first in a tie. It adds displays that have the equation of a name in use, and linked neighbours.
    No state gets a second equation.
    """
    if len(blocks) > MOST_DISPLAYS:
        raise Unreadable(
            0, "the file has too many equations. Copy the model's into one of their own."
        )
    noisy = {id(block) for block in blocks if _is_stochastic(block.rows)}
    members = [max(blocks, key=lambda block: (id(block) in noisy, len(block.rows)))]
    states, used = members[0].states, set(members[0].used)
    alone = sum(len(u.states) for u in blocks) == len({name for u in blocks for name in u.states})

    def belongs(block: _Block) -> bool:
        is_linked = bool(states & block.used) or len(members[0].rows) == 1
        is_near = _distance(block, members) == 1 or (alone and len(members[0].rows) == 1)
        return states.isdisjoint(block.states) and bool(
            used & block.states or (is_near and is_linked)
        )

    while len(states) <= limits.STATES and (more := list(filter(belongs, blocks))):
        members.append(
            min(more, key=lambda u: (id(u) not in noisy, _distance(u, members), -u.place))
        )
        states |= members[-1].states
        used |= members[-1].used
    return sorted(members, key=lambda block: block.place)


def _names_in(tokens: Sequence[Token]) -> Iterator[str]:
    cursor = Cursor(tokens, 0)
    while cursor.next:
        if not starts_symbol(cursor.next):
            yield from _names_in(cursor.take().inside)
            continue
        with suppress(Unreadable):
            found = read_symbol(cursor, timed=True)
            yield from (found.name, found.with_powers_as_labels().name)


def _is_stochastic(rows: Rows) -> bool:
    states = {left.state.base for _, left in rows}
    for statement, _ in rows:
        texts = [token.text for token in walk(statement.right)]
        for before, text, after in zip(["", *texts], texts, [*texts[1:], ""], strict=False):
            is_brownian = before in ("d", UPRIGHT_D, r"\dot") and text.partition("_")[0] in (
                "B",
                "W",
                "w",
                "Z",
                "omega",
            )
            if (is_brownian and (text not in states or after == "_")) or text == r"\int":
                return True
            if text in ("xi", "eta", "zeta") and "(t)" in "".join(texts) and after in "_(":
                return True
    return False
