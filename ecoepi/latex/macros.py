"""Expand the macros that a file defines for itself."""

from typing import NamedTuple

from ecoepi import limits
from ecoepi.latex.tokens import Token, Unreadable, tokens_of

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
