"""Fill in an imported model file, and compare its equations with those of another model."""

import re
import zlib
from pathlib import Path

import numpy as np
from helpers import model
from ruamel.yaml import YAML

from ecoepi.expressions.tree import evaluate, names
from ecoepi.latex import model_text as importer
from ecoepi.model.processes import nodes_in


def model_text(latex, name="paper.tex", system=None):
    return importer.imported(latex, Path(name), system).text


def plain(name):
    return re.sub(r"_(?=\d)", "", name)


def value_of(name, size=None):
    return np.random.default_rng(zlib.crc32(plain(name).encode())).uniform(0.3, 1.3, size)


def filled(sections, fill):
    return {
        key: filled(section, fill)
        if isinstance(section, dict)
        else section
        if section is not None
        else fill.get(key, 1)
        for key, section in sections.items()
    }


def imported(latex, **fill):
    """The model, with 1 for each value that `fill` does not give, and the comments in its file."""
    text = model_text(latex, "paper.tex")
    comments = " ".join(re.findall(r"# +(.*)", text))
    return model(**filled(YAML(typ="safe").load(text), fill)), comments


def coefficients(built):
    """At some random values, which depend on the names alone. Noises count in order of use."""
    found = []
    for case in built.named.cases:
        used = [name for name in names(*nodes_in(case)) if name not in built.means.wanted]
        known = built.with_thresholds(
            {name: value_of(name, 5) for name in (*used, *built.parameters)}
        )
        found += [evaluate(node, known) * np.ones(5) for node in case.coefficients]
    return np.array(found)


def assert_same_equations(found, expected):
    assert list(found.species) == list(expected.species)
    assert found.states == expected.states
    assert {*map(plain, found.parameters)} == {*map(plain, expected.parameters)}
    np.testing.assert_allclose(coefficients(found), coefficients(expected), rtol=1e-9, atol=1e-12)
