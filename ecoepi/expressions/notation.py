"""The kinds of word in an expression, and the plain spelling of text pasted from a paper."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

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


NAME = re.compile(r"[^\W\d]\w*")
NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
BRACKETS = {"(": ")", "[": "]", "{": "}"}
CIRCLE = "∘"  # before an increment, it makes that noise Stratonovich's


def is_increment(name: str) -> bool:
    return name.startswith(("dB", "dW"))


@dataclass(frozen=True)
class Words:
    """What the parser needs to know about the names in an expression."""

    # Names that may be written as S(t), or as S(t - tau), which becomes an "at" node.
    timed: Collection[str] = ()
    functions: Collection[str] = ()  # functions that are allowed besides the usual ones
    # The model's names, each with its section. They win over any function that is not reserved.
    own: Mapping[str, str] = field(default_factory=dict)
    # The model's own functions, each with its number of arguments.
    defined: Mapping[str, int] = field(default_factory=dict)
    starts: Collection[str] = ()  # names that may be written as S(0)


def factorise(name: str, known: Collection[str]) -> list[str] | None:
    """The known names that spell `name` when written together, as in βSI, or None."""
    spelled: dict[int, list[str]] = {0: []}
    for start in range(min(len(name), 60)):
        if start in spelled:
            if start and is_increment(name[start:]):
                return [*spelled[start], name[start:]]
            for part in known:
                if name.startswith(part, start):
                    spelled.setdefault(start + len(part), [*spelled[start], part])
    return spelled.get(len(name))
