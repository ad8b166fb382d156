"""The audit finds planted errors, and refutes no true theorem.

`ECOEPI_AUDITS=10 make test-long` repeats that on ten seeds, with the default number of points.
"""

import os

import numpy as np
import pytest
from helpers import compute, judged, model
from theorems.audit.auditing import PLANTED, audited, planted

import ecoepi
from ecoepi.study.points import to_digits
from ecoepi.theorems.audit import audit as audit_module
from ecoepi.theorems.audit.audit import point_table
from ecoepi.theorems.audit.counterexample import Rehearsal

SEEDS = int(os.environ.get("ECOEPI_AUDITS", "0"))


def verdict_with_another_seed(outcome):
    study = outcome.counterexample.study
    keys = {key: getattr(study, key) for key in ("paths", "t_end", "dt", "extinction_threshold")}
    keys |= {"set": study.values, "seed": study.seed + 1000, "step_check": 0}
    return judged(outcome.case.model, **keys).theorems["verdict"].item()


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*had to be subdivided")
@pytest.mark.parametrize("seed", range(1, max(SEEDS, 1) + 1))
@pytest.mark.parametrize("name", PLANTED)
def test_every_planted_error_is_found_and_no_true_theorem_is_refuted(name, seed):
    for theorem, outcome in audited(planted(name), seed, points=1000 if SEEDS else 125).items():
        counts, false = outcome.counts, theorem.startswith("false")
        assert outcome.verdict == ("refuted" if false else "not_refuted"), theorem
        assert not outcome.unrepeated, theorem
        if false:
            assert verdict_with_another_seed(outcome) == "refuted", theorem
        else:
            assert counts["supported"] >= 0.7 * counts["tried"], theorem


@pytest.mark.long
@pytest.mark.parametrize("name", PLANTED)
def test_no_planted_error_shows_at_the_defaults(name):
    verdicts = judged(planted(name), paths=16, t_end=200, step_check=0).theorems["verdict"]
    assert set(verdicts) <= {"supported", "not_applicable"}


@pytest.fixture(scope="module")
def no_ito_term():
    return audited(planted("logistic", "false_no_ito_term"), points=200)["false_no_ito_term"]


def test_each_points_verdict_is_the_exact_one(no_ito_term):
    table = point_table(no_ito_term)
    dies = table["r"] < table["s"] ** 2 / 2
    assert (table["verdict"] != np.where(dies, "supported", "refuted")).all()
    assert (table["verdict"] == "refuted").sum() > 0.9 * dies.sum() > 0


def test_a_counterexample_changes_only_what_it_must_and_has_two_digits(no_ito_term):
    values = no_ito_term.counterexample.study.values
    changes = no_ito_term.case.box.changes(values)
    assert changes.keys() <= {"r", "s"}
    assert all(to_digits(np.array(value), 2) == value for value in changes.values())
    assert values["r"] < 0.85 * values["s"] ** 2 / 2
    assert verdict_with_another_seed(no_ito_term) == "refuted"
    sentence = audit_module.claimed_and_found(no_ito_term)
    assert sentence.startswith("It claims persistent(x) if r > 0. With ")
    assert "x is extinct" in sentence


def test_the_parameters_that_separate_the_failures_are_named(no_ito_term):
    found = {separator.name: separator.higher for separator in no_ito_term.separators}
    assert found["s"] is True
    assert found.keys() <= {"r", "s"}


def test_fewer_points_are_the_first_of_more(no_ito_term):
    fewer = audited(planted("logistic", "false_no_ito_term"), points=150)["false_no_ito_term"]
    assert point_table(fewer).equals(point_table(no_ito_term)[:150])


def test_climbing_finds_a_failure_that_fills_a_millionth_of_the_box():
    """The rate is 1 - w, and w passes 1 only where six parameters are all near their tops."""
    names = list("abcdef")
    built = model(
        species={"x": 1},
        parameters=dict.fromkeys(names, 1),
        equations={"dx": f"x*(1 - ({'*'.join(names)})^(1/6)/7.9 - x)*dt + 0.01*x*dB"},
        theorems={"t": {"then": ["persistent(x)"]}},
    )
    table = point_table(outcome := audited(built, points=600)["t"])
    assert outcome.verdict == "refuted"
    assert "climb" in set(table["chosen_as"][table["verdict"] == "refuted"])


def test_a_failure_that_no_study_repeats_is_no_refutation():
    def with_failed_rehearsals(requests):
        found = compute(requests)
        for request, records in zip(requests, found, strict=True):
            if isinstance(request.run, Rehearsal):
                records["claim"] = -1
        return found

    built = planted("logistic", "false_constant_in_the_condition")
    (outcome,) = audited(built, records=with_failed_rehearsals, points=40).values()
    assert (outcome.verdict, outcome.counts["refuted"]) == ("not_refuted", 0)
    assert "seemed to fail" in audit_module.warnings_of(outcome)[0]


def test_not_refuted_is_not_called_a_proof_and_counts_what_was_decided():
    outcome = audited(planted("logistic", "extinction"), points=30)["extinction"]
    assert audit_module.summary(outcome) == (
        "is not refuted. It held at all 30 points that were decided, of 30 tried. That is "
        "evidence, and not a proof."
    )
    outcome.tried.records["verdict"] = 0
    assert "says nothing" in audit_module.summary(outcome)


def test_a_share_above_1_in_a_counterexample_gets_a_warning():
    built = model(
        species={"x": 1},
        parameters={"p": 0.3},
        equations={"dx": "x*((1 - p) - x)*dt + 0.01*x*dB"},
        theorems={"t": {"then": ["persistent(x)"]}},
    )
    assert (
        "add p <= 1 to the model's requires"
        in audit_module.warnings_of(audited(built, points=40)["t"])[0]
    )


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "false", "perhaps"),
    [
        ("holling3", {"theorem_2"}, set()),
        ("ratio_dependent", {"theorem_4_2"}, {"theorem_3_2", "theorem_3_3"}),
        ("fear_cooperation", set(), set()),
        ("leslie_gower", set(), set()),
    ],
)
def test_the_built_in_theorems_that_are_false_are_refuted_and_no_others(name, false, perhaps):
    """Two fail so rarely that a small audit may miss them."""
    outcomes = audited(ecoepi.load_model(name), points=1000 if SEEDS else 40)
    refuted = {theorem for theorem, outcome in outcomes.items() if outcome.verdict == "refuted"}
    assert false <= refuted <= false | perhaps
    assert all(verdict_with_another_seed(outcomes[theorem]) == "refuted" for theorem in refuted)
