"""Warnings about names in a valid model that could be meant in two ways."""

import re
from collections.abc import Collection, Iterator, Mapping

from ecoepi.model.expression import Node, names
from ecoepi.model.schema import ModelFile
from ecoepi.model.words import factorise

Equations = Mapping[str, Mapping[str, Node]]  # for each state, the coefficient of each differential


def doubtful_names(file: ModelFile, equations: Equations) -> Iterator[str]:
    states = [*file.species, *file.variables]
    known = [*states, *file.parameters, *file.definitions]
    noises = list(dict.fromkeys(key for row in equations.values() for key in row if key != "dt"))
    spellings: dict[str, str] = {}
    for noise in noises:
        twin = spellings.setdefault(re.sub(r"_|(?<!\d)0+(?=\d)", "", noise).lower(), noise)
        if twin != noise:
            yield (
                f"{twin} and {noise} are read as two independent noises. "
                "If they are one, spell them alike."
            )
        factors = factorise(noise[1:], known)
        if noise[1:] in states or (factors and "d" in known):
            product = f", or write d*{'*'.join(factors)}" if factors and "d" in known else ""
            yield (
                f"{noise} is read as a Brownian increment, and has nothing to do with "
                f"{(factors or [noise[1:]])[0]}. If that is not meant, rename one of them{product}."
            )
        elif product := _as_product(noise, noises, known, file.species, equations):
            yield f"{noise} is read as a noise of its own. If it is a product, write {product}."
    if "π" in known:
        texts = [*file.equations.values(), *file.definitions.values(), *file.thresholds.values()]
        if any(re.search(r"\bpi\b", text) for text in texts):
            yield "pi is read as 3.14159..., and not as this model's π. Rename π if they differ."


def _as_product(
    noise: str, noises: list[str], known: list[str], species: Collection[str], equations: Equations
) -> str:
    """The product that a noise's name may stand for, such as S*dB1 for dB1S, or else "".

    Papers call the noise of S dBS, so that spelling alone is no reason to doubt sigma*S*dBS.
    """
    beside = names(*(row[noise] for row in equations.values() if noise in row))
    for cut in range(2, len(noise)):
        stem, factors = noise[:cut], factorise(noise[cut:], [*known, "dt"])
        if not factors or not (stem in noises or re.fullmatch(r"d[BW](_?\d+)?", stem)):
            continue
        lacking = any(name in species and name not in beside for name in factors)
        if stem[-1].isdigit() or lacking or "dt" in factors:
            return "*".join([*factors, stem])
    return ""
