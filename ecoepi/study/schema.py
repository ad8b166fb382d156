"""The keys of a study file, with their defaults."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, WithJsonSchema

from ecoepi import limits
from ecoepi.model.reactions import ReactionNoise
from ecoepi.model.schema import Count, Names, Number, Strict, Text, as_names

SWITCH = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)
Scheme = Literal["log_milstein", "milstein", "taylor15"]
Analysis = Literal[
    "paths",
    "noise_free",
    "equilibria",
    "density",
    "time_averages",
    "phase_portrait",
    "end_states",
    "moments",
    "survival",
    "thresholds",
]
USUAL_THRESHOLD = 1e-6
Level = Annotated[Number, Field(ge=1e-250)]


def seconds(duration: str) -> int:
    """Return the seconds of a duration that is written in Slurm's form."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", duration)
    if not match:
        raise ValueError(f'"{duration}" is not a duration. Write HH:MM:SS or D-HH:MM:SS.')
    days, hours, minutes, rest = (int(part or 0) for part in match.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + rest


def _duration(text: str) -> str:
    if not seconds(text):
        raise ValueError("must be longer than 0.")
    return text


def _matching(pattern: str, example: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(f'"{text}" is not of the form {example}.')
        return text

    return AfterValidator(check)


Duration = Annotated[Text, AfterValidator(_duration), WithJsonSchema({"type": "string"})]
Word = Annotated[Text, _matching(r"[\w.,:@+-]+", "my-name")]


class AxisEntry(Strict):
    start: Number | None = Field(default=None, alias="from", description="The first value.")
    to: Number | None = Field(default=None, description="The last value.")
    num: Annotated[Count, Field(ge=1, le=limits.POINTS)] | None = Field(
        default=None, description="How many values."
    )
    step: Annotated[Number, Field(gt=0)] | None = Field(
        default=None, description="In place of num."
    )
    log: bool = Field(default=False, description="Space the values evenly on a log scale.")
    values: Annotated[list[Number], Field(min_length=1)] | None = Field(
        default=None, description="In place of a range."
    )
    sets: Names = Field(
        default=[], description="The names that take the value; by default the axis's own."
    )
    names: Names = Field(default=[], description="For the axis scenario: the model's scenarios.")


# How lists and ranges are written in R, MATLAB, Python and prose.
SPAN = re.compile(
    r"[^(]*\d *(:|\.\.+|to|[;–]|, | ) *-?\.?\d|[\d.]+-[\d.]+$|(\w+\.)?(c|seq|a?range|\w+space)\("
)


def _axis(value: Any) -> Any:
    if isinstance(value, Mapping) or value is None:
        return value
    if isinstance(value, str) and SPAN.match(value[:200]):
        raise ValueError(
            f'"{value[:60]}" looks like several values. Write a list in brackets, as in [0.1, '
            "0.2], or a range, as in {from: 1, to: 10, num: 10}."
        )
    return {"values": value if isinstance(value, list) else [value]}


def _scenarios(sweep: Any) -> Any:
    """The axis `scenario` has names for its values, unless it is that of a parameter."""
    names = sweep.get("scenario") if isinstance(sweep, Mapping) else None
    if any(isinstance(name, str) for name in (names if isinstance(names, list) else [names])):
        return {**sweep, "scenario": {"names": names}}
    return sweep


def _levels(value: Any) -> Any:
    return TypeAdapter(dict[str, Level] if isinstance(value, Mapping) else Level).validate_python(
        value
    )


def _uncertain(value: Any) -> Any:
    if not isinstance(value, str | Mapping | None):
        raise ValueError(
            'expected laws, as in {beta: "uniform(0.7, 1)"}, or the name of a CSV file.'
        )
    return value


class RangeEntry(Strict):
    start: Number = Field(alias="from", description="The lowest value.")
    to: Number = Field(description="The highest value.")
    log: bool = Field(default=False, description="Spread the values evenly on a log scale.")
    sets: Names = Field(
        default=[], description="The names that take the value; by default the range's own."
    )


def _range(value: Any) -> Any:
    if isinstance(value, list) and len(value) == 2:
        return {"from": value[0], "to": value[1]}
    if value is not None and not isinstance(value, Mapping):
        raise ValueError("expected the two ends of a range, as in {from: 0.1, to: 1}.")
    return value


Ranges = dict[
    str,
    Annotated[
        RangeEntry, BeforeValidator(_range, json_schema_input_type=RangeEntry | list[Number])
    ],
]


class SampleEntry(Strict):
    points: Count = Field(default=1000, ge=1, le=limits.POINTS, description="How many points.")
    ranges: Ranges = Field(default={}, description="The box over which they are spread.")


class AuditEntry(Strict):
    points: Count = Field(
        default=1000, ge=1, le=limits.AUDIT_POINTS, description="How many to try for each theorem."
    )
    factor: Number = Field(
        default=10.0,
        gt=1,
        le=1e12,
        description="A name without a range varies within this factor of its value, either way.",
    )
    ranges: Ranges = Field(default={}, description="Ranges for some of the names.")
    fixed: Names = Field(default=[], description="The names that keep their values.")


class RiskEntry(Strict):
    species: Names = Field(default=[], description="By default, all species.")
    precision: Number = Field(
        default=0.25,
        ge=limits.RISK_PRECISION,
        le=0.5,
        description="The half-width of a 95% interval, as a share of the estimate.",
    )
    smallest: Number = Field(
        default=1e-15,
        ge=limits.SMALLEST_RISK,
        le=0.01,
        description="Below this probability, an upper bound is enough.",
    )


def _switch_or_keys(entry: type[Strict], example: str) -> BeforeValidator:
    def read(value: Any) -> Any:
        if isinstance(value, str):
            value = SWITCH.get(value.lower(), value)
        if isinstance(value, bool):
            return {} if value else None
        if value is not None and not isinstance(value, Mapping):
            raise ValueError(f"expected true, false, or keys such as {example}.")
        return value

    return BeforeValidator(read, json_schema_input_type=entry | bool | None)


def _lower_case(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


def _table(value: Any) -> Any:
    if not isinstance(value, str | Mapping | None):
        raise ValueError("expected the name of a CSV file, or names with lists of values.")
    return value


def _model(value: Any) -> Any:
    if isinstance(value, int | float):
        return str(value)
    if not isinstance(value, str | Mapping | None):
        raise ValueError("expected a built-in name, the name of a file, or a model's own keys.")
    return value


class StudyEntry(Strict):
    model: Annotated[
        Any, BeforeValidator(_model, json_schema_input_type=Text | dict[str, Any] | None)
    ] = Field(
        default=None,
        description="A built-in name, a path relative to this file, or the keys of a model file.",
    )
    scenario: Text | None = Field(default=None, description="One of the model's scenarios.")
    set: dict[str, Number] = Field(default={}, description="Parameters and initial values.")
    sweep: Annotated[
        dict[
            str,
            Annotated[
                AxisEntry,
                BeforeValidator(_axis, json_schema_input_type=AxisEntry | list[Number] | Number),
            ],
        ],
        BeforeValidator(_scenarios),
    ] = Field(default={}, description="The grid's axes.")
    sample: SampleEntry | None = Field(
        default=None, description="Points spread over a box, in place of a grid."
    )
    table: Annotated[
        Any, BeforeValidator(_table, json_schema_input_type=str | dict[str, list[Number]] | None)
    ] = Field(
        default=None,
        description="A CSV file with a row for each point, in place of a grid; or its columns.",
    )
    audit: Annotated[AuditEntry | None, _switch_or_keys(AuditEntry, "{points: 1000}")] = Field(
        default=None, description="Search for counterexamples to the model's theorems."
    )
    risk: Annotated[RiskEntry | None, _switch_or_keys(RiskEntry, "{species: [y]}")] = Field(
        default=None,
        description="Estimate small extinction probabilities, and the mean time to extinction.",
    )
    paths: Count = Field(default=256, ge=1, le=limits.PATHS, description="Paths at each point.")
    t_end: Number = Field(default=1000.0, gt=0, description="How long each path runs.")
    dt: Number | None = Field(
        default=None, gt=0, description="The step. Without it, each point gets its own."
    )
    burn_in: Annotated[Number, Field(ge=0)] | None = Field(
        default=None, description="Averages and rates use the time after this; by default t_end/5."
    )
    scheme: Scheme = Field(default="log_milstein", description="The discretisation.")
    reaction_noise: Annotated[ReactionNoise, BeforeValidator(_lower_case)] = Field(
        default="exact",
        description="Whether each reaction is an event, they are a diffusion, or only their mean "
        "rates count.",
    )
    extinction_threshold: Annotated[
        Any, BeforeValidator(_levels, json_schema_input_type=Level | dict[str, Level])
    ] = Field(default=USUAL_THRESHOLD, description="Below this is extinct; or a level by species.")
    observe: Names = Field(default=[], description="Definitions that are recorded like variables.")
    events: dict[str, Any] = Field(
        default={},
        max_length=limits.EVENTS,
        description="What may happen on a path, as in {gone: {ever: I < 1}, good: gone and safe}.",
    )
    target: Text | None = Field(default=None, description="A goal, as in success >= 0.9.")
    uncertain: Annotated[
        Any, BeforeValidator(_uncertain, json_schema_input_type=str | dict[str, Any] | None)
    ] = Field(
        default=None, description="Laws from which each path draws values, or a CSV file of draws."
    )
    time_unit: Annotated[Text, Field(max_length=30)] | None = Field(
        default=None, description="For labels and sentences, as in years."
    )
    keep_paths: Count = Field(default=4, ge=0, description="Trajectories stored at each point.")
    time_points: Count = Field(
        default=201, ge=2, le=limits.TIME_POINTS, description="Times in a stored trajectory."
    )
    invasion: bool = Field(
        default=True, description="Whether to make the community runs; with events, by default not."
    )
    invasion_paths: Annotated[Count, Field(ge=1)] | None = Field(
        default=None,
        description="Paths behind each invasion rate. By default there are 8, and they grow where "
        "the rate is imprecise to a quarter of paths, and at least 64.",
    )
    settle: Count = Field(
        default=3,
        ge=0,
        le=limits.SETTLE,
        description="The most further rounds, where a long-run answer is open.",
    )
    captions: bool = Field(default=True, description="Whether figures have titles and captions.")
    refine: Count = Field(
        default=0, ge=0, le=limits.REFINE, description="Rounds of boundary bisection."
    )
    step_check: Count = Field(
        default=3, ge=0, le=1000, description="0 turns the check of a given dt off."
    )
    analyses: (
        Annotated[
            list[Analysis],
            BeforeValidator(as_names, json_schema_input_type=list[Analysis] | Analysis),
        ]
        | None
    ) = Field(
        default=None,
        description="Further analyses and figures; by default paths, if nothing is swept.",
    )
    seed: Annotated[Count, Field(ge=0, lt=2**63)] | None = Field(
        default=None, description="In place of the file's seed."
    )


class ClusterEntry(Strict):
    scheduler: Annotated[Text, _matching(r"(\w+://)?\S+:\d+", "tcp://host:8786")] | None = Field(
        default=None, description="The address of a running Dask scheduler to use."
    )
    batch_steps: Annotated[Count, Field(ge=1)] | None = Field(
        default=None, description="Path-steps in one task; by default 1 to 30 seconds' worth."
    )
    account: Word | None = Field(default=None, description="Slurm account.")
    partition: Word | None = Field(default=None, description="Slurm partition.")
    qos: Word | None = Field(default=None, description="Slurm quality of service.")
    worker_cores: Count = Field(default=2, ge=1, description="Cores of one worker job.")
    worker_memory: Annotated[Text, _matching(r"\d+(\.\d+)? ?[MGT]i?B", "4GB")] = Field(
        default="2GB", description="Memory of one worker job."
    )
    walltime: Duration = Field(default="00:30:00", description="Wall time of one worker job.")
    lifetime: Duration | None = Field(
        default=None, description="When a worker retires; by default shortly before its wall time."
    )
    study_walltime: Duration = Field(
        default="01:00:00", description="Wall time of the job that runs a study's scheduler."
    )
    max_jobs: Count = Field(
        default=4, ge=0, description="The most worker jobs at once. With 0, a rule's own job works."
    )
    interface: Word | None = Field(default=None, description="The network interface, such as ib0.")


class StudyFile(Strict):
    """ecoepi studies: what to simulate, over which grid, and where."""

    seed: Count = Field(
        default=1, ge=0, lt=2**63, description="With a path's number, decides its noise."
    )
    results: Text = Field(
        default="results", description="Output folder, relative to the working directory."
    )
    defaults: StudyEntry | None = Field(default=None, description="Keys for every study.")
    studies: dict[str, StudyEntry] = Field(default={}, description="The studies, by name.")
    cluster: ClusterEntry | None = Field(default=None, description="Never changes a result.")
