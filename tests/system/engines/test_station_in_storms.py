"""No ionosphere that two bands can measure counts against a constellation or an antenna."""

from dataclasses import replace

import numpy as np
import pytest

from gbas_core.reasons import Reason
from gbas_core.signals import Band, System, slots_of
from tests.support.altered_pairs import shortened, thinned, with_gradient
from tests.support.disturbed import in_a_storm, with_added
from tests.support.pairs import ground_engine, load

GPS = slots_of(System.GPS)


def ground(pair):
    return ground_engine(pair.truth["base_ecef_m"], pair.ephemerides).process([pair.base])


def highest_gps(pair, count):
    elevation_rad = np.nan_to_num(ground(replace(pair, base=pair.base.take(slice(2)))).elevation_rad[-1])
    by_height = pair.base.satellites[np.argsort(-elevation_rad)]
    return by_height[np.isin(by_height, GPS)][:count]


def under_a_front(pair, satellites):
    return with_gradient(pair, 500, satellites, speed_m_s=100, width_m=60e3, edge_m=-70e3)


def without_second_band(pair, satellites):
    lost = np.where(np.isin(pair.base.satellites, satellites), np.nan, 0.0)
    gaps = {band: 0.0 if band == Band.L1 else lost for band in Band}
    return replace(pair, base=with_added(pair.base, gaps.get, gaps.get))


STORMS = {
    "three satellites": lambda pair: under_a_front(pair, highest_gps(pair, 3)),
    "a constellation": lambda pair: under_a_front(pair, GPS),
    "every satellite": lambda pair: under_a_front(pair, pair.base.satellites),
    "some on one band": lambda pair: without_second_band(
        under_a_front(pair, highest_gps(pair, 4)), highest_gps(pair, 3)
    ),
    "few on two bands": lambda pair: without_second_band(
        under_a_front(pair, highest_gps(pair, 4)), np.setdiff1d(pair.base.satellites, highest_gps(pair, 5))
    ),
    "waves": in_a_storm,
}


@pytest.mark.parametrize("storm", STORMS)
@pytest.mark.parametrize("interval_s", [1, 5])
def test_a_storm_costs_no_constellation_and_no_antenna(storm, interval_s):
    result = ground(STORMS[storm](thinned(shortened(load("stromlo"), 750), interval_s)))
    assert not result.failed_constellation.any()
    assert (result.receiver_reason == Reason.OK).all() and not result.antenna_shift_m.any()


def test_a_failed_constellation_is_still_found_under_a_front():
    pair = thinned(shortened(load("stromlo"), 750), 5)
    pair, gps = under_a_front(pair, highest_gps(pair, 3)), np.isin(pair.base.satellites, GPS)
    late = pair.base.time_s[:, None] > pair.base.time_s[0] + 600
    error_m = late * gps * np.random.default_rng(0).uniform(-40, 40, len(gps))
    result = ground(replace(pair, base=with_added(pair.base, lambda _: error_m, lambda _: error_m)))
    assert not result.failed_constellation[~late[:, 0]].any()
    np.testing.assert_array_equal(result.failed_constellation[-1], gps)
