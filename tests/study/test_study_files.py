import json

import jsonschema
import pytest
from helpers import LOGISTIC, ROOT, write_yaml
from ruamel.yaml import YAML

from ecoepi import InputError
from ecoepi.cli.init import schema_text
from ecoepi.study.study_file import load_project

CLEAN = """\
seed: 1
studies:
  map:
    model: fear_cooperation
    set: {b: 0}
    sweep:
      m: {from: 0.1, to: 0.5, num: 5}
    paths: 1e2
    t_end: 10
"""


def load(tmp_path, text):
    (tmp_path / "s.yaml").write_text(text)
    return load_project(tmp_path / "s.yaml")


def complaint(tmp_path, text):
    with pytest.raises(InputError) as error:
        load(tmp_path, text)
    return str(error.value).replace(f"{tmp_path}/", "")


@pytest.mark.parametrize(
    "axis",
    [
        "{from: 0.1, to: 0.5, num: 5}",
        "{from: 0.1, to: 0.5, step: 0.1}",
        "[0.1, 0.2, 0.1+0.2, 2/5, 5e-1]",
    ],
)
def test_a_list_a_step_and_a_count_give_the_same_points(tmp_path, axis):
    study = load(tmp_path, CLEAN.replace("{from: 0.1, to: 0.5, num: 5}", axis)).studies["map"]
    assert study.axes[0].values == [0.1, 0.2, 0.3, 0.4, 0.5]
    assert (study.paths, study.burn_in) == (100, 2)


@pytest.mark.parametrize("axis", ["from: -1, to: 1, step: 1/3", "from: -pi, to: pi, num: 7"])
def test_a_range_that_passes_0_has_exactly_0(tmp_path, axis):
    study = load(tmp_path, CLEAN.replace("from: 0.1, to: 0.5, num: 5", axis)).studies["map"]
    assert study.axes[0].values[3] == 0


@pytest.mark.parametrize("count", ["1.000", "'1.000'", "25.000"])
def test_a_count_whose_point_may_group_its_digits_is_refused(tmp_path, count):
    assert "digits in groups" in complaint(tmp_path, CLEAN.replace("1e2", count))


def test_defaults_fill_in_and_their_set_is_merged(tmp_path):
    study = load(tmp_path, CLEAN + "defaults: {paths: 7, dt: 0.3, set: {b: 1, S: 3}}").studies[
        "map"
    ]
    assert (study.paths, study.values["b"], study.values["S"]) == (100, 0, 3)
    assert study.dt == pytest.approx(10 / 34)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            " m:",
            " sigam1:",
            "s.yaml:7: studies.map.sweep.sigam1: fear_cooperation has no "
            'parameter or state "sigam1". Did you mean "sigma1"?',
        ),
        ("to: 0.5", "to: 0.01", "s.yaml:7: studies.map.sweep.m: the range runs backwards"),
        (
            "t_end: 10",
            "t_end: 10\n    burn_in: 20",
            "s.yaml:10: studies.map.burn_in: 20 is not before t_end",
        ),
        ("t_end: 10", "t_end: 10,5", "decimal comma"),
        ("t_end: 10", "t_end: 10\nresults: ./--snakefile=x", "take this name for an option"),
        ("{from: 0.1, to: 0.5, num: 5}", "[0,1, 0,2]", '"0,1" looks like a decimal comma'),
        ("{from: 0.1, to: 0.5, num: 5}", "[0.1, 0.1]", "0.1 is given twice"),
        ("paths:", "path:", 'unknown key. Did you mean "paths"?'),
        ("1e2", "2.5", "expected a whole number"),
        ("fear_cooperation", "fear_coperation", 'Did you mean "fear_cooperation"?'),
        ("{b: 0}", "{K1: -1}", 'requires "K1 >= 0", which fails at m = 0.1'),
        ("{b: 0}", "{S: -1}", "a species cannot start below 0"),
        ("m: {", "path: {sets: [m], ", '"path" is the name of a result'),
        ("num: 5", "step: 1e-12", "10,000,000 points"),
        ("1e2", "1e9", "less than or equal to 1000000"),
        ("t_end: 10", "t_end: 1e30", "more than 1e+10 steps"),
        ("  map:", "  ../outside:", "a study's name becomes a folder"),
        ("  map:", "  /outside:", "a study's name becomes a folder"),
        ("  map:", "  ..:", "a study's name becomes a folder"),
        ("  map:", "  .cache:", "a study's name becomes a folder"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, message):
    assert message in complaint(tmp_path, CLEAN.replace(old, new))


def test_mistakes_in_a_study_and_in_its_model_come_together(tmp_path):
    write_yaml(tmp_path / "m.yaml", LOGISTIC | {"equations": {"dx": "r x*dt"}})
    text = (
        CLEAN.replace("to: 0.5", "to: 0").replace("seed", "sead") + "  own: {model: m.yaml, dt: -1}"
    )
    places = [line.split(": ")[0] for line in complaint(tmp_path, text).splitlines()]
    assert places == ["m.yaml:8", "s.yaml:1", "s.yaml:7", "s.yaml:10"]


SHIPPED = [
    path for folder in ("config", "examples", "ecoepi") for path in (ROOT / folder).rglob("*.yaml")
]


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.name)
def test_shipped_files_load_and_fit_the_editors_schema(path):
    data = YAML(typ="safe").load(path)
    kind = "study" if "studies" in data else "model"
    schema = json.loads(schema_text(kind))
    jsonschema.validate(data, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(data | {"colour": "red"}, schema)
    if kind == "study":
        assert load_project(path).studies


def test_a_study_may_hold_its_model_and_a_mistake_there_names_its_line(tmp_path):
    text = """studies:
      s:
        model:
          species: {x: 1}
          parameters: {r: 2}
          equations:
            dx: x*(r - x)*dt
        set: {r: 3}
    """
    (path := tmp_path / "study.yaml").write_text(text)
    assert load_project(path).studies["s"].values == {"x": 1, "r": 3}
    path.write_text(text.replace("r - x", "q - x"))
    with pytest.raises(InputError, match=r'study.yaml:7: equations.dx: .*"q"'):
        load_project(path)
