"""BeiDou and QZSS in the emulator: their orbits, their signals and their own errors."""

from dataclasses import replace

import numpy as np
import pytest

from gbas_core.constellations import moved_to, nominal_orbits
from gbas_core.curves import Exponential
from gbas_core.error_model import ErrorModel
from gbas_core.errors import InputError
from gbas_core.geodesy import length, to_geodetic
from gbas_core.orbits import elements, propagate
from gbas_core.signals import SLOT_BY_NAME, Band, System, is_geostationary, may_be_older, satellite_name, systems_of
from gbas_emulator.emulation import Emulation
from gbas_emulator.scenario import load_scenario
from tests.support.emulations import assert_same, measured

SHORT = load_scenario("whole-sky").changed(duration_s=20, rate_hz=1, aircraft=[{"trajectory": "parked"}])
NONE = {"standing_share": 0, "older_code_error_m": 0, "generation_bias_m": 0}


def air(**changes):
    return measured(Emulation(SHORT.changed(**changes)))


def test_geostationary_satellites_stand_over_their_longitudes_from_any_reference_time():
    orbits = {satellite_name(one.satellite): one for system in System for one in nominal_orbits(system)}
    for name, longitude_deg in (("C05", 58.75), ("C59", 140.0), ("J07", 127.0)):
        orbit = moved_to(orbits[name], SHORT.start_s)
        latitude_rad, longitude_rad, _ = to_geodetic(
            propagate(elements([orbit]), SHORT.start_s + 3600.0 * np.arange(24)[:, None]).position_ecef_m
        )
        assert np.abs(np.degrees([latitude_rad, longitude_rad - np.radians(longitude_deg)])).max() < 0.01


def test_a_new_issue_of_an_inclined_geostationary_orbit_is_the_same_orbit():
    orbit = nominal_orbits(System.BEIDOU, SHORT.start_s)[0]
    orbit = replace(orbit, inclination_rad=0.11, eccentricity=0.001, crc_m=300.0, cus_rad=1e-5, node_rad=1.0)
    later_s = np.array([SHORT.start_s + 400_000.0])  # in the next week
    old, new = (propagate(elements([one]), later_s) for one in (orbit, moved_to(orbit, later_s[0] - 500)))
    assert length(old.position_ecef_m - new.position_ecef_m) < 0.01


@pytest.mark.parametrize(
    ("second_band", "bands"),
    [
        ("l2", {"G02": "l1 l2", "E04": "l1 l2", "C01": "l1 l2", "C38": "l1", "C59": "l1", "J07": "l1 l2"}),
        ("l5", {"G02": "l1 l5", "E04": "l1 l5", "C01": "l1", "C38": "l1 l5", "C59": "l1", "J07": "l1 l5"}),
        ("all", {"G02": "l1 l2 l5", "E04": "l1 l5", "C01": "l1 l2p", "C38": "l1 l5 l2p", "C59": "l1 l2p"}),
    ],
)
def test_each_model_tracks_what_each_generation_sends(second_band, bands):
    block = air(second_band=second_band)
    assert 38 <= np.isfinite(block.tracks[Band.L1].code_m[0]).sum() <= 44
    for name, expected in bands.items():
        column = block.satellites.tolist().index(SLOT_BY_NAME[name])
        assert " ".join(band for band, one in block.tracks.items() if np.isfinite(one.code_m[0, column])) == expected


def test_the_new_constellations_change_nothing_of_the_others():
    assert_same(air().only([System.GPS, System.GALILEO]), air(systems=["gps", "galileo"]))


def test_a_geostationary_satellites_multipath_does_not_average_out():
    scenario, quiet = SHORT.changed(duration_s=1200, rate_hz=0.2), replace(ErrorModel(), raw_m=Exponential(1e-6))
    noisy = replace(quiet, raw_m=Exponential(1.0))
    with_noise, without = (measured(Emulation(scenario, air_model=model)) for model in (noisy, quiet))
    mean_m = (with_noise.tracks[Band.L1].code_m - without.tracks[Band.L1].code_m).mean(0)
    still = is_geostationary(without.satellites)
    assert np.sqrt(np.nanmean(mean_m[still] ** 2)) > 0.5 > 0.35 > np.sqrt(np.nanmean(mean_m[~still] ** 2))


def test_only_the_older_generations_code_has_its_errors_and_each_receiver_its_own_bias():
    def added_m(name, **sizes):
        changed, plain = (measured(Emulation(SHORT.changed(peculiarities=NONE | one)), name) for one in (sizes, {}))
        np.testing.assert_array_equal(changed.tracks[Band.L1].carrier_m, plain.tracks[Band.L1].carrier_m)
        error_m, older = (
            (changed.tracks[Band.L1].code_m - plain.tracks[Band.L1].code_m)[0],
            may_be_older(plain.satellites),
        )
        assert not np.nan_to_num(error_m[~older]).any()
        return error_m[older & np.isfinite(error_m)]

    by_elevation_m = added_m("air", older_code_error_m=1.5)
    assert np.ptp(by_elevation_m) > 0.2
    assert added_m("ground-1", older_code_error_m=1.5) == pytest.approx(by_elevation_m, abs=1e-3)
    air_m, ground_m = (added_m(name, generation_bias_m=1) for name in ("air", "ground-1"))
    assert np.ptp(air_m) < 1e-6 < abs(air_m[0] - ground_m[0])


@pytest.mark.parametrize(
    ("fault", "like"),
    [
        ({"step_m": 5, "ramp_m_s": 0.1},
         {"kind": "range_bias", "satellite": "all", "bias_m": 5, "ramp_m_s": 0.1, "carrier": True}),
        ({"offset_enu_m": [3, -2, 6]}, {"kind": "spoofing", "offset_enu_m": [3, -2, 6]}),
    ],
)  # fmt: skip
def test_a_constellations_error_is_on_all_of_its_satellites_and_no_others(fault, like):
    event = {"kind": "constellation_error", "system": "beidou", "start_s": 5} | fault
    faulty, sound, all_faulty = air(events=[event]), air(), air(events=[like | {"receiver": "air", "start_s": 5}])
    own = systems_of(sound.satellites) == System.BEIDOU
    assert_same(faulty.keep(~own), sound.keep(~own))
    assert_same(faulty.keep(own), all_faulty.keep(own), 1e-4)


def test_an_error_of_a_constellation_that_is_not_there_is_refused():
    with pytest.raises(InputError, match="not among the scenario's systems"):
        SHORT.changed(systems=["gps"], events=[{"kind": "constellation_error", "step_m": 1}])
