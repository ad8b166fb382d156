"""The tokens that are left when a display has been tidied."""

from ecoepi.errors import greek_name


def commands(names: str) -> set[str]:
    return {f"\\{name}" for name in names.split()}


ROW, GAP, BEGIN, END = r"\\", r"\quad", r"\begin", r"\end"
SEPARATORS = (ROW, GAP, BEGIN, END)
UPRIGHT_D, UPRIGHT_E = r"\d", r"\e"
BRACKETS = {"(": ")", "[": "]", r"\{": r"\}"}
RELATIONS = {"="} | commands(
    "lt gt le ge leq geq leqslant geqslant ne neq in notin approx sim to rightarrow ll gg"
)
ACCENTS = commands("bar hat tilde check breve underline")
FUNCTIONS = sorted(
    commands("exp ln log sin cos tan tanh sinh cosh min max erf sign sgn"),
    key=lambda u: (-len(u), u),
)

_LETTERS = [name for code in range(0x391, 0x3CA) if (name := greek_name(chr(code)))]
GREEK = {f"\\{prefix}{name}": name for name in _LETTERS for prefix in ("", "up", "Up")}
GREEK |= {f"\\var{name}": name if name[0].isupper() else f"var{name}" for name in _LETTERS}
GREEK[r"\ell"] = "ell"


def is_word(text: str) -> bool:
    """Whether a tidied token is a letter, Greek or not, or a name of several letters."""
    return text[:1].isalpha()
