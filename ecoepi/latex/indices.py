"""Write out what an index stands for, in equations such as dx_i and in sums."""

import re
from collections.abc import Sequence

from ecoepi.latex.tokens import INDEX, REFUSED, Token, plain, shown

DOTS = r"(?:\\[lc]?dots[cb]?|\.\.\.?)"
AT_MOST = r"\\le(?:q|qslant)?"
RANGES = (
    rf"([a-z](?:,[a-z])*)(?:=|\\in\\\{{)(\d(?:,\d)*)(?:,?{DOTS},?(\w+))?(?:\\\}})?",
    rf"(?P<first>\d){AT_MOST}(?P<letters>[a-z](?:,[a-z])*){AT_MOST}(?P<last>\w+)",
)
MOST = 9  # so that a_{ij} can only be split in one way


def range_in(text: str) -> dict[str, list[int] | None]:
    """The values of each index in a text such as i=1,2,3. They are None for 1,...,n."""
    text = re.sub(r"\\bar(\d),(\w+)", r"\1...\2", text.strip("(),.;"))
    if match := re.fullmatch(RANGES[0], text):
        letters, listed, last = match[1], [int(digit) for digit in match[2].split(",")], match[3]
    elif match := re.fullmatch(RANGES[1], text):
        letters, listed, last = match["letters"], [int(match["first"])], match["last"]
    else:
        return {}
    if last:
        is_known = last.isdecimal() and listed[-1] <= int(last[:3]) <= MOST
        in_steps_of_one = listed == list(range(listed[0], listed[-1] + 1))
        listed = list(range(listed[0], int(last) + 1)) if is_known and in_steps_of_one else []
    return dict.fromkeys(letters.split(","), listed or None)


def with_index(tokens: Sequence[Token], letter: str, value: int | str) -> list[Token]:
    """The tokens with a number in place of an index."""
    result: list[Token] = []
    for token in tokens:
        before = result[-1].text if result else ""
        if token.text == letter:
            result += [token._replace(text=text, spaced=True) for text in (INDEX, str(value))]
        elif token.text != "{":
            result.append(token)
        elif before == "_" or (before == "^" and plain(token.inside).strip("()") == letter):
            result.append(token._replace(inside=_in_script(token.inside, letter, value, before)))
        else:
            result.append(token._replace(inside=tuple(with_index(token.inside, letter, value))))
    return result


def _in_script(
    script: Sequence[Token], letter: str, value: int | str, sign: str
) -> tuple[Token, ...]:
    texts = [token.text for token in script]
    if letter not in texts or "".join(texts) in ("in", "min", "init", "inf", "crit", "lim"):
        return tuple(script)
    if any(re.fullmatch(r"[-+a-hm-su-z]", text) and text != letter for text in texts):
        remark = f"the index {letter} cannot be followed in {shown(script)}. Write each term out"
        return (script[0]._replace(text=REFUSED, remark=remark),)
    texts = [str(value) if text == letter else text for text in texts]
    texts = ["(", *texts, ")"] if sign == "^" and len(texts) == 1 else texts
    return tuple(script[0]._replace(text=text) for text in texts)
