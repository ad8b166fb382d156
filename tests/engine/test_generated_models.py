"""`make test-long` judges many more models. ECOEPI_MODELS=first:last chooses their seeds."""

import os

import pytest
from judge.verdicts import Judge

QUICK = range(8)
MANY = range(*map(int, os.environ.get("ECOEPI_MODELS", "8:68").split(":")))


@pytest.mark.parametrize(
    "seed", [*QUICK, *(pytest.param(seed, marks=pytest.mark.long) for seed in MANY)]
)
def test_a_generated_model_has_the_paths_of_the_references(seed, record_property):
    verdict = Judge(seed).all_cases()
    record_property("judged", verdict.judged)
    record_property("unjudged", verdict.unjudged)
    assert not verdict.faults
    assert verdict.judged >= 5
