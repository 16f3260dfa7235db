"""A static baseline's bound holds: on real pairs, on long emulated baselines, and with faults."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from gbas_core.signals import Band, wavelength_m
from gbas_core.survey.baseline import Move, solve_baseline
from tests.support.emulated_pairs import emulated_pair, with_errors, with_weather
from tests.support.survey_pairs import l1_only, pair

ROUGHLY_M = np.array([[0, 0, 0], [3, -2, 4]])


def solved(both, true_m, store, virtual_distance_m=0.0):
    """The baseline and its error."""
    found = solve_baseline(both, true_m + ROUGHLY_M, store, virtual_distance_m)
    assert found and not isinstance(found, Move), found
    return found, np.linalg.norm(found.position_ecef_m - true_m[1])


def real(name, epochs=slice(None)):
    one = pair(name)
    return (one.base, one.rover.take(epochs)), np.array([one.base_m, one.rover_m]), one.store


@functools.cache
def short():
    return emulated_pair([300, 400, 5], 1200, rate_hz=0.2, systems=["gps", "galileo"])


def changed(observations, **offsets_m):
    """Each offset is a function of the band's wavelengths, and is added to the measurements that it names."""
    tracks = {}
    for band, track in observations.tracks.items():
        length_m = wavelength_m(band, observations.satellites)
        tracks[band] = replace(track, **{key: getattr(track, key) + of(length_m) for key, of in offsets_m.items()})
    return replace(observations, tracks=tracks)


@pytest.mark.parametrize(("name", "step"), [("stromlo", 1), ("f9p-santo-domingo", -1), ("rosalia", 1)])
def test_real_pairs_are_within_bounds_of_under_5_cm(name, step):
    both, true_m, store = real(name)
    found, error_m = solved(both[::step], true_m[::step], store)
    assert found.fixed and error_m < found.accuracy_m < 0.05


@pytest.mark.parametrize("start", [0, 440, 1320])
def test_five_minutes_under_a_canopy_get_a_wide_bound_that_holds(start):
    found, error_m = solved(*real("rosalia", slice(start, start + 60)))
    assert not found.fixed and error_m < found.accuracy_m


@pytest.mark.parametrize(
    ("km", "duration_s", "gradient_mm_km", "band", "most_m"),
    [(10, 900, 2, "l2", 0.3), (25, 900, 20, "l2", 1.2), (30, 1800, 5, "none", 1.5), (50, 7200, 5, "l5", 0.12)],
)
def test_the_bound_holds_over_tens_of_kilometres(km, duration_s, gradient_mm_km, band, most_m):
    settings = {"second_band": band, "rate_hz": 1 / 30, "systems": ["gps", "galileo"]}
    (base, rover), true_m, store = emulated_pair([800 * km, 600 * km, 10 * km], duration_s, **settings)
    found, error_m = solved((base, with_weather(rover, true_m, store, gradient_mm_km, km)), true_m, store)
    assert error_m < found.accuracy_m < most_m


def test_a_virtual_reference_earns_no_bound_of_a_short_baseline():
    assert solved(*short(), 40_000)[0].accuracy_m > 1.5 * solved(*short())[0].accuracy_m


def test_slips_clock_steps_a_half_cycle_and_a_wild_code_do_not_spoil_a_fix():
    (base, rover), true_m, store = short()
    random, shape = np.random.default_rng(1), rover.tracks[Band.L1].code_m.shape
    strongest = np.argsort(-np.nan_to_num(rover.tracks[Band.L1].cn0_dbhz).mean(0))
    cycles = (random.integers(-3, 4, shape) * (random.random(shape) < 0.004)).cumsum(0).astype(float)
    cycles[:, strongest[0]] += 0.5
    clock_m = 1234.567 * (np.arange(len(rover)) // 70)[:, None]
    wild_m = np.zeros(shape[1])
    wild_m[strongest[1:3]] = 300.0, 20.0
    faulty = changed(rover, carrier_m=lambda length_m: cycles * length_m + clock_m, code_m=lambda _: wild_m)
    found, error_m = solved((base, faulty), true_m, store)
    assert found.fixed and error_m < 0.02


def test_l2_of_one_receiver_is_paired_with_l2p_of_the_other():
    (base, rover), true_m, store = emulated_pair([6000, 8000, 0], 1800, systems=["gps"])
    base = replace(base, tracks={Band.L1: base.tracks[Band.L1], Band.L2P: base.tracks[Band.L2]})
    found, error_m = solved((base, rover), true_m, store)
    assert error_m < found.accuracy_m < solved((base, l1_only(rover)), true_m, store)[0].accuracy_m / 2


def test_code_alone_gives_a_bound_of_decimetres():
    (base, rover), true_m, store = short()
    found, error_m = solved((base, changed(rover, carrier_m=lambda _: np.nan)), true_m, store)
    assert not found.fixed and max(error_m, 0.3) < found.accuracy_m


@pytest.mark.parametrize(
    ("profile", "enu_m", "loses_lock"),
    [
        (lambda part: part > 0.95, (0.05, 0, 0), False),
        (lambda part: part > 0.9, (0.3, 0.4, 0), True),
        (lambda part: part, (0.3, 0.4, 0), False),
    ],
    ids=["knocked", "carried", "creeping"],
)
def test_an_antenna_that_moves_is_found(profile, enu_m, loses_lock):
    (base, rover), true_m, store = short()
    gone = profile(np.linspace(0, 1, len(rover)))
    rover = with_errors(rover, true_m[1], store, moved_enu_m=np.outer(gone, enu_m))
    cycles = loses_lock * np.outer(gone, np.random.default_rng(2).integers(-50, 50, len(rover.satellites)))
    move = solve_baseline((base, changed(rover, carrier_m=lambda length_m: cycles * length_m)), true_m, store)
    assert isinstance(move, Move) and move.length_m == pytest.approx(np.linalg.norm(enu_m), rel=0.3)


def test_too_little_in_common_gives_nothing():
    (base, rover), true_m, store = short()
    assert solve_baseline((base.take(slice(100)), rover.take(slice(98, None))), true_m, store) is None
    assert solve_baseline(*real("rosalia", slice(12))) is None  # a minute under a canopy
    assert solve_baseline((base, rover.keep(np.arange(len(rover.satellites)) < 4)), true_m, store) is None
