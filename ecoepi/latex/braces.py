"""Remove all braces except those around the argument of a command or a script.

Other braces print nothing, so a reader of the paper sees no grouping there.
"""

from collections.abc import Sequence

from ecoepi.latex.tokens import Stream, Token, Unreadable, group, shown
from ecoepi.latex.vocabulary import ACCENTS, BEGIN, END, GAP, ROW

ARGUMENTS = {"^": 1, "_": 1, r"\sqrt": 1, r"\frac": 2, r"\dot": 1} | dict.fromkeys(ACCENTS, 1)
# Braces around a sum need no remark if one of LEADS comes before them and one of FOLLOWS after.
LEADS = ("", "(", "[", r"\{", "+", "=", ",", ROW, GAP, BEGIN)
FOLLOWS = ("", ")", "]", r"\}", "+", "-", "=", ",", ".", ROW, GAP, END)


def flattened(tokens: Sequence[Token], in_argument: bool = False) -> list[Token]:
    texts = [token.text for token in tokens]
    if r"\over" in texts:
        cut = texts.index(r"\over")
        if r"\over" in texts[cut + 1 :]:
            raise Unreadable(tokens[cut].line, "a group has \\over twice.")
        parts = (group(tokens[cut], part)[0] for part in (tokens[:cut], tokens[cut + 1 :]))
        tokens = [tokens[cut]._replace(text=r"\frac"), *parts]
    stream, done = Stream(tokens), []
    while stream.pending:
        token = stream.pending.pop()
        if token.text != "{":
            done += (
                _with_arguments(token, stream, 0)
                if not (in_argument and token.text == GAP and not token.remark)
                else []
            )
        elif inside := flattened(token.inside, in_argument):
            is_sum = inside[0].text not in LEADS[1:4] and any(u.text in "+-" for u in inside[1:])
            if is_sum and not ((done[-1].text if done else "") in LEADS and stream.next in FOLLOWS):
                remark = (
                    f"the braces around {shown(inside, 30)} print nothing, so they group nothing"
                )
                inside[0] = inside[0]._replace(remark=remark)
            done += [inside[0]._replace(fresh=inside[0].fresh or token.fresh), *inside[1:]]
    return done


def _with_arguments(token: Token, stream: Stream, depth: int) -> list[Token]:
    """The token, followed by a group for each argument that it takes from the stream.

    An argument may have arguments of its own, as in x^\\frac12.
    """
    done = [token]
    if token.text == r"\sqrt" and stream.next == "[":
        while stream.pending and done[-1].text != "]":
            done.append(stream.pending.pop())
    for _ in range(ARGUMENTS.get(token.text, 0)):
        if not stream.pending or depth > 2:
            raise Unreadable(token.line, f"{token.text} lacks its argument.")
        first = stream.pending.pop()
        inside = (
            flattened(first.inside, True)
            if first.text == "{"
            else _with_arguments(first, stream, depth + 1)
        )
        if first.text.isdigit() and stream.next.isdigit() and token.text in "^_":
            remark = f"in {token.text}{first.text}{stream.next} the script is one digit, as in TeX"
            done[0] = token._replace(remark=remark)
        done += group(first, inside)
    return done
