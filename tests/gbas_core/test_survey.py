"""The survey's maths, against positions that RTKLIB and the stations' operators found."""

from dataclasses import replace

import numpy as np
import pytest

from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.geodesy import to_enu_m
from gbas_core.observations import Observations, Track
from gbas_core.signals import Band, wavelength_m
from gbas_core.standalone import median_position_m, standalone_fixes
from gbas_core.survey.absolute import locate
from gbas_core.survey.relative import locate_from
from gbas_core.survey.thinning import Thinner
from tests.support.survey_pairs import l1_only, pair

# The position that STR1 broadcasts is fixed to the Australian plate. This is AUSPOS's, in the satellites' frame.
STROMLO_ITRF_M = np.array([-4467103.413, 2683039.483, -3666948.485])


def assert_bounded(estimate, truth_m, slack_m=0.0):
    east_m, north_m, up_m = to_enu_m(estimate.position_ecef_m, truth_m)
    assert np.hypot(east_m, north_m) < estimate.horizontal_95_m + slack_m
    assert abs(up_m) < estimate.vertical_95_m + slack_m


@pytest.mark.parametrize(
    ("name", "within_m"), [("stromlo", 0.01), ("f9p-santo-domingo", 0.03), ("rosalia", 0.04), ("saitama", 0.06)]
)
def test_an_offset_by_carrier_is_right_to_centimetres(name, within_m):
    real = pair(name)
    found = locate_from(real.base, real.base_m, real.rover, real.rover_m + np.array([9, -7, 5]), real.store)
    assert found.by_carrier
    assert np.linalg.norm(found.position_ecef_m - real.rover_m) < within_m
    assert_bounded(found, real.rover_m, real.accuracy_m / 2)
    assert found.vertical_95_m < 0.08


def test_slips_clock_steps_and_a_bad_satellite_do_not_move_an_offset():
    real, random = pair("stromlo"), np.random.default_rng(3)
    tracks = {}
    for band, track in real.rover.tracks.items():
        cycles = random.integers(-99, 99, track.carrier_m.shape) + random.random((len(real.rover), 1))
        cycles[:, 2] += 0.4
        tracks[band] = replace(track, carrier_m=track.carrier_m + cycles * wavelength_m(band, real.rover.satellites))
    found = locate_from(real.base, real.base_m, replace(real.rover, tracks=tracks), real.rover_m, real.store)
    assert found.by_carrier
    assert np.linalg.norm(found.position_ecef_m - real.rover_m) < 0.02


def test_a_minute_of_gps_on_one_frequency_is_not_claimed_as_centimetres():
    real = pair("stromlo")
    rover = l1_only(real.rover.take(slice(60)).keep(real.rover.satellites < 32))
    found = locate_from(real.base, real.base_m, rover, real.rover_m, real.store)
    assert not found.by_carrier
    assert_bounded(found, real.rover_m)


def test_carriers_that_are_noise_are_not_claimed_as_centimetres():
    real, random = pair("stromlo"), np.random.default_rng(4)
    rover = real.rover.take(slice(20))
    shift_m = {band: random.random(len(rover.satellites)) for band in rover.tracks}
    tracks = {band: replace(track, carrier_m=track.carrier_m + shift_m[band]) for band, track in rover.tracks.items()}
    found = locate_from(real.base, real.base_m, replace(rover, tracks=tracks), real.rover_m, real.store)
    assert (found.by_carrier, found.ratio > 1) == (False, True)


def test_recordings_from_different_times_have_no_offset():
    real = pair("stromlo")
    early, late = real.base.take(slice(100)), real.rover.take(slice(200, 300))
    assert locate_from(early, real.base_m, late, real.rover_m, real.store) is None


@pytest.mark.parametrize("frequencies", [lambda observations: observations, l1_only])
@pytest.mark.parametrize(
    ("name", "end"), [("stromlo", "base"), ("saitama", "base"), ("saitama", "rover"), ("rosalia", "rover")]
)
def test_a_position_by_code_lies_within_its_own_bounds(name, end, frequencies):
    real = pair(name)
    found = locate(frequencies(getattr(real, end)), real.store)
    assert_bounded(found, STROMLO_ITRF_M if name == "stromlo" else getattr(real, f"{end}_m"))
    assert found.iono_free == (frequencies is not l1_only)


def test_the_bounds_shrink_with_hours_but_never_to_centimetres():
    real = pair("f9p-santo-domingo")
    minutes, hours = locate(real.base.take(slice(40)), real.store), locate(real.base, real.store)
    assert 1 < hours.vertical_95_m < 3.5 < minutes.vertical_95_m


def test_an_own_fix_drops_a_faulty_range_and_needs_ephemerides():
    real = pair("stromlo")
    clean = l1_only(real.base.take(slice(5)))
    track = clean.tracks[Band.L1]
    strongest = np.nanargmax(track.cn0_dbhz[0])
    code_m = track.code_m + 500.0 * (np.arange(len(clean.satellites)) == strongest)
    faulty = standalone_fixes(replace(clean, tracks={Band.L1: replace(track, code_m=code_m)}), real.store)
    assert (standalone_fixes(clean, real.store).satellites - faulty.satellites).tolist() == [1] * 5
    assert np.linalg.norm(median_position_m(faulty) - STROMLO_ITRF_M) < 10
    assert median_position_m(standalone_fixes(clean, EphemerisStore())) is None
    assert locate(Observations.empty(), real.store) is None


def test_two_receivers_at_different_rates_keep_the_same_epochs_of_a_day():
    def thinned(interval_s, offset_s):
        thinner = Thinner()
        for tags_s in np.array_split(1.4e9 + 40 + np.arange(0, 86_400, interval_s) + offset_s, 30):
            track = Track.blank(len(tags_s), 1)
            thinner.add(Observations(tags_s, np.array([0]), {Band.L1: track}, np.zeros(len(tags_s), bool)))
        return np.round(thinner.observations().time_s).tolist()

    assert thinned(0.5, -0.002) == thinned(15, 0.0)
    assert len(thinned(15, 0.0)) == 2880
