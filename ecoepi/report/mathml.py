"""Expression trees as MathML, which browsers typeset without any script or font download."""

from markupsafe import Markup

from ecoepi.model.expression import COMPARISONS, Node
from ecoepi.model.words import CIRCLE
from ecoepi.report.symbols import split_name

SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
STRENGTH = {"+": 1, "-": 1, "neg": 1, "*": 2, "/": 3, "^": 4} | dict.fromkeys(COMPARISONS, 0)
STRENGTH |= {"and": -1, "or": -2, "integral": 1}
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
