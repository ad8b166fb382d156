"""Take the typesetting out of a display, and leave one spelling for each thing that it says.

Only the braces around the argument of a command or a script are left, since the others print
nothing. Words that stand among the mathematics without a backslash are recognised. What cannot be
read becomes a REFUSED token, which is an error only if its statement is used.
"""

import re
from collections.abc import Sequence
from itertools import accumulate, pairwise

from ecoepi.errors import greek_name
from ecoepi.latex.tokens import (
    ACCENTS,
    BEGIN,
    BRACKETS,
    END,
    FUNCTIONS,
    GAP,
    GREEK,
    OPERATOR,
    REFUSED,
    ROW,
    SEPARATORS,
    UPRIGHT_D,
    UPRIGHT_E,
    WORDS,
    Stream,
    Token,
    commands,
    group,
    grouped,
    is_word,
    plain,
    shown,
    typed,
    walk,
)

ARGUMENTS = {"^": 1, "_": 1, r"\sqrt": 1, r"\frac": 2, r"\dot": 1} | dict.fromkeys(ACCENTS, 1)
# Braces around a sum change nothing if one of LEADS comes before them and one of FOLLOWS after.
LEADS = ("", *BRACKETS, "+", "=", ",", *SEPARATORS)
FOLLOWS = ("", *BRACKETS.values(), "+", "-", "=", ",", ".", *SEPARATORS)


def refused(token: Token, reason: str) -> list[Token]:
    return [token._replace(text=REFUSED, inside=(), remark=reason)]


def flattened(tokens: Sequence[Token], in_argument: bool = False) -> list[Token]:
    texts = [token.text for token in tokens]
    if texts.count(r"\over") == 1:
        cut = texts.index(r"\over")
        parts = (group(tokens[cut], part)[0] for part in (tokens[:cut], tokens[cut + 1 :]))
        tokens = [tokens[cut]._replace(text=r"\frac"), *parts]
    stream, done = Stream(tokens), list[Token]()
    while stream.pending:
        token = stream.pending.pop()
        if token.text != "{":
            done += [] if in_argument and token.text == GAP else _with_arguments(token, stream, 0)
        elif inside := flattened(token.inside, in_argument):
            leads = (done[-1].text if done else "") in LEADS or inside[0].text in "+-"
            if _is_sum(inside) and not (leads and stream.next in FOLLOWS):
                reason = f"the braces around {shown(inside, 30)} print nothing, so they may or may "
                inside = refused(token, reason + "not group it. Write brackets, or remove them")
            first = inside[0]._replace(fresh=inside[0].fresh or token.fresh)
            done += [first._replace(spaced=first.spaced or token.spaced), *inside[1:]]
    return done


def _is_sum(tokens: Sequence[Token]) -> bool:
    depths = accumulate((u.text in BRACKETS) - (u.text in BRACKETS.values()) for u in tokens)
    outer = [token.text for token, depth in zip(tokens, depths, strict=True) if not depth]
    is_whole = {"=", BEGIN, ROW}.intersection(outer)
    return not is_whole and not {"+", "-"}.isdisjoint(outer[tokens[0].text in "+-" :])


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
            return refused(token, f"{token.text} lacks its argument. Put that in braces")
        first = stream.pending.pop()
        inside = (
            flattened(first.inside, True)
            if first.text == "{"
            else _with_arguments(first, stream, depth + 1)
        )
        is_digits = first.text.isdigit() and stream.next.isdigit() and not stream.pending[-1].spaced
        if is_digits and token.text in "^_":
            meant = f"{token.text}{{{first.text}{stream.next}}}"
            return refused(token, f"TeX takes only the first digit as the script. Write {meant}")
        done += group(first, inside)
    return done


# Typed without their backslash, these would be read as products of letters.
OTHER_FUNCTIONS = "arctan arcsin arccos atan sqrt coth cot sec csc abs pow mod sum floor"
SPELLED = re.compile(
    f"({'|'.join(name[1:] for name in FUNCTIONS)})(?=[ ([{{\\\\^_])|"
    + "|".join(name for name in GREEK.values() if len(name) > 3)
    + r"|(?<![A-Za-z])(?:(?:rho|tau|eta|phi|psi|chi)(?![a-z])|"
    + "(?P<prose>(?:where|with|and|the|for|if|"
    + OTHER_FUNCTIONS.replace(" ", "|")
    + ")(?![A-Za-z])))"
)


def with_spelled_words(tokens: Sequence[Token]) -> list[Token]:
    marks = [(" " if token.spaced else "") + token.text[0] for token in tokens]
    place = {at: i for i, at in enumerate(accumulate(map(len, marks), initial=-1), -1)}
    done, result = 0, []
    for match in SPELLED.finditer("".join(marks)):
        first = place[match.start()]
        text, last = match[0], first + len(match[0])
        if any(len(token.text) > 1 for token in tokens[first:last]):
            continue
        remark = f"{text} has no backslash, but is not read as a product of its letters"
        new = [tokens[first]._replace(text=f"\\{text}", remark=remark)]
        if match["prose"]:
            advice = "Put words outside the equations, and write a function as a LaTeX command"
            new = refused(new[0], f'the word "{text}" stands among the mathematics. {advice}')
        result += [*tokens[done:first], *new]
        done = last
    return [*result, *tokens[done:]]


SPACES = commands(", ; : > thinspace medspace thickspace enspace space") | {"~"}
IGNORED = commands(
    """! / displaystyle textstyle scriptstyle nonumber notag limits nolimits it negthinspace
    allowbreak strut mathstrut relax xspace protect tiny scriptsize small footnotesize normalsize
    large Large hline mathop mathord mathbin mathrel mathopen mathclose mathnormal boxed ensuremath
    matrix eqalign displaylines lefteqn shoveleft shoveright noindent centering qedhere pause
    IEEEnonumber IEEEyesnumber IEEEyessubnumber"""
) | {"\u2061"}
# Each of these may have an option in square brackets, and so many arguments that print nothing.
SETTINGS = dict.fromkeys(commands("displaybreak smash MoveEqLeft"), 0) | dict.fromkeys(
    commands("label tag vspace phantom hphantom vphantom color textcolor noalign"), 1
)
SIZES = re.compile(r"\\(m?left|m?right|middle|[bB]igg?[lrm]?)")
SIDES = {"left": "l", "l": "l", "ight": "r", "r": "r"}  # by how a size's name ends
LENGTH = re.compile(
    r"([-+]?[\d.,]+)(pt|mm|cm|em|ex|mu|in|pc|bp|sp|dd|cc)|[-+]?[\d.]*\\[a-z]*(skip|jot|amount|width|sep)"
)
NARROW = re.compile(
    r"-.*|\d{1,2}(\.\d*)?mu|\d(\.\d*)?pt|[0-2](\.\d*)?mm|0?\.\d*(e[mx])|0?\.[0-2]\d*cm|1ex"
)
ROMAN = commands("mathrm mathup mathit") | {OPERATOR}
TEXT = commands("text textrm textit textup textnormal textbf mbox hbox intertext shortintertext")
FONTS = {
    f"\\{name}": suffix
    for suffix, names in {
        "cal": "mathcal cal",
        "scr": "mathscr",
        "bb": "mathbb",
        "frak": "mathfrak",
        "bold": "mathbf boldsymbol bm pmb mathbfit bf",
        "sans": "mathsf sf",
        "tt": "mathtt tt",
    }.items()
    for name in names.split()
}
SWITCHES = commands("cal bf sf tt")  # which hold to the end of their group
SYNONYMS = {
    name: common
    for common, others in {
        r"\frac": r"\dfrac \tfrac \cfrac \nicefrac \sfrac",
        "*": r"\cdot \times \ast \centerdot \cdotp",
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
        GAP: r"\qquad \hfill \hfil",
    }.items()
    for name in others.split()
}
CONNECTIVES = ("and", "where", "with", "for", "on", "in", "here")
CONDITIONALS = re.compile(r"\b(if|when|otherwise|else)\b")


def tidied(tokens: Sequence[Token]) -> list[Token]:
    return flattened(_respelled(grouped(tokens)))


def _respelled(tokens: Sequence[Token]) -> list[Token]:
    stream, done, spaced = Stream(with_spelled_words(tokens)), [], False
    while stream.pending:
        token = stream.pending.pop()
        if new := _meaning(token, stream):
            done += [new[0]._replace(spaced=True), *new[1:]] if spaced else new
        spaced = not new and (spaced or token.spaced or token.text in SPACES)
    return done


def _meaning(token: Token, stream: Stream) -> list[Token]:
    """The tidied tokens that replace one token. Its arguments are taken from the stream."""
    text = token.text
    if text.isascii() and text.isalnum():
        return [token]
    if text == "{":
        return group(token, _respelled(token.inside))
    if text in IGNORED or text in SPACES or (text == ":" and stream.next == "="):
        return []
    if text in SETTINGS:
        stream.skip_option(r"[0-4tb]{1,2}|(?i:rgb|html|cmyk|gray)")
        for _ in range(SETTINGS[text]):
            stream.argument()
        return []
    if text in (r"\hspace", r"\mspace", r"\kern", r"\mkern", r"\hskip", r"\mskip"):
        return _space(token, stream)
    if text in (r"\stackrel", r"\overset"):
        above, sign = stream.argument(), stream.argument()
        reason = f"{shown(above, 20)} over {shown(sign, 20)} cannot be read. Remove it"
        return list(sign) if plain(sign) == "=" else refused(token, reason)
    if text in (r"\eqno", r"\leqno"):
        stream.skip(len(stream.pending))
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
    if text in TEXT:
        return _text(token, stream.argument())
    if text in (*ROMAN, r"\rm"):
        return _upright(token, stream.argument())
    if text in FONTS:
        is_switch = text in SWITCHES and stream.next != "{" and len(stream.pending) < 8
        return _in_font(token, _rest(stream) if is_switch else stream.argument())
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
    if len(text) == 1 and (name := greek_name(text)):
        return [token._replace(text=name)]
    return [token._replace(text=GREEK.get(text) or SYNONYMS.get(text, text))]


def _rest(stream: Stream) -> list[Token]:
    rest = stream.ahead(len(stream.pending))
    stream.skip(len(rest))
    return rest


def _space(token: Token, stream: Stream) -> list[Token]:
    """A wide space parts what stands on its two sides, as \\quad does."""
    if token.text.endswith("space"):
        length = plain(stream.argument())
    elif match := LENGTH.match(typed(stream.ahead(12))):
        length = match[0]
        stream.skip(
            sum(end <= len(length) for end in accumulate(len(u.text) for u in stream.ahead(12)))
        )
    else:
        return refused(token, f"the length after {token.text} cannot be read. Remove both")
    return [] if NARROW.fullmatch(length) else [token._replace(text=GAP)]


def _in_font(token: Token, inside: Sequence[Token]) -> list[Token]:
    """A font is part of the name of one symbol. Over more than that it only gives emphasis."""
    if re.fullmatch("d|[A-Za-z]{2,}", plain(inside)):
        return _upright(token._replace(text=r"\mathrm"), inside)
    content = flattened(_respelled(inside))
    bare = [
        u
        for u, before in zip(content, [token, *content], strict=False)
        if "_" not in (u.text, before.text) and "^" not in (u.text, before.text)
    ]
    if len(bare) == 1 and is_word(content[0].text):
        content[0] = content[0]._replace(text=f"{content[0].text}_{FONTS[token.text]}")
    return group(token, content)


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
        return refused(
            token, "a vector or a matrix cannot be read. Write an equation for each state"
        )
    if token.text == r"\end":
        return [token._replace(text=END)]
    if re.match("aligned|gathered|array|empheq|IEEE", name):
        for _ in range(2):
            stream.skip_option("[tbc]" if name.startswith(("aligned", "gathered")) else ".*")
    if re.search("^array|align(ed)?at|empheq|IEEE|numcases", name):
        label = stream.argument()
        if "numcases" in name and label:  # the argument of numcases is printed before the brace
            return [*_respelled(label), token._replace(text=r"\{"), token._replace(text=BEGIN)]
    return [token._replace(text=text) for text in [r"\{"] * ("cases" in name) + [BEGIN]]


def _text(token: Token, inside: Sequence[Token]) -> list[Token]:
    """The tokens for a box of text, which may have mathematics of its own."""
    cuts = [at for at, u in enumerate(inside) if u.text in ("$", r"\(", r"\)")]
    result = [token._replace(text=ROW)] * ("intertext" in token.text)
    for number, (first, last) in enumerate(pairwise([-1, *cuts, len(inside)])):
        part = inside[first + 1 : last]
        is_left_out = "intertext" in token.text and number % 2
        result += [] if is_left_out else _respelled(part) if number % 2 else _upright(token, part)
    return group(token, result) if len(result) > 1 and WORDS not in plain(result) else result


def _upright(token: Token, inside: Sequence[Token]) -> list[Token]:
    """The tokens for upright text: a differential's d, a function, a longer name, or prose."""
    parts = [u for u in walk(inside) if u.text not in IGNORED]
    text = "".join(" " if u.text in SPACES else " " * u.spaced + u.text for u in parts)
    word, is_text = text.strip(), token.text in TEXT
    if is_text and (match := CONDITIONALS.search(word)):
        advice = "Take out the cases, and write them with step() in the model file"
        return refused(token, f'"{match[0]}" cannot be read. {advice}')
    if f"\\{word}" in FUNCTIONS:
        return [token._replace(text=f"\\{word}")]
    is_prose = re.search(r"[A-Za-z]\s+\w|[A-Za-z]{2}[^\w^]|\.\w*\.|^ [A-Za-z]{2}", text.rstrip())
    if is_text and (is_prose or "intertext" in token.text or word in CONNECTIVES[:4]):
        is_apart = text[:1] in " (,." or word.partition(" ")[0] in CONNECTIVES
        return [token._replace(text=WORDS, spaced=is_apart, remark=word)]
    if word in CONNECTIVES[:4]:
        return [token._replace(text=WORDS, spaced=True, remark=word)]
    match = re.match(r"(?!d[A-Za-z]?\b|d[A-Za-z]?_)[A-Za-z]{2,}(?=\d*$|[_^]\w+$)", word)
    if match and all(len(u.text) == 1 for u in inside[: match.end()] if u.text != "{"):
        name = [token._replace(text=OPERATOR)] * (token.text == OPERATOR)
        rest = _respelled(inside[match.end() :]) if match[0] != word else []
        return group(token, [*name, token._replace(text=match[0]), *rest])
    content = _respelled(inside)
    if content and token.text != r"\mathit" and (content[0].text == "d" or word == "e"):
        content[0] = content[0]._replace(text=UPRIGHT_E if word == "e" else UPRIGHT_D)
    return group(token, content)
