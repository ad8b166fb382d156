"""Read a model file's regimes, jumps and equations, and join them into its dynamics."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

from ecoepi import limits
from ecoepi.expressions import advice, tree
from ecoepi.expressions.notation import CIRCLE, is_increment
from ecoepi.expressions.parse import parse_expression
from ecoepi.expressions.tree import ExpressionError, Node
from ecoepi.io.yaml_files import Key
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.ito import Equation, ito_drift
from ecoepi.model.means import Averager, Means
from ecoepi.model.processes import LAWS, Chain, Jump, Mark, Switched, nodes_in, read_law
from ecoepi.model.reader.formulas import SWITCHED, Reader, mapping_at
from ecoepi.model.schema import JumpEntry

Equations = Mapping[str, Equation]  # by state
LOGARITHM = re.compile(r"d ?[(\[]? ?(?:ln|log) ?[(\[]? ?(\w+) ?[)\]]{0,2}")


def _constant(reader: Reader, text: str, *key: str | int) -> Node:
    """Read a formula of parameters. A bad one is reported at `key`, and 1 takes its place."""
    with reader.at(*key):
        return reader.resolve(reader.parsed(text), reader.parameters, "this is made of parameters")
    return tree.ONE


def read_chain(reader: Reader) -> Chain | None:
    if not (entry := reader.file.regimes):
        return None
    count, key = len(entry.generator), ("regimes", "generator")
    if not count or any(len(row) != count for row in entry.generator):
        reader.document.reject(key, "give a square table: for each regime, a row of as many rates.")
    elif count > limits.REGIMES:
        reader.document.reject(key, f"a model may have {limits.REGIMES} regimes at most.")
    if reader.document.is_rejected(key):
        return None
    switched = []
    for name, texts in entry.values.items():
        if len(texts) != count:
            message = f"has {len(texts)} values. Give one for each of the {count} regimes."
            reader.document.reject((*SWITCHED, name), message)
        values = (_constant(reader, text, *SWITCHED, name, r) for r, text in enumerate(texts))
        switched.append(Switched(tree.symbol(name), tuple(values)))
    generator = tuple(
        tuple(_constant(reader, text, *key, r, s) for s, text in enumerate(row))
        for r, row in enumerate(entry.generator)
    )
    return Chain(generator, _constant(reader, entry.start, "regimes", "start"), tuple(switched))


def _mistake_in(entry: JumpEntry) -> str:
    if (entry.rate is None) == (entry.every is None):
        return "give either rate, for jumps at random times, or every, for regular pulses."
    if entry.rate is not None and entry.compensated is None:
        return (
            "add compensated: true or compensated: false. It is true if the paper subtracts the "
            "jumps' mean, which is usually shown by a tilde on the N."
        )
    if entry.rate is not None and entry.first is not None:
        return "first belongs to pulses, which have every in place of rate."
    if entry.every is not None and entry.compensated:
        return "only jumps with a rate can be compensated."
    if len(entry.marks) > limits.MARKS:
        return f"a jump may have {limits.MARKS} marks at most."
    return ""


def _read_marks(reader: Reader, entry: JumpEntry, key: Key) -> tuple[Mark, ...]:
    marks, allowed = [], [*reader.parameters, *reader.switched]
    for name, text in entry.marks.items():
        with reader.at(*key, "marks", name):
            law = parse_expression(text, replace(reader.words, functions=LAWS))
            mark = read_law(name, law)
            rule = "a law's arguments are made of parameters and the regimes' values"
            if any(part.op in LAWS for argument in mark.arguments for part in tree.walk(argument)):
                raise ExpressionError(f"{rule}, and not of other laws.")
            reader.checked(text.replace(",", ", "))
            arguments = (reader.resolve(node, allowed, rule) for node in mark.arguments)
            marks.append(replace(mark, arguments=tuple(arguments)))
    return tuple(marks)


def read_jumps(reader: Reader) -> dict[str, Jump]:
    """Read the jumps section. The jumps have no effects yet, as those come from the equations."""
    jumps = {}
    if len(reader.jumps) > limits.JUMPS:
        reader.document.reject(("jumps",), f"a model may have {limits.JUMPS} jumps at most.")
    for name, entry in reader.file.jumps.items():
        key = ("jumps", name)
        if mistake := _mistake_in(entry):
            reader.document.reject(key, mistake)
        jump = Jump(_read_marks(reader, entry, key))
        if entry.every is not None:
            every = _constant(reader, entry.every, *key, "every")
            first = every if entry.first is None else _constant(reader, entry.first, *key, "first")
            jump = replace(jump, every=every, first=first)
        elif entry.rate is not None:
            with reader.at(*key, "rate"):
                allowed = [*reader.states, *reader.parameters, *reader.switched, "t"]
                rule = "a rate is made of states, parameters, the regimes' values and t"
                jump = replace(jump, rate=reader.resolve(reader.parsed(entry.rate), allowed, rule))
        jumps[name] = jump
    return jumps


def _state_of(reader: Reader, key: str) -> tuple[str, bool]:
    """The state whose equation has this key, and whether the equation is for its logarithm."""
    if key[1:] in reader.states and key[0] == "d":
        return key[1:], False
    match = LOGARITHM.fullmatch(key.replace("(t)", ""))
    if not match or not (match[1] in reader.everything or "(" in key):
        raise ExpressionError(advice.on_equation_key(key, reader.states))
    if match[1] not in reader.species:
        raise ExpressionError(
            f"{key} needs {match[1]} under species, with its own initial value and not that of "
            "its logarithm."
        )
    return match[1], True


def _with_circles(node: Node, everywhere: bool) -> Node:
    """Put the CIRCLE in the name of each Stratonovich increment, or of all if `everywhere`."""

    def marked(part: Node) -> Node:
        circled = {k: tree.symbol(CIRCLE + k) for k in tree.names(part) if is_increment(k)}
        return tree.substitute(part, circled)

    def circle(part: Node) -> Node:
        if not any(map(is_increment, tree.names(part))):
            raise ExpressionError(f"{CIRCLE} belongs just before dB, as in sigma*x{CIRCLE}dB.")
        return marked(part.args[0])

    node = tree.rewrite(node, CIRCLE, circle)
    return marked(node) if everywhere else node


def _read_terms(reader: Reader, text: str) -> dict[str, Node]:
    node = reader.parsed(text)
    noises = list(filter(is_increment, tree.names(node)))
    differentials = ["dt", *reader.jumps, *noises]
    known = {*reader.states, *reader.parameters, *reader.switched, *reader.marks, "t"}
    rule = "equations are made of states, parameters, definitions and t"
    node = reader.resolve(node, {*known, *differentials}, rule)
    node = _with_circles(node, reader.file.calculus == "stratonovich")
    terms = split_differentials(node, [*differentials, *(CIRCLE + name for name in noises)])
    _check_marks(reader, terms)
    return terms


def read_equations(reader: Reader) -> Equations:
    document, equations = reader.document, {}
    keys: dict[str, str] = {}
    for key in mapping_at(document.data, ("equations",)):
        with reader.at("equations", key):
            state, in_logarithms = _state_of(reader, key)
            if (first := keys.setdefault(state, key)) != key:
                raise ExpressionError(f"{state} already has the equation {first}. Keep one.")
            terms = _read_terms(reader, reader.file.equations.get(key, "0"))
            equations[state] = Equation(key, in_logarithms, terms)
    for state in reader.states:
        if state not in keys:
            document.reject(("equations", f"d{state}"), f"{state} has no equation. Add one.")
    if len({name for equation in equations.values() for name in equation.noise()}) > limits.NOISES:
        document.report(("equations",), f"a model may have {limits.NOISES} noises at most.")
    if len(reader.delays.found) > limits.DELAYS:
        document.report(("equations",), f"a model may have {limits.DELAYS} delayed values at most.")
    for name in reader.jumps if not document.is_rejected(("equations",)) else ():
        if not any(name in equation.terms for equation in equations.values()):
            document.reject(("jumps", name), f"is in no equation. Add a term such as c*x*{name}.")
    return {state: equations.get(state, Equation("", False, {})) for state in reader.states}


def _check_marks(reader: Reader, row: Mapping[str, Node]) -> None:
    for jump in reader.jumps:
        others = tree.names(*(node for key, node in row.items() if key != jump))
        for mark in set(reader.under("jumps", jump, "marks")) & set(others):
            raise ExpressionError(f'"{mark}" is drawn when {jump} jumps, so it must multiply that.')


def split_differentials(node: Node, differentials: Collection[str]) -> dict[str, Node]:
    """The coefficient of each differential in a right-hand side."""
    parts = by_differential(node, set(differentials))
    if parts.pop("", tree.ZERO) != tree.ZERO:
        raise ExpressionError(
            "a term has neither dt nor a Brownian increment. Did you forget dt, or the brackets "
            "before it? Write (drift)*dt + noise*dB."
        )
    return parts


def by_differential(node: Node, differentials: set[str]) -> dict[str, Node]:
    """The coefficient of each differential. Terms that have no differential are under ""."""
    if differentials.isdisjoint(tree.names(node)):
        return {"": node}
    if node.name:
        return {node.name: tree.ONE}
    parts = [by_differential(arg, differentials) for arg in node.args]
    if node.op == "neg":
        return {key: Node("neg", (value,)) for key, value in parts[0].items()}
    if node.op in ("+", "-"):
        total = parts[0]
        for key, value in parts[1].items():
            if key in total:
                total[key] = Node(node.op, (total[key], value))
            else:
                total[key] = value if node.op == "+" else Node("neg", (value,))
        return total
    if node.op in ("*", "/") and list(parts[1]) == [""]:
        return {key: tree.times(value, node.args[1], node.op) for key, value in parts[0].items()}
    if node.op == "*" and list(parts[0]) == [""]:
        return {key: tree.times(node.args[0], value) for key, value in parts[1].items()}
    raise ExpressionError(
        "dt and Brownian increments can only be multiplied by coefficients and added. "
        "Write (drift)*dt + noise*dB."
    )


def joined(
    reader: Reader, equations: Equations, jumps: Mapping[str, Jump], means: Means
) -> tuple[Dynamics, Dynamics, list[str], list[str]]:
    """The dynamics in the user's names, the same without noise, and the noises' and jumps' names.

    The noise is dropped from the equations as they were typed, so Ito's correction goes with it.

    Noises and jumps are numbered as they appear, so renaming them changes no result.
    """
    keys = (key.removeprefix(CIRCLE) for equation in equations.values() for key in equation.terms)
    differentials = list(dict.fromkeys(keys))
    noises = list(filter(is_increment, differentials))
    varying = [*equations, *reader.delays.found, "t"]
    averager = Averager(means, varying, reader.file.numbers)
    drift, whole = [equation.terms.get("dt", tree.ZERO) for equation in equations.values()], {}
    for name in (name for name in differentials if name in jumps):
        effects = tuple(equation.effect(state, name) for state, equation in equations.items())
        jump = replace(jumps[name], effects=effects)
        log_means = (averager.log_mean(jump, j, state) for j, state in enumerate(reader.species))
        whole[name] = replace(jump, log_means=tuple(log_means))
        with reader.at("jumps", name):
            if reader.file.jumps[name].compensated:
                # Compensation subtracts the mean of the term as it is written, even in an equation
                # for ln x.
                terms = tuple(
                    equation.terms.get(name, tree.ZERO) for equation in equations.values()
                )
                written = replace(jump, effects=terms)
                drift = [averager.compensated(f, written, j) for j, f in enumerate(drift)]
    typed = tuple(
        equation.of_state(state, f)
        for (state, equation), f in zip(equations.items(), drift, strict=True)
    )
    for j, (state, own) in enumerate(equations.items()):
        with reader.at("equations", own.key):
            drift[j] = ito_drift(state, drift[j], equations, reader.delays.found.values())
    diffusion = tuple(
        tuple(equation.of_state(state, equation.noise().get(key, tree.ZERO)) for key in noises)
        for state, equation in equations.items()
    )
    parts = tuple(drift), diffusion, tuple(whole.values())
    delays = [
        reader.delays.found[k] for k in tree.names(*nodes_in(parts)) if k in reader.delays.found
    ]
    named = Dynamics(len(reader.species), 0, *parts, averager.chain, (*delays,))
    return named, replace(named, drift=typed, diffusion=((),) * len(typed)), noises, list(whole)
