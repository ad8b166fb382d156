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
    """What the names in some expressions can be."""

    timed: Collection[str] = ()  # may be written as S(t), or as S(t - tau), which is an "at" node
    functions: Collection[str] = ()  # besides the usual ones
    # The model's names, each with its section. They win over any function that is not reserved.
    own: Mapping[str, str] = field(default_factory=dict)
    defined: Mapping[str, int] = field(default_factory=dict)  # its functions' numbers of arguments
    starts: Collection[str] = ()  # may be written as S(0)


def factorise(name: str, known: Collection[str]) -> list[str] | None:
    """Known names that spell `name` when written together, as βSI does."""
    spelled: dict[int, list[str]] = {0: []}
    for start in range(min(len(name), 60)):
        if start in spelled:
            if start and is_increment(name[start:]):
                return [*spelled[start], name[start:]]
            for part in known:
                if name.startswith(part, start):
                    spelled.setdefault(start + len(part), [*spelled[start], part])
    return spelled.get(len(name))
