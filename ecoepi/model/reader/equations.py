"""Read a model's regimes, jumps, equations and correlations, and join them into its dynamics."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from ecoepi import limits
from ecoepi.errors import suggest
from ecoepi.expressions import advice, tree
from ecoepi.expressions.notation import CIRCLE, NAME, is_increment, normalise
from ecoepi.expressions.parse import parse_expression
from ecoepi.expressions.tree import ExpressionError, Node
from ecoepi.io.yaml_files import Key
from ecoepi.model.correlations import Correlations
from ecoepi.model.dynamics import Dynamics
from ecoepi.model.ito import Equation, ito_drift
from ecoepi.model.means import Averager, Means
from ecoepi.model.processes import LAWS, Chain, Jump, Mark, Switched, nodes_in, read_law
from ecoepi.model.reactions import Reaction
from ecoepi.model.reader.formulas import SWITCHED, TIME, Reader, mapping_at
from ecoepi.model.schema import JumpEntry

Equations = Mapping[str, Equation]  # by state
LOGARITHM = re.compile(r"d ?[(\[]? ?(?:ln|log) ?[(\[]? ?(\w+) ?[)\]]{0,2}")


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
        values = (reader.constant(text, *SWITCHED, name, r) for r, text in enumerate(texts))
        switched.append(Switched(tree.symbol(name), tuple(values)))
    generator = tuple(
        tuple(reader.constant(text, *key, r, s) for s, text in enumerate(row))
        for r, row in enumerate(entry.generator)
    )
    return Chain(generator, reader.constant(entry.start, "regimes", "start"), tuple(switched))


def _mistake_in(entry: JumpEntry) -> str:
    if [entry.rate, entry.every, entry.at].count(None) != 2:
        return (
            "give either rate, for jumps at random times, or every, for regular pulses, or at, for "
            "pulses at listed times."
        )
    if entry.rate is not None and entry.compensated is None:
        return (
            "add compensated: true or compensated: false. It is true if the paper subtracts the "
            "jumps' mean, which is usually shown by a tilde on the N."
        )
    if entry.every is None and entry.first is not None:
        return "first belongs to pulses that have every."
    if entry.rate is None and entry.compensated:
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


def read_jumps(reader: Reader, means: Means) -> dict[str, Jump]:
    """Read the jumps section. The jumps have no effects yet, as those come from the equations."""
    jumps = {}
    if len(reader.jumps) > limits.JUMPS:
        reader.document.reject(("jumps",), f"a model may have {limits.JUMPS} jumps at most.")
    for name, entry in reader.file.jumps.items():
        key = ("jumps", name)
        if mistake := _mistake_in(entry):
            reader.document.reject(key, mistake)
        jump = Jump(tree.ONE, _read_marks(reader, entry, key))
        if entry.every is not None:
            every = reader.constant(entry.every, *key, "every")
            first = every if entry.first is None else reader.constant(entry.first, *key, "first")
            jump = replace(jump, frequency=1 / every, every=every, first=first)
        elif entry.at is not None:
            times = tuple(reader.constant(text, *key, "at", n) for n, text in enumerate(entry.at))
            with reader.at(*key, "at"):
                last = means.named(f"last({name})", Node("max", (*times, tree.ZERO)))
                # To the analysis of the long run, these pulses are a forcing that ceases.
                pace = len(times) / (last + Node("step", (-last,)))
                jump = replace(jump, frequency=pace * Node("step", (last - TIME,)), times=times)
        elif entry.rate is not None:
            with reader.at(*key, "rate"):
                rate = reader.rate(entry.rate)
                jump = replace(jump, frequency=rate, rate=rate)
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


def read_equations(reader: Reader, reactions: Sequence[Reaction]) -> Equations:
    document, equations = reader.document, {}
    keys: dict[str, str] = {}
    for key in mapping_at(document.data, ("equations",)):
        with reader.at("equations", key):
            state, in_logarithms = _state_of(reader, key)
            if (first := keys.setdefault(state, key)) != key:
                raise ExpressionError(f"{state} already has the equation {first}. Keep one.")
            terms = _read_terms(reader, reader.file.equations.get(key, "0"))
            equations[state] = Equation(key, in_logarithms, terms)
    reacting = {state for u in reactions for state in (*u.reactants, *u.products)}
    for state in reader.states if not document.is_rejected(("reactions",)) else ():
        if state not in keys and state not in reacting:
            lack = "has no equation, and is in no reaction" if reactions else "has no equation"
            document.reject(("equations", f"d{state}"), f"{state} {lack}. Add one.")
    if len({name for equation in equations.values() for name in equation.noise()}) > limits.NOISES:
        document.report(("equations",), f"a model may have {limits.NOISES} noises at most.")
    if len(reader.delays.found) > limits.DELAYS:
        document.report(("equations",), f"a model may have {limits.DELAYS} delayed values at most.")
    for name in reader.jumps if not document.is_rejected(("equations",)) else ():
        if not any(name in equation.terms for equation in equations.values()):
            document.reject(("jumps", name), f"is in no equation. Add a term such as c*x*{name}.")
    return {state: equations.get(state, Equation("", False, {})) for state in reader.states}


def read_correlations(reader: Reader, equations: Equations) -> Correlations:
    noises = [name for equation in equations.values() for name in equation.noise()]
    found: dict[frozenset[str], Node] = {}
    for key, text in reader.file.correlations.items():
        with reader.at("correlations", key):
            if len(pair := NAME.findall(normalise(key).replace("(t)", ""))) != 2:
                raise ExpressionError("name two noises, as in {dB1 dB2: rho}.")
            if pair[0] == pair[1]:
                raise ExpressionError("a noise has the correlation 1 with itself. Name two.")
            for name in pair if not reader.document.is_rejected(("equations",)) else ():
                if name not in noises:
                    raise ExpressionError(f"{name} is in no equation." + suggest(name, noises))
            if frozenset(pair) in found:
                raise ExpressionError("this pair is given twice. Keep one.")
            found[frozenset(pair)] = reader.constant(text, "correlations", key)
    return found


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
    delays = [delay for delay in reader.delays.found.values() if delay.state < len(equations)]
    for j, (state, own) in enumerate(equations.items()):
        with reader.at("equations", own.key):
            drift[j] = ito_drift(state, drift[j], equations, delays)
    diffusion = tuple(
        tuple(equation.of_state(state, equation.noise().get(key, tree.ZERO)) for key in noises)
        for state, equation in equations.items()
    )
    chain = means.chain
    chain = chain and replace(chain, switched=(*chain.switched, *averager.switched.values()))
    named = Dynamics(len(reader.species), 0, tuple(drift), diffusion, (*whole.values(),), chain)
    return named, replace(named, drift=typed, diffusion=((),) * len(typed)), noises, list(whole)


def with_delays(reader: Reader, dynamics: Dynamics) -> Dynamics:
    """The dynamics with the delayed values that their terms use."""
    used, n = tree.names(*nodes_in(dynamics)), dynamics.states
    delays = [reader.delays.found[name] for name in used if name in reader.delays.found]
    if chain := dynamics.chain:
        switched = chain.switched
        late = (
            Switched(u.symbol, switched[u.state - n].values, u.lag) for u in delays if u.state >= n
        )
        chain = replace(chain, switched=(*switched, *late))
    return replace(dynamics, chain=chain, delays=tuple(u for u in delays if u.state < n))
