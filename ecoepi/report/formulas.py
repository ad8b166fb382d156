"""A model's equations and statements, typeset for the page."""

from dataclasses import replace

from markupsafe import Markup

from ecoepi.model.definitions import signature_of
from ecoepi.model.expression import Node, symbol
from ecoepi.model.marks import LAWS
from ecoepi.model.model import FATE_CLAIMS, MEASURE_CLAIMS, Model
from ecoepi.model.parse import parse_condition, parse_expression
from ecoepi.model.schema import JumpEntry
from ecoepi.model.words import Words
from ecoepi.report.mathml import mathml, matrix


def _words(model: Model) -> Words:
    """Return one vocabulary for all the model's formulas, which have been checked already."""
    words = model.words
    laws = [name for name in LAWS if name not in words.timed]
    return replace(words, functions=[*words.functions, *laws], starts=model.states)


def _parsed(model: Model, text: str) -> Node:
    return parse_expression(text, _words(model))


def _key(model: Model, key: str) -> Node:
    for state, equation in model.equations.items():
        if key == equation.key and equation.in_logarithms:
            return Node("*", (symbol("d"), Node("ln", (symbol(state),))))
    name, arguments = signature_of(key)
    return Node("call", tuple(map(symbol, (name, *arguments)))) if arguments else symbol(key)


def _jump(model: Model, name: str, entry: JumpEntry) -> Markup:
    def shown(text: str | None) -> Markup:
        return mathml(_parsed(model, text or ""))

    if entry.rate is not None:
        kind = "compensated" if entry.compensated else "not compensated"
        words = Markup("jumps at the rate {}, {}").format(shown(entry.rate), kind)
    else:
        words = Markup("is a pulse every {}, from {} on").format(
            shown(entry.every), shown(entry.first or entry.every)
        )
    marks = (Markup("; {} ~ {}").format(shown(k), shown(law)) for k, law in entry.marks.items())
    return Markup("{} {}{}").format(mathml(symbol(name)), words, Markup().join(marks))


def formulas(model: Model) -> list[Markup]:
    file = model.file

    def equal(entries: dict[str, str]) -> list[Markup]:
        return [mathml(Node("==", (_key(model, k), _parsed(model, v)))) for k, v in entries.items()]

    found = equal(file.equations | file.definitions)
    found += [Markup("The noise is meant in Stratonovich's sense.")] * (file.calculus != "ito")
    starts = {name: str((file.species | file.variables)[name]) for name in model.starts}
    found += [Markup("At the start, unless it is set, {}").format(u) for u in equal(starts)]
    found += [_jump(model, name, entry) for name, entry in file.jumps.items()]
    if regimes := file.regimes:
        generator = matrix([[_parsed(model, text) for text in row] for row in regimes.generator])
        start = mathml(_parsed(model, regimes.start))
        found.append(
            Markup("The regimes start at {}, with the generator {}").format(start, generator)
        )
        for name, texts in regimes.values.items():
            values = matrix([[_parsed(model, text) for text in texts]])
            found.append(Markup("{} in each regime: {}").format(mathml(symbol(name)), values))
    return found + equal(file.thresholds)


def statements(model: Model, texts: list[str]) -> list[Markup]:
    words = _words(model)
    words = replace(words, functions=[*words.functions, *FATE_CLAIMS, *MEASURE_CLAIMS])
    links = (parse_condition(text, words) for text in texts)
    return [mathml(link) for chain in links for link in chain]
