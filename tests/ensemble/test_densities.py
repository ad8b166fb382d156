import numpy as np
import pytest
from helpers import REFERENCE, Z, logistic, model, point
from scipy import special, stats

import ecoepi
from ecoepi.deterministic.equilibria import quasi_equilibria
from ecoepi.ensemble.analyses import gaussian_report
from ecoepi.ensemble.distribution import Distribution
from ecoepi.study.study_file import study_from_keys

STABLE, UNSTABLE = REFERENCE["density"]
FEAR = ecoepi.load_model("fear_cooperation")


def distribution(built, **keys):
    study = study_from_keys(built, {"analyses": ["density"]} | keys)
    row = study.grid[np.arange(1)]
    record = Distribution.of(study).compute(row, range(1))[0, 0]
    return record, gaussian_report(study, row[0], record)


def test_the_logistic_equation_settles_on_its_gamma_law():
    record, _ = distribution(logistic(), set={"sigma": 0.5}, paths=512, t_end=1000, dt=0.005)
    shape, scale = 2 * 0.5 / 0.25 - 1, 0.25 / (2 * 0.5)
    expected = stats.gamma.cdf(np.exp(record["log_edges"][:, 0]), shape, scale=scale)
    independent_samples = 512 * 800 / 10  # the correlation time is under 5
    assert (
        np.abs(record["bin_share"].cumsum()[:-1] - expected).max() < 2.3 / independent_samples**0.5
    )
    for name, exact in (
        ("log_mean", special.digamma(shape) + np.log(scale)),
        ("log_covariance", special.polygamma(1, shape)),
    ):
        assert abs(record[name].item() - exact) < Z * record[name + "_se"].item() + 0.01 * abs(
            exact
        )


def test_the_gaussian_and_the_simulated_covariance_have_their_reference_values():
    record, report = distribution(FEAR, paths=128, t_end=2000, dt=0.002)
    (gaussian,) = report["quasi_equilibria"]
    assert gaussian["state"] == pytest.approx(STABLE["quasi_equilibrium"], abs=6e-6)
    assert np.array(gaussian["log_covariance"]) == pytest.approx(
        np.array(STABLE["log_covariance"]), abs=6e-6
    )
    error = np.abs(record["log_covariance"] - STABLE["simulated"])
    assert (error < Z * record["log_covariance_se"] + 0.01 * np.abs(STABLE["simulated"])).all()
    assert 0 < max(gaussian["kolmogorov_distance"]) < 0.05


def test_an_unstable_quasi_equilibrium_gets_no_gaussian():
    _, report = distribution(FEAR, set=UNSTABLE["set"], paths=4, t_end=10)
    (found,) = report["quasi_equilibria"]
    assert found["state"] == pytest.approx(UNSTABLE["quasi_equilibrium"], rel=3e-5)
    assert found["eigenvalues"][0] == pytest.approx([0.0135, 1.60], rel=5e-3)
    assert "log_covariance" not in found
    assert "unstable" in report["note"]


def test_an_absent_quasi_equilibrium_is_said_to_be():
    _, report = distribution(FEAR, scenario="disease_free", paths=4, t_end=10)
    assert report["quasi_equilibria"] == []
    assert "no quasi-equilibrium" in report["note"]


def test_several_quasi_equilibria_are_each_reported():
    built = logistic(equations={"dx": "-x*(x - 1)*(x - 2)*(x - 4)*dt + 0.01*x*dB"})
    found = quasi_equilibria(built.dynamics, point(built)[0])
    assert [e.state.item() for e in found] == pytest.approx([1, 2, 4], abs=1e-3)
    assert [e.log_covariance is not None for e in found] == [True, False, True]


def immigration_and_death(unit):
    return model(
        species={"n": 12 * unit},
        jumps={
            "dA": {"rate": 12, "compensated": False},
            "dD": {"rate": f"n/{unit}", "compensated": False},
        },
        equations={"dn": f"{unit}*dA - {unit}*dD"},
    )


@pytest.mark.parametrize("unit", [1, 0.001])
def test_a_count_gets_the_probability_of_each_value(unit):
    record, report = distribution(immigration_and_death(unit), paths=1024, t_end=500)
    assert record["lattice_step"][0] == unit
    assert record["zero_share"][0] > 0
    assert not report["unsettled"]
    assert np.exp(record["log_edges"][:, 0]) / unit == pytest.approx(np.arange(121) + 0.5)
    exact, samples = stats.poisson.pmf(np.arange(122), 12), 1024 * 400 / 2
    assert (np.abs(record["bin_share"][:, 0] - exact) < Z * np.sqrt((exact + 1e-5) / samples)).all()


@pytest.mark.parametrize("noise", ["1e-3*N*dB", "4e-3*N*dB", "100*dB"])
def test_a_law_that_is_still_changing_is_withheld_until_the_run_is_long_enough(noise):
    built = model(species={"N": 7e5}, equations={"dN": f"(132 - 4e-5*N)*dt + {noise}"})
    _, report = distribution(built, paths=128)
    assert report["unsettled"] == ["N"]
    assert report["quasi_equilibria"][-1]["kolmogorov_distance"] == [None]
    record, report = distribution(built, paths=128, t_end=report["t_end_needed"], dt=50)
    assert not report["unsettled"]
    assert np.exp(record["log_mean"][0]) == pytest.approx(
        report["quasi_equilibria"][-1]["state"][0], rel=0.1
    )
