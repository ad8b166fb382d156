"""The statements of `ecoepi/engine/invariants.py`, as properties of generated models."""

import functools

import mpmath
import numpy as np
import pytest
from helpers import SCHEMES, model, point, stepper
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from solver.reference.generator import STARTS
from solver.reference.references import as_precise, right_hand_sides
from solver.reference.verdicts import Judge

from ecoepi.solver.integrate import integrate
from ecoepi.solver.invariants import ABSENT, MANTISSA_BITS, ROAMING_BITS
from ecoepi.solver.layout import row_of
from ecoepi.solver.starts import StartingRows

judge_of = functools.cache(Judge)
seeds, randoms = st.integers(0, 7), st.randoms(use_true_random=True)
many = settings(derandomize=True, max_examples=40, deadline=None)


def scattered_points(judge, random, count, kinds=tuple(STARTS)):
    generated = judge.generated
    generated.random.seed(random.random())
    rows = [
        generated.values(
            generated.start(random.choice(kinds), *kinds),
            generated.units(),
            sigma=random.choice([0, 0.5]),
            crash=random.choice([0, 20]),
        )
        for _ in range(count)
    ]
    return np.vstack([point(judge.built, **row) for row in rows])


@many
@given(seeds, randoms)
def test_exponents_are_whole_and_mantissas_stay_in_their_range(seed, random):
    judge = judge_of(seed)
    points, species = scattered_points(judge, random, 8), judge.built.dynamics.species
    result = integrate(stepper(judge.built, judge.scheme), points, range(2), range(129))
    valid = result.status == 0
    bits, exponent = np.log2(result.mantissa[valid][..., :species]), result.exponent[valid]
    assert (exponent == exponent.round()).all() and not exponent[..., species:].any()
    assert (np.abs(bits) <= ROAMING_BITS).all() and (np.abs(bits[:, ::32]) <= MANTISSA_BITS).all()
    at_zero = np.broadcast_to(points[:, None, :species] == 0, (8, 2, species))[valid]
    assert np.array_equal(exponent[:, 0, :species] < ABSENT, at_zero)


@many
@given(seeds, randoms)
def test_a_rate_is_that_of_exact_arithmetic_at_any_size(seed, random):
    """Whichever of the two arithmetics the solver chooses."""
    judge = judge_of(seed)
    generated, dt = judge.generated, 2.0**-30
    generated.random.seed(random.random())
    start, units = (
        generated.start(random.choice(["ordinary", "near zero"]), "near zero"),
        generated.units(),
    )
    rarity = np.array([[random.choice([0, 0, 1]) for _ in generated.species]])
    result = judge.run(start, units, [0, 1], dt, rarity)
    x = as_precise(result.mantissa[0, 0, 0], result.exponent[0, 0, 0], units)
    with mpmath.workdps(40):
        drift = right_hand_sides(generated, mpmath)[0](0, *x)
    rates = [float(drift[j] / x[j]) for j in range(len(generated.species))]
    assume(max(map(abs, rates)) * dt < 1e-6)  # or else some species is lifted
    # Restoring a conserved total adds a rounding error to each step.
    assert result.drift[0, 0, 1, : len(rates)] / dt == pytest.approx(rates, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("scheme", SCHEMES)
@settings(derandomize=True, max_examples=10, deadline=None)
@given(st.lists(st.integers(-22, 22), min_size=2, max_size=2))
def test_no_result_depends_on_how_a_value_is_split(scheme, shifts):
    built = model(
        species={"x": 1.3, "y": 0.7},
        parameters={"q": 0.3, "n": 30},
        equations={
            "dx": "x*(y^q - x^n/(1 + x^n) - log(x + y) - sqrt(x*y))*dt + 0.3*x*dB1",
            "dy": "(x^20/(1 + x^20) - y*(1 - exp(-y)))*dt + 0.3*y/(1 + y)*dB2",
        },
    )
    plain = integrate(stepper(built, scheme), point(built), range(4), [100]).values()
    set_states = StartingRows.set_states

    def split_differently(starts, *args):
        set_states(starts, *args)
        rows = starts.rows
        for j, shift in enumerate(shifts):
            rows[:, row_of("mantissa", j)] *= 2.0**shift
            rows[:, row_of("exponent", j)] -= shift

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(StartingRows, "set_states", split_differently)
        split = integrate(stepper(built, scheme), point(built), range(4), [100]).values()
    assert split == pytest.approx(plain, rel=1e-11)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_folded_and_wide_arithmetic_give_the_same_paths(scheme):
    def paths(unit):
        """No constant may be as large as 1e100, so that unit needs extended-range arithmetic
        throughout."""
        built = model(
            species={"x": 1.3, "y": 0.7},
            variables={"v": 0.1, "copy": 0},
            parameters={"q": 0.3, "unit": unit},
            equations={
                "dx": "x*(y^q + v - log(1 + x) - sqrt(x*y))*dt + 0.3*x/(1 + x)*dB1",
                "dy": "(x^5/(1 + x^5) - y*(1 - exp(-y))*(2 + cos(t)))*dt + 0.3*y*dB2",
                "dv": "-sin(v)*dt + 0.2*dB3",
                "dcopy": "unit*x*dt",
            },
        )
        return integrate(stepper(built, scheme), point(built), range(4), [300]).values()

    assert paths(1e100) / [1, 1, 1, 1e100] == pytest.approx(paths(1), rel=1e-10)


@many
@given(seeds, randoms)
def test_a_lane_depends_on_no_other(seed, random):
    judge = judge_of(seed)
    points, walker = scattered_points(judge, random, 6), stepper(judge.built, judge.scheme)
    together = integrate(walker, points, range(1), [0, 77, 300])
    n = random.randrange(len(points))
    alone = integrate(walker, points[[n]], range(9), [0, 77, 300])
    for name in ("mantissa", "exponent", "integral", "drift", "crossing", "status", "subdivided"):
        assert np.array_equal(
            getattr(together, name)[n], getattr(alone, name)[0, :1], equal_nan=True
        )
