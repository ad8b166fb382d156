"""Typeset a user's names: sigma11 as a sigma with the subscript 11, and Y_S likewise."""

import re

from ecoepi.errors import greek_name

GREEK = {name: chr(code) for code in range(0x391, 0x3CA) if (name := greek_name(chr(code)))}
MOST_LETTERS = 240


def split_name(name: str) -> tuple[str, str, bool]:
    """Return a name's base, its subscript, and whether it has a hat."""
    stem = name.removesuffix("_hat") or name
    match = re.fullmatch(r"([^\W\d_]+)(?:_(\w+)|(\d\w{0,2}))?", stem)
    if not match:
        return name, "", False
    base, subscript = match[1], match[2] or match[3] or ""
    if re.fullmatch("R[a-z]{1,2}", base) and not subscript:  # a reproduction number
        base, subscript = "R", base[1:]
    return GREEK.get(base, base), GREEK.get(subscript, subscript), stem != name


def literal(text: str) -> str:
    """Escape a user's text, since matplotlib reads what stands between two $ as a formula."""
    plain = " ".join(text.split())
    return (plain if len(plain) <= MOST_LETTERS else plain[:MOST_LETTERS] + "…").replace("$", r"\$")


def mathtext(name: str) -> str:
    base, subscript, hat = split_name(name)
    if len(base) > 2 or not re.fullmatch("[A-Za-z0-9Α-Ωα-ω]+", base + subscript):
        return literal(name)
    return (
        "$"
        + (rf"\hat{{{base}}}" if hat else base)
        + (f"_{{{subscript}}}" if subscript else "")
        + "$"
    )
