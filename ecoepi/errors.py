"""What ecoepi tells its user when something is wrong, and the phrases that its messages share."""

import difflib
import re
import unicodedata
from collections.abc import Iterable


class InputError(ValueError):
    """Mistakes in a model or study, one to a line: where, what, and how to mend it."""


class RunError(RuntimeError):
    """A run that cannot go on for a reason outside its input, such as a full disk."""


class SiteError(RunError):
    """The cluster will not run the study as it is set, so another attempt would fail too."""


class ResultWarning(UserWarning):
    """A result that should not be taken at face value."""


def greek_name(letter: str) -> str | None:
    """'beta' for β and 'Lambda' for Λ; None for anything but a Greek letter."""
    words = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] != ["GREEK"] or "LETTER" not in words:
        return None
    return words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()


def plain_spelling(name: str) -> str:
    return "".join(greek_name(letter) or letter for letter in name).lower().replace("_", "")


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists the known names.

    It starts with a space, so that it can be appended to a message. It is "" if no name is known.
    """
    names = list(known)
    spellings = {plain_spelling(option): option for option in reversed(names)}
    if near := difflib.get_close_matches(plain_spelling(name), spellings, n=1):
        return f' Did you mean "{spellings[near[0]]}"?'
    return f" Choose from: {', '.join(names[:40])}." if names else ""


def on_digit_groups(text: str) -> str:
    """Advice for a text that starts with a number such as 1,000, or "" for any other text."""
    if not (match := re.match(r"[-−]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?(e[-+]?\d+)?(?!\d)", text)):
        return ""
    decimal = match[0].replace(",", ".")
    other = f", or {decimal} if that is a decimal comma" if decimal.count(".") == 1 else ""
    return f"Write {match[0].replace(',', '')}{other}."


def duration(seconds: float) -> str:
    units = (("days", 86400), ("hours", 3600), ("minutes", 60))
    name, size = next((unit for unit in units if seconds >= 2 * unit[1]), ("seconds", 1))
    return f"about {max(2, round(seconds / size)):,} {name}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
