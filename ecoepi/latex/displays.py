"""Find the mathematics among a paper's prose."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ecoepi.latex.tokens import Token, Unreadable, commands, typed

CLOSING = {"$": "$", "$$": "$$", r"\(": r"\)", r"\[": r"\]"}
LONGEST_INLINE = 1500  # tokens
ENVIRONMENTS = re.compile(
    r"(equation|displaymath|math|dmath|(fl|x)?align(at|ed|edat)?|gather(ed)?|multline|split|array"
    r"|(IEEE)?eqnarray|(sub)?numcases|[dr]*cases|empheq)\*?"
)
HEADINGS = commands("part chapter section subsection appendix")
PASSAGES = re.compile(
    r"(proof|pf|th(eore)?m|lem(ma)?|prop(osition)?|cor(ollary)?|example|frame)\*?"
)


class Display(NamedTuple):
    tokens: Sequence[Token]
    inline: bool
    start: int  # its place among the paper's tokens
    end: int
    passage: int  # it goes up at each heading, and at each end of a theorem, proof or slide


def displays_in(tokens: list[Token]) -> list[Display]:
    """The displays of a paper. If nothing marks where mathematics starts, all of it is one."""
    return list(_delimited(tokens)) or [Display(tokens, False, 0, len(tokens), 0)]


def text_of(prose: Sequence[Token]) -> str:
    return "".join(" " * token.spaced + token.text for token in prose)


def words_in(prose: Sequence[Token]) -> str:
    """The text of some prose, without its markup."""
    text = text_of(prose)
    markup = r"\\(?:begin|end|label|[vh]space) ?\*?\{[^}]*\}|\\[A-Za-z]+|<[^<>]*>|[{}\\]"
    return " ".join(re.sub(markup, " ", text).split())


def _environment(tokens: list[Token], at: int) -> str:
    """The name after the \\begin or \\end at that place."""
    return typed(tokens[at + 2 : at + 20]).partition("}")[0]


def _delimited(tokens: list[Token]) -> Iterator[Display]:
    done = passage = 0
    marks = {*CLOSING, *HEADINGS, "#", r"\begin", r"\end"}
    for at in [at for at, token in enumerate(tokens) if token.text in marks]:
        if at < done:
            continue
        token = tokens[at]
        name = _environment(tokens, at) if token.text in (r"\begin", r"\end") else ""
        if token.text in CLOSING:
            if (end := _closing(tokens, at)) < 0 and token.text == "$":  # it may be a price
                continue
            end = len(tokens) if end < 0 else end
            is_inline = token.text in ("$", r"\(") and not _stands_alone(tokens, at, end)
            inside = tokens[at + 1 : end]
            # A word processor may leave a sign outside the mathematics, as in $N = S$ + $I$.
            while (sign := typed(tokens[end : end + 3])) in ("$=$", "$+$", "$-$", "$/$"):
                is_formula = "=" in sign + typed(inside) and len(inside) < LONGEST_INLINE
                if not is_formula or (further := _closing(tokens, end + 2)) < 0:
                    break
                inside, end = [*inside, tokens[end + 1], *tokens[end + 3 : further]], further
            yield Display(inside, is_inline, at, end + 1, passage)
            if token.text == "$" and tokens[end].text == "$$":  # $a$$b$
                tokens[end], end = tokens[end]._replace(text="$"), end - 1
            done = end + 1
        elif token.text == r"\begin" and ENVIRONMENTS.fullmatch(name):
            done = _end_of(tokens, at, name) + 1
            yield Display(tokens[at:done], False, at, done, passage)
        else:
            is_heading = token.text in HEADINGS or (token.text == "#" and token.fresh)
            passage += is_heading or bool(PASSAGES.fullmatch(name))


def _stands_alone(tokens: list[Token], start: int, end: int) -> bool:
    """Whether inline mathematics has its lines to itself, as a note's equations often do."""
    after = [u for u in tokens[end + 1 : end + 4] if u.text not in (",", ".", "\\\\", r"\newline")]
    return (tokens[start].fresh or not start) and (not after or after[0].fresh)


def _closing(tokens: list[Token], start: int) -> int:
    """The position of the delimiter that closes the one at `start`, or -1.

    A $ inside braces does not close it, since text within mathematics may have mathematics of its
    own.
    """
    opening, depth = tokens[start].text, 0
    last = min(len(tokens), start + LONGEST_INLINE if opening == "$" else len(tokens))
    for at in range(start + 1, last):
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
    raise Unreadable(tokens[start].line, f"\\begin{{{name}}} has no \\end. Add it.")
