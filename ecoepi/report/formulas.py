"""A model's equations and statements as MathML, which browsers typeset by themselves."""

from dataclasses import replace

from markupsafe import Markup

from ecoepi.expressions.definitions import signature_of
from ecoepi.expressions.notation import CIRCLE, Words
from ecoepi.expressions.parse import parse_condition, parse_expression
from ecoepi.expressions.tree import COMPARISONS, Node, added, symbol, times
from ecoepi.figures.style import split_name
from ecoepi.model.model import Model, claim_words
from ecoepi.model.processes import LAWS
from ecoepi.model.reactions import Side
from ecoepi.model.reader.reactions import scheme_and_rate
from ecoepi.model.schema import JumpEntry

SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
STRENGTH = {"+": 1, "-": 1, "neg": 1, "*": 2, "/": 3, "^": 4} | dict.fromkeys(COMPARISONS, 0)
STRENGTH |= {"and": -1, "or": -2, "integral": 1}
REACTION_NOISES = {
    "exact": "Each reaction is an event of its own.",
    "diffusion": "The reactions are approximated by the chemical Langevin equation.",
    "none": "Only the mean rates of the reactions count.",
}
GAP = Markup('<mspace width="0.12em"></mspace>')


def _tag(name: str, *children: str) -> Markup:
    return Markup(f"<{name}>{Markup().join(children)}</{name}>")


def _name(name: str) -> Markup:
    base, subscript, hat = split_name({"pi": "π", "inf": "∞"}.get(name, name))
    result = _tag("mover", _tag("mi", base), _tag("mo", "^")) if hat else _tag("mi", base)
    return (
        _tag("msub", result, _tag("mn" if subscript.isdigit() else "mi", subscript))
        if subscript
        else result
    )


def _fenced(inner: Markup, left: str = "(", right: str = ")") -> Markup:
    return _tag("mrow", _tag("mo", left), inner, _tag("mo", right))


def _operand(node: Node, least: int) -> Markup:
    return _fenced(_markup(node)) if STRENGTH.get(node.op, 5) < least else _markup(node)


def _starts_with_number(node: Node) -> bool:
    return node.op == "number" or (node.op in ("*", "^") and _starts_with_number(node.args[0]))


def _markup(node: Node) -> Markup:
    if not node.args:
        return _name(node.name) if node.name else _tag("mn", f"{node.number:.12g}")
    first, last = node.args[0], node.args[-1]
    match node.op:
        case "neg":
            return _tag("mrow", _tag("mo", "−"), _operand(first, 2))
        case "*":
            sign = _tag("mo", "·") if _starts_with_number(last) else GAP
            sign = Markup() if last.op == CIRCLE else sign
            return _tag(
                "mrow", _operand(first, 1 if first.op == "neg" else 2), sign, _operand(last, 2)
            )
        case "/":
            return _tag("mfrac", _markup(first), _markup(last))
        case "^":
            return _tag("msup", _operand(first, 5), _markup(last))
        case "sqrt":
            return _tag("msqrt", _markup(first))
        case "at" | "call":
            arguments = _tag("mo", ",").join(map(_markup, node.args[1:]))
            return _tag("mrow", _markup(first), _fenced(arguments))
        case "integral":
            sign = _tag("msubsup", _tag("mo", "∫"), *map(_markup, node.args[2:]))
            return _tag(
                "mrow", sign, _operand(first, 2), GAP, _tag("mi", "d"), _markup(node.args[1])
            )
        case "and" | "or":
            word = _tag("mtext", f"\u00a0{node.op}\u00a0")
            return _tag("mrow", word.join(_operand(arg, 0) for arg in node.args))
        case op if op == CIRCLE:
            return _tag("mrow", _tag("mo", op), _operand(first, 2))
        case "floor":
            return _fenced(_markup(first), "⌊", "⌋")
        case "abs":
            return _fenced(_markup(first), "|", "|")
        case op if op in STRENGTH:
            right = _operand(last, 0 if op in COMPARISONS else 2)
            return _tag("mrow", _markup(first), _tag("mo", SIGNS.get(op, op)), right)
    arguments = _tag("mo", ",").join(map(_markup, node.args))
    return _tag(
        "mrow",
        _tag("mi", {"Gamma": "Γ"}.get(node.op, node.op.replace("_", " "))),
        _fenced(arguments),
    )


def mathml(node: Node) -> Markup:
    return Markup('<math displaystyle="true">{}</math>').format(_markup(node))


def matrix(rows: list[list[Node]]) -> Markup:
    lines = (_tag("mtr", *(_tag("mtd", _markup(node)) for node in row)) for row in rows)
    return Markup("<math>{}</math>").format(_fenced(_tag("mtable", *lines)))


def _words(model: Model) -> Words:
    """Return one vocabulary for all the model's formulas, which have been checked already."""
    words = model.words
    laws = [name for name in LAWS if name not in words.timed]
    return replace(words, functions=[*words.functions, *laws], starts=model.states)


def _parsed(model: Model, text: str) -> Node:
    return parse_expression(text, _words(model))


def _key(model: Model, key: str) -> Node:
    for state, equation in model.equations.items():
        if key == equation.key and equation.in_logarithms:
            return Node("*", (symbol("d"), Node("ln", (symbol(state),))))
    name, arguments = signature_of(key)
    return Node("call", tuple(map(symbol, (name, *arguments)))) if arguments else symbol(key)


def _jump(model: Model, name: str, entry: JumpEntry) -> Markup:
    def shown(text: str | None) -> Markup:
        return mathml(_parsed(model, text or ""))

    if entry.rate is not None:
        kind = "compensated" if entry.compensated else "not compensated"
        words = Markup("jumps at the rate {}, {}").format(shown(entry.rate), kind)
    elif entry.at:
        words = Markup("is a pulse at the times {}").format(Markup(", ").join(map(shown, entry.at)))
    else:
        words = Markup("is a pulse every {}, from {} on").format(
            shown(entry.every), shown(entry.first or entry.every)
        )
    marks = (Markup("; {} ~ {}").format(shown(k), shown(law)) for k, law in entry.marks.items())
    return Markup("{} {}{}").format(mathml(symbol(name)), words, Markup().join(marks))


def _reactions(model: Model) -> list[Markup]:
    def side(amounts: Side) -> Markup:
        terms = [times(amount, symbol(name)) for name, amount in amounts.items()]
        return _markup(added(terms)) if terms else _tag("mi", "∅")

    found = []
    for reaction, text in zip(model.reactions, model.file.reactions, strict=True):
        arrow = _tag("mrow", side(reaction.reactants), _tag("mo", "⟶"), side(reaction.products))
        rate = mathml(_parsed(model, scheme_and_rate(text)[1]))
        found.append(Markup("<math>{}</math> at the rate {}").format(arrow, rate))
    return [*found, Markup(REACTION_NOISES[model.reaction_noise])] if found else []


def formulas(model: Model) -> list[Markup]:
    file = model.file

    def equal(entries: dict[str, str]) -> list[Markup]:
        return [mathml(Node("==", (_key(model, k), _parsed(model, v)))) for k, v in entries.items()]

    found = _reactions(model) + equal(file.equations | file.definitions)
    for pair, node in model.correlations.items():
        noises = [mathml(symbol(name)) for name in sorted(pair)]
        found.append(Markup("{} and {} have the correlation {}").format(*noises, mathml(node)))
    for name, data in file.series.items():
        text = f"follows {len(data.t):,} values, from t = {min(data.t):g} to {max(data.t):g}"
        text += f", and repeats with the period {data.period:g}" if data.period else ""
        found.append(Markup("{} {}").format(mathml(symbol(name)), text))
    found += [Markup("The noise is meant in Stratonovich's sense.")] * (file.calculus != "ito")
    starts = {name: str((file.species | file.variables)[name]) for name in model.starts}
    found += [Markup("At the start, unless it is set, {}").format(u) for u in equal(starts)]
    found += [_jump(model, name, entry) for name, entry in file.jumps.items()]
    if regimes := file.regimes:
        generator = matrix([[_parsed(model, text) for text in row] for row in regimes.generator])
        start = mathml(_parsed(model, regimes.start))
        found.append(
            Markup("The regimes start at {}, with the generator {}").format(start, generator)
        )
        for name, texts in regimes.values.items():
            values = matrix([[_parsed(model, text) for text in texts]])
            found.append(Markup("{} in each regime: {}").format(mathml(symbol(name)), values))
    return found + equal(file.thresholds)


def statements(model: Model, texts: list[str]) -> list[Markup]:
    words = claim_words(_words(model))
    links = (parse_condition(text, words) for text in texts)
    return [mathml(link) for chain in links for link in chain]
