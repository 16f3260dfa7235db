"""Decorrelation and bootstrapping, against their definitions, an exhaustive search and counted trials."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from gbas_core.integers import accepted, bootstrap, decorrelate


def ambiguity_covariance(seed, size, carrier=0.03, code=3.0):
    """As in one epoch of GNSS: precise but for three directions, in which the code alone places the position."""
    geometry = np.random.default_rng(seed).normal(size=(size, 3))
    return carrier**2 * (np.eye(size) + 1) + code**2 * geometry @ geometry.T


def reduced(covariances, sweeps=5000, start=None):
    return decorrelate(covariances, np.eye(covariances.shape[-1]) + 0 * covariances if start is None else start, sweeps)


@pytest.mark.parametrize("size", [2, 7, 30])
def test_the_transformation_is_unimodular_and_its_factor_is_reduced(size):
    covariances = np.array([ambiguity_covariance(seed, size) for seed in range(4)])
    transformation, factor = reduced(covariances)
    np.testing.assert_array_equal(transformation, np.round(transformation))
    np.testing.assert_allclose(np.abs(np.linalg.det(transformation)), 1, atol=1e-6)
    expected = transformation @ covariances @ transformation.swapaxes(1, 2)
    np.testing.assert_allclose(factor @ factor.swapaxes(1, 2), expected, atol=1e-8)
    variance = np.einsum("hii->hi", factor) ** 2
    assert (variance[:, 1:] >= 0.73 * variance[:, :-1]).all()  # Lovasz's condition with a size-reduced basis


def test_work_that_is_cut_short_is_valid_and_resumes():
    covariances = ambiguity_covariance(0, 24)[None]
    partial, factor = reduced(covariances, 1)
    np.testing.assert_allclose(
        factor @ factor.swapaxes(1, 2), partial @ covariances @ partial.swapaxes(1, 2), atol=1e-8
    )
    worst = [np.abs(np.diag(one[0])).max() for one in (factor, reduced(covariances, start=partial)[1])]
    assert worst[1] < 0.1 < worst[0]


def test_a_precise_fix_is_the_integer_least_squares_solution():
    covariance, random = ambiguity_covariance(1, 5, 0.004, 0.3), np.random.default_rng(0)
    (transformation,), (factor,) = reduced(covariance[None])
    grid = np.array(list(product(range(-3, 4), repeat=5)))
    for estimate in random.multivariate_normal(np.zeros(5), covariance, 20):
        candidates = np.round(estimate) + grid
        squares = np.einsum("ni,ij,nj->n", candidates - estimate, np.linalg.inv(covariance), candidates - estimate)
        fix = bootstrap(transformation @ estimate, factor)
        np.testing.assert_allclose(
            np.linalg.solve(transformation, fix.integers), candidates[squares.argmin()], atol=1e-6
        )
        assert np.sum((fix.residual / fix.sigma) ** 2) == pytest.approx(squares.min())


@pytest.mark.parametrize(("carrier", "allowed"), [(0.06, 1e-3), (0.08, 1e-2)])
def test_wrong_fixes_are_as_rare_as_allowed_where_plain_rounding_fails_often(carrier, allowed):
    covariance, trials = ambiguity_covariance(2, 10, carrier, 1.0), 100_000
    (transformation,), (factor,) = reduced(covariance[None])
    estimates = np.random.default_rng(0).multivariate_normal(np.zeros(10), covariance, trials)
    fix = bootstrap(estimates @ transformation.T, factor)
    success = np.prod(2 * stats.norm.cdf(0.5 / fix.sigma) - 1)  # Teunissen's exact rate
    assert (fix.integers == 0).all(1).mean() == pytest.approx(success, abs=0.005)
    taken = accepted(fix.residual, fix.sigma, np.array([allowed]))
    assert 0 < (taken & (fix.integers != 0)).any(1).mean() <= allowed < (1 - success) / 10
    assert 0.05 < taken.mean() < 1
