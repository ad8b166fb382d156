"""Cut LaTeX into tokens as TeX does, and expand the macros that a file defines for itself."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ecoepi import limits
from ecoepi.errors import greek_name
from ecoepi.expressions.notation import normalise_letters

TOKEN = re.compile(r"(\s*)(\\[A-Za-z]+|\\.|\$\$|\S)", re.DOTALL)
HIDDEN = re.compile(r"\\begin\{(comment|verbatim|lstlisting)\}|\\iffalse\b|\\end\{document\}")
WEB_MATH = re.compile(
    r"<(script|annotation)\s[^<>]{0,200}(?:math/tex|x-tex)[^<>]{0,200}>"
    r"|<(math)(?: display[^<>]{0,20})?>(?!\s*<)"
)
ENTITIES = {"&lt;": "<", "&gt;": ">", "&nbsp;": " ", "&amp;": "&"}
PASTED_RELATIONS = str.maketrans(
    {"≤": r"\le ", "⩽": r"\le ", "≥": r"\ge ", "⩾": r"\ge ", "≠": r"\ne "}
)
RAISED, LOWERED = re.compile("[⁺⁻⁰¹²³⁴-⁹]+"), re.compile("[₀-₉]+")


class Token(NamedTuple):
    text: str
    line: int
    spaced: bool = False  # white space comes before it
    fresh: bool = False  # it is the first on its line
    inside: tuple["Token", ...] = ()  # the contents of a group, which is a token with the text {
    remark: str = ""  # on how it was read


class Unreadable(Exception):
    def __init__(self, line: int, message: str) -> None:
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
        texts = [token.text for token in self.ahead(40)]
        if (
            self.next == "["
            and "]" in texts
            and re.fullmatch(pattern, "".join(texts[1 : texts.index("]")]))
        ):
            self.skip(texts.index("]") + 1)


def group(token: Token, inside: Sequence[Token]) -> list[Token]:
    return [token._replace(text="{", inside=tuple(inside))]


def tokens_of(text: str) -> list[Token]:
    text = _without_hidden_parts(_from_the_web(text))
    text = RAISED.sub(r"^{\g<0>}", LOWERED.sub(r"_{\g<0>}", text))
    text, line, tokens = normalise_letters(text.translate(PASTED_RELATIONS)), 1, []
    for space, word in TOKEN.findall(text.rstrip()):
        line += (breaks := space.count("\n"))
        tokens.append(Token("\\," if word.strip() == "\\" else word, line, bool(space), breaks > 0))
        line += word == "\\\n"
        if len(tokens) > limits.LATEX_TOKENS:
            raise Unreadable(
                line, "the file is too long. Copy the model's equations into one of their own."
            )
    return tokens


def _from_the_web(text: str) -> str:
    """Turn the HTML elements that hold LaTeX into displays, and undo HTML's escapes."""
    parts, done = [], 0
    while match := WEB_MATH.search(text, done):
        if (end := text.find(closing := f"</{match[1] or match[2]}>", match.end())) < 0:
            break
        parts += [text[done : match.start()], "\\[", text[match.end() : end], "\\]"]
        done = end + len(closing)
    text = re.sub(r"<br ?/?>", " ", "".join([*parts, text[done:]]))
    for entity, sign in ENTITIES.items():
        text = text.replace(entity, sign)
    return text


def _without_hidden_parts(text: str) -> str:
    """Remove comments, verbatim and \\iffalse blocks, and what follows the document.

    The remaining lines keep their numbers.
    """
    text = re.sub(r"(\\.)|%[^\n]*", lambda match: match[1] or "", text)
    parts, done = [], 0
    while match := HIDDEN.search(text, done):
        parts.append(text[done : match.start()])
        closing = rf"\\end\{{{match[1]}\}}" if match[1] else r"\\(?:fi|else)\b"
        end = None if "document" in match[0] else re.compile(closing).search(text, match.end())
        done = end.end() if end else len(text)
        parts.append("\n" * text.count("\n", match.start(), done))
    return "".join([*parts, text[done:]])


def grouped(tokens: Iterable[Token]) -> list[Token]:
    """The tokens, with each pair of braces and its contents folded into one token."""
    levels: list[list[Token]] = [[]]
    opening: list[Token] = []
    for token in tokens:
        if token.text == "{":
            levels.append([])
            opening.append(token)
            if len(opening) > limits.BRACKET_DEPTH:
                raise Unreadable(token.line, f"braces are nested over {limits.BRACKET_DEPTH} deep.")
        elif token.text != "}":
            levels[-1].append(token)
        elif opening:
            inside = tuple(levels.pop())
            levels[-1].append(opening.pop()._replace(inside=inside))
        else:
            raise Unreadable(token.line, "a } closes nothing.")
    if opening:
        raise Unreadable(opening[-1].line, "a { is never closed.")
    return levels[0]


def walk(tokens: Iterable[Token]) -> Iterator[Token]:
    for token in tokens:
        yield from walk(token.inside) if token.text == "{" else [token]


def plain(tokens: Iterable[Token]) -> str:
    """The texts of the tokens joined together, without braces."""
    return "".join(token.text for token in walk(tokens))


def shown(tokens: Iterable[Token], most: int = 70) -> str:
    """The tokens as text for a message or a comment, cut to `most` characters."""
    parts = (
        "{" + shown(u.inside, most) + "}"
        if u.text == "{"
        else u.text + (" " if len(u.text) > 1 else "")
        for u in tokens
    )
    text = "".join(char if char.isprintable() else "?" for char in "".join(parts)).strip()
    text = re.sub(r" (?=[^A-Za-z])", "", text)
    return text if len(text) <= most else text[: most - 3] + "..."


def commands(names: str) -> set[str]:
    return {f"\\{name}" for name in names.split()}


ROW, GAP, BEGIN, END = r"\\", r"\quad", r"\begin", r"\end"
SEPARATORS = (ROW, GAP, BEGIN, END)
UPRIGHT_D, UPRIGHT_E = r"\d", r"\e"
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


DEFINING = (r"\newcommand", r"\renewcommand", r"\providecommand", r"\DeclareRobustCommand")
# Macros of the packages physics, derivative and esdiff, which a file would load from elsewhere.
USUAL = r"""
\def\dd{\mathrm{d}} \def\dif{\mathrm{d}} \def\rmd{\mathrm{d}} \def\ud{\mathrm{d}}
\def\rme{\mathrm{e}}
\def\dv#1#2{\frac{\dd #1}{\dd #2}} \def\odv#1#2{\frac{\dd #1}{\dd #2}} \def\abs#1{\left|#1\right|}
"""


class Macro(NamedTuple):
    body: list[Token]
    arguments: int = 0
    default: list[Token] | None = None  # of the first argument, if that is optional


def expanded(tokens: list[Token]) -> list[Token]:
    return _Expander(tokens_of(USUAL) + tokens).run()


class _Expander:
    def __init__(self, tokens: list[Token]) -> None:
        self.pending = tokens[::-1]  # reversed, so that pop() gives the next token
        self.macros: dict[str, Macro] = {}
        self.work = 0

    @property
    def next(self) -> str:
        return self.pending[-1].text if self.pending else ""

    def run(self) -> list[Token]:
        done = []
        while self.pending:
            token = self.pending.pop()
            if token.text in self.macros:
                self.expand(token)
            elif token.text in (*DEFINING, r"\DeclareMathOperator"):
                self.define(token)
            elif token.text in (r"\def", r"\gdef", r"\let"):
                self.define_as_tex(token)
            else:
                done.append(token)
        return done

    def spend(self, count: int, token: Token) -> None:
        self.work += count + 1
        if self.work > limits.LATEX_TOKENS:
            raise Unreadable(token.line, f"the macro {token.text} expands without end, or too far.")

    def argument(self, closing: str = "}") -> list[Token]:
        """Take one token, or all the tokens in a pair of braces or square brackets."""
        if not self.pending:
            return []
        first, taken, depth = self.pending.pop(), list[Token](), 0
        if closing == "}" and first.text != "{":
            return [first]
        while self.pending:
            token = self.pending.pop()
            if token.text == closing and not depth:
                return taken
            depth += (token.text == "{") - (token.text == "}")
            taken.append(token)
        raise Unreadable(first.line, f"a {first.text} is never closed.")

    def optional(self) -> list[Token] | None:
        return self.argument("]") if self.next == "[" else None

    def define(self, command: Token) -> None:
        if self.next == "*":
            self.pending.pop()
        name, count = self.argument(), "".join(token.text for token in self.optional() or ())
        default, body = self.optional(), self.argument()
        if command.text == r"\DeclareMathOperator":
            body = [command._replace(text=text) for text in (r"\mathrm", "{")] + body
            body.append(command._replace(text="}"))
        kept = command.text == r"\providecommand" and name and name[0].text in self.macros
        if len(name) == 1 and name[0].text[0] == "\\" and count in ("", *"0123456789") and not kept:
            self.macros[name[0].text] = Macro(body, int(count or 0), default)

    def define_as_tex(self, command: Token) -> None:
        """Read a \\def, \\gdef or \\let.

        A macro with delimiters among its arguments is left undefined, so an error names it if it is
        used.
        """
        name, pattern = self.argument(), ""
        if command.text == r"\let":
            if self.next == "=":
                self.pending.pop()
            body = self.argument()
            macro = self.macros.get(body[0].text if body else "", Macro(body))
        else:
            while self.next not in ("{", ""):
                pattern += self.pending.pop().text
            macro = Macro(self.argument(), len(pattern) // 2)
        if len(name) == 1 and name[0].text[0] == "\\" and "#1#2#3#4#5#6#7#8#9".startswith(pattern):
            self.macros[name[0].text] = macro

    def expand(self, token: Token) -> None:
        macro, given = self.macros[token.text], []
        if macro.default is not None and macro.arguments:
            given.append(macro.default if (argument := self.optional()) is None else argument)
        given += [self.argument() for _ in range(macro.arguments - len(given))]
        self.spend(len(macro.body) + sum(map(len, given)), token)
        result, body = [], iter(macro.body)
        for part in body:
            if part.text == "#" and (part := next(body, part)).text in [*"123456789"][: len(given)]:
                self.spend(len(argument := given[int(part.text) - 1]), token)
                result += argument
            else:
                first = not result
                result.append(
                    Token(part.text, token.line, part.spaced or first, token.fresh and first)
                )
        self.pending += result[::-1]
