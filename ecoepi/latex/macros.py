"""Expand a paper's own macros and environments, follow its conditions, and read in its files.

A definition that cannot be followed leaves its macro undefined, so that a formula which uses the
macro is refused.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ecoepi import limits
from ecoepi.latex.conditions import is_condition, outcome
from ecoepi.latex.source import Files
from ecoepi.latex.tokens import ACCENTS, Token, Unreadable, commands, tokens_of, typed

# Macros of the packages physics, commath, derivative and esdiff, and of those that mark changes.
USUAL = r"""
\def\dd{\mathrm{d}} \let\dif\dd \let\rmd\dd \let\ud\dd \def\rme{\mathrm{e}}
\def\dv#1#2{\frac{\dd #1}{\dd #2}} \let\odv\dv \let\od\dv \let\dod\dv \def\abs#1{\left|#1\right|}
\newcommand\deleted[2][]{} \newcommand\added[2][]{#2} \newcommand\replaced[3][]{#2}
\newcommand\todo[2][]{} \def\sout#1{} \def\DIFdel#1{} \def\DIFadd#1{#1} \def\DIFaddbegin{}
\def\DIFaddend{} \def\DIFdelbegin{} \def\DIFdelend{} \def\AtBeginDocument#1{#1}
\def\subfile{\input} \def\import#1#2{\input{#1/#2}} \let\subimport\import
\def\includecomment#1{\newenvironment{#1}{}{}} \let\include\input \def\long{} \def\protected{}
\def\st#1{} \def\empty{} \def\@empty{}
"""
# These take a macro as a whole argument, however many tokens it stands for.
WHOLE_ARGUMENTS = dict.fromkeys(
    commands("frac dfrac tfrac cfrac nicefrac sfrac"), 2
) | dict.fromkeys(
    ACCENTS | commands("sqrt dot widehat widetilde overline mathrm mathbf mathcal text"), 1
)
MOST_GROUPS = 255  # as in TeX
COUNTS = ("", *"0123456789")  # of arguments
OPENS, CLOSES = ("{", r"\begingroup", r"\begin"), ("}", r"\endgroup", r"\end")


class Macro(NamedTuple):
    body: Sequence[Token]
    arguments: int = 0
    default: Sequence[Token] | None = None  # of the first argument, if that is optional
    builtin: bool = False  # the body is one of TeX's own commands, whatever its name has become


def expanded(tokens: list[Token], files: Files) -> list[Token]:
    expander = _Expander(files)
    expander.run(tokens_of(USUAL))
    expander.usual = dict(expander.macros)
    return expander.run(tokens)


class _Expander:
    def __init__(self, files: Files) -> None:
        self.files, self.pending = files, list[Token]()  # reversed, so that pop() gives the next
        self.macros: dict[str, Macro | None] = {}
        self.usual: dict[str, Macro | None] = {}
        self.groups: list[dict[str, Macro | None]] = []  # what each open group must restore
        self.conditions: list[bool | None] = []  # the open ones; None if the outcome is unknown
        self.hidden: set[str] = set()  # environments
        self.is_global, self.depth = False, 0
        # The tokens made in all, and since the last one of the files was taken.
        self.work = self.lately = self.unread = 0
        self.commands: dict[str, Callable[[Token], Token | None]] = {
            **dict.fromkeys(commands("def gdef edef xdef let"), self.define_as_tex),
            **dict.fromkeys(commands("newenvironment renewenvironment"), self.define_environment),
            **dict.fromkeys(commands("newcommand renewcommand providecommand"), self.define),
            **dict.fromkeys(commands("DeclareRobustCommand DeclareMathOperator"), self.define),
            **dict.fromkeys(
                commands("NewDocumentCommand RenewDocumentCommand"), self.define_by_types
            ),
            **dict.fromkeys(commands("global newif excludecomment"), self.declare),
            **dict.fromkeys(commands("else fi"), self.end_branch),
            **dict.fromkeys(WHOLE_ARGUMENTS, self.brace_arguments),
            **dict.fromkeys((*OPENS, *CLOSES), self.group),
            r"\DeclarePairedDelimiter": self.define_brackets,
            r"\input": self.include,
        }

    @property
    def next(self) -> str:
        return self.pending[-1].text if self.pending else ""

    def run(self, tokens: Sequence[Token]) -> list[Token]:
        outer, self.pending, done = self.pending, list(tokens)[::-1], []
        self.unread = self.unread if self.depth else len(tokens)
        while self.pending:
            token = self.pending.pop()
            if token.text[0] not in "\\{}":
                done.append(token)
                continue
            if len(self.pending) < self.unread and not self.depth:
                self.unread, self.lately = len(self.pending), 0
            if (macro := self.macros.get(token.text)) and not macro.builtin:
                self.expand(macro, token)
                continue
            token = token._replace(text=macro.body[0].text) if macro else token
            action = self.commands.get(token.text)
            action = self.condition if is_condition(token.text, self.next) else action
            if kept := action(token) if action else token:
                done.append(kept)
        self.pending = outer
        return done

    def run_now(self, tokens: Sequence[Token], command: Token) -> list[Token]:
        self.depth += 1
        self.spend(len(tokens) + limits.MACRO_TOKENS * (self.depth > limits.BRACKET_DEPTH), command)
        done = self.run(tokens)
        self.depth -= 1
        return done

    def spend(self, count: int, token: Token) -> None:
        self.work, self.lately = self.work + count + 1, self.lately + count + 1
        if self.lately > limits.MACRO_TOKENS or self.work > limits.LATEX_BYTES:
            raise Unreadable(
                token.line,
                f"the macro {token.text} expands without end, or too far. Mend it, or copy the "
                "equations into a file of their own.",
            )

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
        raise Unreadable(first.line, f"a {first.text} is never closed. Add its {closing}.")

    def optional(self) -> list[Token] | None:
        return self.argument("]") if self.next == "[" else None

    def skip(self, text: str) -> None:
        if self.next == text:
            self.pending.pop()

    def expand(self, macro: Macro, token: Token) -> None:
        given = []
        if macro.default is not None and macro.arguments:
            given.append(macro.default if (argument := self.optional()) is None else argument)
        given += [self.argument() for _ in range(macro.arguments - len(given))]
        self.spend(len(macro.body) + sum(map(len, given)), token)
        result, body = list[Token](), iter(macro.body)
        for part in body:
            if part.text == "#" and (part := next(body, part)).text in [*"123456789"][: len(given)]:
                self.spend(len(given[int(part.text) - 1]), token)
                result += given[int(part.text) - 1]
            else:
                spaced, fresh = part.spaced or not result, token.fresh and not result
                result.append(Token(part.text, token.line, spaced, fresh))
        self.pending += result[::-1]

    def brace_arguments(self, token: Token) -> Token:
        at = len(self.pending) - 1
        for _ in range(WHOLE_ARGUMENTS[token.text]):
            if at >= 0 and self.macros.get((macro := self.pending[at]).text):
                self.pending[at : at + 1] = [macro._replace(text=u) for u in ("}", macro.text, "{")]
                at -= 1
                continue
            depth, last = 0, max(at - limits.LATEX_FORMULA, -1)
            while at > last:
                depth += (self.pending[at].text == "{") - (self.pending[at].text == "}")
                at -= 1
                if depth <= 0 or depth > limits.BRACKET_DEPTH:
                    break
        return token

    def set(self, name: str, macro: Macro | None) -> None:
        """Where it is not known which of two definitions counts, neither does."""
        if (
            None in self.conditions
            and macro
            and self.meaning(name) not in (None, typed(macro.body))
        ):
            macro = None
        for group in self.groups if self.is_global else ():
            group.pop(name, None)
        if self.groups and not self.is_global:
            self.groups[-1].setdefault(name, self.macros.get(name))
        self.macros[name], self.is_global = macro, False

    def environment(self, token: Token) -> str:
        """A \\begin or \\end that has just been taken, with the name that follows it."""
        is_edge = token.text in (r"\begin", r"\end")
        return token.text + typed(self.pending[:-40:-1]).partition("}")[0] + "}" if is_edge else ""

    def group(self, token: Token) -> Token | None:
        """A definition ends with the braces or the environment that it stands in."""
        if (name := self.environment(token)) in self.hidden:
            end = name.replace("begin", "end", 1)
            while self.pending and self.environment(self.pending.pop()) != end:
                pass
            self.argument()
            return None
        if macro := self.macros.get(name):
            self.argument()
            edge = token._replace(text=token.text + "group")
            self.pending += [edge] * (token.text in CLOSES)
            self.expand(macro, token._replace(text=name))
            self.pending += [edge] * (token.text in OPENS)
            return None
        if token.text in OPENS:
            self.groups.append({})
            if len(self.groups) > MOST_GROUPS:
                raise Unreadable(token.line, "braces are nested too deep. Look for a missing }.")
        elif self.groups:
            self.macros |= self.groups.pop()
        return None if token.text.endswith("group") else token

    def define(self, command: Token) -> None:
        self.skip("*")
        name, count = typed(self.argument()), typed(self.optional() or ())
        default, body = self.optional(), self.argument()
        if command.text == r"\DeclareMathOperator":
            body = [*tokens_of(r"\operatorname{"), *body, *tokens_of("}")]
        if command.text != r"\providecommand" or self.meaning(name) is None:
            self.set(name, Macro(body, int(count or 0), default) if count in COUNTS else None)

    def define_environment(self, command: Token) -> None:
        self.skip("*")
        name, count = typed(self.argument()), typed(self.optional() or ())
        default, before, after = self.optional(), self.argument(), self.argument()
        if count in COUNTS:
            self.set(rf"\begin{{{name}}}", Macro(before, int(count or 0), default))
            self.set(rf"\end{{{name}}}", Macro(after))

    def define_by_types(self, command: Token) -> None:
        name, types, body = typed(self.argument()), typed(self.argument()), self.argument()
        match = re.fullmatch(r"(?:O\{([^{}]*)\})?(m*)", types)
        default = tokens_of(match[1]) if match and match[1] is not None else None
        self.set(name, match and Macro(body, len(match[2]) + (default is not None), default))

    def define_brackets(self, command: Token) -> None:
        name, left, right = typed(self.argument()), self.argument(), self.argument()
        self.set(name, Macro([*left, *tokens_of("#1"), *right], 1))

    def define_as_tex(self, command: Token) -> None:
        name, pattern = typed(self.argument()), []
        if command.text == r"\let":
            self.skip("=")
            body = [self.pending.pop()] if self.pending else []
            self.set(name, self.macros.get(typed(body)) or Macro(body, builtin=bool(body)))
            return
        while self.next not in ("{", ""):
            pattern.append(self.pending.pop())
        body, is_global = self.argument(), self.is_global or command.text in (r"\gdef", r"\xdef")
        body = self.run_now(body, command) if command.text in (r"\edef", r"\xdef") else body
        self.is_global = is_global
        is_plain = "#1#2#3#4#5#6#7#8#9".startswith(typed(pattern))
        self.set(name, Macro(body, len(pattern) // 2) if is_plain else None)

    def declare(self, command: Token) -> None:
        if command.text == r"\global":
            self.is_global = True
        elif command.text == r"\excludecomment":
            self.hidden.add(rf"\begin{{{typed(self.argument())}}}")
        elif is_condition(name := typed(self.argument()), ""):
            self.set(name, Macro(tokens_of(r"\iffalse"), builtin=True))
            for word in ("true", "false"):
                self.set(f"\\{name[3:]}{word}", Macro(tokens_of(rf"\let{name}\if{word}")))

    def condition(self, token: Token) -> Token | None:
        """One that cannot be worked out stays in the text, with both its branches."""
        holds, used = outcome(token.text, self.pending[:-13:-1], self.meaning)
        del self.pending[len(self.pending) - used :]
        self.conditions.append(holds)
        if holds is False:
            self.skip_branch((r"\else", r"\fi"))
        return token if holds is None else None

    def meaning(self, name: str) -> str | None:
        """The text of a macro that the paper has defined."""
        macro = self.macros.get(name)
        return (
            typed(macro.body)
            if macro and (macro is not self.usual.get(name) or not macro.body)
            else None
        )

    def end_branch(self, token: Token) -> None:
        if self.conditions and token.text == r"\fi":
            self.conditions.pop()
        elif self.conditions and self.conditions[-1]:
            self.skip_branch((r"\fi",))

    def skip_branch(self, ends: Sequence[str]) -> None:
        depth = 0
        while self.pending:
            text = self.pending.pop().text
            if text in ends and not depth:
                self.conditions = self.conditions[: -1 if text == r"\fi" else None]
                return
            depth += is_condition(text, self.next) - (text == r"\fi")

    def include(self, command: Token) -> Token | None:
        """If the file is not opened, the command stays, with the reason as its remark."""
        is_braced, name = self.next == "{", self.argument()
        while not is_braced and re.fullmatch(r"[\w./-]", self.next) and not self.pending[-1].spaced:
            name.append(self.pending.pop())
        text = "".join(" " * u.spaced + u.text for u in self.run_now(name, command)).strip()
        try:
            self.pending += self.files.tokens(text, command)[::-1]
        except FileNotFoundError as error:
            return command._replace(remark=str(error))
        self.unread = len(self.pending)
        return None
