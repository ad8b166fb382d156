import numpy as np
import pytest
from helpers import Z, model, point, stepper
from scipy import stats

from ecoepi.solver.integrate import integrate

WALK = model(
    species={"x": 1},
    variables={"u": 0, "v": 0, "area": 0},
    equations={"dx": "0*dt", "du": "dB1", "dv": "dB2", "darea": "u*dt"},
)


def normals(paths, steps, seed=1, level=0, scheme="log_milstein"):
    """Over (path, step, noise)."""
    walker, marks = stepper(WALK, scheme, 1.0, seed), range(1, steps + 1)
    result = integrate(walker, point(WALK), paths, marks, level=level, with_brownian=True)
    return result.brownian * 2 ** (level / 2)


@pytest.fixture(scope="module")
def z():
    return normals(range(512), 2000)


def assert_independent(a, b):
    for f in (lambda x: x, np.square):
        assert abs(np.corrcoef(f(a).ravel(), f(b).ravel())[0, 1]) < Z / np.sqrt(a.size)


@pytest.mark.parametrize("level", [-1, 0, 2])
def test_the_increments_are_normal(level):
    z = normals(range(512), 1000, level=level).ravel()
    assert stats.kstest(z, "norm").pvalue > 1e-4
    for power, mean, variance in ((1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)):
        assert abs((z**power).mean() - mean) < Z * np.sqrt(variance / z.size)


def test_the_tails_have_their_weight_out_to_five_sigma():
    cuts, counts, size = np.array([2, 3, 4, 4.5, 5]), np.zeros((2, 5)), 0
    for first in range(0, 8192, 512):
        z = normals(range(first, first + 512), 1500).ravel()
        far, size = z[np.abs(z) > 2], size + z.size
        counts += [(sign * far[:, None] > cuts).sum(axis=0) for sign in (1, -1)]
    low, high = stats.poisson.interval(1 - 1e-4, size * stats.norm.sf(cuts))
    assert ((low <= counts) & (counts <= high)).all()
    assert counts[:, -1].sum() > 0


@pytest.mark.parametrize("lag", [1, 2, 16, 32])
def test_steps_and_paths_are_independent(z, lag):
    assert_independent(z[:, lag:], z[:, :-lag])
    assert_independent(z[lag:], z[:-lag])


def test_noises_are_independent(z):
    assert_independent(z[..., 0], z[..., 1])


def test_seeds_are_independent_and_do_not_merely_shift_the_paths(z):
    other = normals(range(512), 2000, seed=2)
    assert_independent(z, other)
    starts = np.concatenate([z, other])[:, :2].swapaxes(1, 2).reshape(-1, 2)
    assert len(np.unique(starts, axis=0)) == len(starts)


def test_a_paths_noise_depends_only_on_its_number(z):
    assert np.array_equal(normals(range(21, 24), 100), z[21:24, :100])
    assert np.array_equal(normals(range(3), 100, scheme="taylor15"), z[:3, :100])


def test_halved_steps_follow_the_same_path_and_are_independent(z):
    halves = normals(range(512), 400, level=1)
    assert np.allclose((halves[:, ::2] + halves[:, 1::2]) / np.sqrt(2), z[:, :200], atol=1e-12)
    assert_independent(halves[:, ::2], halves[:, 1::2])


@pytest.mark.parametrize("level", [-1, 0, 3])
def test_the_integral_of_a_brownian_path_has_its_law_and_is_the_same_at_every_step_size(level):
    def ends(level):
        marks = [int(2 * 2.0**level)]
        walker = stepper(WALK, "taylor15", 0.5)
        return integrate(walker, point(WALK), range(20_000), marks, level=level).values()[0, :, 0]

    _, u, _, area = ends(level).T
    assert stats.kstest((area - u / 2) * np.sqrt(12), "norm").pvalue > 1e-4
    assert_independent(area - u / 2, u)
    assert np.allclose(area, ends(0)[:, 3], atol=1e-12)
