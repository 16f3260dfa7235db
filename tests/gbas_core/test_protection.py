import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gbas_core import protection
from gbas_core.atmosphere import tropo_difference_m
from gbas_core.geodesy import direction_enu
from gbas_core.geometry import fit, memberships, project, redundancy_numbers
from gbas_core.statistics import chi_square_limit, median, median_by_system

seeds = st.integers(0, 2**32 - 1)


def random_sky(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(8, 16))
    direction = direction_enu(rng.uniform(0, 2 * np.pi, count), np.arcsin(rng.uniform(0.1, 1, count)))
    systems = (np.arange(count) >= rng.integers(3, count - 2)).astype(int)
    return direction, rng.uniform(0.1, 2, count), systems, rng.normal(size=count)


def plain_gain(direction, variance_m2, systems):
    design = np.hstack([-direction, memberships(systems)])
    return np.linalg.solve(design.T / variance_m2 @ design, design.T / variance_m2)[:3]


@pytest.mark.parametrize(
    ("axis", "expected_m"), [("vertical", (3.211, 2.566, 3.725)), ("lateral", (1.824, 1.033, 2.105))]
)
def test_worked_case(axis, expected_m):
    # Azimuth runs counter-clockwise from the runway's direction.
    azimuth, elevation = np.radians([(0, 80), (40, 45), (130, 30), (200, 15), (270, 50), (320, 10)]).T
    direction = direction_enu(azimuth, elevation)[:, [1, 0, 2]]
    ground_m2, other_m2 = np.full(6, 0.2**2), np.full(6, 0.3**2)
    gains = project(direction, 1 / (ground_m2 + other_m2), np.zeros(6, int)).gain
    gain = protection.vertical_gain(gains, np.radians(3)) if axis == "vertical" else gains[1]
    b_m = np.zeros((6, 4))
    b_m[0, 0] = 1
    sigma_m = protection.position_sigma_m(gain, ground_m2 + other_m2)
    k_md = protection.k_missed_detection(protection.CAT_I_RISK, 4)
    levels_m = (
        protection.h0_level_m(sigma_m, protection.k_fault_free(protection.CAT_I_RISK, 4)),
        protection.h1_level_m(*protection.h1_terms(gain, b_m, ground_m2), sigma_m, k_md),
        protection.ephemeris_level_m(gain, sigma_m, 6000, 1.8e-4, 5),
    )
    assert levels_m == pytest.approx(expected_m, abs=6e-4)


def test_k_factors_follow_from_the_risk():
    risk = protection.CAT_I_RISK
    assert [protection.k_fault_free(risk, m) for m in (2, 3, 4)] == pytest.approx([5.762, 5.810, 5.847], abs=6e-4)
    assert [protection.k_missed_detection(risk, m) for m in (2, 3, 4)] == pytest.approx([2.935, 2.898, 2.878], abs=6e-4)
    assert protection.k_fault_free(protection.CAT_III_RISK, 4) == pytest.approx(6.673, abs=6e-4)
    assert protection.k_iono() == pytest.approx(4.265, abs=6e-4)


def test_konnos_example_where_one_satellite_is_worse_than_any_two():
    assert 2 * protection.worst_pair_gain(np.array([-2.12, 0.67, 0.54, 0.03, 0.88])) == pytest.approx(4.24)


def test_tropospheric_difference():
    assert tropo_difference_m(np.radians(30), 300, 320, 7000) == pytest.approx(0.1872, abs=1e-4)


@given(seeds)
def test_the_closed_form_is_weighted_least_squares(seed):
    direction, variance_m2, systems, _ = random_sky(seed)
    gain = project(direction, 1 / variance_m2, systems).gain
    assert gain == pytest.approx(plain_gain(direction, variance_m2, systems), abs=1e-7)


@given(seeds)
def test_the_range_fault_level_is_the_worst_solution_without_one_satellite(seed):
    direction, variance_m2, systems, residual_m = random_sky(seed)
    weight = 1 / variance_m2
    projection = project(direction, weight, systems)
    shift_m, post_fit_m = fit(projection, residual_m, weight, systems)
    levels_m = []
    for kept in ~np.eye(len(weight), dtype=bool):
        up = plain_gain(direction[kept], variance_m2[kept], systems[kept])[2]
        levels_m.append(abs(up @ residual_m[kept] - shift_m[2]) + 4 * np.sqrt(up**2 @ variance_m2[kept]))
    sigma_m = protection.position_sigma_m(projection.gain[2], variance_m2)
    seen = redundancy_numbers(projection, weight, systems)
    level_m = protection.solution_separation_level_m(projection.gain[2], sigma_m, post_fit_m, variance_m2, seen, 4.0)
    assert level_m == pytest.approx(max(levels_m), rel=1e-6)


def test_three_satellites_of_each_constellation_are_the_least_that_solve():
    direction, _, _, _ = random_sky(1)
    systems = np.array([0, 0, 0, 1, 1, 1])
    assert project(direction[:6], np.array([1.0, 1, 1, 1, 1, 0]), systems).solved
    assert not project(direction[:6], np.array([1.0, 1, 0, 1, 1, 0]), systems).solved


def test_the_chi_square_limit_errs_on_the_high_side():
    from scipy.stats import chi2, norm

    freedom = np.arange(1, 30)
    ratio = chi_square_limit(freedom, 5.0) / chi2.isf(norm.sf(5.0), freedom)
    assert ((ratio >= 1) & (ratio < 1.2)).all()


def test_medians_skip_what_is_missing():
    values = np.array([[1.0, np.nan, 5.0, 7.0], [np.nan] * 4])
    np.testing.assert_array_equal(median(values), [[5.0], [np.nan]])
    np.testing.assert_array_equal(median_by_system(values[0], np.array([0, 1, 40, 41])), [1, 1, 6, 6])
