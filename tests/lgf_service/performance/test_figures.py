"""The service figure, the antennas' errors and their health, against emulated truth."""

from dataclasses import replace

import numpy as np
import pytest

from gbas_analysis.replay.flying import fly
from gbas_core.curves import Exponential
from gbas_core.error_model import DEFAULT_ERROR_MODEL
from gbas_core.gps_time import to_unix_s
from gbas_core.signals import Estimator, Filter, Mode
from gbas_core.statistics import median_by_system
from gbas_emulator.emulation import Emulation
from lgf_service.engine.ground import GroundEngine
from lgf_service.performance.maths.antenna_health import NEW_NORMAL_S, AntennaHealth
from lgf_service.performance.maths.cross_check import without
from lgf_service.performance.maths.episodes import QUIET_S, Disturbance, grouped
from lgf_service.performance.maths.parked import CHOICES, ParkedUser, User
from lgf_service.performance.maths.tallies import mean
from tests.support.emulations import emulate, measured
from tests.support.stations import observe, settings_of


def station(receivers, events=(), duration_s=1200, **more):
    settings = {"station": {"receivers": receivers, "error_model": "default"}, "rate_hz": 0.1, "systems": ["gps"]}
    return emulate(duration_s=duration_s, events=list(events), **settings | more)


def weak(receiver, **more):
    return {"kind": "weak_signal", "receiver": receiver, "satellite": "all", "drop_db": 9, "start_s": 480} | more


def alarms(emulation):
    health = AntennaHealth(len(emulation.ground_names))
    return health.process(observe(emulation)[0]), health


@pytest.mark.parametrize(
    ("choice", "estimator"), [*((one, Estimator.SMOOTHED) for one in CHOICES), ("auto", Estimator.CARRIER)]
)
def test_each_modes_vpl_is_that_of_an_aircraft_parked_there(choice, estimator):
    parked = [{"trajectory": {"kind": "parked", "enu_m": [3000, 0, 20]}, "error_model": "default"}]
    emulation = station(2, aircraft=parked, duration_s=900)
    minutes, _ = observe(emulation, settings_of(emulation, estimator=estimator))
    # The figure is for an aircraft whose sigmas are the model's. A noisy one would raise some of them by chance.
    quiet = Emulation(emulation.scenario, air_model=replace(DEFAULT_ERROR_MODEL, raw_m=Exponential(0.1)))
    mode = None if choice == "auto" else Mode(choice)
    flown = fly(quiet, error_model=DEFAULT_ERROR_MODEL, mode=mode, estimator=estimator)
    vpl_m = mean(minutes.vpl_total[-5:].sum(0), minutes.bounded_s[-5:].sum(0))[CHOICES.index(choice)]
    assert 0.9 < vpl_m / flown.vpl_m[-30:].mean() < 1.1


def test_a_user_exactly_at_the_reference_point_keeps_the_carrier():
    emulation = emulate(duration_s=60, station={"receivers": 1})
    engine = GroundEngine(emulation.ground_settings())
    engine.add_ephemerides([one for batch in emulation.batches("ground-1") for one in batch.ephemerides])
    broadcast, station = engine.process([measured(emulation, "ground-1")]).broadcast, engine.settings.station

    def vpl_m(offset_m):
        user = User(tuple(np.add(station.reference_ecef_m, offset_m)), settings_of(emulation).user.settings)
        return ParkedUser(station, user, engine.ephemerides).process(broadcast, [station] * len(broadcast)).vpl_m[:, 0]

    np.testing.assert_allclose(vpl_m(0.0)[-20:], vpl_m(0.001)[-20:], rtol=0.01)


def test_minutes_do_not_depend_on_where_the_stream_is_cut():
    emulation = station(2, [{"kind": "receiver_outage", "receiver": "ground", "start_s": 95, "duration_s": 50}], 300)
    (whole, events), (cut, cut_events) = observe(emulation), observe(emulation, block_epochs=4)
    assert [row[:6] for row in events] == [row[:6] for row in cut_events]
    for name, array in whole.arrays().items():
        np.testing.assert_allclose(array, getattr(cut, name), rtol=1e-6, atol=1e-4, err_msg=name)
    assert (whole.start_s[1:] - whole.end_s[:-1]).sum() == pytest.approx(50)


def test_leaving_a_receiver_out_gives_the_other_receivers_corrections():
    emulation = station(2, duration_s=400)
    both, blocks = emulation.ground_settings(), [measured(emulation, name) for name in emulation.ground_names]

    def broadcast(settings, blocks):
        engine = GroundEngine(settings)
        for batch in emulation.batches("ground-1"):
            engine.add_ephemerides(batch.ephemerides)
        return engine.process(blocks).broadcast.take(slice(-10, None))

    derived = without(broadcast(both, blocks), 0, np.True_)
    alone = broadcast(replace(both, antennas=both.antennas[1:]), blocks[1:])
    apart_m = derived.filters[Filter.DFREE].prc_m - alone.filters[Filter.DFREE].prc_m
    assert np.isfinite(apart_m).sum() > 50 and (derived.receivers == 1).all()
    assert np.nanmax(np.abs(apart_m - median_by_system(apart_m, alone.satellites))) < 1e-3


def test_an_antenna_that_is_not_where_it_was_surveyed_shows_that_error():
    emulation = station(3, station={"receivers": 3, "error_model": "gad-c"}, noise={"code_correlation_time_s": 1})
    settings = settings_of(emulation)
    first, *others = settings.ground.antennas
    higher_m = np.array(first.position_ecef_m) * (1 + 4 / 6.37e6)
    ground = replace(settings.ground, antennas=(replace(first, position_ecef_m=tuple(higher_m)), *others))
    minutes, _ = observe(emulation, replace(settings, ground=ground))
    vertical_m = np.sqrt(mean(minutes.vertical_m2_total[-10:].sum(0), minutes.solved_s[-10:].sum(0)))
    assert vertical_m[0] == pytest.approx(4, abs=0.6) and (vertical_m[1:] < 2.5).all()


@pytest.mark.parametrize("receivers", [1, 2, 3])
def test_a_drop_of_9_db_names_its_antenna_within_five_minutes_and_ends(receivers):
    emulation = station(receivers, [weak(f"ground-{receivers}", duration_s=300)])
    minutes, health = observe(emulation)[0], AntennaHealth(receivers)
    dropped_s = to_unix_s(np.array([emulation.start_s + 480]))[0]
    early = int(np.searchsorted(minutes.end_s, dropped_s + 240))
    (alarm,) = health.process(minutes.take(slice(early)))
    assert (alarm.receiver, alarm.kind) == (receivers - 1, "signal")
    assert alarm.start_s == pytest.approx(dropped_s, abs=60) and alarm.worst_db == pytest.approx(9, abs=1)
    (alarm,) = health.process(minutes.take(slice(early, None)))
    assert alarm.end_s == pytest.approx(dropped_s + 300, abs=60) and not health.raised


def test_an_antenna_without_a_past_is_held_against_the_others():
    found, _ = alarms(station(3, [weak("ground-2", start_s=0)], 400))
    assert [(one.receiver, one.kind) for one in found] == [(1, "signal")]


def test_a_lasting_drop_becomes_the_new_normal():
    minutes, health = observe(station(1, [weak("ground-1")]))[0], AntennaHealth(1)
    health.process(minutes)
    assert health.raised
    later = minutes.take(slice(-8, None))
    health.process(replace(later, start_s=later.start_s + NEW_NORMAL_S, end_s=later.end_s + NEW_NORMAL_S))
    assert not health.raised


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([{"kind": "noise", "receiver": "ground-2", "sigma_m": 3, "start_s": 600}], [(1, "multipath")]),
        (
            [
                {"kind": "slip", "receiver": "ground-1", "satellite": "all", "flagged": True, "start_s": 600 + 70 * n}
                for n in range(8)
            ],
            [(0, "slips")],
        ),
        ([{"kind": "slip", "receiver": "ground-1", "satellite": "all", "flagged": True, "start_s": 600}], []),
        ([weak("ground-1", satellite="highest", drop_db=15)], []),
        ([{"kind": "storm", "start_s": 500}], []),
    ],
)
def test_what_is_the_antennas_fault_and_what_is_not(events, expected):
    assert [(one.receiver, one.kind) for one in alarms(station(2, events))[0]] == expected


def test_alarms_join_until_it_has_been_quiet_and_a_blip_is_no_episode():
    def alarm(start_s, satellite, peak_mm_s=15):
        return Disturbance(start_s, start_s + 30, frozenset([satellite]), peak_mm_s, 30)

    joined, blip, steep = grouped(
        [alarm(0, "G01"), alarm(QUIET_S, "G02", 20), alarm(3 * QUIET_S, "G03"), alarm(5 * QUIET_S, "G04", 90)]
    )
    assert joined == Disturbance(0, QUIET_S + 30, {"G01", "G02"}, 20, 60)
    assert [one.is_episode for one in (joined, blip, steep)] == [True, False, True]
