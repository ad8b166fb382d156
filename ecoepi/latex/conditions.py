"""Work out TeX's conditions, with which authors hide their drafts."""

import operator
import re
from collections.abc import Callable, Sequence
from itertools import accumulate

from ecoepi.latex.tokens import Token

CERTAIN = {r"\iftrue": True, r"\ifmmode": True, r"\iffalse": False}
ORDER = {"=": operator.eq, "<": operator.lt, ">": operator.gt}


def is_condition(text: str, following: str) -> bool:
    """Whether a command ends with a \\fi. Those that take their branches in braces do not."""
    return text in CERTAIN or (text.startswith(r"\if") and text != r"\iff" and following != "{")


def outcome(
    command: str, ahead: Sequence[Token], meaning: Callable[[str], str | None]
) -> tuple[bool | None, int]:
    """Whether a condition holds, or None if that is unknown, and how many tokens it takes.

    `meaning` gives the text of a macro. A name that the paper does not define counts as undefined.
    """
    meanings = [meaning(u.text) if u.text[0] == "\\" else u.text for u in ahead]
    if command == r"\ifdefined" and ahead:
        return meanings[0] is not None, 1
    if command == r"\ifx" and len(ahead) > 1:
        return meanings[0] == meanings[1], 2
    texts = [" " * u.spaced + (text or u.text) for u, text in zip(ahead, meanings, strict=True)]
    pattern = {r"\if": r" ?(\w)()(.)", r"\ifnum": r" ?(\d{1,9}) ?([=<>]) ?(\d{1,9})"}.get(command)
    if not pattern or not (match := re.match(pattern, "".join(texts))):
        return CERTAIN.get(command), 0
    first, sign, second = match.groups()
    holds = ORDER[sign](int(first), int(second)) if sign else first == second
    return holds, sum(end <= match.end() for end in accumulate(map(len, texts)))
