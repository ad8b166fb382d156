"""Find a model file, check all of it, and build the model. Ambiguous names get a warning."""

import functools
import os
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ecoepi.errors import InputError, ResultWarning, suggest
from ecoepi.expressions.notation import factorise, normalise
from ecoepi.expressions.tree import Node, names
from ecoepi.io.python_values import document_of
from ecoepi.io.yaml_files import Document, Key, read_document
from ecoepi.model.correlations import with_independent_noises
from ecoepi.model.dynamics import anonymise, noise_commutes
from ecoepi.model.faults import faults
from ecoepi.model.means import Means
from ecoepi.model.model import NEGATIVE_SPECIES, OWN_CONSTANT, Model, in_order, uses_own_constant
from ecoepi.model.reactions import ReactionNoise, with_reactions
from ecoepi.model.reader.equations import (
    joined,
    read_chain,
    read_correlations,
    read_equations,
    read_jumps,
    with_delays,
)
from ecoepi.model.reader.formulas import Reader, declaring_keys, mapping_at
from ecoepi.model.reader.reactions import read_reactions
from ecoepi.model.reader.series import read_series
from ecoepi.model.reader.statements import Statements
from ecoepi.model.schema import ModelFile

Equations = Mapping[str, Mapping[str, Node]]  # for each state, the coefficient of each differential


def ambiguous_names(file: ModelFile, equations: Equations) -> Iterator[str]:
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


def normalise_keys(document: Document, data: Any, key: Key) -> None:
    """Spell the names in one mapping as expressions do, so that σ₁ and σ1 are one name."""
    if not isinstance(data, dict):
        return
    entries = list(data.items())
    data.clear()
    for written, value in entries:
        name = normalise(str(written)).removesuffix("(t)")
        for old in [old for old in document.lines if old[: len(key) + 1] == (*key, written)]:
            new = (*key, name, *old[len(key) + 1 :])
            document.lines[new] = document.lines[old]
            if old in document.rejected:
                document.rejected.add(new)
        if name in data:
            document.report((*key, name), "given twice, in two spellings. Keep one.")
        data[name] = value


def build_model(
    document: Document,
    name: str,
    folder: Path = Path(),
    stored: bool = False,
    reaction_noise: ReactionNoise = "exact",
) -> Model:
    """Check a model file and build its model, or raise InputError with the problems found.

    The paths in it start at `folder`. `stored` is for a model that was saved with results. See
    `Reader`.
    """
    for key in declaring_keys(document.data):
        normalise_keys(document, mapping_at(document.data, key), key)
    for section in ("labels", "equations"):
        normalise_keys(document, document.data.get(section), (section,))
    if isinstance(scenarios := document.data.get("scenarios"), dict):
        for scenario, values in scenarios.items():
            scenarios[scenario] = values or {}
            normalise_keys(document, values, ("scenarios", scenario))
    reader = Reader(document, document.validate(ModelFile), stored)
    reader.check_declarations()
    read_series(reader, folder)
    reader.read_definitions()
    means = Means(read_chain(reader))
    jumps, reactions = read_jumps(reader, means), read_reactions(reader)
    equations = read_equations(reader, reactions)
    correlations = read_correlations(reader, equations)
    means = replace(means, marks=tuple(mark for jump in jumps.values() for mark in jump.marks))
    statements = Statements(reader, means)
    thresholds = statements.read_thresholds()
    requires = statements.read_conditions(reader.file.requires, "requires")
    theorems = statements.read_theorems()
    starts, abiotic = _read_starts(reader), _read_abiotic(reader)
    _check_settings(reader)
    document.raise_problems()
    with reader.at("reactions" if reactions else "equations"):
        independent = with_independent_noises(equations, correlations, means)
        named, quiet, noises, jump_names = joined(reader, independent, jumps, means)
        named = with_delays(reader, with_reactions(named, reader.states, reactions, reaction_noise))
        quiet = with_delays(reader, with_reactions(quiet, reader.states, reactions, "none"))
    document.raise_problems()
    written = [node for row in independent.values() for node in row.terms.values()]
    dynamics, columns = anonymise(named, reader.states, names(*written))
    brownian = {state: row.noise() for state, row in equations.items()}
    model = Model(
        name=name,
        file=reader.file,
        dynamics=dynamics,
        without_noise=anonymise(quiet, reader.states, columns)[0],
        columns=columns,
        noises=[*noises, *(f"dB(reactions {k + 1})" for k in range(dynamics.reaction_noises))],
        requires=requires,
        thresholds=thresholds,
        theorems=theorems,
        definitions=reader.definitions,
        ambiguities=[*reader.ambiguities, *ambiguous_names(reader.file, brownian)],
        named=named,
        jumps=[*jump_names, *(map(str, reactions) if dynamics.reactions else ())],
        means=means,
        starts=starts,
        equations={state: equation for state, equation in equations.items() if equation.key},
        words=reader.statement_words,
        reactions=reactions,
        reaction_noise=reaction_noise,
        correlations=correlations,
        abiotic=abiotic,
    )
    for fault in faults(model, model.defaults):
        document.report(fault.key, fault.message)
    document.raise_problems()
    return model


def _read_abiotic(reader: Reader) -> list[str]:
    abiotic = list(map(normalise, reader.file.abiotic))
    for name in (name for name in abiotic if name not in reader.species):
        message = f'"{name}" is not under species.' + suggest(name, reader.species)
        reader.document.report(("abiotic",), message)
    if abiotic and set(abiotic) >= set(reader.species):
        reader.document.report(("abiotic",), "a model needs a species that is alive.")
    return abiotic


def _read_starts(reader: Reader) -> dict[str, Node]:
    """The initial values that are formulas, each after those that it uses."""
    formulas, keys = {}, {}
    allowed = {*reader.parameters, *reader.states}
    rule = "an initial value is made of parameters and other initial values"
    words = replace(reader.words, starts=reader.states)
    for section in ("species", "variables"):
        for name, value in getattr(reader.file, section).items():
            if isinstance(value, str):
                with reader.at(section, name):
                    formulas[name] = reader.resolve(reader.parsed(value, words), allowed, rule)
                    keys[name] = section, name
    for name in formulas.keys() - (ordered := in_order(formulas)).keys():
        reader.document.reject(keys[name], "this initial value is defined by way of itself.")
    return ordered


def _check_settings(reader: Reader) -> None:
    settable, document = reader.states + reader.parameters, reader.document
    groups: dict[Key, Mapping[str, float]] = {}
    for section in ("species", "variables", "parameters"):
        entries = getattr(reader.file, section).items()
        groups[section,] = {name: value for name, value in entries if not isinstance(value, str)}
    groups |= {("scenarios", name): values for name, values in reader.file.scenarios.items()}
    for key, values in groups.items():
        for name, value in values.items():
            if name not in settable:
                message = f'there is no parameter or state "{name}".' + suggest(name, settable)
                document.report((*key, name), message)
            elif uses_own_constant(mapping_at(document.data, key)[name], reader.words.own):
                document.report((*key, name), OWN_CONSTANT)
            elif name in reader.species and value < 0:
                document.report((*key, name), NEGATIVE_SPECIES)
    known = [*reader.everything, *map(normalise, mapping_at(document.data, ("theorems",)))]
    for name in reader.file.labels:
        if name not in known:
            document.report(("labels", name), f'"{name}" is never defined.' + suggest(name, known))


BUILTIN = Path(__file__).parents[1] / "builtin"


def builtin_names() -> list[str]:
    return sorted(path.stem for path in BUILTIN.glob("*.yaml"))


def load_model(name_or_path: str | os.PathLike[str] | Mapping[str, Any]) -> Model:
    """A built-in model by name, the model in a YAML file, or a dict with the keys of such a file.

    Raises InputError with all of the file's mistakes. Warns if a name or a number could be meant
    in two ways, or if the noise does not commute.
    """
    if isinstance(name_or_path, Mapping):
        model = build_model(document_of("model", name_or_path), "model")
    elif isinstance(name_or_path, str | os.PathLike):
        path = find_model(os.fspath(name_or_path), Path())
        model = _read_builtin(path) if path.parent == BUILTIN else read_model(path)
    else:
        raise InputError("model: expected a built-in name, a file's path, or a dict of its keys.")
    for message in model_warnings(model):
        warnings.warn(message, ResultWarning, stacklevel=2)
    return model


def model_warnings(model: Model) -> list[str]:
    found = list(dict.fromkeys(model.ambiguities))
    if not noise_commutes(model.dynamics):
        found.append(
            "the noise does not commute, so Milstein's scheme has strong order 1/2, not 1. "
            "Averages and probabilities still converge with order 1."
        )
    return [f"{model.name}: {text}" for text in found]


def find_model(reference: str, folder: Path) -> Path:
    if reference in builtin_names():
        return BUILTIN / f"{reference}.yaml"
    for spelling in (reference, reference.replace("\\", "/")):
        if os.path.isfile(path := folder / os.path.expanduser(spelling)):  # noqa: PTH111, PTH113
            return path
    raise InputError(
        f'"{reference}" is not a built-in model, and there is no file {folder / reference}.'
        + suggest(reference, builtin_names())
    )


@functools.cache
def _read_builtin(path: Path) -> Model:
    return read_model(path)


def read_model(path: Path) -> Model:
    return build_model(read_document(path), path.stem, path.parent)


def restore_model(
    name: str, data: Mapping[str, Any], reaction_noise: ReactionNoise = "exact"
) -> Model:
    """Rebuild the model that a store or a rule's settings hold."""
    return build_model(Document(name, data), name, stored=True, reaction_noise=reaction_noise)


def with_reaction_noise(model: Model, noise: ReactionNoise) -> Model:
    if not model.reactions or noise == model.reaction_noise:
        return model
    rebuilt = restore_model(model.name, model.file.model_dump(exclude_defaults=True), noise)
    return replace(rebuilt, ambiguities=model.ambiguities)
