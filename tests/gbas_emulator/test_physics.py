from dataclasses import replace

import numpy as np
import pytest

from gbas_core.curves import Exponential
from gbas_core.error_model import ErrorModel
from gbas_core.geodesy import length
from gbas_core.gps_time import WEEK_S, nominal_time_s
from gbas_core.observations import CarrierFlag, concatenate
from gbas_core.orbits import elements
from gbas_core.signals import LIGHT_M_S, Band, System, iono_ratio
from gbas_emulator.emulation import Emulation
from gbas_emulator.physics import Clock
from gbas_emulator.scenario import Scenario, load_scenario
from gbas_emulator.ubx import ubx_bytes
from gbas_formats.measurements.stream import StreamDecoder
from tests.support.emulations import assert_same, emulate, measured

LEVEL = ErrorModel(raw_m=Exponential(0.5), smoothed_m=Exponential(0.25), common_m=0.0)
SILENT = replace(LEVEL, raw_m=Exponential(0.0))


def code_errors_m(model, **settings):
    """By band, for the satellites that stay in view."""
    scenario = Scenario().changed(**{"duration_s": 1800} | settings)
    noisy, clean = (measured(Emulation(scenario, air_model=one)) for one in (model, SILENT))
    errors_m = [noisy.tracks[band].code_m - clean.tracks[band].code_m for band in noisy.tracks]
    whole = np.isfinite(errors_m[0]).all(0)
    return [error_m[:, whole] for error_m in errors_m], noisy.satellites[whole]


def correlation(values, lag):
    return np.mean(values[lag:] * values[:-lag]) / np.mean(values**2)


def test_the_same_seed_gives_the_same_bytes():
    scenario = load_scenario("front").changed(duration_s=20)
    first, again, other = (b"".join(ubx_bytes(Emulation(scenario, seed), "air")) for seed in (5, 5, 6))
    assert first == again != other


def test_measurements_do_not_depend_on_the_block_length():
    events = [
        {"kind": "noise", "start_s": 590, "receiver": "air"},
        {"kind": "weak_signal", "start_s": 585},
        {"kind": "clock_reset", "start_s": 599.2, "receiver": "air"},
        {"kind": "receiver_outage", "start_s": 595, "duration_s": 2, "receiver": "air"},
        {"kind": "front", "start_s": 580, "arrival_s": 600},
    ]
    emulation = emulate(duration_s=620, events=events)
    receiver = emulation.receiver("air")
    pieces = [receiver.measure(count) for count in (1159, *[1] * 44, 37)]
    assert_same(concatenate(pieces), measured(emulation))


@pytest.mark.parametrize("band", ["l2", "l5", "none"])
def test_bytes_hold_the_same_as_the_arrays_across_a_weeks_end(band):
    emulation = emulate(start="2025-06-07T23:59:00", duration_s=170, rate_hz=1, second_band=band)
    batch = StreamDecoder().feed(b"".join(ubx_bytes(emulation, "air")))
    assert_same(batch.observations, measured(emulation), 1e-3)
    assert {item.message for item in batch.ephemerides} == {"lnav", "inav", *["fnav"] * (band == "l5")}
    new_week_s = emulation.start_s + 60
    assert new_week_s % WEEK_S == 0
    assert {item.toe_s - new_week_s for item in batch.ephemerides if item.message == "lnav"} == {0, 7200}
    for item in batch.ephemerides:
        sent = emulation.navigation.on_air(item.satellite, item.toe_s + (-1 if item.message == "lnav" else 600))
        np.testing.assert_allclose(elements([item]), elements([sent]), rtol=1e-12)


def test_multipath_has_the_models_sigma_and_correlation_time():
    (l1_m, second_m), _ = code_errors_m(replace(LEVEL, correlation_time_s=5.0))
    assert [l1_m.std(), second_m.std()] == pytest.approx([0.5, 0.5], rel=0.04)
    assert correlation(l1_m, 10) == pytest.approx(1 / np.e, abs=0.03)
    assert abs(np.mean(l1_m * second_m)) < 0.05 * 0.25


@pytest.mark.parametrize(("rate_hz", "lag", "expected"), [(2, 1, 0.5467), (2, 2, 0.4741), (1, 1, 0.4741)])
def test_autoregressive_noise_keeps_its_own_interval(rate_hz, lag, expected):
    """By Yule and Walker, r1 = a1 / (1 - a2) and r2 = a1 r1 + a2."""
    (l1_m, _), _ = code_errors_m(replace(LEVEL, ar_coefficients=(0.41, 0.25), ar_interval_s=0.5), rate_hz=rate_hz)
    assert l1_m.std() == pytest.approx(0.5, rel=0.03)
    assert correlation(l1_m, lag) == pytest.approx(expected, abs=0.02)


def test_a_models_own_ifree_sigma_is_kept():
    (l1_m, second_m), satellites = code_errors_m(replace(LEVEL, correlation_time_s=2.0, ifree_m=Exponential(0.4)))
    free_m = l1_m + (l1_m - second_m) / (iono_ratio(Band.L2, satellites) - 1)
    assert free_m.std() / l1_m.std() == pytest.approx(0.4 / 0.25, rel=0.04)


def test_the_ionosphere_delays_the_code_and_advances_the_carrier():
    scenario = Scenario().changed(duration_s=2)
    quiet, none = (measured(Emulation(scenario.changed(ionosphere={"delay_m": delay_m}))) for delay_m in (4, 0))
    delay_m = quiet.tracks[Band.L1].code_m - none.tracks[Band.L1].code_m
    assert 2 < np.nanmin(delay_m) < np.nanmax(delay_m) < 20
    for band, track in quiet.tracks.items():
        expected_m = iono_ratio(band, quiet.satellites) * delay_m
        np.testing.assert_allclose(track.code_m - none.tracks[band].code_m, expected_m, atol=1e-6)
        np.testing.assert_allclose(track.carrier_m - none.tracks[band].carrier_m, -expected_m, atol=1e-6)


def test_doppler_is_the_carriers_rate_through_a_whole_circuit():
    observations = measured(emulate(duration_s=280, rate_hz=10))
    track, interval_s = observations.tracks[Band.L1], np.diff(observations.time_s)[:, None]
    miss_m = (
        np.diff(track.carrier_m, axis=0) - 0.5 * (track.range_rate_m_s[1:] + track.range_rate_m_s[:-1]) * interval_s
    )
    settled = track.lock_s[:-1] > 5
    assert np.abs(miss_m[settled]).max() < 0.08  # a step of the tag leaves out 1 ms of the flight
    assert abs(miss_m[settled].mean() / 0.1) < 0.003


def test_a_day_has_tag_steps_and_flagged_resets_that_move_the_code():
    observations = measured(emulate(duration_s=86_400, rate_hz=1 / 30, systems=["gps"]), "ground-1")
    offset_ms = np.round(1000 * (observations.time_s - nominal_time_s(observations.time_s)))
    steps_ms, reset = np.abs(np.diff(offset_ms)), observations.clock_reset[1:]
    assert np.abs(offset_ms).max() == 10
    assert set(steps_ms[~reset]) == {0, 1}
    assert set(steps_ms[reset]) == {20}
    track = observations.tracks[Band.L1]
    jump_m = np.diff(track.code_m, axis=0) - 15 * (track.range_rate_m_s[1:] + track.range_rate_m_s[:-1])
    jump_ms = np.abs(np.nanmedian(jump_m, 1)) / LIGHT_M_S * 1000
    np.testing.assert_allclose(jump_ms, 21 * reset, atol=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_no_clock_resets_in_the_first_hour(seed):
    assert not Clock(np.random.default_rng(seed)).read(np.arange(0.0, 3600, 60))[2].any()


def test_a_rising_satellite_gives_code_then_carrier_then_its_half_cycle():
    track = measured(emulate(duration_s=900, rate_hz=1), "ground-1").tracks[Band.L1]
    column = np.flatnonzero(np.isnan(track.code_m[0]) & np.isfinite(track.code_m[-70]))[0]
    first = np.isfinite(track.code_m[:, column]).argmax()
    assert track.lock_s[first : first + 5, column].tolist() == [0, 1, 2, 3, 4]
    assert (track.flags[first : first + 5, column] == CarrierFlag.HALF_CYCLE_UNKNOWN).tolist() == [1, 1, 1, 0, 0]
    assert track.lock_s[first + 65, column] == np.inf


def test_an_approach_follows_the_glide_path_and_stops_on_the_runway():
    emulation = emulate(aircraft=[{"trajectory": {"kind": "approach", "threshold_s": 100}}])
    position_m = emulation.truth_ecef_m("air", emulation.start_s + np.array([0.0, 50, 100, 300]))
    flown = emulation.world.station.approaches[0].deviations(position_m)
    assert flown.to_threshold_m == pytest.approx([7000, 3500, 0, -1650], abs=0.01)
    assert flown.height_m == pytest.approx([15 + 7000 * 0.0524078, 15 + 3500 * 0.0524078, 15, 3], abs=0.01)


@pytest.mark.parametrize("full_stop", [False, True])
def test_circuits_are_smooth(full_stop):
    emulation = emulate(aircraft=[{"trajectory": {"kind": "circuit", "full_stop": full_stop}}])
    velocity_m_s = np.diff(emulation.truth_ecef_m("air", emulation.start_s + np.arange(0, 600, 0.5)), axis=0) / 0.5
    assert length(np.diff(velocity_m_s, axis=0)).max() / 0.5 < 0.5 * 9.81
    assert length(velocity_m_s[-1]) == pytest.approx(0 if full_stop else 70, abs=0.3)


def test_adding_an_aircraft_changes_nobody_elses_noise():
    alone, two = emulate(duration_s=5), emulate(duration_s=5, aircraft=[{}, {}])
    assert_same(measured(alone), measured(two))
    assert not np.allclose(measured(two).tracks[Band.L1].code_m, measured(two, "air-2").tracks[Band.L1].code_m)


def test_adding_a_constellation_changes_no_other_ones_measurements():
    events = [
        {"kind": "scintillation", "s4": 0.9},
        {"kind": "storm", "spread": 0.5},
        {"kind": "noise", "receiver": "air"},
    ]
    every = measured(emulate(duration_s=30, events=events, systems=[system.name for system in System]))
    for system in (System.GPS, System.GALILEO, System.BEIDOU):  # QZSS is not in view
        assert_same(every.only([system]), measured(emulate(duration_s=30, events=events, systems=[system.name])))


def test_noise_can_have_heavy_tails_another_correlation_time_and_a_bias_on_each_satellite():
    def errors_m(**noise):
        scenario = Scenario().changed(duration_s=1800, noise=noise)
        noisy, clean = Emulation(scenario, air_model=LEVEL), Emulation(scenario.changed(noise={}), air_model=SILENT)
        error_m = measured(noisy).tracks[Band.L1].code_m - measured(clean).tracks[Band.L1].code_m
        return error_m[:, np.isfinite(error_m).all(0)]

    heavy_m = errors_m(tail_weight=0.15, code_correlation_time_s=2)
    assert heavy_m.std() == pytest.approx(0.5, rel=0.05)
    assert np.mean(np.abs(heavy_m) > 4 * 0.5) > 30 * 6.3e-5  # the Gaussian's share beyond four sigmas
    assert correlation(heavy_m, 4) == pytest.approx(1 / np.e, abs=0.05)
    bias_m = errors_m(code_bias_m=1) - errors_m()
    assert np.ptp(bias_m, axis=0).max() < 1e-6 and 0.5 < bias_m[0].std() < 1.6
