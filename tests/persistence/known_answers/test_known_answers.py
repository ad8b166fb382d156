from collections import Counter

import pytest
from helpers import judged, model, summary_of
from persistence.known_answers.scoring import (
    CASES,
    OPEN,
    RIGHT,
    WRONG,
    answers,
    cases_in,
    sections_of,
)
from scipy import stats

QUICK = """closed_population human_demography yearly_season strict_bounds_of_zero heteroclinic_cycle
    neutral_cycles priority_effect heavy_tailed_mean small_units one_epidemic"""
HARD = cases_in("hard_cases")
BEYOND_THE_METHOD = ["trait_chases_a_moving_optimum"]  # its forcing has no limit


def each_of(cases, quick):
    """The cases as parameters of a test. All but the `quick` ones are left to `make test-long`."""
    return [pytest.param(k, marks=[] if k in quick.split() else pytest.mark.long) for k in cases]


def having(outcome, found):
    return [answer.text for answer in found if answer.outcome == outcome]


@pytest.mark.parametrize("name", each_of(CASES, QUICK))
def test_no_answer_is_wrong_and_most_are_decided(name):
    found = answers(CASES[name])
    assert not having(WRONG, found)
    if name not in BEYOND_THE_METHOD:
        assert len(having(OPEN, found)) <= (0 if name in HARD else len(found) / 4)


def assert_none_is_wrong_and_most_are_right(found):
    assert not having(WRONG, found)
    assert len(having(RIGHT, found)) > len(having(OPEN, found))


@pytest.mark.long
@pytest.mark.parametrize("part", range(6))
def test_no_answer_is_wrong_if_the_run_is_ten_times_too_short(part):
    found = []
    for case in list(CASES.values())[part::6]:
        study = case.get("study", {})
        short = {key: value / 10 for key, value in study.items() if key == "burn_in"}
        short["t_end"] = study.get("t_end", 1000) / 10
        found += answers(case, with_estimates=False, seed=11, **short)
    assert_none_is_wrong_and_most_are_right(found)


def test_a_path_that_stays_by_luck_does_not_make_a_species_bistable():
    """On this seed, one of eight paths does not fall, though it is far too rare to hold on."""
    case = CASES["two_sinks_rescued_by_dispersal"]
    assert_none_is_wrong_and_most_are_right(
        answers(case, with_estimates=False, seed=103, t_end=200)
    )


@pytest.mark.long
def test_a_path_that_stays_for_a_while_and_then_sinks_does_not_make_a_species_bistable():
    """The predators last until the infection has spread among them, which here is slow."""
    keys = {"set": {"sigma11": 0.65, "beta": 0.14}, "t_end": 1200, "dt": 0.04, "seed": 1}
    fates = summary_of("holling3", scenario="coexistence", paths=16, **keys)["fate"]
    assert set(fates.sel(species=["Y_S", "Y_I"]).values) <= {"extinct", "undecided"}
    assert fates.sel(species="X") == "persistent"


@pytest.mark.long
def test_on_another_seed_nothing_is_wrong_and_the_intervals_cover_the_boundaries():
    cases = [case for case in CASES.values() if "boundary" in case]
    found = [answer for case in cases for answer in answers(case, seed=21)]
    assert not having(WRONG, found)
    kinds = Counter(answer.kind for answer in found)
    assert kinds["covered"] > len(cases) / 2
    assert stats.binom.sf(kinds["missed"] - 1, kinds["covered"] + kinds["missed"], 0.05) > 1e-3


PROCESSES = cases_in("process_cases")
QUICK_PROCESSES = "logistic_with_demographic_noise levy_jumps two_regimes pulse_vaccination"


@pytest.mark.parametrize("name", each_of(PROCESSES, QUICK_PROCESSES))
def test_with_zero_jumps_regimes_or_delays_every_answer_is_right(name):
    found = answers(PROCESSES[name])
    assert not having(WRONG, found) + having(OPEN, found)


@pytest.mark.long
@pytest.mark.parametrize("part", range(2))
def test_and_none_is_wrong_on_another_seed_if_the_run_is_ten_times_too_short(part):
    found = []
    for case in list(PROCESSES.values())[part::2]:
        short = {"t_end": case.get("study", {}).get("t_end", 1000) / 10, "paths": 16, "dt": 0.01}
        found += answers(case, with_estimates=False, seed=11, **short)
    assert_none_is_wrong_and_most_are_right(found)


CLAIMS = cases_in("claim_cases")
QUICK_CLAIMS = "share_of_the_infected stratonovich"


@pytest.mark.parametrize("name", each_of(CLAIMS, QUICK_CLAIMS))
def test_claims_as_papers_state_them_get_the_right_verdict(name):
    found = answers(CLAIMS[name])
    assert not having(WRONG, found) + having(OPEN, found)


@pytest.mark.long
@pytest.mark.parametrize("s", [1.05, 1.15, 1.25])
def test_a_mean_that_does_not_exist_is_not_bounded_however_skewed_the_law_is(s):
    found = answers(CLAIMS["mean_that_does_not_exist"], set={"s": s}, settle=1, seed=3)
    assert not having(WRONG, found)


@pytest.mark.long
def test_the_same_bounds_are_supported_where_those_means_exist():
    sections = sections_of(CLAIMS["mean_that_does_not_exist"])
    verdicts = judged(model(**sections), set={"s": 0.3, "sigma": 0.1}, settle=1, seed=3).theorems
    assert list(verdicts["verdict"]) == ["supported"] * 2


COMMUNITIES = cases_in("community_cases")


@pytest.mark.parametrize("name", each_of(COMMUNITIES, "vectors_that_breed growing_hosts"))
def test_with_vectors_several_stable_states_or_endless_growth_every_answer_is_right(name):
    found = answers(COMMUNITIES[name])
    assert having(RIGHT, found) and not having(WRONG, found) + having(OPEN, found)


REACTIONS_AND_LAWS = cases_in("reaction_cases") | cases_in("law_cases")
QUICK_LAWS = "an_epidemic_among_immigrants noise_in_the_transmission"


@pytest.mark.parametrize("name", each_of(REACTIONS_AND_LAWS, QUICK_LAWS))
def test_with_reactions_cohorts_laws_or_bounds_on_paths_every_answer_is_right(name):
    found = answers(REACTIONS_AND_LAWS[name])
    assert not having(WRONG, found) + having(OPEN, found)
