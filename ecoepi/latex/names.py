"""Read a symbol with its accents and scripts, and give it a plain name."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from ecoepi.latex.tokens import (
    ACCENTS,
    FUNCTIONS,
    REFUSED,
    UPRIGHT_D,
    UPRIGHT_E,
    WORDS,
    Line,
    Token,
    Unreadable,
    is_word,
    plain,
    shown,
    walk,
)

NOW = re.compile(r"t([\^_]?-0?)?")  # x(t-) is what x means in a jump's coefficient
LABELS = {"*": "star", "**": "star2", "'": "prime", "''": "prime2", r"\dagger": "dagger"}
LABELS |= {
    r"\star": "star",
    r"\star\star": "star2",
    r"\infty": "inf",
    r"\max": "max",
    r"\min": "min",
}
CHAIN = re.compile(r"(?:_t|\(t)(?:\^?-)?\)?")  # how a subscript ends that is a Markov chain
IN_SUBSCRIPTS = {UPRIGHT_D: "d", UPRIGHT_E: "e", ",": "_", "*": "star", r"\infty": "inf"}
IN_SUBSCRIPTS |= {"+": "plus", "-": "minus"} | {name: name[1:] for name in FUNCTIONS}


class Cursor:
    def __init__(self, tokens: Sequence[Token], line: Line) -> None:
        self.tokens, self.position, self.line = tokens, 0, line

    def peek(self, ahead: int = 0) -> str:
        at = self.position + ahead
        return self.tokens[at].text if at < len(self.tokens) else ""

    @property
    def next(self) -> str:
        return self.peek()

    def take(self) -> Token:
        if not self.next:
            raise self.error("it ends too soon. Add what is missing")
        self.position += 1
        return self.tokens[self.position - 1]

    def error(self, message: str) -> Unreadable:
        at = min(self.position, len(self.tokens) - 1)
        near = shown(self.tokens[max(at - 5, 0) : at + 6], 60)
        return Unreadable(self.tokens[at].line if near else self.line, f'near "{near}": {message}.')

    def take_attached_digits(self) -> str:
        """Take the digits that directly follow a letter, as in dW1.

        They are a subscript, since a factor would have been written before the letter.
        """
        start = self.position
        while self.next.isdigit() and not self.tokens[self.position].spaced:
            self.take()
        if self.next == "." and self.peek(1).isdigit():
            self.position = start
        return plain(self.tokens[start : self.position])

    def take_present_time(self) -> bool:
        """Skip a (t) or (t-) if that comes next, and return whether it did."""
        texts = [self.peek(i) for i in range(6)]
        end = texts.index(")") if texts[0] == "(" and ")" in texts else 0
        found = bool(NOW.fullmatch(plain(self.tokens[self.position + 1 : self.position + end])))
        self.position += (end + 1) * found
        return found


@dataclass(frozen=True)
class Symbol:
    """A letter or word with its scripts.

    `index` is the subscript. `labels` are the accents and superscripts that are part of the name,
    such as hat or star, and `powers` are the other superscripts.
    """

    base: str
    index: str = ""
    labels: tuple[str, ...] = ()
    powers: tuple[Sequence[Token], ...] = ()
    time: Sequence[Token] = ()  # from a subscript such as t, or t - tau
    chain: str = ""  # from a subscript such as xi(t)

    @property
    def name(self) -> str:
        return "_".join(filter(None, [self.base, self.index, *self.labels]))

    def with_powers_as_labels(self) -> "Symbol":
        """The symbol with a single plain superscript read as part of its name.

        X^1 may be the first of several states, and B^2 is never the square of a Brownian motion.
        """
        if len(self.powers) == 1 and (text := plain(self.powers[0])).isalnum():
            return replace(self, labels=(text, *self.labels), powers=())
        return self

    def with_label(self, label: str) -> "Symbol":
        return replace(self, labels=(*self.labels, label), powers=self.powers[1:])


def starts_symbol(text: str) -> bool:
    return is_word(text) or text in ACCENTS


def read_symbol(cursor: Cursor, timed: bool, indexed: Collection[str] = ()) -> Symbol:
    """Read a symbol with its accents and scripts from the cursor.

    `timed` says that a t in a subscript is the time. The superscripts of an `indexed` letter are
    labels, not powers.
    """
    if not starts_symbol(cursor.next):
        raise cursor.error("a name was expected. Write one")
    if (first := cursor.take()).text in ACCENTS:
        inner = Cursor(cursor.take().inside, first.line)
        found = read_symbol(inner, timed)
        if inner.next and not (inner.take_present_time() and not inner.next):
            raise inner.error(f"{first.text} can be read only over one symbol. Give this a name")
        found = replace(found, labels=(*found.labels, first.text[1:]))
    else:
        found = Symbol(first.text, cursor.take_attached_digits())
    while cursor.next in ("_", "^", "'"):
        sign = cursor.take()
        script = (sign,) if sign.text == "'" else cursor.take().inside
        text = plain(script)
        if sign.text == "_":
            found = _with_subscript(found, script, timed, cursor)
        elif label := LABELS.get(text) or (text[1:-1] if re.fullmatch(r"\(\d\)", text) else ""):
            found = replace(found, labels=(*found.labels, label))
        elif script:
            found = replace(found, powers=(*found.powers, script))
    return found.with_powers_as_labels() if found.base in indexed else found


def _with_subscript(found: Symbol, script: Sequence[Token], timed: bool, cursor: Cursor) -> Symbol:
    for at in range(max(len(script) - 7, 0), len(script) - 1):
        if is_word(script[at].text) and CHAIN.fullmatch(plain(script[at + 1 :])):
            found, script = replace(found, chain=script[at].text), script[:at]
            break
    texts = [token.text for token in script]
    if timed and texts[:2] == ["t", ","]:
        found, script = replace(found, time=script[:1]), script[2:]
    elif timed and "t" in texts:
        at = texts.index("t")
        if (not at or texts[at - 1] in ",0123456789") and texts[at + 1 : at + 2] in (
            [],
            ["-"],
            ["^"],
        ):
            found, script = replace(found, time=script[at:]), script[:at]
    parts = [
        re.sub(r"[\s.-]+", "_", u.remark) if u.text == WORDS else IN_SUBSCRIPTS.get(u.text, u.text)
        for u in walk(script)
    ]
    if not re.fullmatch(r"\w*", index := "".join(parts)):
        reasons = (token.remark for token in walk(script) if token.text == REFUSED)
        reason = f"the subscript {shown(script)} cannot be part of a name. Use letters and digits"
        raise cursor.error(next(reasons, reason))
    return replace(found, index="_".join(filter(None, [found.index, index.strip("_")])))
