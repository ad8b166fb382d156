"""Changes to a model that must change no decided fate."""

import re

import numpy as np
import pytest
from helpers import model, summary_of
from persistence.known_answers.scoring import CASES, quietly, sections_of

QUICK = ["closed_population"]
SLOW = """food_chain chemostat_break_even superinfection hosts_and_vectors ratio_dependent_collapse
    beating_seasons heteroclinic_cycle alternative_pairs human_demography small_units"""
NAMES = [*QUICK, *(pytest.param(name, marks=pytest.mark.long) for name in SLOW.split())]


def rewritten(sections, replacements):
    """The model's sections, with each word of the equations and the definitions replaced."""

    def rewrite(text):
        return re.sub(r"\b[A-Za-z]\w*", lambda word: replacements(word[0]), str(text))

    parts = [part for part in ("equations", "definitions") if part in sections]
    return sections | {p: {key: rewrite(text) for key, text in sections[p].items()} for p in parts}


def in_other_units(sections, keys):
    units = dict(zip(sections["species"], [1e-7, 1e9, 1e3, 1e-2] * 2, strict=False))
    changed = rewritten(sections, lambda w: f"({w}/{units[w]})" if w in units else w)
    equations = {
        key: f"{units.get(key[1:], 1)}*({text})" for key, text in changed["equations"].items()
    }
    species = {name: float(start) * units[name] for name, start in sections["species"].items()}
    return changed | {"equations": equations, "species": species}, keys


def in_other_units_of_time(sections, keys):
    def slower(word):
        return f"({word}/400)" if word in ("t", "dt") else re.sub(r"^(dB\w*)", r"(\1/20)", word)

    times = {"t_end": 1000, "dt": 0.01} | keys
    times = {key: 400 * times[key] for key in ("t_end", "dt", "burn_in") if key in times}
    return rewritten(sections, slower), keys | times


def from_another_start(sections, keys):
    """The starts change places, which keeps their sum."""
    starts = np.roll(np.array(list(sections["species"].values()), float), 1).tolist()
    return sections | {"species": dict(zip(sections["species"], starts, strict=True))}, keys


def renamed_and_reordered(sections, keys):
    names = {name: f"{name}_new" for name in sections["species"]}
    changed = rewritten(sections, lambda word: names.get(word, word))
    equations = reversed(changed["equations"].items())
    changed["equations"] = {"d" + names.get(key[1:], key[1:]): text for key, text in equations}
    changed["species"] = {names[name]: x for name, x in reversed(sections["species"].items())}
    return changed, keys


def with_a_spectator(sections, keys):
    spectator = {"dspectator": "spectator*(1 - spectator)*dt + 0.3*spectator*dB9"}
    more = {"species": sections["species"] | {"spectator": 0.5}}
    return sections | more | {"equations": sections["equations"] | spectator}, keys


def on_another_seed(sections, keys):
    return sections, keys | {"seed": 77}


def fates(sections, keys, species):
    with quietly():
        fate = summary_of(model(**sections), **keys)["fate"]
    names = [name.removesuffix("_new") for name in fate["species"].values]
    return fate.assign_coords(species=names).sel(species=species).values


@pytest.mark.parametrize(
    "change",
    [
        in_other_units,
        in_other_units_of_time,
        from_another_start,
        renamed_and_reordered,
        with_a_spectator,
        on_another_seed,
    ],
)
@pytest.mark.parametrize("name", NAMES)
def test_no_decided_fate_changes(name, change):
    sections = sections_of(CASES[name])
    sections = {key: value for key, value in sections.items() if key != "theorems"}
    keys, species = CASES[name]["study"] | {"paths": 16, "step_check": 0}, list(sections["species"])
    before, after = fates(sections, keys, species), fates(*change(sections, keys), species)
    decided = (before != "undecided") & (after != "undecided")
    assert list(after[decided]) == list(before[decided])
    assert decided.sum() >= 0.7 * (before != "undecided").sum() > 0
