"""Gather a paper's displays into systems of equations, each with the statements beside it."""

import re
from collections import ChainMap
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, zip_longest

from ecoepi import limits
from ecoepi.latex.blocks import Block, Rows, joined, names_in
from ecoepi.latex.displays import Display, displays_in, text_of, words_in
from ecoepi.latex.indices import MOST, range_in, with_index
from ecoepi.latex.statements import OPERATORS, LeftSide, Statement, left_side_of
from ecoepi.latex.tokens import (
    NOWHERE,
    REFUSED,
    Token,
    Unreadable,
    plain,
    walk,
)

NEAR = 2500  # tokens, or about half a page: how far from a system its own text may reach
SPECIAL = re.compile(
    r"(?i)equilibri|(iso|null)cline|steady|stationary point|fixed point|to zero|\bnear\b"
    r"|disease.free|initially|at the (peak|boundary)|special case"
)
CONDITIONAL = re.compile(r"\W*(if|when|whenever|otherwise|for \$[^$]*(<|>|\\[lg]e))\b")
LINKING = re.compile(r"\W*((where|with|and|here|in which|while)\b.*)?", re.IGNORECASE)


@dataclass
class Choice:
    """One system, as `rows`, and the other statements that may bear on it."""

    rows: Rows
    beside: list[Statement]  # in the same displays, or in those that touch them
    nearby: list[Statement]  # in the text around it, the nearest first
    prose: str
    indices: Collection[str]  # the letters whose range is given
    remarks: list[str] = field(default_factory=list)


class Paper:
    def __init__(self, tokens: list[Token]) -> None:
        self.tokens, parts = tokens, list[list[Block]]()
        for block in map(Block, displays_in(tokens)):
            if parts and self._continues(parts[-1][-1].display, block):
                parts[-1].append(block)
            else:
                parts.append([block])
        self.blocks = list(map(joined, parts))
        self.place = {block: at for at, block in enumerate(self.blocks)}
        systems = list(self._gathered())
        displayed = [blocks for blocks in systems if not all(u.display.inline for u in blocks)]
        self.systems = displayed or systems
        self.unopened = [u for u in tokens if u.text == r"\input" and u.remark]
        if not self.systems:
            raise self._why_none()

    def _between(self, first: Display, second: Display) -> str | None:
        """The words from one display to a later one, or None if they are far apart."""
        is_near = first.passage == second.passage and second.start - first.end < NEAR
        return words_in(self.tokens[first.end : second.start]) if is_near else None

    def _touch(self, first: Display, second: Display) -> bool:
        words = self._between(first, second) if second.start - first.end < 200 else None
        return words is not None and not re.search(r"[^\W\d]", words)

    def _continues(self, first: Display, second: Block) -> bool:
        """Whether a display has further terms of the equation before it."""
        is_inline = second.display.inline
        if is_inline and plain(second.display.tokens[:1]) not in OPERATORS:
            return False
        is_next = (is_inline or not first.inline) and self._touch(first, second.display)
        return is_next and any(not statement.relation for statement in second.statements[:1])

    def _gathered(self) -> Iterator[list[Block]]:
        blocks, system = [block for block in self.blocks if block.rows], list[Block]()
        for block, after in zip_longest(blocks, blocks[1:]):
            if system and self._belongs(block, system) and not _leads_to(block, after, system):
                system.append(block)
            elif not (system and block.display.inline and not system[-1].display.inline):
                yield from [system] if system else []
                system = [block]
        yield from [system] if system else []

    def _belongs(self, block: Block, system: list[Block]) -> bool:
        """Whether a display has further equations of the system before it."""
        last, states = system[-1], _states(system)
        words = self._between(last.display, block.display)
        if words is None or states & block.states or len(states) > limits.STATES:
            return False
        # The equation of a total, or of a logarithm, only follows from the system.
        for other in self.blocks[self.place[last] : self.place[block]]:
            for u in (u for u in other.statements if u.relation == "=" and not left_side_of(u)):
                if next(names_in(u.left), "") in block.states and states & {*names_in(u.right)}:
                    return False
        is_alike = last.per_time == block.per_time
        is_needed = any(member.used & block.states for member in system)
        if block.display.inline and not last.display.inline and not is_needed:
            return False  # such as the equation of a total, which the prose mentions in passing
        if is_needed or (len(states) == 1 and block.used & states):
            return is_alike or "$" in words or bool(LINKING.fullmatch(words))
        one_by_one = all(len(member.rows) == 1 for member in (*system, block))
        is_next = not re.search(r"\w", words.replace("and", ""))
        return is_alike and bool(block.used & states) and (one_by_one or is_next)

    def _why_none(self) -> Unreadable:
        for block in (block for block in self.blocks if block.may_have_rows):
            if isinstance(block.parsed, Unreadable):
                return block.parsed
            for token in walk(u for row in block.statements for u in row.left):
                if token.text == REFUSED:
                    return Unreadable(token.line, token.remark + ".")
        found = "no differential equation was found. One starts as dS = or \\frac{dS}{dt} =."
        if self.unopened:
            return Unreadable(self.unopened[0].line, f"{found} {self.unopened[0].remark}.")
        return Unreadable(NOWHERE, found)

    def main_system(self) -> int:
        """The number, from 0, of the first of the largest systems with noise."""
        sizes = [
            (any(u.has_noise for u in system), len(_states(system))) for system in self.systems
        ]
        first = sizes.index(best := max(sizes))
        start = self.systems[first][0].display.start
        for token in self.tokens[max(start - NEAR, 0) : start] if sizes.count(best) > 1 else ():
            if token.text.startswith(r"\if") and token.text != r"\iff":
                message = f"{token.text} may hide a system. Choose one, with --list and --system."
                raise Unreadable(token.line, message)
        return first

    def choice(self, number: int) -> Choice:
        members, place = self.systems[number], self.place
        first, last = place[members[0]], place[members[-1]]
        own = [*members, *self._touching(first, -1), *self._touching(last, 1)]
        following = [block for block in self._around(last, 1) if not block.display.inline][:1]
        own += [block for block in following if block not in own and _has_pulses(block, members)]
        for block in (*own, *self.blocks[first:last]):
            if block.may_have_rows and isinstance(block.parsed, Unreadable):
                raise block.parsed
        taken = {id(row) for block in members for row, _ in block.rows}
        beside = [u for block in own for u in block.statements if id(u) not in taken]
        around = [*self.blocks[first:last], *self._around(last, 1), *self._around(first, -1)]
        # A stochastic model often has the terms of the model without noise that it is made from.
        sources = (u for u in self.systems[:number][::-1] if _states(u) <= _states(members))
        for earlier in islice(sources, 3):
            around += [*earlier, *self._around(place[earlier[-1]], 1)]
        others = (block for block in dict.fromkeys(around) if block not in own)
        nearby = [u for block in others for u in self._in_context(block) if not left_side_of(u)]
        ranges = _ranges([*beside, *nearby])
        rows = [u for block in members for row in block.rows for u in _written_out(row, ranges)]
        start, end = members[0].display.start, members[-1].display.end
        prose = text_of(
            [*self.tokens[max(0, start - NEAR // 5) : start], *self.tokens[end:][: NEAR // 5]]
        )
        # A definition's index may run over the states' subscripts without saying so.
        indices = sorted({left.state.index for _, left in rows if len(left.state.index) == 1})
        beside, nearby = (
            [new for u in part for new in _defining_each(u, ranges, indices)]
            for part in (beside, nearby)
        )
        return Choice(rows, beside, nearby, prose, ranges, list(self._remarks(number)))

    def _in_context(self, block: Block) -> list[Statement]:
        start, end = block.display.start, block.display.end
        sentence = re.split(r"[.;] ", text_of(self.tokens[max(0, start - 300) : start]))[-1]
        is_special = bool(SPECIAL.search(sentence))
        is_conditional = bool(CONDITIONAL.match(text_of(self.tokens[end : end + 40])))
        return [
            replace(u, is_special=is_special, is_conditional=is_conditional)
            for u in block.statements
        ]

    def _touching(self, at: int, way: int) -> Iterator[Block]:
        """The displays on one side of a block that no word parts from it."""
        while 0 <= at + way < len(self.blocks):
            pair = (self.blocks[n].display for n in sorted([at, at + way]))
            block = self.blocks[at := at + way]
            if block.rows or block.display.inline or not self._touch(*pair):
                return
            yield block

    def _around(self, at: int, way: int) -> list[Block]:
        """The displays on one side of a block, as far as its own text reaches."""
        found, here = [], self.blocks[at].display
        while 0 <= (at := at + way) < len(self.blocks):
            block = self.blocks[at]
            gap = max(block.display.start - here.end, here.start - block.display.end)
            is_other = block.rows and not block.display.inline
            if gap > NEAR or block.display.passage != here.passage or is_other:
                break
            found.append(block)
        return found

    def _remarks(self, number: int) -> Iterator[str]:
        if (count := len(self.systems)) > 1:
            yield (
                f"This is system {number + 1} of {count}, which starts on line "
                f"{self.systems[number][0].rows[0][0].line}. The option --list shows the others"
            )
        for token in self.unopened[:10]:
            yield f"On line {token.line}, {token.remark}, so it was not read"


def _states(system: Sequence[Block]) -> set[str]:
    return {state for block in system for state in block.states}


def _leads_to(block: Block, after: Block | None, system: Sequence[Block]) -> bool:
    """Whether an equation is that of a noisy rate, between a model and its stochastic form."""
    if not after or block.per_time or after.per_time or not system[0].per_time:
        return False
    return bool(_states(system) & after.states and block.states & after.used - after.states)


def _has_pulses(block: Block, system: Sequence[Block]) -> bool:
    lefts = (u.left for u in block.statements if not _states(system).isdisjoint(names_in(u.left)))
    return any(re.search(r"^Delta|\^\+\)", plain(left)) for left in lefts)


def _defining_each(
    statement: Statement, ranges: Mapping[str, list[int] | None], subscripts: Sequence[str]
) -> list[Statement]:
    """A definition such as N_k = S_k + I_k, once for each value of its index."""
    match = re.fullmatch(r"\w+?_([ijkl])(\(.*\))?", plain(statement.left))
    if not match or statement.relation != "=" or match[1] in subscripts:
        return [statement]
    sides = statement.left, statement.right
    each = ([with_index(u, match[1], n) for u in sides] for n in ranges.get(match[1]) or subscripts)
    return [replace(statement, left=left, right=right) for left, right in each] or [statement]


def _ranges(statements: Sequence[Statement]) -> dict[str, list[int] | None]:
    """The values of each index, from the first statement that gives them."""
    texts = (plain(u.left) + u.relation + plain(u.right) for u in statements)
    return dict(ChainMap(*map(range_in, texts)))


def _written_out(row: tuple[Statement, LeftSide], ranges: Mapping[str, list[int] | None]) -> Rows:
    """An equation for each value of its state's index."""
    statement, scripts = row[0], row[1].state.name.partition("_")[2]
    letters = [] if re.search("[a-hm-z]", scripts) else [u for u in scripts if u in ranges]
    if not letters:
        return [row]
    rows = []
    for value in ranges[letters[0]] or ():
        left, right = (with_index(u, letters[0], value) for u in (statement.left, statement.right))
        if found := left_side_of(copy := replace(statement, left=left, right=right)):
            rows += _written_out(
                (copy, found), {k: v for k, v in ranges.items() if k != letters[0]}
            )
    if not rows:
        raise Unreadable(
            statement.line,
            f"the index {letters[0]} has no last value up to {MOST}. Give one, as in "
            f"{letters[0]} = 1, 2, or write out each equation.",
        )
    return rows
