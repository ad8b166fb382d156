import numpy as np
import pytest
from helpers import REFERENCE, Z, logistic, model, point
from scipy import special, stats

import ecoepi
from ecoepi.analysis.density import gaussian_report
from ecoepi.analysis.equilibria import equilibria, quasi_equilibria
from ecoepi.analysis.noise_free import solve_noise_free
from ecoepi.runs.distribution import Distribution
from ecoepi.study.study_file import study_from_keys

STABLE, UNSTABLE = REFERENCE["density"]
FEAR = ecoepi.load_model("fear_cooperation")


def distribution(built, **keys):
    study = study_from_keys(built, {"analyses": ["density"]} | keys)
    row = study.grid[np.arange(1)]
    record = Distribution.of(study).compute(row, range(1))[0, 0]
    return record, gaussian_report(built.dynamics, row[0], record)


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


def test_fear_cooperation_has_its_closed_form_equilibria():
    *boundary, inside = equilibria(FEAR.dynamics, point(FEAR)[0])
    expected = [[0, 0, 0], [0.6 / 0.1, 0, 0], [0.1 / 0.5, (0.5 * 0.6 - 0.1 * 0.1) / 0.5**2, 0]]
    assert np.array([e.state for e in boundary]) == pytest.approx(np.array(expected), rel=1e-10)
    assert boundary[0].eigenvalues == pytest.approx([0.6, -0.1, -0.1])
    assert boundary[1].eigenvalues == pytest.approx([2.9, -0.1, -0.6])
    assert [e.stability for e in (*boundary, inside)] == ["unstable"] * 3 + ["stable"]
    settled = solve_noise_free(FEAR.dynamics, point(FEAR)[0], np.array([0, 2000.0]))[-1]
    assert inside.state == pytest.approx(settled, rel=1e-6)


def test_an_equilibrium_where_a_ratio_has_no_derivative_is_singular():
    built = ecoepi.load_model("ratio_dependent")
    origin = equilibria(built.dynamics, point(built)[0])[0]
    assert (list(origin.state), origin.stability) == ([0, 0, 0], "singular")


def test_a_fed_species_is_never_absent_at_an_equilibrium():
    sir = model(
        species={"S": 1, "I": 0.1}, equations={"dS": "(1 - 2*S*I - S)*dt", "dI": "(2*S*I - I)*dt"}
    )
    found = equilibria(sir.dynamics, point(sir)[0])
    assert np.array([e.state for e in found]) == pytest.approx(np.array([[1, 0], [0.5, 0.5]]))


def test_the_noise_free_solution_is_exact_for_the_logistic_equation_and_keeps_zero():
    built, t = logistic(), np.linspace(0, 20, 30)
    found = solve_noise_free(built.dynamics, point(built, x=0.1)[0], t)[:, 0]
    assert found == pytest.approx(1 / (1 + 9 * np.exp(-t / 2)), rel=1e-7)
    assert not solve_noise_free(built.dynamics, point(built, x=0)[0], 100 * t).any()


def test_the_noise_free_solution_ends_where_it_blows_up():
    built = logistic(equations={"dx": "x^2*dt"})
    found = solve_noise_free(built.dynamics, point(built)[0], np.array([0, 0.5, 2]))[:, 0]
    assert found == pytest.approx([1, 2, np.nan], nan_ok=True)
