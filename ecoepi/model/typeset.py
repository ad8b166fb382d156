"""The plain spelling of text that was pasted from a paper."""

import re
import unicodedata

MINUSES, DOTS, TIMES = "−–—‐‑‒﹘﹣－⁻₋ˉ¯", "·⋅•∙·", "×∗\u2062"
PASTED = str.maketrans(
    dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys(DOTS + TIMES, "*")
    | dict.fromkeys("÷⁄∕", "/")
    | dict.fromkeys("≤⩽≦", "<=")
    | dict.fromkeys("≥⩾≧", ">=")
    | dict.fromkeys("◦○⚬", "∘")
    | {"≠": "!=", "ˆ": "^"}
)
SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴-⁹ⁿ]+")
FRACTION = re.compile(r"(?:(?<![\w.])([0-9]+) ?)?([¼½¾⅐-⅞])")


def unfold(text: str) -> str:
    """Write out superscripts and fractions, in brackets: x² becomes x^(2), and 1½ (1+1/2)."""
    text = FRACTION.sub(lambda m: f"({m[1]}+{m[2]})" if m[1] else f"({m[2]})", text)
    return SUPERSCRIPT.sub(lambda m: f"^({normalise_letters(m[0])})", text)


def normalise_letters(text: str) -> str:
    return unicodedata.normalize("NFKC", text.translate(PASTED)).translate(PASTED)


def normalise(text: str) -> str:
    """Replace typeset operators and letters by plain ones: σ₁² becomes σ1^(2)."""
    return normalise_letters(unfold(text)).strip()
