"""The carrier estimator on real antennas, with default settings, and with storms and faults laid over them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gbas_core.reasons import Action, Reason
from gbas_core.signals import MODES, SLOTS, Band, Estimator, Mode, System, systems_of, wavelength_m
from tests.support import altered_pairs as altered
from tests.support.altered_pairs import elapsed_s, shortened, stretch
from tests.support.disturbed import VAL_50, in_a_storm, settled, with_added, with_creep, worst_ratio
from tests.support.pairs import OPEN_SKY, from_carrier, load, run
from tests.support.rtklib import fixed_errors_m

DFREE, IFREE = MODES.index(Mode.DFREE), MODES.index(Mode.IFREE)
FAULT_S, LENGTH_S = 60, 130  # Stromlo has fixed its integers by the time of a fault


def fly(pair, fixed_within_m=0.25, **settings):
    """No run may mislead, and a position that is called fixed is never decimetres off."""
    _, solutions, error_m = run(pair, service=VAL_50, **settings)
    assert worst_ratio(solutions, error_m) < 1
    assert not (np.linalg.norm(error_m, axis=1)[solutions.integers > 0] > fixed_within_m).any()
    return solutions, error_m


@cache
def flown(name, seconds=np.inf):
    return fly(shortened(load(name), seconds))


def levels_m(solutions):
    return np.where(solutions.available, np.maximum(solutions.vpl_m, solutions.lpl_m), np.inf)


def highest(count):
    solutions, _ = flown("stromlo", LENGTH_S)
    order = np.argsort(np.where(solutions.used[FAULT_S], -solutions.elevation_rad[FAULT_S], 0))
    return solutions.satellites[order[:count]]


def faulted(satellites, code_m, carrier_m, end="rover", from_s=FAULT_S, seconds=LENGTH_S, **settings):
    """Stromlo with a fault. The two functions take the band, the satellites and the time since it began."""
    pair = shortened(load("stromlo"), seconds)
    observations = getattr(pair, end)
    since_s = elapsed_s(pair, observations)[:, None] - from_s
    struck = (since_s >= 0) & np.isin(observations.satellites, satellites)
    added = [lambda band, f=f: struck * f(band, observations.satellites, since_s) for f in (code_m, carrier_m)]
    return fly(replace(pair, **{end: with_added(observations, *added)}), **settings)


def nothing(*_):
    return 0


@pytest.mark.parametrize(("name", "from_s", "v95_m"), [("stromlo", 60, 0.05), ("saitama", 120, 0.08)])
def test_near_the_station_the_levels_are_a_quarter_of_a_metre_in_dfree(name, from_s, v95_m):
    """Saitama's truth is good to 5 cm."""
    solutions, error_m = flown(name, 600)
    assert (levels_m(solutions)[from_s:] < 0.3).all() and (solutions.integers[from_s:] > 10).all()
    assert (solutions.mode[from_s:] == DFREE).all()
    assert np.percentile(np.abs(error_m[from_s:, 2]), 95) < v95_m


def test_the_fixed_position_is_rtklibs(tmp_path):
    solutions, error_m = flown("stromlo", 600)
    theirs_m = fixed_errors_m("stromlo", tmp_path)[:600]
    both = (solutions.integers > 0) & np.isfinite(theirs_m[:, 0])
    assert both.sum() > 500
    assert (np.abs(np.median((error_m - theirs_m)[both], 0)) < (0.01, 0.01, 0.025)).all()


@pytest.mark.parametrize("name", ["stromlo", "saitama"])
def test_ifree_is_within_10_m_half_a_minute_after_a_cold_start(name):
    solutions, _ = fly(shortened(load(name), 40), mode=Mode.IFREE)
    assert (solutions.vpl_m[30:] < 10).all()


@pytest.mark.parametrize("name", OPEN_SKY)
def test_auto_flies_through_a_storm_on_ifree(name):
    solutions, _ = fly(in_a_storm(shortened(load(name), 1500 if name == "f9p-santo-domingo" else 360)))
    late = settled(solutions)
    assert ((solutions.vpl_m <= 10) & solutions.available & from_carrier(solutions))[late].mean() >= 0.95
    assert (solutions.mode[late] == IFREE).all()
    (switch,) = (event for event in solutions.events if event.action == Action.SWITCHED and event.detail == Mode.IFREE)
    assert switch.reason == Reason.IONO_EXCLUSION


def test_integers_survive_the_switch_and_a_flight_of_5_km_in_a_storm():
    solutions, _ = fly(altered.flown_out(shortened(load("stromlo"), 420), from_s=60, for_s=340))
    assert np.nanmax(solutions.distance_m) > 4900 and set(solutions.mode[60:]) == {DFREE, IFREE}
    assert (levels_m(solutions)[60:] < 1).all() and (solutions.integers[60:] > 15).all()


def test_no_change_of_mode_estimator_or_fix_makes_a_step():
    """Slips on every satellite hand the solution to the smoothed ranges, and a storm then hands it to IFree."""
    solutions, error_m = fly(in_a_storm(altered.with_slips(shortened(load("saitama"), 220), 80, seed=0)))
    assert len(set(solutions.mode)) > 1 and len(set(solutions.estimator)) > 1 and solutions.integers[79] > 0
    assert np.linalg.norm(np.diff(error_m, axis=0), axis=1).max() < 0.15


def test_what_is_left_of_a_step_is_added_to_the_levels():
    """Codes that are a metre long on half of the satellites put the float position far from the fixed one."""
    solutions, error_m = faulted(highest(16)[::2], lambda *_: 1.0, nothing, from_s=0, details=True)
    details, rows = solutions.details, from_carrier(solutions)
    assert np.nanmax(details["vpl_slew_m"] + details["lpl_slew_m"]) > 0.5
    assert np.nanmax(np.linalg.norm(np.diff(error_m, axis=0), axis=1)) < 0.15
    bound_m = np.maximum(details["vpl_h0_m"], details["vpl_separation_m"])
    np.testing.assert_allclose(solutions.vpl_m[rows], (bound_m + details["vpl_slew_m"])[rows])


@pytest.mark.parametrize("end", ["base", "rover"])
def test_an_outage_of_seconds_with_lock_held_costs_no_integer(end):
    pair = shortened(load("stromlo"), LENGTH_S)
    kept = np.abs(elapsed_s(pair, getattr(pair, end)) - 80) > 5
    solutions, _ = fly(altered.rover_epochs(pair, kept) if end == "rover" else replace(pair, base=pair.base.take(kept)))
    assert (levels_m(solutions)[-40:] < 0.3).all()


@pytest.mark.parametrize("from_s", [1920, 4800, 8400])
def test_a_cold_start_under_the_canopy_fixes_nothing(from_s):
    solutions, _ = fly(stretch(load("rosalia"), from_s, from_s + 600))
    assert from_carrier(solutions).any() and not solutions.integers.any()


def test_a_street_does_not_mislead():
    assert from_carrier(flown("cardedeu-drive", 500)[0]).any()


@pytest.mark.parametrize(("east_m", "speed_m_s"), [(150, 0), (500, 0), (2000, 0), (13_000, 0), (150, 100), (2000, 100)])
def test_a_gradient_of_2000_mm_per_km_gives_no_wrong_fix(east_m, speed_m_s):
    pair = altered.moved(shortened(load("stromlo"), 150), altered.standing_at(east_m))
    front = {"satellites": range(0, SLOTS, 2), "speed_m_s": speed_m_s, "width_m": 15e3, "edge_m": -21e3}
    assert fly(altered.with_gradient(pair, 2000, **(front if speed_m_s else {})))[0].available[-1]


@pytest.mark.parametrize("end", ["base", "rover"])
@pytest.mark.parametrize(("l1", "second"), [(1, 1), (4, 3), (9, 7), (0.5, 0), (0, 0.5)])
def test_an_unflagged_slip_costs_its_arc_and_nothing_else(end, l1, second):
    def slip_m(band, satellites, _):
        return wavelength_m(band, satellites) * (l1 if band == Band.L1 else second)

    solutions, error_m = faulted(highest(1), nothing, slip_m, end)
    assert solutions.integers[FAULT_S] < solutions.integers[FAULT_S - 1]
    assert (levels_m(solutions)[FAULT_S:] < 0.35).all()
    assert np.abs(error_m - flown("stromlo", LENGTH_S)[1])[FAULT_S:].max() < 0.05


@pytest.mark.parametrize(("count", "gap_s"), [(3, 0), (8, 0), (30, 0), (30, 5)])
def test_slips_on_many_satellites_at_once_end_their_arcs(count, gap_s):
    pair = shortened(load("stromlo"), LENGTH_S)
    pair = altered.rover_epochs(pair, (elapsed_s(pair) >= FAULT_S) | (elapsed_s(pair) < FAULT_S - gap_s))
    solutions, _ = fly(altered.with_slips(pair, FAULT_S, count, highest(count)))
    assert levels_m(solutions)[-1] < 0.5


def test_a_satellite_with_half_a_cycle_too_many_is_left_float_and_the_others_are_fixed():
    solutions, _ = faulted(highest(1), nothing, lambda *s: (s[0] == Band.L1) * wavelength_m(*s[:2]) / 2, from_s=0)
    assert 20 < solutions.integers[-1] < flown("stromlo", LENGTH_S)[0].integers[-1]
    assert levels_m(solutions)[-1] < 0.35


def test_quarter_cycles_on_many_satellites_leave_the_solution_float():
    def quarter_m(band, satellites, _):
        return (band != Band.L1) * wavelength_m(band, satellites) / 4

    assert not faulted(highest(16)[::2], nothing, quarter_m, from_s=0)[0].integers.any()


@pytest.mark.parametrize("end", ["base", "rover"])
def test_a_creep_is_bounded_and_then_excluded_with_its_history(end):
    (satellite,) = highest(1)
    solutions, error_m = faulted(satellite, nothing, lambda *s: 0.001 * s[2], end, seconds=260)
    (drift,) = (event for event in solutions.events if event.reason == Reason.RANGE_DRIFT)
    after = np.searchsorted(solutions.time_s, drift.time_s - 0.1)
    assert drift.satellite == satellite
    assert solutions.satellite_reason[after, solutions.satellites == satellite] == Reason.RANGE_DRIFT
    assert np.abs(error_m[after]).max() < 0.05 and solutions.integers[after] > 20


@pytest.mark.parametrize(("bias_m", "rate_m_s"), [(0, 0.1), (30, 0), (3000, 0), (300_000, 0)])
def test_a_faulty_code_does_not_move_a_fixed_position(bias_m, rate_m_s):
    solutions, error_m = faulted(highest(1), lambda *s: bias_m + rate_m_s * s[2], nothing)
    assert (levels_m(solutions)[FAULT_S:] < 0.5).all()
    assert np.abs(error_m - flown("stromlo", LENGTH_S)[1])[FAULT_S:].max() < 0.05


@pytest.mark.parametrize(("bias_m", "from_s"), [(10, 0), (10, FAULT_S), (20, 0)])
def test_three_low_satellites_that_are_long_alike_raise_the_float_level(bias_m, from_s):
    used = highest(flown("stromlo", LENGTH_S)[0].used[FAULT_S].sum())
    low, long = used[systems_of(used) == System.GPS][-3:], lambda *_: bias_m
    solutions, error_m = faulted(low, long, long, from_s=from_s, seconds=260, systems=(System.GPS,))
    assert np.abs(error_m[solutions.available, 2]).max() > 4


def test_a_creep_on_every_satellite_widens_the_levels():
    rates_m_s = np.random.default_rng(0).normal(0, 0.001, SLOTS)
    solutions, _ = faulted(np.arange(SLOTS), nothing, lambda *s: rates_m_s[s[1]] * s[2], seconds=260, fixed_within_m=1)
    assert solutions.vpl_m[-1] > 1.5 * flown("stromlo", 600)[0].vpl_m[259]


def test_an_hour_of_creep_on_every_satellite_does_not_mislead():
    solutions, _ = fly(with_creep(stretch(load("f9p-santo-domingo"), 1500, 5100), 0.0005, seed=2))
    assert solutions.available.mean() > 0.9


@pytest.mark.parametrize(("ground_step", "air_step"), [(5, 1), (30, 1), (1, 30), (3, 2)])
def test_the_two_ends_may_differ_in_rate(ground_step, air_step):
    pair = altered.rover_epochs(shortened(load("stromlo"), 300), slice(None, None, air_step))
    solutions, _ = fly(replace(pair, base=pair.base.take(slice(None, None, ground_step))))
    assert (solutions.available & (solutions.integers > 0))[len(solutions) // 2 :].all()


def test_the_smoothed_estimator_leaves_the_carrier_alone():
    solutions, _ = fly(shortened(load("stromlo"), LENGTH_S), estimator=Estimator.SMOOTHED)
    assert not from_carrier(solutions).any() and not solutions.integers.any()
    assert np.nanmin(solutions.vpl_m) > 3
