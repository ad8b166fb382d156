"""Recognise words that stand among the mathematics without a backslash."""

import re
from collections.abc import Iterator, Sequence

from ecoepi.latex.tokens import Token, Unreadable
from ecoepi.latex.vocabulary import FUNCTIONS, GREEK

# Typed without their backslash, these would be read as products of letters.
SPELLED = re.compile(
    f"({'|'.join(name[1:] for name in FUNCTIONS)})(?=[ ([{{\\\\^_])|"
    + "|".join(name for name in GREEK.values() if len(name) > 3)
    + r"|(?P<prose>(?<![A-Za-z])(?:where|with|and|the|for)(?![A-Za-z]))"
)


def with_spelled_words(tokens: Sequence[Token]) -> list[Token]:
    marks = [" " * token.spaced + token.text[0] for token in tokens]
    place = {at: i for i, at in enumerate(_offsets(marks))}
    done, result = 0, []
    for match in SPELLED.finditer("".join(marks)):
        first = place[match.start()]
        text, last = match[0], first + len(match[0])
        if any(len(token.text) > 1 for token in tokens[first:last]):
            continue
        if match["prose"]:
            raise Unreadable(
                tokens[first].line,
                f'the word "{text}" stands among the mathematics. Put the equations between '
                f"\\[ and \\], and words outside them.",
            )
        remark = f"{text} has no backslash, but is not read as a product of its letters"
        result += [*tokens[done:first], tokens[first]._replace(text=f"\\{text}", remark=remark)]
        done = last
    return [*result, *tokens[done:]]


def _offsets(marks: list[str]) -> Iterator[int]:
    total = 0
    for mark in marks:
        total += len(mark)
        yield total - 1
