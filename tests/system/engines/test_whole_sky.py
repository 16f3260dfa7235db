"""Both engines with BeiDou and QZSS: on real pairs, and with a whole constellation faulty."""

from dataclasses import replace

import numpy as np
import pytest

from airborne_client.engine import constellations
from airborne_client.engine.carrier.selection import MOST_SIGNALS
from gbas_analysis.replay.flying import fly
from gbas_core.reasons import Action, Reason
from gbas_core.signals import (
    LIGHT_M_S,
    MODES,
    Band,
    Estimator,
    Mode,
    System,
    is_geostationary,
    system_of,
    systems_of,
    wavelength_m,
)
from gbas_emulator.emulation import Emulation
from gbas_emulator.scenario import load_scenario
from lgf_service.engine.ground import GroundEngine
from tests.support.altered_pairs import (
    elapsed_s,
    replayed,
    rover_epochs,
    shortened,
    standing_at,
    stretch,
    with_false_position,
)
from tests.support.disturbed import VAL_50, in_a_storm, settled, with_added, worst_ratio
from tests.support.pairs import GPS_AND_GALILEO, from_carrier, ground_engine, load, run

SFCS = MODES.index(Mode.SFCS)
BEIDOU = {"systems": (System.BEIDOU,), "service": VAL_50}
FAR = {"receiver": "all", "offset_enu_m": [60, -40, 80]}


def creeping(seconds):
    return np.outer(np.maximum(seconds - 30, 0), (0.004, 0, 0.01))


def emulated(**changes):
    return fly(Emulation(load_scenario("whole-sky").changed(rate_hz=1, **changes)))


def with_ranges_changed(pair, system, added_m, ends=("base", "rover")):
    """`added_m` is a function of the seconds. Where it is NaN, the constellation is not received."""
    for end in ends:
        block = getattr(pair, end)
        change_m = np.where(systems_of(block.satellites) == system, added_m(elapsed_s(pair, block))[:, None], 0)
        pair = replace(pair, **{end: with_added(block, *[lambda _, change_m=change_m: change_m] * 2)})
    return pair


def with_ephemerides_off(pair, system, name, error):
    def changed(item):
        return replace(item, **{name: getattr(item, name) + error * (system_of(item.satellite) == system)})

    return replace(pair, ephemerides=[changed(item) for item in pair.ephemerides])


def test_beidou_alone_serves_sichuan():
    _, solutions, error_m = run(load("sichuan-bds"))
    assert solutions.available.mean() >= 0.95 and worst_ratio(solutions, error_m) < 1
    assert set(systems_of(solutions.satellites).tolist()) == {System.BEIDOU}


@pytest.mark.parametrize("mode", list(Mode))
def test_beidou_alone_is_smoothed_in_every_mode(mode):
    _, solutions, error_m = run(shortened(load("laos"), 120), mode=mode, estimator=Estimator.SMOOTHED, **BEIDOU)
    assert solutions.available[-60:].all() and worst_ratio(solutions, error_m) < 0.5


@pytest.mark.parametrize("name", ["laos", "saitama", "fujisawa-drive"])
def test_the_added_constellations_make_nothing_worse(name):
    pair = shortened(load(name), 130)
    (_, without, _), (_, whole, error_m) = run(pair, systems=GPS_AND_GALILEO), run(pair)
    assert whole.available.sum() >= without.available.sum() and worst_ratio(whole, error_m) < 1
    assert np.nanmedian(whole.vpl_m) <= 1.01 * np.nanmedian(without.vpl_m)
    assert (whole.integers > 0).sum() >= (without.integers > 0).sum() and not (whole.mode == SFCS).any()
    assert whole.used[-1].sum() > without.used[-1].sum()


def test_laos_stays_on_two_bands_while_it_recovers_from_the_outage_of_its_base():
    _, solutions, _ = run(stretch(load("laos"), 780, 920))
    assert (solutions.reason == Reason.STALE_CORRECTIONS).any() and not (solutions.mode == SFCS).any()


def test_the_filters_take_what_they_have_room_for_and_keep_it():
    _, solutions, _ = run(shortened(load("laos"), 130), service=VAL_50)
    rows = from_carrier(solutions) & (np.arange(len(solutions)) > 10)
    spared = (solutions.satellite_reason == Reason.NO_ROOM)[rows]
    assert rows.sum() > 100 and spared[0].any() and (spared == spared[0]).all()
    assert (systems_of(solutions.satellites[spared[0]]) == System.BEIDOU).all()
    assert 2 * solutions.used[rows].sum(1).max() <= MOST_SIGNALS  # each of them has two bands or more


def test_geostationary_satellites_are_not_fixed_so_their_half_cycle_does_no_harm():
    pair = shortened(load("saitama"), 70)
    half_cycle_m = 0.096 * is_geostationary(pair.rover.satellites)
    shifted = replace(pair, rover=with_added(pair.rover, lambda _: 0, lambda _: half_cycle_m))
    (_, plain, _), (_, solutions, _) = run(pair), run(shifted)
    assert solutions.used[-1, is_geostationary(solutions.satellites)].any()
    assert solutions.integers[-1] == plain.integers[-1] > 0 and solutions.vpl_m[-1] < 0.25


FAULTS = {
    "from the start": ("laos", System.BEIDOU, standing_at(3, 3, 12), True),
    "in the code": ("laos", System.BEIDOU, standing_at(8, 0, 15), False),
    "a creep when fixed": ("saitama", System.BEIDOU, creeping, True),
    "a step of GPS when fixed": ("saitama", System.GPS, standing_at(0.5, 0, 1, from_s=50), True),
    "a creep of QZSS": ("fujisawa-drive", System.QZSS, lambda seconds: 30 * creeping(seconds), True),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_constellation_that_fits_a_false_position_does_not_mislead(fault):
    name, *what = FAULTS[fault]
    _, solutions, error_m = run(with_false_position(shortened(load(name), 100), *what), service=VAL_50)
    assert solutions.available.mean() > 0.5 and worst_ratio(solutions, error_m) < 1


def test_without_its_hypothesis_such_a_constellation_would_mislead(monkeypatch):
    monkeypatch.setattr(constellations, "testable", lambda systems, used, _: np.zeros((len(systems), len(used)), bool))
    pair = with_false_position(shortened(load("laos"), 100), System.BEIDOU, standing_at(3, 3, 12))
    assert worst_ratio(*run(pair, service=VAL_50, estimator=Estimator.SMOOTHED)[1:]) > 1


def test_a_faulty_constellation_is_still_bounded_after_it_has_gone():
    pair = with_false_position(shortened(load("laos"), 100), System.BEIDOU, standing_at(0, 0, 30))
    pair = with_ranges_changed(pair, System.BEIDOU, lambda seconds: np.where(seconds > 60, np.nan, 0), ["rover"])
    _, solutions, error_m = run(pair, service=VAL_50)
    assert solutions.available[-10:].all() and worst_ratio(solutions, error_m) < 1


def test_a_constellation_that_appears_late_does_not_undo_the_convergence():
    pair = shortened(load("laos"), 250)
    pair = with_ranges_changed(pair, System.BEIDOU, lambda seconds: np.where(seconds < 240, np.nan, 0), ["rover"])
    _, solutions, _ = run(pair, service=VAL_50)
    assert solutions.used[-1].sum() > 20 and solutions.vpl_m[-10:].max() < 1.05 * solutions.vpl_m[-11]


@pytest.mark.parametrize("system", [System.GPS, System.BEIDOU])
def test_a_clock_error_of_one_whole_constellation_excludes_no_other(system):
    pair = with_ephemerides_off(stretch(load("laos"), 1, 41), system, "af0_s", 200 / LIGHT_M_S)
    ground, solutions, error_m = run(with_ranges_changed(pair, system, lambda s: 5.0 * (s > 20)), service=VAL_50)
    assert {event.reason for event in ground.events} == {Reason.UNHEALTHY}
    assert solutions.available.all() and worst_ratio(solutions, error_m) < 1


@pytest.mark.parametrize("system", [System.GPS, System.BEIDOU])
@pytest.mark.parametrize("shift_m", [15, 22, 30, 2000])
def test_orbits_that_fit_a_false_position_are_not_laid_to_the_antenna(system, shift_m):
    pair = with_ephemerides_off(shortened(load("laos"), 60), system, "node_rad", shift_m / 6.4e6)
    ground = ground_engine(pair.truth["base_ecef_m"], pair.ephemerides).process([pair.base])
    assert (ground.receiver_reason[1:] == Reason.OK).all()  # the first epoch has only BeiDou


def test_reference_receivers_may_differ_by_half_a_cycle_on_geostationary_satellites():
    emulation = Emulation(load_scenario("whole-sky").changed(rate_hz=1, duration_s=40, systems=["gps", "beidou"]))
    first, *others = (next(emulation.batches(name)) for name in emulation.ground_names)
    slots = first.observations.satellites
    unlike = with_added(
        first.observations, lambda _: 0, lambda band: wavelength_m(band, slots) / 2 * is_geostationary(slots)
    )
    engine = GroundEngine(emulation.ground_settings())
    engine.add_ephemerides(first.ephemerides)
    assert not engine.process([unlike, *(batch.observations for batch in others)]).offset_in_doubt.any()


def test_a_fault_in_space_costs_only_its_constellation():
    flown = emulated(duration_s=90, events=[{"kind": "constellation_error", "system": "beidou", "start_s": 50} | FAR])
    excluded = {event.reason for event in flown.events if event.action == Action.EXCLUDED}
    assert Reason.CONSTELLATION_FAULT in excluded and Reason.ANTENNA_MOVED not in excluded
    assert flown.available[-20:].all() and not flown.misleading.any()


def test_beidou_on_one_band_does_not_drag_the_others_down_in_a_storm():
    ground, solutions, _ = run(in_a_storm(stretch(load("f9p-santo-domingo"), 0, 1500)))
    stepped = [event.satellite for event in ground.events if event.reason == Reason.CARRIER_STEP]
    assert not np.isin(systems_of(np.array(stepped, int)), GPS_AND_GALILEO).any()
    assert solutions.available[settled(solutions)].all()


def test_a_storm_on_one_band_is_not_taken_for_a_drift_of_the_receivers_clocks():
    flown = fly(Emulation(load_scenario("storm").changed(rate_hz=1, systems=["gps", "galileo", "beidou"])))
    assert flown.vpl_m[300:].max() < 4 and not flown.misleading.any()


def test_leaving_the_others_out_gives_the_rows_of_files_without_them(tmp_path):
    """The rover's stream at Laos begins in the middle of an epoch, with BeiDou alone."""
    whole = shortened(load("laos"), 40)
    assert np.isnan(whole.rover.only(GPS_AND_GALILEO).tracks[Band.L1].code_m[0]).all()
    bare = rover_epochs(whole, slice(1, None))
    bare = replace(bare, base=bare.base.only(GPS_AND_GALILEO), rover=bare.rover.only(GPS_AND_GALILEO))
    replayed(whole, tmp_path / "whole", "--systems", "gps,galileo")
    replayed(bare, tmp_path / "bare")
    chosen, plain = ((tmp_path / name / "out" / "epochs.csv").read_text() for name in ("whole", "bare"))
    assert chosen == plain and plain.count("\n") == 40
