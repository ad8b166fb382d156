"""Cut LaTeX into tokens as TeX does, and name the kinds of token that the later steps share."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ecoepi import limits
from ecoepi.errors import greek_name
from ecoepi.expressions.notation import normalise_letters

TOKEN = re.compile(r"(\s*)(\\[A-Za-z@]+|\\.?|\$\$|\S)")
PASTED_RELATIONS = str.maketrans(
    {"≤": r"\le ", "⩽": r"\le ", "≥": r"\ge ", "⩾": r"\ge ", "≠": r"\ne "}
)
RAISED, LOWERED = re.compile("[⁺⁻⁰¹²³⁴-⁹]+"), re.compile("[₀-₉]+")


class Line(NamedTuple):
    number: int
    file: str = ""  # from the paper's folder; empty for its main file

    def __str__(self) -> str:
        return f"{self.number} of {self.file}" if self.file else str(self.number)


NOWHERE = Line(0)


class Token(NamedTuple):
    text: str
    line: Line
    spaced: bool = False  # white space comes before it
    fresh: bool = False  # it is the first on its line
    inside: tuple["Token", ...] = ()  # the contents of a group, which is a token with the text {
    remark: str = ""  # on how it was read, or why it cannot be


class Unreadable(Exception):
    """The message says what cannot be read, and how to mend it."""

    def __init__(self, line: Line, message: str) -> None:
        super().__init__(message)
        self.line = line


class Stream:
    def __init__(self, tokens: Sequence[Token]) -> None:
        self.pending = list(tokens)[::-1]

    def ahead(self, count: int = 1) -> list[Token]:
        return self.pending[: -count - 1 : -1]

    @property
    def next(self) -> str:
        return self.pending[-1].text if self.pending else ""

    def skip(self, count: int = 1) -> None:
        del self.pending[len(self.pending) - min(count, len(self.pending)) :]

    def argument(self) -> tuple[Token, ...]:
        self.skip(self.next == "*")
        taken = self.ahead()
        self.skip()
        return taken[0].inside if taken and taken[0].text == "{" else tuple(taken)

    def skip_option(self, pattern: re.Pattern[str] | str = ".*") -> None:
        texts = [token.text for token in self.ahead(100 if self.next == "[" else 0)]
        if (
            self.next == "["
            and "]" in texts
            and re.fullmatch(pattern, "".join(texts[1 : texts.index("]")]))
        ):
            self.skip(texts.index("]") + 1)


def group(token: Token, inside: Sequence[Token]) -> list[Token]:
    return [token._replace(text="{", inside=tuple(inside))]


def tokens_of(text: str, file: str = "") -> list[Token]:
    text = RAISED.sub(r"^{\g<0>}", LOWERED.sub(r"_{\g<0>}", text))
    tokens = []
    for number, row in enumerate(
        normalise_letters(text.translate(PASTED_RELATIONS)).split("\n"), 1
    ):
        line, fresh = Line(number, file), number > 1
        for space, word in TOKEN.findall(row.rstrip()):
            word = "\\," if word[0] == "\\" and not word[1:].strip() else word
            tokens.append(Token(word, line, fresh or bool(space), fresh))
            fresh = False
    return tokens


def grouped(tokens: Iterable[Token]) -> list[Token]:
    """The tokens, with each pair of braces and its contents folded into one token."""
    levels: list[list[Token]] = [[]]
    opening: list[Token] = []
    for token in tokens:
        if token.text == "{":
            levels.append([])
            opening.append(token)
            if len(opening) > limits.BRACKET_DEPTH:
                raise Unreadable(
                    token.line, f"braces are nested over {limits.BRACKET_DEPTH} deep. Use fewer."
                )
        elif token.text != "}":
            levels[-1].append(token)
        elif opening:
            inside = tuple(levels.pop())
            levels[-1].append(opening.pop()._replace(inside=inside))
        else:
            raise Unreadable(token.line, "a } closes nothing. Remove it.")
    if opening:
        raise Unreadable(opening[-1].line, "a { is never closed. Add its }.")
    return levels[0]


def walk(tokens: Iterable[Token]) -> Iterator[Token]:
    for token in tokens:
        if token.text == "{":
            yield from walk(token.inside)
        else:
            yield token


def plain(tokens: Iterable[Token]) -> str:
    """The texts of the tokens joined together, without braces."""
    return "".join(token.text for token in walk(tokens))


def typed(tokens: Iterable[Token]) -> str:
    """The texts of tokens that have not been `grouped`, with their braces."""
    return "".join(token.text for token in tokens)


def shown(tokens: Iterable[Token], most: int = 70) -> str:
    """The tokens as text for a message or a comment, cut to `most` characters."""
    parts = (
        "{" + shown(u.inside, most) + "}"
        if u.text == "{"
        else HIDDEN.get(u.text, u.text) + (" " if len(u.text) > 1 else "")
        for u in tokens
    )
    text = "".join(char if char.isprintable() else "?" for char in "".join(parts)).strip()
    text = re.sub(r" (?=[^A-Za-z])", "", text)
    return text if len(text) <= most else text[: most - 3] + "..."


def commands(names: str) -> set[str]:
    return {f"\\{name}" for name in names.split()}


ROW, GAP, TAB, BEGIN, END = r"\\", r"\quad", "&", r"\begin", r"\end"
# These two stand for prose among the mathematics and for what cannot be read. Their remarks have
# the words, and the reason.
WORDS, REFUSED = r"\words", r"\refused"
SEPARATORS = (ROW, GAP, TAB, WORDS, BEGIN, END)
UPRIGHT_D, UPRIGHT_E = r"\d", r"\e"
# These mark the value of an index, and a name that was set as an operator.
INDEX, OPERATOR = r"\index", r"\operatorname"
HIDDEN = {WORDS: "...", REFUSED: "...", UPRIGHT_D: "d", UPRIGHT_E: "e", INDEX: ""}
BRACKETS = {"(": ")", "[": "]", r"\{": r"\}"}
RELATIONS = {"="} | commands(
    "lt gt le ge leq geq leqslant geqslant ne neq in notin approx sim to rightarrow ll gg"
)
ACCENTS = commands("bar hat tilde check breve underline")
FUNCTIONS = sorted(
    commands("exp ln log sin cos tan tanh sinh cosh min max erf sign sgn"),
    key=lambda u: (-len(u), u),
)

_LETTERS = [name for code in range(0x391, 0x3CA) if (name := greek_name(chr(code)))]
GREEK = {f"\\{prefix}{name}": name for name in _LETTERS for prefix in ("", "up", "Up")}
GREEK |= {f"\\var{name}": name if name[0].isupper() else f"var{name}" for name in _LETTERS}
GREEK[r"\ell"] = "ell"


def is_word(text: str) -> bool:
    """Whether a tidied token is a letter, Greek or not, or a name of several letters."""
    return text[:1].isalpha()
