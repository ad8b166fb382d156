"""The keys of a model file, and the kinds of value that model and study files share."""

import re
from decimal import Decimal
from fractions import Fraction
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema, model_validator

from ecoepi import limits
from ecoepi.expressions.functions import FUNCTIONS
from ecoepi.expressions.notation import NUMBER, normalise
from ecoepi.expressions.parse import NotANumber, names_in, parse_number


def _count(value: object) -> int:
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    if isinstance(value, str) and (match := re.fullmatch(r"([1-9]\d{0,2})\.000", value.strip())):
        raise ValueError(
            f'"{match[0]}" may have its digits in groups. Write {match[1]}000 or {match[1]}.'
        )
    result = Fraction(parse_number(value))
    # Beyond 2^53 a float skips whole numbers, so neighbouring seeds would become one.
    if isinstance(value, Decimal | Fraction):
        result = Fraction(value)
    elif isinstance(value, str) and abs(result) >= 2**53:
        result = _exactly(value, result)
    if result.denominator != 1:
        raise ValueError(f"expected a whole number, not {value}.")
    return int(result)


def _exactly(text: str, rounded: Fraction) -> Fraction:
    plain = normalise(text).removeprefix("+")
    if NUMBER.fullmatch(plain):
        return Fraction(Decimal(plain))
    power = re.fullmatch(r"(\d{1,9}) ?(?:\^|\*\*) ?\(?(\d{1,3})\)?(?: ?([-+]) ?(\d{1,30}))?", plain)
    if not power:
        raise ValueError(
            f"is about {float(rounded):.3g}, too large to work out exactly. Write all its digits."
        )
    return Fraction(int(power[1]) ** int(power[2]) + int((power[3] or "") + (power[4] or "0")))


def _text(value: object) -> object:
    return str(value) if isinstance(value, int | float) else value


def _start(value: object) -> float | str:
    """Read an initial value. A formula stays text, to be read with the model's other formulas."""
    named = isinstance(value, str) and re.search(r"(?:^|[-+*/^(\[{]) ?[^\W\d]", normalise(value))
    if named and names_in(str(value)) - {"pi", "π", "ln", "inf", *FUNCTIONS}:
        return str(value)
    return parse_number(value)


def _parameter(value: object) -> float:
    try:
        return parse_number(value)
    except NotANumber as error:
        raise ValueError(
            f"{error} A formula of other parameters belongs under definitions, and what it is made "
            "of can then be swept."
        ) from None


def _calculus(value: object) -> object:
    return re.sub("[ôō]", "o", value.lower()) if isinstance(value, str) else value


def _reaction(value: object) -> object:
    if isinstance(value, dict):
        raise ValueError("write a semicolon before the rate, as in S + I -> 2 I; beta*S*I.")
    return value


def _series(value: object) -> object:
    return {"file": value} if isinstance(value, str) else value


def _times(value: object) -> object:
    return [value] if isinstance(value, int | float) else as_list(value)


def as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def as_names(value: Any) -> Any:
    if isinstance(value, str) and len(names := re.findall(r"[^\s,;]+", value)) > 1:
        raise ValueError(f"a list needs brackets. Write [{', '.join(names[:20])}].")
    return as_list(value)


NUMERIC = WithJsonSchema({"type": ["number", "string"]})
Number = Annotated[float, BeforeValidator(parse_number), NUMERIC]
Start = Annotated[float | str, BeforeValidator(_start), NUMERIC]
Parameter = Annotated[float, BeforeValidator(_parameter), NUMERIC]
Count = Annotated[int, BeforeValidator(_count), NUMERIC]
Text = Annotated[str, BeforeValidator(_text), NUMERIC]
Texts = Annotated[list[Text], BeforeValidator(as_list, json_schema_input_type=list[str] | str)]
Names = Annotated[list[Text], BeforeValidator(as_names, json_schema_input_type=list[str] | str)]


class Strict(BaseModel):
    """Unknown keys are errors. A section with nothing in it counts as left out."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _skip_empty(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        sections = {name for name, info in cls.model_fields.items() if info.default in ({}, [], "")}
        return {k: v for k, v in data.items() if v is not None or k not in sections}


class TheoremEntry(Strict):
    when: Texts = Field(
        default=[], description="Conditions on parameters and thresholds; all must hold."
    )
    then: Texts = Field(
        min_length=1,
        description="stationary, stationary(x), extinct(x), persistent(x), law(x) == f, or a bound "
        "on growth_rate(x), time_average(x), limsup(x) or liminf(x).",
    )


class RegimesEntry(Strict):
    generator: list[list[Text]] = Field(
        description="The rates of change from each regime to each other. Each row adds up to 0."
    )
    start: Text = Field(default="1", description="The first regime, counting from 1.")
    values: dict[str, list[Text]] = Field(
        default={}, description="Names that switch, with a value for each regime."
    )


class JumpEntry(Strict):
    rate: Text | None = Field(
        default=None, description="The rate of random jumps. It may use states and t."
    )
    compensated: bool | None = Field(
        default=None, description="Whether the jumps' mean effect is subtracted from the drift."
    )
    every: Text | None = Field(default=None, description="The time between pulses.")
    first: Text | None = Field(default=None, description="The time of the first pulse.")
    at: (
        Annotated[
            list[Text],
            BeforeValidator(_times, json_schema_input_type=list[Text] | Text),
            Field(min_length=1, max_length=limits.LISTED_TIMES),
        ]
        | None
    ) = Field(default=None, description="The times of the pulses, in place of every.")
    marks: dict[str, Text] = Field(
        default={}, description="Numbers that are drawn anew at each jump, with their laws."
    )


class SeriesEntry(Strict):
    file: Text | None = Field(
        default=None, description="A CSV file, with the columns t and the series' name."
    )
    t: list[Number] = Field(default=[], description="The times, in place of a file.")
    values: list[Number] = Field(default=[], description="The value at each of those times.")
    period: Annotated[Number, Field(gt=0)] | None = Field(
        default=None, description="The time after which the series repeats."
    )


class ModelFile(Strict):
    """An ecoepi model: stochastic equations, with their thresholds, theorems and scenarios."""

    title: Text = Field(default="", description="A line that names the model.")
    source: Text = Field(default="", description="A citation.")
    species: dict[str, Start] = Field(default={}, description="Populations, with initial values.")
    abiotic: Names = Field(
        default=[], description="The species that are not alive, such as a nutrient."
    )
    variables: dict[str, Start] = Field(
        default={}, description="Real-valued states, with initial values."
    )
    parameters: dict[str, Parameter] = Field(
        default={}, description="Parameters, with default values."
    )
    labels: dict[str, Text] = Field(default={}, description="Names to show in figures.")
    requires: Texts = Field(default=[], description="Conditions that every point must meet.")
    definitions: dict[str, Text] = Field(
        default={}, description="Shorthands, and functions such as f(x), for use in expressions."
    )
    series: dict[
        str,
        Annotated[SeriesEntry, BeforeValidator(_series, json_schema_input_type=SeriesEntry | str)],
    ] = Field(default={}, description="Functions of time that are given by data.")
    regimes: RegimesEntry | None = Field(
        default=None, description="A Markov chain that switches some values."
    )
    jumps: dict[str, JumpEntry] = Field(
        default={}, description="Random jumps and pulses, used in equations like dB."
    )
    reactions: Annotated[
        list[Annotated[Text, BeforeValidator(_reaction)]],
        BeforeValidator(as_list, json_schema_input_type=list[str] | str),
    ] = Field(default=[], description="What changes and its rate, as in S + I -> 2 I; beta*S*I.")
    equations: dict[str, Text] = Field(
        default={}, description="dx: (drift)*dt + noise*dB, for each state."
    )
    correlations: dict[str, Text] = Field(
        default={}, description="Pairs of noises with their correlation, as in {dB1 dB2: rho}."
    )
    calculus: Annotated[Literal["ito", "stratonovich"], BeforeValidator(_calculus)] = Field(
        default="ito", description="How the Brownian noise in the equations is meant."
    )
    thresholds: dict[str, Text] = Field(
        default={}, description="Formulas of parameters and earlier thresholds."
    )
    theorems: dict[str, TheoremEntry] = Field(
        default={}, description="Claims to check at every point."
    )
    scenarios: dict[str, dict[str, Number]] = Field(
        default={}, description="Named settings of parameters and initial values."
    )

    @property
    def numbers(self) -> dict[str, float]:
        """The parameters, and the initial values that are not formulas."""
        values = self.species | self.variables | self.parameters
        return {name: value for name, value in values.items() if not isinstance(value, str)}
