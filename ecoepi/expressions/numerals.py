"""Notice numbers that would be read as something their writer did not mean.

Pasting loses superscripts, and tables have ranges, dates and other decimal signs. Many of these
are still valid arithmetic: 2×10−3 is 17. They are refused, with the likely reading. Typeset signs
are kept apart from plain ones here, since they show that a text was pasted and not typed.
"""

import math
import re
from collections.abc import Iterator

from ecoepi.expressions.notation import DOTS, MINUSES, TIMES, normalise, normalise_letters, unfold
from ecoepi.expressions.tree import ExpressionError

SOFT_HYPHEN = "\u00ad"
SIGNS = dict.fromkeys(MINUSES, "−") | dict.fromkeys(DOTS, "·") | dict.fromkeys(TIMES, "×")
START, END = r"(?<![\w.])(?<![\d.][eE][-−+])", r"(?![\w.])"
DECIMAL = r"(?:\d+\.?\d*|\.\d+)"
LITERAL = rf"{DECIMAL}(?:[eE][-−+]?\d+)?"
POWER = r"(?:\^|\*\*)"
TEN = re.compile(
    rf"{START}(?:(?P<mantissa>{DECIMAL}) ?(?P<times>[*×·xX]) ?)?10"
    rf"(?:(?P<sign> ?[-−+] ?)\^?\(?(?P<signed>{DECIMAL})|(?P<joined>[1-9]\d?)){END}"
)
HIGHEST_PLAIN_POWER = 20  # beyond it, 3*1024 is likelier a product than 3e24
SCALED = rf"(?:{DECIMAL} ?[*×·] ?)?10{POWER}[({{]?[-−+]?\d+[)}}]?"
END_OF_RANGE = rf"[-−]?(?:{SCALED}|{LITERAL}(?:/{LITERAL})?)"
RANGE = re.compile(
    rf"(?:^|(?<![\w^])[(\[])(?P<low>{END_OF_RANGE})"
    r"(?P<dash> ?(?:---?|[-−~∼…]|\.\.\.?|to) ?)"
    rf"(?P<high>{END_OF_RANGE})(?:$|[)\]])"
)
DATE = re.compile(
    r"\d{4}([-−/.])\d\d?\1\d\d?|\d\d?([-−/.])\d\d?\2(?:19|20)\d\d"
    r"|0\d([-−/.])\d\d\3\d\d|\d\d([-−/.])0\d\4\d\d"
)
GROUPED = re.compile(rf"{START}[1-9]\d{{0,2}}([ ,'’_.])\d{{3}}(?:\1\d{{3}})*(?:\.\d+)?{END}")


def refuse_misread_value(text: str) -> None:
    """Raise ExpressionError if a lone value, such as a parameter's, is likely to be misread."""
    marked = _marked(text)
    _refuse(text, [*_in_a_value(marked), *_anywhere(text, marked)])


def refuse_misread_formula(text: str) -> None:
    _refuse(text, list(_anywhere(text, _marked(text))))


def ambiguous_powers(text: str) -> list[str]:
    """Warnings for texts such as 10-2*x, which is valid arithmetic but may have been 10^-2*x."""
    marked = _marked(text)
    return [
        f'"{match[0]}" is read as a subtraction. If it is a power of ten, write '
        f'1e-{match["signed"]}. Spaces around the "-" silence this warning.'
        for match in TEN.finditer(marked)
        if match["sign"] == "-" and match["signed"].isdigit() and _is_a_base(marked, match)
    ]


def _refuse(text: str, complaints: list[str]) -> None:
    if complaints:
        shown = " ".join(text.replace(SOFT_HYPHEN, "-").split())
        shown = shown if len(shown) <= 120 else shown[:117] + "..."
        raise ExpressionError(f'in "{shown}": {complaints[0]}')


def _marked(text: str) -> str:
    """The normalised text, except that typeset signs become − · or ×, and not - or *."""
    parts = (SIGNS.get(char) or normalise_letters(char) for char in unfold(text))
    return " ".join("".join(parts).split())


def _anywhere(text: str, marked: str) -> Iterator[str]:
    """Yield the complaints that apply to formulas and to lone values alike."""
    if SOFT_HYPHEN in text:
        yield "it has an invisible hyphen, which may stand for a minus sign. Retype it."
    if match := re.search(r"(?<!\w)[0-9.]+[₀-₉]+|[⁰¹²³⁴-⁹]+[⁄/∕][₀-₉]+", text):
        yield f'"{match[0]}" has raised or lowered digits. Write a number such as 1.5 or 3/2.'
    if match := re.search(r"(?<!\w)\d*(?![0-9])\d+", marked):
        yield f'write "{match[0]}" with the digits 0 to 9.'
    for match in TEN.finditer(marked):
        if _lost_its_superscript(marked, match):
            yield _power_of_ten(match)
    for match in re.finditer(rf"{START}(\d+)( ?· ?|:)(\d+)(?![\d.])(?!{POWER})", marked):
        whole, sign, fraction = match.groups()
        spaced_product = sign == " · " and whole != "0" and not fraction.startswith("0")
        if not spaced_product and not marked[: match.start()].endswith("^"):
            other = f"{whole}/{fraction}" if sign == ":" else f"{whole}*{fraction}"
            yield f'"{match[0]}" may be a decimal. Write {whole}.{fraction}, or else {other}.'
    for match in re.finditer(rf"{START}{LITERAL}", marked):
        digits = re.split("[eE]", match[0])[0]
        if float(digits) and not float(normalise(match[0])):
            yield f'"{match[0]}" is too small to be told from 0. The least is about 1e-308.'


def _is_a_base(marked: str, match: re.Match[str]) -> bool:
    """Whether the matched 10 could be the base of a power. In x^10-1 or K/10-1 it is not."""
    return not marked[: match.start()].rstrip().endswith(("^", "**", "/"))


def _lost_its_superscript(marked: str, match: re.Match[str]) -> bool:
    before, after = marked[: match.start()].rstrip(), marked[match.end() :].lstrip()
    if before.endswith(("^", "**")):
        return False
    if match["joined"]:
        if not match["mantissa"] or after.startswith(("^", "**")):
            return False
        return match["times"] != "*" or int(match["joined"]) <= HIGHEST_PLAIN_POWER
    sign, whole = match["sign"], match["signed"].isdigit()
    spaced = len(sign) == 3
    # Nobody types 10-6 for 4, but 10-6*x is ordinary.
    term = not before.endswith(("*", "×", "·", "/")) and not after.startswith(tuple("*×·/^"))
    if match["mantissa"]:
        return match["times"] != "*" or "−" in sign or (whole and not spaced)
    if "−" in sign:
        return not spaced or (whole and term)
    return whole and term and not spaced


def _power_of_ten(match: re.Match[str]) -> str:
    mantissa = match["mantissa"] or "1"
    exponent = match["joined"] or normalise(match["sign"]).lstrip("+") + match["signed"]
    likely = f"{mantissa}*10^{exponent}" if "." in exponent else f"{mantissa}e{exponent}"
    return (
        f'"{match[0]}" looks like a power of ten that lost its superscript. Write {likely}. '
        "If it is arithmetic, write its result."
    )


def _in_a_value(marked: str) -> Iterator[str]:
    """Yield the complaints that apply only to a lone value."""
    if DATE.fullmatch(marked):
        yield "this looks like a date, which a spreadsheet may have made of a number. Retype it."
    if (match := re.fullmatch(r"10[-−](\d+)", marked)) and int(match[1]) > 10:
        yield (
            f"this may be a power of ten that lost its superscript, or a range. Write 1e-{match[1]}"
            f", or sweep it as {{from: 10, to: {match[1]}, num: 11}}."
        )
    if match := re.fullmatch(rf"({DECIMAL}) ?[*×·xX] ?10(?: | ?\()([-−]?\d+)\)?", marked):
        yield f"it may have lost a superscript. Write {match[1]}e{normalise(match[2])}."
    if match := re.fullmatch(rf"({LITERAL}) ?(?:±|\+/[-−]) ?{LITERAL}", marked):
        yield f"this looks like a value with its error. Write {normalise(match[1])}, or sweep it."
    if not any(_lost_its_superscript(marked, match) for match in TEN.finditer(marked)):
        yield from _ranges(marked)
        if match := re.search(rf"(?:{START}\d+|\))−(\d)$", marked):
            yield (
                f"it may have lost a superscript. Write {normalise(marked[:-2])}^-{match[1]}. "
                "If it is arithmetic, write its result."
            )
    if match := re.fullmatch(rf"({LITERAL})/({LITERAL}) ?[×·] ?({LITERAL})", marked):
        top, bottom, factor = match.groups()
        yield (
            "papers mean this in two ways. "
            f"Write {top}/({bottom}*{factor}), or {top}*{factor}/{bottom}."
        )
    if match := re.fullmatch(rf"({LITERAL}) ?%", marked):
        yield f"a percentage is not taken. Write {float(normalise(match[1])) / 100:.12g}."
    if match := re.fullmatch(r"(\d+)[ -](\d+/\d+)", marked):
        whole, fraction = match.groups()
        if " " in marked or (int(whole) > 1 and len(fraction) == 3):
            yield f"this looks like a whole number and a fraction. Write {whole} + {fraction}."
    if (match := GROUPED.search(marked)) and (match[1] != "." or match[0].count(".") > 1):
        digits, decimal = match[0].replace(match[1], ""), match[0].replace(",", ".")
        other = f", or {decimal} if that is a decimal comma" if decimal.count(".") == 1 else ""
        yield f'"{match[0]}" has its digits in groups. Write {digits}{other}.'


def _ranges(marked: str) -> Iterator[str]:
    for match in RANGE.finditer(marked):
        low, dash, high = match.groups()
        (first, _), (last, leading) = _value(low), _value(high)
        # In 2–5×10⁻³, the power of ten belongs to both ends.
        shares_power = dash == "−" and re.fullmatch(DECIMAL, low) and last < first < leading
        if dash.strip() not in ("-", "−") or first < last or shares_power:
            first *= last / leading if shares_power else 1
            yield (
                "this looks like a range. Give one value, or sweep it as "
                f"{{from: {first:.12g}, to: {last:.12g}, num: 11}}. "
                "If it is arithmetic, write its result."
            )


def _value(end: str) -> tuple[float, float]:
    """The value of one end of a range, and the number that stands before its power of ten."""
    plain = re.sub(r"[(){} ]", "", normalise(end)).replace("**", "^")
    if match := re.fullmatch(r"(-?)(?:(.*)\*)?10\^(.*)", plain):
        leading = match[1] + (match[2] or "1")
        return float(f"{leading}e{match[3]}"), float(leading)
    top, _, bottom = plain.partition("/")
    value = float(top) / (float(bottom or 1) or math.nan)
    return value, value
