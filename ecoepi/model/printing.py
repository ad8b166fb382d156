"""Write an expression tree as a user would type it."""

from ecoepi.model.expression import PI, Node

STRENGTH = {"+": 1, "-": 1, "neg": 1, "*": 2, "/": 2, "^": 3}


def as_text(node: Node) -> str:
    if not node.args:
        return node.name.partition("#")[0] or _numeral(node.number)
    if node.op in ("call", "at"):
        return f"{as_text(node.args[0])}({', '.join(map(as_text, node.args[1:]))})"
    if node.op not in STRENGTH:
        return f"{node.op}({', '.join(map(as_text, node.args))})"
    own = STRENGTH[node.op]
    if node.op == "neg":
        return "-" + _operand(node.args[0], 2)
    left, right = node.args
    # A minus sign at the very start needs no brackets, except before a power.
    first = _operand(left, 4 if node.op == "^" else 1 if left.op == "neg" else own)
    if node.op == "*" and left.op == "/":  # a reader could take a/b*c for a/(b*c)
        first = f"({first})"
    return first + (f" {node.op} " if own == 1 else node.op) + _operand(right, own + 1)


def _numeral(value: float) -> str:
    text = "pi" if value == PI.number else repr(value).removesuffix(".0")
    return f"({text})" if value < 0 else text


def _operand(node: Node, least: int) -> str:
    return f"({as_text(node)})" if STRENGTH.get(node.op, 4) < least else as_text(node)
