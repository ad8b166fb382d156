"""Audit a model in this process."""

from pathlib import Path

from helpers import compute, model
from ruamel.yaml import YAML

from ecoepi.study.study_file import study_from_keys
from ecoepi.theorems.audit.audit import audit
from ecoepi.theorems.audit.box import Box
from ecoepi.theorems.audit.search import Case

PLANTED = YAML(typ="safe").load(Path(__file__).with_name("planted.yaml"))


def planted(name, *theorems):
    """With all its theorems, or with some."""
    stated = PLANTED[name]["theorems"]
    return model(**PLANTED[name] | {"theorems": {k: stated[k] for k in theorems or stated}})


def audited(built, seed=1, records=compute, **keys):
    study = study_from_keys(built, {"audit": keys or True, "seed": seed})
    return {outcome.case.name: outcome for outcome in audit(study, records)}


def case_of(built, **keys):
    study = study_from_keys(built, {"audit": keys or True})
    return Case(study, Box.of(study), next(iter(built.theorems)))
