"""What can hurt a carrier solution: multipath, wind-up, banking, creep, storms and scintillation."""

import numpy as np
import pytest

from gbas_core.errors import InputError
from gbas_core.geodesy import direction_enu, length
from gbas_core.observations import concatenate
from gbas_core.orbits import at_transmission, elements, geometric_range
from gbas_core.signals import Band, slots_of, systems_of, wavelength_m
from gbas_emulator.attitude import tilted
from tests.support.emulations import G01, GAMMA, L1_M, L2_M, assert_same, change, emulate, measured, recording

PARKED = {"rate_hz": 1, "systems": ["gps"], "aircraft": [{"trajectory": "parked"}]}
EVENTS = [
    {"kind": "storm", "start_s": 5, "spread": 0.5},
    {"kind": "antenna_turn", "start_s": 10, "duration_s": 30, "bank_deg": 40},
    {"kind": "scintillation", "start_s": 15, "s4": 0.9},
    {"kind": "carrier_multipath", "start_s": 20},
    {"kind": "creep", "start_s": 25, "duration_s": 10},
]


def difference(one, other, band=Band.L1, quantity="carrier_m"):
    return getattr(one.tracks[band], quantity) - getattr(other.tracks[band], quantity)


def with_and_without(event, name="air", **settings):
    return [measured(emulate(**PARKED | settings, events=events), name) for events in ([event], [])]


def test_carrier_multipath_is_on_by_default_with_its_sigma_and_correlation_time():
    day = PARKED | {"duration_s": 40_000, "rate_hz": 0.05}
    usual, none = emulate(**day), emulate(**day, carrier_multipath={"sigma_m": 0})
    errors_m = [difference(measured(usual), measured(none), band) for band in (Band.L1, Band.L2)]
    high = measured(none).tracks[Band.L1].cn0_dbhz >= 49
    l1_m, l2_m = (np.where(high, error_m, np.nan) for error_m in errors_m)
    assert np.nanstd(l1_m) == pytest.approx(0.0021, rel=0.1)
    assert np.nanstd(errors_m[0][~high]) > 1.4 * np.nanstd(l1_m)
    assert np.nanmean(l1_m[5:] * l1_m[:-5]) / np.nanvar(l1_m) == pytest.approx(1 / np.e, abs=0.08)
    assert abs(np.nanmean(l1_m * l2_m)) < 0.15 * np.nanvar(l1_m)


def test_more_carrier_multipath_leaves_the_code_alone():
    changed = change("air", kind="carrier_multipath", sigma_m=0.02, correlation_time_s=1)
    assert np.nanstd(changed[:4], axis=(1, 2)) == pytest.approx([0, 0.02, 0, 0.02], rel=0.1)


def test_a_clockwise_turn_lengthens_every_carrier_by_a_cycle_and_no_code():
    """The antenna then turns with the right-handed field, and sees it go round once less."""
    changed = change("air", kind="antenna_turn", start_s=10, duration_s=40, turn_deg_s=9)
    tracked = np.isfinite(changed[0, 90])
    np.testing.assert_allclose(changed[:, 90, tracked].T - [0, L1_M, 0, L2_M, 0], 0, atol=1e-6)
    np.testing.assert_allclose(changed[:, 30, G01], [0, L1_M / 2, 0, L2_M / 2, L1_M / 40], atol=1e-6)


def test_a_banks_wind_up_is_the_solid_angle_between_the_two_axes_and_the_satellite():
    """The geometric phase, by Van Oosterom and Strackee's formula for a spherical triangle."""
    rng = np.random.default_rng(0)
    heading_rad, bank_rad = rng.uniform(-3, 3, 50), rng.uniform(-1, 1, 50)
    towards = direction_enu(rng.uniform(0, 6.28, 50), rng.uniform(0.1, 1.5, 50))
    axis = direction_enu(heading_rad + np.pi / 2, np.pi / 2 - bank_rad)
    sine = (axis * towards).sum(1)
    solid = 2 * np.arctan2(np.cross(towards, axis)[:, 2], 1 + axis[:, 2] + towards[:, 2] + sine)
    cycles, above = tilted(heading_rad, bank_rad, towards[:, None])
    np.testing.assert_allclose(above[:, 0], sine, atol=1e-12)
    np.testing.assert_allclose(cycles[:, 0], solid / (2 * np.pi), atol=1e-12)


@pytest.mark.parametrize("rate_hz", [2, 1 / 30])
def test_an_aircraft_winds_up_a_cycle_with_each_circle(rate_hz):
    """Against an antenna that is turned back, so that it keeps facing one way."""
    orbit = {"kind": "orbit", "turn_radius_m": 500 / np.pi, "speed_m_s": 25, "clockwise": True}
    back = {"kind": "antenna_turn", "turn_deg_s": -9}
    settings = {"duration_s": 150, "rate_hz": rate_hz, "aircraft": [{"trajectory": orbit}]}
    # The geometry-free carrier holds no range, and with no ionosphere nothing else that moves.
    steady, turning = with_and_without(back, **settings, ionosphere={"delay_m": 0, "gradient_mm_km": 0})
    for flown, cycles in ((steady, 0), (turning, 3)):
        free_m = flown.tracks[Band.L2].carrier_m - flown.tracks[Band.L1].carrier_m
        assert np.nanmedian(free_m[round(120 * rate_hz)] - free_m[0]) == pytest.approx(
            cycles * (L2_M - L1_M), abs=0.006
        )


def test_a_banked_aircraft_loses_the_satellites_under_its_high_wing_and_locks_on_afresh():
    orbit = {"kind": "orbit", "turn_radius_m": 50**2 / 9.80665 / np.tan(np.radians(30))}
    banked, level = (
        next(emulate(duration_s=120, aircraft=[{"trajectory": orbit, "banks": banks}]).world.stretches("air"))
        for banks in (True, False)
    )
    assert np.degrees(banked.attitude_rad[:, 1]) == pytest.approx(-30, abs=0.1)
    inward = direction_enu(-50 / orbit["turn_radius_m"] * banked.elapsed_s + np.pi, np.radians([60.0] * len(banked)))
    above = (banked.direction_enu() * inward[:, None]).sum(-1)
    tracked, mine = np.isfinite(level.observations.tracks[Band.L1].code_m), banked.observations.tracks[Band.L1]
    assert (tracked & (above < -0.01)).sum() > 100
    assert np.isnan(mine.code_m[above < -0.01]).all()
    assert np.isfinite(mine.code_m[tracked & (above > 0.01)]).all()
    cycles = difference(banked.observations, level.observations) / L1_M
    assert 0.02 < np.abs(cycles[:, (above > 0).all(0) & tracked.all(0)]).max() < 0.2
    assert np.nanmax(np.abs(cycles[mine.lock_s < 60])) > 1


def test_a_turn_too_tight_to_fly_is_refused():
    with pytest.raises(InputError, match="raise turn_radius_m"):
        emulate(aircraft=[{"trajectory": {"kind": "orbit", "turn_radius_m": 10}}])


@pytest.mark.parametrize(
    ("settings", "after_10_s"),
    [
        ({}, [0, 0.1, 0, 0.1, 0.01]),
        ({"on": "Code"}, [0.1, 0, 0.1, 0, 0]),
        ({"on": "both", "band": "second"}, [0, 0, 0.1, 0.1, 0]),
        ({"band": "L1", "duration_s": 5}, [0, 0.05, 0, 0, 0]),
    ],
)
def test_creep_grows_on_what_it_names_and_stays(settings, after_10_s):
    changed = change("air", kind="creep", start_s=50, satellite="G01", rate_m_s=0.01, **settings)
    np.testing.assert_allclose(changed[:, 60, G01], after_10_s, atol=1e-6)
    assert np.nanmax(np.abs(changed[:, :50])) == np.nanmax(np.abs(changed[:, :, 1:])) == 0


def test_a_storm_over_a_real_pair_reaches_the_rover_up_to_its_distance_over_the_speed_earlier_or_later():
    calm = emulate(recording=recording("fujisawa-drive"))
    stormy = emulate(recording=recording("fujisawa-drive"), events=[{"kind": "storm"}])
    base, rover = ([measured(one, name) for one in (stormy, calm)] for name in ("ground-1", "air"))
    delay_m = 6 * (1 - np.cos((base[0].time_s[:, None] - calm.start_s) / 60))
    for band, quantity, factor in ((Band.L1, "code_m", 1), (Band.L1, "carrier_m", -1), (Band.L2, "code_m", GAMMA)):
        assert (
            np.nanmax(np.abs(difference(*base, band, quantity) - factor * delay_m)[:, base[0].satellites < 32]) < 1e-3
        )
    shift_s = 60 * np.arccos(1 - difference(*rover, quantity="code_m")[90] / 6) - 90
    most_s = length(calm.world.antenna_ecef_m("air", np.array([90.0]))[0] - calm.world.origin_ecef_m) / 250
    assert -most_s <= np.nanmin(shift_s) < -0.7 * most_s
    assert most_s >= np.nanmax(shift_s) > 0.7 * most_s


def test_a_storm_that_starts_late_and_ends_makes_no_step_and_its_doppler_agrees():
    changed = change("air", kind="storm", start_s=10, duration_s=30, time_scale_s=20, spread=0.3, speed_m_s=1000)
    steps_m = np.diff(changed[1], axis=0)
    assert 0.2 < np.nanmax(np.abs(steps_m)) < 1.2
    assert np.nanquantile(np.abs(steps_m - (changed[4, 1:] + changed[4, :-1]) / 2), 0.95) < 0.001


def test_weak_scintillation_has_its_s4_and_phase_noise_and_keeps_lock():
    faded, calm = with_and_without({"kind": "scintillation", "s4": 0.2}, duration_s=400)
    for band, s4, length_m in ((Band.L1, 0.2, L1_M), (Band.L2, 0.2 * GAMMA**0.75, L2_M)):
        power = 10 ** (difference(faded, calm, band, "cn0_dbhz") / 10)
        assert (np.nanmean(power), np.nanstd(power)) == pytest.approx((1, s4), rel=0.06)
        assert np.nanstd(difference(faded, calm, band)) * 2 * np.pi / length_m == pytest.approx(s4 / 2, rel=0.15)
        np.testing.assert_array_equal(faded.tracks[band].lock_s, calm.tracks[band].lock_s)


def test_strong_scintillation_slips_unflagged_and_breaks_lock():
    faded, calm = with_and_without({"kind": "scintillation", "s4": 0.8, "duration_s": 300}, duration_s=400)
    cycles, lock_s = difference(faded, calm) / L1_M, faded.tracks[Band.L1].lock_s
    unbroken = np.isinf(lock_s).all(0)
    assert unbroken.any() and np.abs(cycles[-1, unbroken]).max() > 0.99
    assert (np.isnan(faded.tracks[Band.L2].code_m) & np.isfinite(calm.tracks[Band.L2].code_m)).any()
    np.testing.assert_allclose(cycles[-1], cycles[-1].round(), atol=1e-4)


@pytest.mark.parametrize("real", [False, True])
def test_these_events_do_not_depend_on_the_block_length(real):
    world = {"recording": recording("saitama")} if real else {"aircraft": [{"trajectory": "orbit", "banks": True}]}
    emulation = emulate(**world, events=EVENTS)
    receiver = emulation.receiver("air")
    pieces = [receiver.measure(count) for count in (12, *[1] * 20, 37, 51)]
    assert_same(concatenate(pieces), emulation.receiver("air").measure(120))


@pytest.mark.parametrize("second_band", ["l2", "l5"])
def test_double_differences_are_whole_cycles_and_each_signal_has_its_own_phase_bias(second_band):
    """Two receivers on one antenna, through the ranges that an engine would compute from their own time tags."""
    station = {"receivers": 2, "spacing_m": 0}
    emulation = emulate(duration_s=60, second_band=second_band, station=station, carrier_multipath={"sigma_m": 0})
    blocks = [measured(emulation, name) for name in emulation.ground_names]
    satellites, biases = blocks[0].satellites, []
    table = elements([emulation.world.routine_issue(slot, emulation.start_s) for slot in satellites.tolist()])
    states = [at_transmission(table, one.time_s[:, None], one.tracks[Band.L1].code_m) for one in blocks]
    ranges_m = [geometric_range(one.position_ecef_m, np.array(emulation.world.origin_ecef_m))[0] for one in states]
    for band in blocks[0].tracks:
        single_m = difference(*blocks, band) - (ranges_m[0] - ranges_m[1])
        cycles = single_m / wavelength_m(band, satellites)
        locked = np.isinf(blocks[0].tracks[band].lock_s).all(0)
        for system in emulation.scenario.chosen_systems:
            own = cycles[:, locked & (systems_of(satellites) == system)]
            double = (own[:, 1:] - own[:, :1]).mean(0)
            assert len(double) > 4 and double.round().any()
            assert double == pytest.approx(double.round(), abs=0.01)
            biases.append(own[:, 0] * wavelength_m(band, slots_of(system)[0]))
    between_systems = (biases[1] - biases[0]).mean() / L1_M
    assert abs(between_systems - round(between_systems)) > 0.02


def test_a_phase_centre_moves_one_bands_carrier_as_a_raised_antenna_would():
    centre = change("ground-1", kind="phase_centre", receiver="ground-1", second_offset_m=[0, 0, 0.03])
    raised = change("ground-1", kind="antenna_move", offset_enu_m=[0, 0, 0.03])
    np.testing.assert_allclose(centre[3], raised[3], atol=1e-6)
    assert np.nanmax(np.abs(centre[:3])) == 0 and np.nanmin(centre[3]) < -0.02


def test_a_phase_centre_variation_has_its_amplitude_and_both_signs():
    varied_m = change("air", kind="phase_centre", l1_variation_m=0.01)[1]
    assert -0.0101 < np.nanmin(varied_m) < -0.007 and 0.007 < np.nanmax(varied_m) < 0.0101
