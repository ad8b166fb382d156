"""Find the mathematics among the prose of a file."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ecoepi.latex.tokens import Token, Unreadable, plain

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
