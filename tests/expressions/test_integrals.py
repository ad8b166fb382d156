import math

import mpmath
import numpy as np
import pytest
from helpers import logistic
from scipy import special, stats

import ecoepi

DEFINITIONS = {
    "k": "2*r/sigma^2 - 1",
    "q": "2*a/sigma^2",
    "density(u)": "q^k*u^(k - 1)*e^(-q*u)/Gamma(k)",
    "season(t)": "1 + a*cos(2*pi*t)",
    "uptake": "x/(1 + x)",
}


def value_of(text, earlier=None, **values):
    built = logistic(definitions=DEFINITIONS, thresholds=(earlier or {}) | {"T": text})
    return built.with_thresholds(built.defaults | values)["T"]


EXACT = {
    "integral(u^2, u, 0, 3)": 9,
    "integral(u^2, u, 3, -3)": -18,
    "integral(u, u, 2, 2)": 0,
    "integral(0*u, u, 0, inf)": 0,
    "integral(a, u, 1, 3)": 1,
    # Infinite ranges
    "integral(exp(-u^2), u, -inf, inf)": math.sqrt(math.pi),
    "integral(exp(u), u, -inf, 1)": math.e,
    "integral(1/(1 + u^2), u, inf, -inf)": -math.pi,
    "integral(u^-1.01, u, 1, inf)": 100,
    "integral(exp(-u)*cos(5*u), u, 0, inf)": 1 / 26,
    "integral(exp(-u/1e12), u, 0, inf)": 1e12,
    "integral(exp(-u*1e12), u, 0, inf)": 1e-12,
    "integral(1 - tanh(u), u, 0, inf)": math.log(2),
    "integral(1 - erf(u), u, 0, inf)": 1 / math.sqrt(math.pi),
    "integral(exp(-exp(u) + u), u, -inf, inf)": 1,
    # Singular ends
    "integral(u^-0.999, u, 0, 1)": 1000,
    "integral(log(u), u, 0, 1)": -1,
    "integral(1/u, u, 1, 1e-60)": -60 * math.log(10),
    "integral(log(1 - u), u, 0, 1)": -1,
    "integral((u*(1 - u))^-0.9, u, 0, 1)": special.beta(0.1, 0.1),
    "integral(1/sqrt(4 - u^2), u, -2, 2)": math.pi,
    "integral((u - 30)^-0.75*exp(30 - u), u, 30, inf)": math.gamma(0.25),
    "integral(u/(exp(u) - 1), u, 0, inf)": math.pi**2 / 6,
    "integral((u - log(1 + u))/u^2.5, u, 0, inf)": 2 * math.pi / 3,
    "integral(sin(u)/u, u, -1, 1)": 2 * special.sici(1)[0],
    "integral(1/sqrt(abs(u - 0.3)), u, 0, 1)": 2 * (0.3**0.5 + 0.7**0.5),
    # Narrow peaks
    "integral(exp(-((u - 1000)/0.001)^2), u, -inf, inf)": 0.001 * math.sqrt(math.pi),
    "integral(exp(-u^2), u, -1e6, 3e6)": math.sqrt(math.pi),
    "integral(1 + 1e6*exp(-((u - 0.37)*1e6)^2), u, 0, 1)": 1 + math.sqrt(math.pi),
    "integral(exp(-1e8*(u - 3)^2) + 2*exp(-1e8*(u - 3.1)^2), u, 0, inf)": 3e-4 * math.sqrt(math.pi),
    "integral(exp(-1e12*((u - 1)*(u - 1.1))^2), u, 0, 9)": 2e-5 * math.sqrt(math.pi),
    "integral(1e-6/((u - 7)^2 + 1e-12), u, -inf, inf)": math.pi,
    "integral(exp(-1e4*sin(pi*u)^2), u, 0, 10)": 10 * special.i0e(5000),
    # Kinks and jumps
    "integral(abs(u - 0.3), u, 0, 1)": 0.29,
    "integral(step(u - 5)*step(5.001 - u), u, 0, inf)": 0.001,
    "integral(max(0, 1e-3 - abs(u - 0.4)), u, 0, 1)": 1e-6,
    "integral(min(u, 1/u^2), u, 0, inf)": 1.5,
    "integral(floor(u), u, 0, 10.5)": 50,
    "integral(step(0.01 - mod(u, 1)), u, 0.5, 20.5)": 0.2,
    "integral(sin(u), u, 0, 200*pi)": 0,
    # Definitions, and names that the model has too
    "integral(season(u)^2, u, 0, 1)": 1.125,
    "integral(season(t), t, 0, 0.25)": 0.25 + 0.25 / math.pi,
    "integral(uptake, x, 0, 1)": 1 - math.log(2),
    "integral(q*a, a, 0, 2)": 2 / 0.09,
    # Within each other
    "integral(exp(-integral(2*v, v, 0, u)), u, 0, inf)": math.sqrt(math.pi) / 2,
    "integral(integral(u*u, u, 0, u), u, 0, 1)": 1 / 12,
    "root(integral(exp(-(u + 1)*v), v, 0, inf) - 0.25, u, 0, 10)": 3,
    "integral(root(v^2 - u, v, 0, 2), u, 1, 2)": (8**0.5 - 1) * 2 / 3,
    "root(u^2 - 2, u, 0, inf)": math.sqrt(2),
    "root(u^3 + 1e27, u, -inf, inf)": -1e9,
    "root(u - 1e-15, u, 0, 1)": 1e-15,
    "root((u - 0.3)^3, u, 0, 1)": 0.3,
    "root(((u - 0.51)^2 + 1e-8)*(u - 0.9), u, 0, 1)": 0.9,
    "root(log(u) + 2, u, 1, 0)": math.exp(-2),
    "root(u - 0.3, u, 0, 0.1*3)": 0.3,
    "root(1 - u - exp(-2*u), u, 0, 1)": 1 + special.lambertw(-2 * math.exp(-2)).real / 2,
    "root(1 - u - exp(-0.5*u), u, 0, 1)": 0,
    "root((u - 1)/(u - 2), u, 0, 3)": 1,
    "Gamma(1000*a + 1)/Gamma(1000*a)": 500,
}


@pytest.mark.parametrize("text", EXACT)
def test_integrals_and_roots_have_their_exact_values(text):
    assert value_of(text) == pytest.approx(EXACT[text], rel=1e-6, abs=0)


@pytest.mark.parametrize(
    "text",
    [
        "integral(1/u, u, 0, 1)",
        "integral(1/(1 - u), u, 0, 1)",
        "integral(1/(1 + u), u, 0, inf)",
        "integral(u^-1.001, u, 0, 1)",
        "integral(1/(u*log(u)), u, 2, inf)",
        "integral(1/(u - 0.3), u, 0, 1)",
        "integral(1/(u - 0.5)^2, u, 0, 1)",
        "integral(1/abs(u), u, -1, 2)",
        "integral(tan(u), u, 0, 2)",
        "integral(exp(-u) + 1e-200, u, 0, inf)",
        "integral(exp(u - 500), u, 0, inf)",
        "integral(sin(u), u, 0, inf)",
        "integral(u/(1 + u^2), u, -inf, inf)",
        "integral(sqrt(u - 0.01), u, 0, 1)",
        "root(u^2 + 1, u, -1, 1)",
        "root(exp(-u), u, 0, 1000)",
        "root(exp(-u), u, 0, inf)",
        "root(1/(u - 0.3), u, 0, 1)",
        "root(step(u - 0.3) - 0.5, u, 0, 1)",
        "root((u - 1)*(u - 2)*(u - 3), u, 0, 4)",
        "root(u*(1 - u), u, 0, 1)",
        "root((u - 0.5002)*(u - 0.53)*(u - 0.9), u, 0, 1)",
        "root((u - 0.51)*(u - 0.511)*(u - 0.512), u, 0, 1)",
        "root(exp(200*u)*(u - 0.41)*(u - 0.4101)*(u - 0.9), u, 0, 1)",
        "root((u - 0.3)^2*(u - 0.9), u, 0, 1)",
        "root(u*(u - 0.51)*(u - 0.52), u, 0, 1)",
        "root((u - 3e9)*(u - 3.01e9)*(u - 1), u, 0, inf)",
    ],
)
def test_a_divergent_integral_or_a_missing_or_ambiguous_root_has_no_value(text):
    assert np.isnan(value_of(text))


def test_the_gamma_law_is_integrated_for_any_noise_and_any_units():
    """From a singular end, near the threshold, to a peak whose factors all overflow."""
    sigma = np.concatenate([np.geomspace(1e-3, 0.999, 40), [1.0, 1.2]])[:, None]
    a = 10.0 ** np.array([-12, -3, 0, 9])
    mean = value_of("integral(u*density(u), u, 0, inf)", sigma=sigma, a=a)
    assert mean[:-2] == pytest.approx((0.5 - sigma[:-2] ** 2 / 2) / a, rel=1e-6)
    total = value_of("integral(density(u), u, 0, inf)", sigma=sigma, a=a)
    assert total[:-2] == pytest.approx(1, rel=1e-6)
    assert np.isnan(total[-1]).all()


def test_a_normalising_threshold_may_be_too_small_for_a_float():
    shape = "u^(k - 1)*exp(-q*u)"
    earlier = {"Z": f"integral({shape}, u, 0, inf)", "C": "1/Z"}
    found = value_of(f"integral(C*step(u - 1)*{shape}, u, 0, inf)", earlier, sigma=0.02)
    assert found == pytest.approx(stats.gamma.sf(1, 2499, scale=1 / 2500), rel=1e-8)


def test_random_densities_with_one_or_two_peaks_agree_with_mpmath():
    """The stationary law under an Allee effect with immigration, in one product."""
    random = np.random.default_rng(1)
    for _ in range(6):
        low, middle, high = np.sort(random.uniform(0.1, 3, 3)).round(3).tolist()
        depth = round(10 ** random.uniform(0, 3), 2)
        sums = low + middle + high, low * middle + low * high + middle * high, low * middle * high
        text = "exp(-{}*(u^4/4 - {}*u^3/3 + {}*u^2/2 - {}*u))".format(depth, *sums)

        def density(u, depth=depth, sums=sums):
            return mpmath.exp(
                -depth * mpmath.polyval([0.25, -sums[0] / 3, sums[1] / 2, -sums[2], 0], u)
            )

        cuts = np.linspace(0, 8, 41).tolist()
        exact = mpmath.quad(lambda u, f=density: u * f(u), cuts) / mpmath.quad(density, cuts)
        found = value_of(f"integral(u*{text}, u, 0, inf)/integral({text}, u, 0, inf)")
        assert found == pytest.approx(float(exact), rel=1e-6)


def test_a_points_integral_does_not_depend_on_the_other_points():
    text, sigma = "integral(abs(u - a)*density(u), u, 0, inf)", np.geomspace(0.01, 1.5, 30)
    alone = [value_of(text, sigma=one) for one in sigma]
    assert np.array_equal(value_of(text, sigma=sigma), alone, equal_nan=True)


def test_a_mean_over_regimes_may_hold_an_integral_and_lie_within_one():
    built = logistic(
        regimes={"generator": [[-1, 1], [3, -3]], "values": {"b": [1, 2]}},
        thresholds={
            "outer": "mean(integral(exp(-b*u), u, 0, inf))",
            "inner": "integral(mean(b)*u, u, 0, 2)",
        },
    )
    known = built.with_thresholds(built.defaults)
    assert [known["outer"], known["inner"]] == pytest.approx([0.875, 2.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("integral(u, 0, 1)", "write integral(f, u, from, to)"),
        ("integral(u, u, 0, u)", '"u" is never defined'),
        ("root(x - u, u, 0, 1)", '"x" cannot be used here'),
        ("integral(integral(integral(u*v*w, w, 0, 1), v, 0, 1), u, 0, 1)", "at most 2 integrals"),
        ("integral(mean(u), u, 0, 1)", "Take that out of it"),
        ("season(1 - a)", "To multiply"),
    ],
)
def test_a_malformed_integral_is_refused(text, message):
    with pytest.raises(ecoepi.InputError) as error:
        value_of(text)
    assert message in str(error.value)
