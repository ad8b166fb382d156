"""A model's equations and statements, typeset for the page."""

from markupsafe import Markup

from ecoepi.model.expression import Node, symbol
from ecoepi.model.marks import LAWS
from ecoepi.model.model import FATE_CLAIMS, MEASURE_CLAIMS, Model
from ecoepi.model.parse import Words, parse_condition, parse_expression
from ecoepi.model.schema import JumpEntry
from ecoepi.report.mathml import mathml, matrix

FUNCTIONS = ("mean", *LAWS, *FATE_CLAIMS, *MEASURE_CLAIMS)


def _parsed(model: Model, text: str) -> Node:
    """The model has been checked, so any name may be taken at a time."""
    file = model.file
    timed = [
        *model.states,
        *file.definitions,
        *file.jumps,
        *(file.regimes.values if file.regimes else ()),
    ]
    return parse_expression(
        text, Words(timed, [name for name in FUNCTIONS if name not in timed], timed)
    )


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
        return [mathml(Node("==", (symbol(k), _parsed(model, v)))) for k, v in entries.items()]

    found = equal(file.equations | file.definitions)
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


def statements(texts: list[str]) -> list[Markup]:
    links = (parse_condition(text, Words(functions=FUNCTIONS)) for text in texts)
    return [mathml(link) for chain in links for link in chain]
