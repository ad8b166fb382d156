"""Recognise what a user meant by notation that an expression cannot have.

Advice must keep the meaning. Where a text may mean two things, both are offered.

Each `on_...` function returns the text of an error message.
"""

import re
from collections.abc import Collection, Sequence

from ecoepi.errors import on_digit_groups, suggest
from ecoepi.expressions.notation import BRACKETS, CIRCLE, NAME, NUMBER, Words, factorise
from ecoepi.expressions.tree import BINDERS

IMPORT = "`ecoepi import FILE` makes a model file from LaTeX equations."
LIMITS = (
    "a limit is written as a conclusion: growth_rate(x) for that of ln(x)/t, time_average(x) for "
    "that of the mean of x over time, extinct(x) where x tends to 0, and limsup(x) or liminf(x), "
    "with the brackets, for a bound on x itself."
)
AVERAGE = "a mean over time is written as time_average(x), in a theorem's conclusion."
INTEGRAL = "an integral is written as integral(f, u, from, to), and jumps go under jumps."
CONCLUSIONS = ("extinct", "persistent", "growth_rate", "time_average")
OTHER_FUNCTIONS = {
    "sinh": "(exp(u) - exp(-u))/2",
    "cosh": "(exp(u) + exp(-u))/2",
    "coth": "1/tanh(u)",
    "cot": "1/tan(u)",
    "sec": "1/cos(u)",
    "log10": "log(u)/log(10)",
    "log2": "log(u)/log(2)",
    "erfc": "(1 - erf(u))",
    "ceil": "(-floor(-u))",
    "sgn": "sign(u)",
    "heaviside": "step(u)",
    "pow": "u^p",
    "γ": "Gamma(u)",
}
SIGNS = {
    "=": '"=" does not belong here. To compare, write ==.',
    "?": '"?" may be a letter lost in saving. Retype it and save as UTF-8.',
    "|": "write abs(x) for |x|, and or between two conditions.",
    "&": "write and between two conditions.",
    "∧": "write min(a, b) for a ∧ b. Between two conditions, write and.",
    "∨": "write max(a, b) for a ∨ b. Between two conditions, write or.",
    "!": "write Gamma(n + 1) for n!. A condition cannot be negated, so turn its comparison round.",
    "%": "write mod(x, period) for a remainder, and 0.05 for 5%.",
    "∞": "write inf for ∞.",
    "∫": INTEGRAL,
    "°": f"for Stratonovich noise, write {CIRCLE} or add calculus: stratonovich.",
    **dict.fromkeys("⟨〈", AVERAGE),
    **dict.fromkeys("→⟶", LIMITS),
    **dict.fromkeys("∑∏", "write out each term of a sum or product."),
    **dict.fromkeys("'′’", "a name cannot have a prime. Write x_prime for x', and dx for dx/dt."),
}


def on_latex(text: str) -> str:
    """Advice for a text that looks like LaTeX, or "" for any other text."""
    if match := re.search(r"\\frac\s*\{([^{}]*)\}\s*\{([^{}]*)\}", text):
        plain = f"({match[1]})/({match[2]})".replace("\\", "")
        return f"{match[0]} is LaTeX. Write {plain}, with * in every product. {IMPORT}"
    if match := re.search(r"\\?([^\W\d]\w*_)\{\s*(\w+)\s*\}", text):
        return f"{match[0]} is LaTeX. Write {match[1]}{match[2]}. {IMPORT}"
    if match := re.search(r"\\[A-Za-z]+|_\{|\$", text):
        return (
            f"{match[0]} is LaTeX. Write names such as beta without a backslash, and * in every "
            f"product. {IMPORT}"
        )
    return ""


def on_token(tokens: Sequence[str], below: bool) -> str:
    """Advice for a token that the parser did not expect.

    `tokens` has the token before it, the token itself, and at least one after it. `below` says that
    it follows a divisor or an exponent.
    """
    before, token, after = tokens[:3]
    if token == "," and before[-1:].isdigit() and after[:1].isdigit():
        if groups := on_digit_groups("".join(tokens)):
            return f"a number has its digits in groups. {groups}"
        if not before.isdigit() or "." in after or "," in tokens[3:]:
            return "these are several numbers. A list of them needs brackets, as in [0.1, 0.2]."
        return f'"{before},{after}" has a decimal comma. Write {before}.{after}.'
    if not token:
        return "it ends too soon. Look for a missing term or closing bracket."
    if token == "<" and before in ("", "(", "+", "-", "*") and NAME.match(after):
        return AVERAGE
    if token == "*" and before == "^":
        return "a name cannot have a star. Write x_star for x^*, and define it."
    if token.lower() in ("and", "or"):
        return f'write "{token.lower()}" between two whole comparisons, as in R < 1 and b > 1.'
    if before == "not":
        return "a condition cannot be negated. Turn its comparison round."
    if re.fullmatch(r"lim_?(sup|inf)?\w?", before):
        return LIMITS
    if token == "o" and after.startswith("d"):
        return SIGNS["°"]
    if token in ("if", "for", "where"):
        return f'"{token}" has no meaning here. step(x - c) is 1 where x >= c, and else 0.'
    if before and (NAME.match(token) or NUMBER.match(token) or token in (*BRACKETS, "√")):
        gap = f'there is no operator between "{before}" and "{token}".'
        if below and not re.match("d[tBW]", token):
            return f"{gap} To multiply, add a *, with brackets around the whole divisor or power."
        return f"{gap} To multiply, write {before}*{token}."
    if token in ("<", "<=", ">", ">=", "==", "!="):
        return "a comparison belongs in a condition. step(x - c) is 1 where x >= c, and else 0."
    if token in (*BRACKETS.values(), ",", "+", "-", "*", "/", "^", "**"):
        return f'"{token}" is out of place. Look for a missing term or bracket.'
    return SIGNS.get(token, f'"{token}" has no meaning in an expression.')


def on_call(name: str, inside: Sequence[str], words: Words, functions: Collection[str]) -> str:
    """Advice for a name that is called but is no function. `inside` has the bracket's tokens."""
    section, text = words.own.get(name), "".join(inside)
    start = f'"{name}" is not a function.'
    definition = f"under definitions, as in {name}(u): u/(1 + u)"
    if section is None:
        return _on_unknown_function(name, words, functions) or (
            f"{start} If it is one of yours, add it {definition}."
            + _nearest(name, [*functions, *words.defined, *words.own])
        )
    if section in ("species", "variables"):
        if text == "0":
            return f"{name}(0) can be used in conditions. Elsewhere, make that value a parameter."
        return f"{start} To multiply, write {name}*(...)."
    if section == "parameters" and re.fullmatch(r"t([-+].*)?|\w+\(t\)", text):
        return (
            f"{name} is a parameter, so it does not change in time. If it should, move it to "
            f"definitions, as in {name}(t): 1 + cos(t), or to the values under regimes. If not, "
            f"write {name} alone."
        )
    if name == "gamma":
        start += " The gamma function is Gamma."
    if re.fullmatch(r"\w+(\(t[^()]*\))?(,.*)?", text):  # nobody brackets a single factor
        alone = f", or write {name} alone" if section == "definitions" else ""
        return f"{start} To make it one, give it an argument {definition}{alone}."
    return f"{start} To multiply, write {name}*(...)."


def _on_unknown_function(name: str, words: Words, functions: Collection[str]) -> str:
    plain = name.lower()
    if name in ("mean", *BINDERS):
        return f"{name}(...) belongs in thresholds, conditions and bounds."
    if name in CONCLUSIONS:
        return f"{name}(...) belongs in a theorem's conclusions, under then."
    if re.fullmatch("lim_?(sup|inf)?", plain):
        return LIMITS
    if plain in ("int", "integrate"):
        return INTEGRAL
    if plain in OTHER_FUNCTIONS:
        return f'"{name}" is not a function here. Write {OTHER_FUNCTIONS[plain]}.'
    if same := [known for known in (*functions, "ln") if known.lower() == plain]:
        return f'"{name}" is not a function. Write {same[0]}.'
    if name[0] == "d" and name[1:] not in words.own and len(name) <= 3:
        return on_name(name, words.own, below=False)
    if factors := factorise(name, [*words.own, *functions]):
        bracket = "(...)" if factors[-1] in (*functions, *words.defined) else "*(...)"
        return (
            f'"{name}" is never defined. If it is a function, add it under definitions. If it is '
            f"a product, write {'*'.join(factors)}, and then {bracket}."
        )
    return ""


def _nearest(name: str, known: Collection[str]) -> str:
    return text if (text := suggest(name, known)).endswith("?") else ""


def on_name(name: str, known: Collection[str], below: bool) -> str:
    """Advice for a name that is never defined. `below` says that it is a divisor or an exponent."""
    start, factors = f'"{name}" is never defined.', factorise(name, [*known, "dt"])
    product = ("({})" if below else "{}").format("*".join(factors or ()))
    noise = re.fullmatch(r"d([A-Zbwzωξ]|omega|xi)(_?\d*|_\w+|tilde)", name)
    if noise and not (factors and noise[1] not in "NZwz"):
        number = re.sub(r"\D", "", name)
        return (
            f"{start} A Brownian increment's name starts with dB or dW, as in dW{number}. Any "
            f"other noise, such as a Poisson process, must be declared under jumps."
            + (f" For a product, write {product}." if factors else "")
            + _nearest(name, known) * (not factors)
        )
    if factors:
        return f"{start} To multiply, write {product}."
    if name.lower() in ("infinity", "infty", "oo", "inf"):
        return f"{start} Infinity is written inf."
    return start + suggest(name, known)


def on_equation_key(key: str, states: Collection[str]) -> str:
    if match := re.fullmatch(r"d ?(\w+)(?:\(t\))? ?/ ?dt|(\w+)['′]", key):
        return f"write the differential, as in d{match[1] or match[2]}: (drift)*dt + noise*dB."
    if match := re.fullmatch(r"d ?(\w+)(?:\(t\))? ?/ ?\1", key):
        return f"write d{match[1]}, and multiply the whole right-hand side by {match[1]}."
    return on_latex(key) or (
        "an equation's key is d and the name of a species or variable."
        + suggest(key, [f"d{state}" for state in states])
    )
