"""Read the chosen equations, and the definitions, initial values and ranges beside them."""

import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

from ecoepi import limits
from ecoepi.expressions.notation import CIRCLE
from ecoepi.expressions.tree import (
    ZERO,
    ExpressionError,
    Node,
    as_text,
    has,
    names,
    walk,
)
from ecoepi.latex.caveats import caveats
from ecoepi.latex.choice import Choice
from ecoepi.latex.definitions import Candidates, form_of, formula_for, head_of, with_varying_first
from ecoepi.latex.grammar import Context, parse
from ecoepi.latex.indices import range_in
from ecoepi.latex.inventory import (
    LIKELY,
    Differentials,
    Formula,
    WrittenSystem,
    in_differential_form,
)
from ecoepi.latex.names import starts_symbol
from ecoepi.latex.statements import LeftSide, Statement
from ecoepi.latex.tokens import NOWHERE, REFUSED, UPRIGHT_D, WORDS, Unreadable, plain, shown
from ecoepi.latex.tokens import walk as walk_tokens
from ecoepi.model.reader.equations import by_differential


def passed_over(statement: Statement, context: Context, indices: Collection[str]) -> str:
    """A remark that an unused statement among the equations is left out.

    Raises Unreadable if the statement could change the equations. `indices` are the states'
    subscripts.
    """
    left, right = (
        [u.text for u in walk_tokens(side)] for side in (statement.left, statement.right)
    )
    subject = "".join(left)
    for token in walk_tokens([*statement.left, *statement.right]):
        if token.text == REFUSED:
            raise Unreadable(token.line, token.remark + ".")
    if statement.relation == "=":
        at_the_start = "(" in left and "t" not in left and not subject.endswith("^+)")
        harmless = (
            at_the_start or subject.endswith(("_0", "(t_0)")) or bool(head_of(statement, context))
        )
    elif statement.relation:
        is_pulsed = subject == "t" and statement.relation in (r"\ne", r"\neq", r"\notin")
        is_case = subject.removesuffix("(t)") in context.states and right != ["0"]
        harmless = not is_pulsed and not (is_case and statement.relation != r"\in")
    else:  # a label of the system, unless it could be a term
        harmless = len(left) < 10 and {"+", "-", "d"}.isdisjoint(left)
    texts = [*left, *right]
    has_differential = UPRIGHT_D in texts or any(
        a == "d" and b in ("t", "B", "W") for a, b in pairwise(texts)
    )
    is_range = subject in indices and not range_in(subject + statement.relation + "".join(right))
    is_compensator = re.match(r"\\tilde[A-Za-z_\d]+\(\\?dt", subject)
    if not is_compensator and (not harmless or has_differential or is_range):
        raise Unreadable(
            statement.line,
            f'"{statement}" stands among the equations, and cannot be read. If it does not '
            "belong, remove it. Take out any pulses, and add them under jumps afterwards.",
        )
    return f'"{statement}", on line {statement.line}, is not used.'


MOST_DEFINITIONS, MOST_RIVALS = 200, 8


class Problems(Exception):
    def __init__(self, found: list[Unreadable]) -> None:
        self.found = found


def read_system(choice: Choice) -> WrittenSystem:
    """Read the chosen equations, or raise Problems.

    They are read more than once, as a name's later uses show how an earlier one is meant.
    """
    lefts = [left for _, left in choice.rows]
    if len(lefts) > limits.STATES:
        raise Unreadable(
            choice.rows[0][0].line, f"a model may have {limits.STATES} states at most. Use fewer."
        )
    if len(lefts) == 1 and "_bold" in lefts[0].state.base:
        message = "a bold state is a vector. Write an equation for each of its entries."
        raise Unreadable(choice.rows[0][0].line, message)
    context = Context(
        [left.state.name for left in lefts],
        any(left.state.time for left in lefts),
        {left.state.base for left in lefts if left.indexed},
        indices={*choice.indices},
    )
    first = _Reading(choice, context)
    if marks := {jump.mark for jump in first.system.jumps.values()}:
        first = _Reading(choice, replace(context, marks=marks))
    plain_names = {*first.system.plain_names, *first.system.of_time} - first.system.sure_functions
    context = replace(
        first.context,
        functions=first.system.sure_functions,
        likely_functions=first.system.unknown_functions,
        not_functions=plain_names,
        defined={*first.context.defined, *first.system.of_time},
    )
    second = _Reading(choice, context)
    line = choice.rows[0][0].line
    problems = second.problems + second.context.doubts
    if problems := problems or [Unreadable(line, text) for text in caveats(second.system)]:
        raise Problems(problems)
    return second.system


class _Reading:
    """One pass over the equations. It fills `system`, and collects what fails in `problems`."""

    def __init__(self, choice: Choice, context: Context) -> None:
        self.choice, self.problems = choice, list[Unreadable]()
        self.system = WrittenSystem(list(context.states), list(choice.remarks), choice.prose)
        self.candidates: Candidates = {}
        self.states = set(context.states)
        for statement in (*choice.beside, *choice.nearby):
            # A plain number is not taken as a definition. A paper has several sets of values, so
            # the user gives them.
            if any(starts_symbol(u.text) for u in walk_tokens(statement.right)) and (
                head := head_of(statement, context)
            ):
                self.candidates.setdefault(head[0], []).append((statement, head[1]))
        self.varying = with_varying_first(self.candidates, choice, self.states)
        functions = {name for name, candidate in self.candidates.items() if candidate[0][1]}
        self.system.sure_functions |= functions
        self.context = replace(
            context,
            functions={*context.functions, *functions},
            defined={*context.defined, *self.varying} - functions,
            spellings={},
            doubts=[],
        )
        self.differentials = Differentials(context.states, self.varying, choice.prose)
        self.used: list[Statement] = []
        for statement, left in choice.rows:
            self.attempt(statement, self.read_equation, left)
        self.read_definitions()
        for statement in choice.beside:
            if not any(statement is name for name in self.used):
                self.attempt(statement, self.pass_over)

    def attempt(self, statement: Statement, action: Callable[..., None], *more: object) -> None:
        try:
            action(statement, *more)
        except Unreadable as problem:
            self.problems.append(problem)
        except ExpressionError as error:
            self.problems.append(Unreadable(statement.line, f'in "{statement}": {error}'))

    def read_equation(self, statement: Statement, left: LeftSide) -> None:
        state, line = left.state.name, statement.line
        key = f"dln({state})" if left.in_logarithms else f"d{state}"
        if {f"dln({state})", f"d{state}"} & self.system.equations.keys():
            raise Unreadable(line, f"{state} has a second equation in the same display. Keep one.")
        if plain(left.divisor[:1]) in ("d", UPRIGHT_D):
            raise Unreadable(line, f"{shown(left.divisor)} cannot be read. Call the time t.")
        node, remarks = parse(statement.right, self.context, line), _remarks(statement)
        per_time = left.per_time and not (self.differentials.rank(node) >= LIKELY and _has_dt(node))
        if per_time:
            node = self.differentials.of_derivative(node)
        elif left.per_time:
            remarks.append("the right-hand side has dt, so the /dt on the left is left out")
        node = self.system.finished(self.differentials.settled(node, not per_time), remarks)
        increments = {*self.system.noises, *self.system.jumps}
        increments |= {CIRCLE + name for name in increments}
        if per_time:
            node = in_differential_form(node, increments)
            if increments & set(names(node)) and CIRCLE not in as_text(node):
                remarks.append("the white noise is read in Ito's sense, not in Stratonovich's")
        if (rest := by_differential(node, {"dt", *increments}).get("", ZERO)) != ZERO:
            raise ExpressionError(
                f"the term {as_text(rest)[:60]} has neither dt nor a noise. Add one, or brackets."
            )
        for tokens, op in ((left.divisor, "*"), (left.factor, "/")):
            if tokens:
                parsed = self.differentials.settled(parse(tokens, self.context, line), False)
                node = Node(op, (node, self.system.finished(parsed, remarks)))
        if left.indexed:
            remarks.append(f"superscripts of {left.state.base} are read as labels, not as powers")
        self.system.equations[key] = Formula(node, remarks)

    def read_definitions(self) -> None:
        system, tried = self.system, set[str]()
        while len(tried) < MOST_DEFINITIONS:
            formulas = (*system.equations.values(), *system.definitions.values())
            used = (
                name
                for formula in formulas
                for name in names(formula.node)
                if name not in formula.arguments
            )
            if not (name := next((k for k in used if k in self.candidates and k not in tried), "")):
                return
            tried.add(name)
            statement, arguments = self.candidates[name][0]
            if any(statement is aside for aside in self.choice.beside):
                self.used.append(statement)
                self.attempt(statement, self.read_definition, name, arguments)
            else:
                self.read_distant_definition(name)
        raise Unreadable(
            NOWHERE, f"the equations use more than {MOST_DEFINITIONS} definitions. Write some out."
        )

    def read_definition(self, statement: Statement, name: str, arguments: list[str]) -> None:
        self.system.definitions[name] = self.definition(statement, name, arguments)

    def definition(self, statement: Statement, name: str, arguments: list[str]) -> Formula:
        context = replace(self.context, marks={*self.context.marks, *arguments})
        node = parse(formula_for(name, statement), context, statement.line)
        remarks = _remarks(statement)
        if has(node, "d", "jump", "white") or name in names(node):
            raise ExpressionError(
                f"{name} cannot be defined by a differential, or by itself. Remove this."
            )
        node = self.system.finished(self.differentials.settled(node, False), remarks)
        return Formula(node, remarks, arguments)

    def read_distant_definition(self, name: str) -> None:
        """Read a definition from the text, but only if it varies.

        A paper sets many constants equal to something that holds only in a special case.
        """
        first, doubts = self.candidates[name][0][0], self.context.doubts
        where, before = f'"{first}", on line {first.line},', len(doubts)
        if name not in self.varying:
            self.system.remarks.append(f"{where} is not used.")
            return
        readings: dict[int, Formula] = {}
        for statement, arguments in self.candidates[name][:MOST_RIVALS]:
            with suppress(Unreadable, ExpressionError):
                formula = self.definition(statement, name, arguments)
                if len(doubts) == before and not statement.is_special:
                    readings[id(statement)] = formula
            del doubts[before:]
        varying = {"t", *self.states, *self.varying}
        forms = {form_of(u) for u in readings.values() if u.arguments or varying & {*names(u.node)}}
        # As a parameter the name would silently be constant, so the user must fill it in.
        if id(first) not in readings:
            self.system.unread[name] = f"{where} cannot be read"
        elif len(forms) > 1 or first.is_conditional:
            self.system.unread[name] = f"{where} is one of several formulas, or has a condition"
        else:
            self.system.definitions[name] = formula = readings[id(first)]
            formula.remarks.append(f"this is taken from line {first.line}")

    def pass_over(self, statement: Statement) -> None:
        indices = {left.state.index for _, left in self.choice.rows}
        remark = passed_over(statement, self.context, indices)
        self.system.remarks += [remark] * (plain(statement.left[:1]) not in self.choice.indices)


def _remarks(statement: Statement) -> list[str]:
    tokens = walk_tokens([*statement.left, *statement.right])
    return [
        *statement.remarks,
        *(token.remark for token in tokens if token.remark and token.text != WORDS),
    ]


def _has_dt(node: Node) -> bool:
    return any(part.op in ("d", "d?") and part.args[0].name == "t" for part in walk(node))
