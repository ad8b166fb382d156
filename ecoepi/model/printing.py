"""Write an expression tree as a user would type it."""

from ecoepi.model.expression import Node

STRENGTH = {"+": 1, "-": 1, "neg": 1, "*": 2, "/": 2, "^": 3}


def as_text(node: Node) -> str:
    if not node.args:
        return node.name or f"{node.number:.12g}"
    if node.op not in STRENGTH:
        return f"{node.op}({', '.join(map(as_text, node.args))})"
    own = STRENGTH[node.op]
    if node.op == "neg":
        return "-" + _operand(node.args[0], 2)
    left, right = node.args
    # A minus sign at the very start needs no brackets, except before a power.
    first = _operand(left, 4 if node.op == "^" else 1 if left.op == "neg" else own)
    return first + (f" {node.op} " if own == 1 else node.op) + _operand(right, own + 1)


def _operand(node: Node, least: int) -> str:
    return f"({as_text(node)})" if STRENGTH.get(node.op, 4) < least else as_text(node)
