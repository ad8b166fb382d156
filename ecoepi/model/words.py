"""The kinds of word in an expression."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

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
