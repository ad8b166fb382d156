"""Write a model file from LaTeX. The values are left empty."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from textwrap import wrap
from typing import NamedTuple

from ecoepi.errors import InputError, counted
from ecoepi.expressions.functions import RESERVED
from ecoepi.expressions.notation import CIRCLE, NAME, is_increment
from ecoepi.expressions.tree import ExpressionError, Node, as_text, names, substitute, symbol
from ecoepi.latex.choice import Paper
from ecoepi.latex.inventory import Formula, WrittenSystem
from ecoepi.latex.layout import FONTS
from ecoepi.latex.macros import expanded
from ecoepi.latex.source import Files, visible
from ecoepi.latex.system import Problems, read_system
from ecoepi.latex.tokens import Unreadable, shown, tokens_of
from ecoepi.model.printing import equation_lines
from ecoepi.model.reader.equations import by_differential

ARGUMENTS = "uvwxyz"


class Import(NamedTuple):
    text: str  # of the model file
    reading: str  # the equations as they were read, to be held against the paper


@contextmanager
def _paper(latex: str, path: Path) -> Iterator[Paper]:
    """Raises InputError, which lists what cannot be read."""
    try:
        yield Paper(expanded(tokens_of(visible(latex, path.name)), Files(path.parent)))
    except (Unreadable, Problems) as error:
        found = error.found if isinstance(error, Problems) else [error]
        places = ((path.parent / u.line.file if u.line.file else path, u) for u in found[:50])
        lines = (
            f"{file}:{u.line.number}: {u}" if u.line.number else f"{file}: {u}"
            for file, u in places
        )
        raise InputError("\n".join(dict.fromkeys(lines))) from None
    except ExpressionError as error:
        raise InputError(f"{path}: {error}") from None


def imported(latex: str, path: Path, number: int | None = None) -> Import:
    """The system of that number, from 1, in the text of the file at `path`, or its main system."""
    with _paper(latex, path) as paper:
        if number is not None and not 0 < number <= len(paper.systems):
            systems = counted(len(paper.systems), "system")
            raise InputError(f"{path}: there is no system {number}. --list shows its {systems}.")
        choice = paper.choice(paper.main_system() if number is None else number - 1)
        writer = _Writer(read_system(choice))
        heading = f"The equations from line {choice.rows[0][0].line} were read as follows."
        reading = [heading, *writer.reading(), *(f"{remark}." for remark in choice.remarks)]
        return Import("\n".join(writer.lines()) + "\n", "\n".join(reading))


def listed(latex: str, path: Path) -> list[str]:
    """A line for each system: its number, where it starts, its states and its first equation."""
    with _paper(latex, path) as paper:
        lines = []
        for number, system in enumerate(paper.systems, 1):
            rows = [row for block in system for row in block.rows]
            states, first = ", ".join(left.state.name for _, left in rows), rows[0][0]
            equation = f"{shown(first.left, 30)} = {shown(first.right)}"
            lines.append(f"{number}. line {first.line}; states {states}; {equation}")
        return lines


def _comments(remarks: Iterable[str], indent: str = "") -> Iterator[str]:
    for remark in dict.fromkeys(remarks):
        text = remark if remark.endswith(".") else f"{remark}."
        yield from wrap(
            text,
            100,
            initial_indent=f"{indent}# ",
            subsequent_indent=f"{indent}#   ",
            break_long_words=False,
        )


def _unmarked(name: str) -> str:
    return re.sub(f"(?<=[A-Za-z])_({'|'.join(FONTS.values())})(?![A-Za-z])", "", name)


class _Writer:
    def __init__(self, system: WrittenSystem) -> None:
        self.system = system
        self.formulas = [*system.equations.values(), *system.definitions.values()]
        used = [k for u in self.formulas for k in names(u.node) if k not in u.arguments]
        self.increments = {
            "dt",
            *system.noises,
            *system.jumps,
            *(CIRCLE + k for k in system.noises),
        }
        self.used = list(dict.fromkeys([*system.states, *used]))
        circled = [
            name.startswith(CIRCLE) for name in self.used if is_increment(name.lstrip(CIRCLE))
        ]
        self.stratonovich = any(circled) and all(circled)
        self.unmarked = Counter(map(_unmarked, {name.lstrip(CIRCLE) for name in self.used}))
        self.spelling = {name: self._spelled(name) for name in self.used}

    def _spelled(self, name: str) -> str:
        """The spelling of a name in the model file.

        A suffix such as _cal, for a calligraphic letter, is kept only if it tells two names apart.
        """
        if name.startswith(CIRCLE):
            return CIRCLE * (not self.stratonovich) + self._spelled(name[1:])
        if not NAME.fullmatch(name):
            raise ExpressionError(f'"{name}" cannot be a name. Use Latin or Greek letters.')
        if name in (*RESERVED, "pi", "ln") or (is_increment(name) and name not in self.increments):
            return f"_{name}"
        return _unmarked(name) if self.unmarked[_unmarked(name)] == 1 else name

    def text(self, node: Node) -> str:
        spelled = substitute(node, {k: symbol(v) for k, v in self.spelling.items()})
        return as_text(spelled).replace(f"*{CIRCLE}", CIRCLE)

    def entry(self, key: str, formula: Formula, node: Node | None = None) -> Iterator[str]:
        yield from _comments(formula.remarks, "  ")
        yield f"  {key}: {self.text(node or formula.node)}"

    def reading(self) -> Iterator[str]:
        system, spelled = self.system, {k: symbol(v) for k, v in self.spelling.items()}
        for state, (key, formula) in zip(system.states, system.equations.items(), strict=True):
            terms = by_differential(formula.node, self.increments).items()
            named = {self.spelling[k]: substitute(node, spelled) for k, node in terms if k}
            yield from (f"  {line}" for line in equation_lines(self.left_side(state, key), named))
        for name, formula in system.definitions.items():
            yield f"  {self.head(name)} = {self.text(formula.node)}"

    def left_side(self, state: str, key: str) -> str:
        return f"dln({self.spelling[state]})" if "(" in key else f"d{self.spelling[state]}"

    def head(self, name: str) -> str:
        arguments = [self.spelling.get(k, k) for k in self.system.definitions[name].arguments]
        return self.spelling[name] + (f"({', '.join(arguments)})" if arguments else "")

    def is_variable(self, state: str) -> bool:
        """Whether a state looks like a real-valued driver, such as an Ornstein-Uhlenbeck process.

        Such a state depends on no other, has additive noise, and is used by another formula.
        """
        if not (formula := self.system.equations.get(f"d{state}")):
            return False
        terms, varying = (
            by_differential(formula.node, self.increments),
            {*self.system.states, *self.system.definitions},
        )
        noise = [node for key, node in terms.items() if is_increment(key.lstrip(CIRCLE))]
        alone = varying.intersection(names(formula.node)) <= {state}
        drives = any(state in names(u.node) for u in self.formulas if u is not formula)
        return bool(noise) and alone and drives and varying.isdisjoint(names(*noise))

    def lines(self) -> Iterator[str]:
        system, spelled = self.system, self.spelling
        variables = list(filter(self.is_variable, system.states))
        variables *= len(variables) < len(system.states)
        functions = {
            k: n for k, n in system.unknown_functions.items() if k not in system.definitions
        }
        of_time = [k for k in system.of_time if k not in system.definitions and k not in functions]
        unread = [k for k in system.unread if k not in (*functions, *of_time)]
        marks = self.marks()
        others = {*system.states, *system.definitions, *functions, *of_time, *system.switched}
        others |= {"t", *unread, *self.increments, *(jump.mark for jump in system.jumps.values())}

        yield from _comments(
            [
                "Fill in the values, and hold what `ecoepi check` prints against the paper",
                *system.remarks,
            ]
        )
        yield "species:"
        yield from (f"  {spelled[k]}:" for k in system.states if k not in variables)
        if variables:
            yield "variables:"
            yield "  # These have additive noise, so they are read as real-valued, not as species."
            yield from (f"  {spelled[k]}:" for k in variables)
        if parameters := [k for k in self.used if k not in others]:
            yield "parameters:"
            total = "  # if it is the sum of some species, move it to definitions"
            yield from (
                f"  {spelled[k]}:" + total * (k.partition("_")[0] == "N") for k in parameters
            )
        if system.definitions or functions or of_time or unread:
            yield "definitions:"
        for name, formula in system.definitions.items():
            yield from self.entry(self.head(name), formula)
        for name in unread:
            yield f"  {spelled[name]}:  # {system.unread[name]}"
        for name, count in functions.items():
            arguments = ", ".join(
                ARGUMENTS[:count] if count <= 6 else (f"u{i}" for i in range(count))
            )
            yield f"  {spelled[name]}({arguments}):  # its formula was not found"
        for name in (name for name in of_time if name in spelled):
            yield f"  {spelled[name]}(t):  # its formula was not found"
        if system.switched:
            yield from [
                "regimes:",
                "  generator:  # as in [[-1, 1], [2, -2]]",
                "  values:  # a list for each",
            ]
            yield from (f"    {spelled[k]}:" for k in system.switched)
        if system.jumps:
            yield "jumps:"
        for name, jump in system.jumps.items():
            yield from [
                f"  {spelled[name]}:",
                "    rate:",
                f"    compensated: {str(jump.compensated).lower()}",
            ]
            if name in marks:
                yield from ["    marks:", f"      {marks[name]}:  # its law, as in uniform(0, 1)"]
        if self.stratonovich:
            yield "calculus: stratonovich"
        yield "equations:"
        for state, (key, formula) in zip(system.states, system.equations.items(), strict=True):
            yield from self.entry(
                self.left_side(state, key), formula, self.with_own_marks(formula.node, marks)
            )

    def marks(self) -> dict[str, str]:
        """The name of each jump's mark.

        Papers give the marks of all their jumps one letter, but in a model file each needs its own.
        """
        marks = {k: jump.mark for k, jump in self.system.jumps.items() if jump.mark in self.used}
        shared = len(set(marks.values())) < len(marks)
        return {
            k: self.spelling[mark] + (f"_{k[1:]}" if shared else "") for k, mark in marks.items()
        }

    def with_own_marks(self, node: Node, marks: dict[str, str]) -> Node:
        jumps = [name for name in names(node) if name in marks]
        if len(jumps) == 1:
            return substitute(node, {self.system.jumps[jumps[0]].mark: symbol(marks[jumps[0]])})
        return (
            Node(node.op, tuple(self.with_own_marks(u, marks) for u in node.args))
            if jumps
            else node
        )
