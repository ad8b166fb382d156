"""Take the typesetting out of a display, and leave one spelling for each thing that it says.

Only the braces around the argument of a command or a script are left, since the others print
nothing. Words that stand among the mathematics without a backslash are recognised.
"""

import re
from collections.abc import Iterator, Sequence

from ecoepi.errors import greek_name
from ecoepi.latex.tokens import (
    ACCENTS,
    BEGIN,
    END,
    FUNCTIONS,
    GAP,
    GREEK,
    ROW,
    UPRIGHT_D,
    UPRIGHT_E,
    Stream,
    Token,
    Unreadable,
    commands,
    group,
    grouped,
    plain,
    shown,
    walk,
)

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


# Typed without their backslash, these would be read as products of letters.
SPELLED = re.compile(
    f"({'|'.join(name[1:] for name in FUNCTIONS)})(?=[ ([{{\\\\^_])|"
    + "|".join(name for name in GREEK.values() if len(name) > 3)
    + r"|(?P<prose>(?<![A-Za-z])(?:where|with|and|the|for)(?![A-Za-z]))"
)


def with_spelled_words(tokens: Sequence[Token]) -> list[Token]:
    marks = [(" " if token.spaced else "") + token.text[0] for token in tokens]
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


IGNORED = commands(
    """, ; : ! > / displaystyle textstyle scriptstyle nonumber notag hfill hfil limits nolimits
    bf it sf thinspace medspace thickspace enspace space negthinspace allowbreak displaybreak strut
    mathstrut relax xspace protect small footnotesize normalsize large hline mathop mathord mathbin
    mathrel mathopen mathclose mathit mathbf mathsf mathtt mathnormal boldsymbol bm pmb boxed smash
    ensuremath matrix eqalign displaylines lefteqn shoveleft shoveright noindent centering"""
) | {"~", "\u2061"}
WITH_ARGUMENT_IGNORED = commands(
    "label tag hspace vspace mspace phantom hphantom vphantom color textcolor noalign"
)
SIZES = re.compile(r"\\(m?left|m?right|middle|[bB]igg?[lrm]?)")
SIDES = {"left": "l", "l": "l", "ight": "r", "r": "r"}  # by how a size's name ends
LENGTH = re.compile(r"-?[\d.]+(pt|mm|cm|em|ex|mu|in)")
ROMAN = commands("mathrm mathup operatorname")
TEXT = commands("text textrm textit textup textnormal textbf mbox hbox intertext shortintertext")
ALPHABETS = {
    r"\mathcal": "cal",
    r"\cal": "cal",
    r"\mathscr": "cal",
    r"\mathbb": "bb",
    r"\mathfrak": "frak",
}
SYNONYMS = {
    name: common
    for common, others in {
        r"\frac": r"\dfrac \tfrac \cfrac \nicefrac \sfrac",
        "*": r"\cdot \times \ast \star \centerdot \cdotp \bullet",
        "/": r"\div \slash",
        "=": r"\coloneqq \triangleq \equiv \doteq ≔",
        "'": r"\prime ′ ’",
        r"\circ": "∘",
        r"\{": r"\lbrace",
        r"\}": r"\rbrace",
        "[": r"\lbrack",
        "]": r"\rbrack",
        "|": r"\vert",
        r"\wedge": r"\land ∧",
        r"\vee": r"\lor ∨",
        r"\hat": r"\widehat",
        r"\tilde": r"\widetilde",
        r"\bar": r"\overline",
        r"\lt": "<",
        r"\gt": ">",
        ROW: r"\cr \newline",
        GAP: r"& \quad \qquad \eqno \leqno",
    }.items()
    for name in others.split()
}
CONNECTIVES = ("and", "where", "with", "for", "on", "in", "here")
CONDITIONALS = re.compile(r"\b(if|when|otherwise|else)\b")


def tidied(tokens: Sequence[Token]) -> list[Token]:
    return flattened(_respelled(grouped(tokens)))


def _respelled(tokens: Sequence[Token]) -> list[Token]:
    stream, done = Stream(with_spelled_words(tokens)), []
    while stream.pending:
        done += _meaning(stream.pending.pop(), stream)
    return done


def _meaning(token: Token, stream: Stream) -> list[Token]:
    """The tidied tokens that replace one token. Its arguments are taken from the stream."""
    text = token.text
    if text == "{":
        return group(token, _respelled(token.inside))
    if text in IGNORED:
        return []
    if text in WITH_ARGUMENT_IGNORED:
        stream.argument()
        return []
    if text in (r"\kern", r"\mkern", r"\hskip", r"\mskip"):
        stream.skip(len(match[0]) if (match := LENGTH.match(plain(stream.ahead(12)))) else 0)
        return []
    if SIZES.fullmatch(text):
        return _delimiter(token, stream)
    if text in (r"\begin", r"\end", r"\cases"):
        return _environment(token, stream)
    if text == r"\rm" and stream.next != "{":
        letters = re.match("[A-Za-z]*", "".join(u.text[0] for u in stream.ahead(20)))
        content = stream.ahead(letters.end() if letters else 0)
        stream.skip(len(content))
        return _upright(token, content)
    if text in (*ROMAN, *TEXT, r"\rm"):
        return _upright(token, stream.argument())
    if text in ALPHABETS:
        content = _respelled(stream.argument())
        return group(
            token,
            [
                u._replace(text=f"{u.text}_{ALPHABETS[text]}") if u.text.isalpha() else u
                for u in content
            ],
        )
    if text in (r"\underbrace", r"\overbrace"):
        inside = _respelled(stream.argument())
        if stream.next == ("_" if text == r"\underbrace" else "^"):
            stream.skip()
            stream.skip(stream.next in (*TEXT, *ROMAN))
            stream.skip()
        return group(token, inside)
    if text == ROW:
        stream.skip(stream.next == "*")
        stream.skip_option(LENGTH)
    if text == ":" and stream.next == "=":
        return []
    if len(text) == 1 and (name := greek_name(text)):
        return [token._replace(text=name)]
    return [token._replace(text=GREEK.get(text) or SYNONYMS.get(text, text))]


def _delimiter(token: Token, stream: Stream) -> list[Token]:
    side = SIDES.get(token.text[-4:]) or SIDES.get(token.text[-1])
    if stream.next == ".":
        stream.skip()
    elif stream.next in ("|", r"\vert") and side:
        stream.skip()
        return [token._replace(text=f"\\{side}vert")]
    return []


def _environment(token: Token, stream: Stream) -> list[Token]:
    name = "cases" if token.text == r"\cases" else plain(stream.argument())
    if re.fullmatch("[pbBvV]matrix", name):
        return [token._replace(text=f"\\{name}")]
    if token.text == r"\end":
        return [token._replace(text=END)]
    if re.match("aligned|gathered|array|empheq|IEEE", name):
        stream.skip_option("[tbc]" if name.startswith(("aligned", "gathered")) else ".*")
    if re.search("^array|align(ed)?at|empheq|IEEE|numcases", name):
        label = stream.argument()
        if "numcases" in name and label:  # the argument of numcases is printed before the brace
            return [*_respelled(label), token._replace(text=r"\{"), token._replace(text=BEGIN)]
    return [token._replace(text=text) for text in [r"\{"] * ("cases" in name) + [BEGIN]]


def _upright(token: Token, inside: Sequence[Token]) -> list[Token]:
    """The tokens for upright text: a differential's d, a function, a longer name, or prose."""
    parts = [u for u in walk(inside) if u.text not in IGNORED]
    word = "".join((" " if u.spaced else "") + u.text for u in parts).strip()
    if token.text in TEXT and CONDITIONALS.search(word):
        return [token._replace(text=f'"{word[:30]}"')]
    if word in CONNECTIVES or (
        token.text in TEXT and re.search(r"[A-Za-z]\s+\w|[A-Za-z]{2}\W|\.\w*\.", word)
    ):
        return [
            token._replace(
                text=GAP,
                remark=(
                    f'the words "{shown(inside, 40)}" are left out'
                    if word not in CONNECTIVES
                    else ""
                ),
            )
        ]
    if f"\\{word}" in FUNCTIONS:
        return [token._replace(text=f"\\{word}")]
    if word.isalpha() and word.isascii() and not re.fullmatch("d.?", word):
        return [token._replace(text=UPRIGHT_E if word == "e" else word)]
    content = _respelled(inside)
    if content and content[0].text == "d":
        content[0] = content[0]._replace(text=UPRIGHT_D)
    return group(token, content)
