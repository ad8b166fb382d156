"""Take the typesetting out of a display, and leave one spelling for each thing that it says."""

import re
from collections.abc import Sequence

from ecoepi.errors import greek_name
from ecoepi.latex.braces import flattened
from ecoepi.latex.spelling import with_spelled_words
from ecoepi.latex.tokens import Stream, Token, group, grouped, plain, shown, walk
from ecoepi.latex.vocabulary import (
    BEGIN,
    END,
    FUNCTIONS,
    GAP,
    GREEK,
    ROW,
    UPRIGHT_D,
    UPRIGHT_E,
    commands,
)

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
        own = stream.ahead(letters.end() if letters else 0)
        stream.skip(len(own))
        return _upright(token, own)
    if text in (*ROMAN, *TEXT, r"\rm"):
        return _upright(token, stream.argument())
    if text in ALPHABETS:
        own = _respelled(stream.argument())
        return group(
            token,
            [
                u._replace(text=f"{u.text}_{ALPHABETS[text]}") if u.text.isalpha() else u
                for u in own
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
    word = "".join(" " * u.spaced + u.text for u in parts).strip()
    if token.text in TEXT and CONDITIONALS.search(word):
        return [token._replace(text=f'"{word[:30]}"')]
    if word in CONNECTIVES or (
        token.text in TEXT and re.search(r"[A-Za-z]\s+\w|[A-Za-z]{2}\W|\.\w*\.", word)
    ):
        return [
            token._replace(
                text=GAP,
                remark=f'the words "{shown(inside, 40)}" are left out' * (word not in CONNECTIVES),
            )
        ]
    if f"\\{word}" in FUNCTIONS:
        return [token._replace(text=f"\\{word}")]
    if word.isalpha() and word.isascii() and not re.fullmatch("d.?", word):
        return [token._replace(text=UPRIGHT_E if word == "e" else word)]
    own = _respelled(inside)
    if own and own[0].text == "d":
        own[0] = own[0]._replace(text=UPRIGHT_D)
    return group(token, own)
