"""The live bound against aircraft that are solved one by one, with numpy alone."""

from dataclasses import replace

import numpy as np
import pytest

from gbas_core.approach import Approach
from gbas_core.atmosphere import obliquity
from gbas_core.broadcast import Station
from gbas_core.geodesy import from_enu_m, to_ecef_m
from gbas_core.published_models import BUILT_IN_MODELS
from gbas_core.screening.bound import miev_bound_m
from gbas_core.screening.coverage import Coverage, Inflation
from gbas_core.screening.impacts import worst_errors_m
from gbas_core.screening.range_errors import Encounter
from gbas_core.screening.rules import DETECTABLE_OVER_LIMIT, Rules
from gbas_core.screening.subsets import all_subsets

SITE_M = tuple(to_ecef_m(*np.radians([35.0424, -89.9767]), 0))
EAST = Approach(
    name="09",
    threshold_ecef_m=tuple(from_enu_m([-3000, 500, 0], SITE_M)),
    alignment_ecef_m=tuple(from_enu_m([0, 500, 0], SITE_M)),
)
MODEL = BUILT_IN_MODELS["default"]
COVERAGE = Coverage(Station(reference_ecef_m=SITE_M, approaches=(EAST,)), (MODEL,) * 4, Rules(), 2000.0)


def design(sky):
    """Heading east, so forward, left and up are east, north and up."""
    return np.c_[-sky.direction_enu, np.eye(2)[sky.clock_groups]]


def gains(sky, weight):
    """(N, S) for (N, S) weights; NaN where they give no position."""
    g = design(sky)
    normal = g.T @ (weight[..., None] * g)
    normal[:, [3, 4], [3, 4]] += normal[:, [3, 4], [3, 4]] == 0  # a constellation that is not used
    solvable = np.linalg.cond(normal) < 1e10
    s = np.linalg.solve(np.where(solvable[:, None, None], normal, np.eye(5)), g.T * weight[:, None])
    return np.where(solvable[:, None], s[:, 2] + s[:, 0] * np.tan(np.radians(3)), np.nan)


def worst_share(sky, found, to_threshold_m, speed_m_s, used, air_m2):
    """The largest MIEV over the tolerable error among the aircraft that are available."""
    el, along_m = sky.elevation_rad, np.array([to_threshold_m])
    distance_m = float(np.linalg.norm(EAST.path_ecef_m(along_m) - SITE_M))
    detectable_m_s = DETECTABLE_OVER_LIMIT * MODEL.divergence_limit_m_s(el)
    encounter = Encounter(distance_m, speed_m_s, 100.0, detectable_m_s.min())
    error_m = worst_errors_m(Rules().threat, encounter, sky, detectable_m_s)
    ground_m2 = MODEL.smoothed_m(el) ** 2 / 4 + 0.05**2
    path_m2 = (obliquity(el) * (distance_m + 200 * speed_m_s)) ** 2
    variance_m2 = found.ground**2 * ground_m2 + found.sigma_vig_m_per_m**2 * path_m2 + air_m2
    s = gains(sky, used / variance_m2)
    sigma_m = np.sqrt((s**2 * variance_m2).sum(1))
    noise_m = np.sqrt((s**2 * (ground_m2 + 5e-6**2 * path_m2 + air_m2)).sum(1))
    miev_m = np.sort(np.abs(s) * error_m)[:, -2:].sum(1) + 3.1 * noise_m
    available = (5.69 * sigma_m <= EAST.alert_limits_m(along_m, 10, 40)[0]) & (2 * sigma_m <= 10)
    return miev_m[available].max(initial=0) / Rules().tolerable_m(float(EAST.path_height_m(along_m)[0]))


def test_no_subset_of_twelve_satellites_is_unsafe_and_the_nominal_value_leaves_some(both_systems):
    sky = both_systems[1].take(np.arange(12))
    assert set(sky.clock_groups) == {0, 1}
    found = COVERAGE.inflation([sky])
    assert 5e-6 < found.sigma_vig_m_per_m < 25.5e-6
    for to_threshold_m in (877.0, 3000.0, 5000.0):
        assert 0.7 < worst_share(sky, found, to_threshold_m, 70.0, all_subsets(12), 0.0) <= 1
    assert worst_share(sky, Inflation(2.5, 5e-6), 877.0, 70.0, all_subsets(12), 0.0) > 1


@pytest.mark.parametrize("seed", range(8))
def test_no_aircraft_is_unsafe_whatever_its_subset_sigmas_speed_and_place(both_systems, seed):
    rng, sky = np.random.default_rng(seed), both_systems[seed]
    found, shape = COVERAGE.inflation([sky]), (3000, len(sky.satellites))
    used = rng.random(shape) < rng.uniform(0.25, 0.8, (3000, 1))
    air_m2 = (rng.random(shape) < 0.3) * rng.lognormal(-1, 2, shape)
    to_threshold_m, speed_m_s = rng.choice([-1000, 877, 4000, 19_000]) * rng.random(), 70 * np.sqrt(rng.random())
    assert 0.2 < worst_share(sky, found, to_threshold_m, speed_m_s, used, air_m2) <= 1


def test_the_bound_is_the_optimum_over_all_unbiased_gains(both_systems, memphis):
    from scipy.optimize import minimize

    sky, place = both_systems[2].take(np.arange(11)), replace(memphis.decision, heading_rad=np.pi / 2)
    variance_m2, error_m = np.linspace(0.7, 1.2, 11), np.zeros(11)
    error_m[[1, 4]] = 5.0, 3.0
    most_m = place.val_m / 5.0
    # The last unknown, from 0 to 1, shrinks the errors and sigmas as a nearer or slower aircraft's are.
    rules = [
        {"type": "eq", "fun": lambda x: x[:-1] @ design(sky) - x[-1] * np.array([np.tan(np.radians(3)), 0, 1, 0, 0])},
        {"type": "ineq", "fun": lambda x: [most_m**2 - x[:-1] ** 2 @ variance_m2, x[-1], 1 - x[-1]]},
    ]
    start, best_m = np.append(gains(sky, 1 / variance_m2[None])[0], 1), 0
    for signs in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        pull = np.zeros(12)
        pull[[1, 4]] = error_m[[1, 4]] * signs
        best_m = max(best_m, -minimize(np.dot, start, args=(pull,), constraints=rules).fun)
    assert miev_bound_m(sky, place, error_m, variance_m2, 0.0, 5.0) == pytest.approx(best_m + 3.1 * most_m, rel=1e-4)


def test_fewer_satellites_never_need_more(both_systems):
    sky = both_systems[3]
    values = [
        COVERAGE.inflation([sky.take(np.arange(count))]).sigma_vig_m_per_m for count in (9, 12, len(sky.satellites))
    ]
    assert values == sorted(values)
    assert values[0] < values[-1]


def test_the_ground_sigma_helps_where_sigma_vig_is_not_enough(both_systems):
    sky = both_systems[1].take(np.arange(11))
    found = replace(COVERAGE, rules=Rules(max_sigma_vig_m_per_m=15e-6)).inflation([sky])
    assert found.ground > 2.5
    assert 0.6 < worst_share(sky, found, 877.0, 70.0, all_subsets(11), 0.0) <= 1


def test_no_value_is_enough_for_a_tight_limit_or_an_empty_sky(both_systems):
    tight = Coverage(Station(reference_ecef_m=SITE_M), (MODEL,), Rules(tolerable_error_m=((0, 8.0),)), 5000.0)
    assert tight.inflation(both_systems[:1]).sigma_vig_m_per_m == np.inf
    assert COVERAGE.inflation([both_systems[0].take(np.arange(0))]).sigma_vig_m_per_m == np.inf
