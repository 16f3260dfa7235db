"""The risk sum of docs/carrier.md, evaluated at the carrier's protection levels with scipy's distributions."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from airborne_client.engine.carrier.levels import protection_levels
from gbas_core.risk_budget import RiskBudget

PRIOR, RECEIVERS = 2e-5, 4
BUDGET = RiskBudget(1.25e-10, 5, PRIOR)
UP_EAST_NORTH = np.eye(3)[None, [2, 0, 1]]


def solutions(seed, satellites):
    random = np.random.default_rng(seed)
    roots = random.normal(size=(1 + satellites, 1, 3, 3)) * random.uniform(0, 0.6)
    roots[0] = 0
    covariance_m2 = np.diag(random.uniform(0.5, 2, 3)) + roots @ roots.swapaxes(2, 3)
    spread_m = random.uniform(0, 3) * random.random((1 + satellites + RECEIVERS, 1, 1)) ** 4
    shift_m = random.normal(size=(len(spread_m), 1, 3)) * spread_m
    return SimpleNamespace(shift_m=shift_m[RECEIVERS:], covariance_m2=covariance_m2, by_receiver_m=shift_m[:RECEIVERS])


def risks(positions, levels_m):
    """Vertical and horizontal. The length of a horizontal error is bounded by that of a circular one as wide."""
    covariance_m2 = np.r_[positions.covariance_m2[:, 0], positions.covariance_m2[[0] * RECEIVERS, 0]]
    apart_m = np.r_[positions.shift_m[:, 0] - positions.shift_m[0], positions.by_receiver_m[:, 0]]
    priors = np.r_[1, np.full(len(apart_m) - 1, PRIOR)]
    vertical = 2 * stats.norm.sf((levels_m[0] - np.abs(apart_m[:, 2])) / np.sqrt(covariance_m2[:, 2, 2]))
    widest_m = np.sqrt(np.linalg.eigvalsh(covariance_m2[:, :2, :2])[:, -1])
    horizontal = stats.rayleigh.sf((levels_m[1] - np.hypot(*apart_m[:, :2].T)) / widest_m)
    wrong_fix = BUDGET.wrong_fix(len(positions.shift_m) - 1, RECEIVERS)
    wrong_fix = wrong_fix[0] + PRIOR * (wrong_fix[1:].sum() + RECEIVERS * wrong_fix[-1])
    return np.array([priors @ vertical, priors @ horizontal]) + wrong_fix


@pytest.mark.parametrize("satellites", [5, 16, 40])
def test_the_risk_at_the_levels_is_within_the_budget_and_they_are_not_needlessly_large(satellites):
    for seed in range(60):
        positions = solutions(seed, satellites)
        (levels_m,) = protection_levels(positions, UP_EAST_NORTH, BUDGET).level_m
        assert (BUDGET.candidates * risks(positions, levels_m) <= 1.25e-10).all()
        assert (BUDGET.candidates * risks(positions, 0.8 * levels_m) > 1.25e-10).all()


@pytest.mark.parametrize("hypothesis", range(8 + RECEIVERS + 1))
def test_every_satellite_every_receiver_and_the_ionosphere_is_a_hypothesis(hypothesis):
    positions, ifree = solutions(0, 8), solutions(0, 8)
    [*positions.shift_m[1:], *positions.by_receiver_m, ifree.shift_m[0]][hypothesis][:] = (60, 80, 100)
    assert (protection_levels(positions, UP_EAST_NORTH, BUDGET, ifree).level_m > 100).all()


def test_on_a_glide_path_an_error_along_the_track_does_not_hide_one_of_height():
    positions, slope = solutions(0, 8), 0.05
    positions.shift_m[1] = (-100 / slope, 0, 100)
    glide_path_and_lateral = np.array([[[slope, 0, 1], [0, 1, 0]]])
    assert protection_levels(positions, glide_path_and_lateral, BUDGET).level_m[0, 0] > 100
