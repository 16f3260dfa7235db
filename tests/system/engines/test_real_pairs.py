from dataclasses import replace

import numpy as np
import pytest

from gbas_core.broadcast import Station
from gbas_core.geodesy import from_enu_m
from gbas_core.reasons import Caution, Reason, Scope
from gbas_core.signals import MODES, Band, Estimator, Filter, Mode, System
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.measurements.files import read_all, read_batches, read_ephemerides
from lgf_service.engine.ground import GroundEngine
from lgf_service.engine.settings import Antenna, GroundSettings
from tests.support import data
from tests.support.altered_pairs import elapsed_s, shortened, stretch
from tests.support.pairs import OPEN_SKY, airborne_engine, ground_engine, load, run, run_whole

MONITORS = [Reason.WEAK_SIGNAL, *(one for one in Reason if one.scope in (Scope.FAULT, Scope.RECEIVER))]
MONITORS = [one for one in MONITORS if one not in (Reason.POSITION_UNCHECKED, Reason.NEW_ARC)]  # waits, not alarms


def assert_never_misleading(solutions, error_m):
    assert not (solutions.available & (np.abs(error_m[:, 2]) > solutions.vpl_m)).any()
    assert not (solutions.available & (np.hypot(*error_m[:, :2].T) > solutions.lpl_m)).any()


def starting_at(pair, epoch, epochs=120):
    from_s = elapsed_s(pair)[epoch]
    return stretch(pair, from_s, from_s + epochs * np.median(np.diff(pair.rover.time_s)))


def smoothed(name, mode):
    return run_whole(name, mode=mode, estimator=Estimator.SMOOTHED)


@pytest.mark.parametrize("name", [*OPEN_SKY, "rosalia"])
def test_a_whole_recording_misleads_neither_by_default_nor_in_any_smoothed_mode(name):
    for solutions, error_m in (run_whole(name), *(smoothed(name, mode) for mode in (None, *Mode))):
        assert np.isfinite(solutions.vpl_m).mean() > 0.9
        assert_never_misleading(solutions, error_m)
    assert_never_misleading(*run(load(name), systems=(System.GPS,), estimator=Estimator.SMOOTHED)[1:])


@pytest.mark.parametrize("name", [*OPEN_SKY, "rosalia"])
def test_no_cold_start_misleads_in_any_mode_or_on_gps_alone(name):
    pair, choices = load(name), [{}, *({"mode": mode} for mode in Mode), {"systems": (System.GPS,)}]
    for epoch, settings in zip(np.linspace(0, len(pair.rover), 7, dtype=int)[1:-1], choices, strict=True):
        _, solutions, error_m = run(starting_at(pair, epoch), **settings)
        assert np.isfinite(solutions.vpl_m).mean() > 0.5  # Levels beyond the alert limits are judged too.
        assert not (np.abs(error_m[:, 2]) > solutions.vpl_m).any()
        assert not (np.hypot(*error_m[:, :2].T) > solutions.lpl_m).any()


@pytest.mark.parametrize("name", OPEN_SKY)
def test_dfree_is_available_and_beats_code_differential(name):
    runs = (run_whole(name), run_whole(name)), (smoothed(name, Mode.DFREE), smoothed(name, None))
    for (solutions, error_m), (auto, _) in runs:
        assert (auto.mode[solutions.available] == MODES.index(Mode.DFREE)).mean() > 0.9
        assert solutions.available[solutions.time_s >= solutions.time_s[0] + 200].mean() >= 0.95
        assert np.nanpercentile(np.abs(error_m[:, 2]), 95) <= 0.7 * load(name).truth["dgps_v95_m"]
        assert (solutions.cautions[solutions.available] == Caution.NO_CROSS_CHECK).all()


@pytest.mark.parametrize("mode", [None, *Mode])
def test_false_alarms_are_rare_under_an_open_sky(mode):
    """A weak signal is counted apart, since it is really weak: one of QZSS's is, in the car at Fujisawa."""
    runs = [(smoothed(name, mode) if mode else run_whole(name))[0] for name in OPEN_SKY]
    reasons = np.concatenate([one.satellite_reason[one.elevation_rad > np.radians(10)] for one in runs])
    weak = reasons == Reason.WEAK_SIGNAL
    assert (np.isin(reasons, MONITORS) & ~weak).mean() < 0.001 and weak.mean() < 0.002


@pytest.mark.parametrize(("ground_step", "air_step"), [(5, 1), (30, 1), (1, 30), (3, 2)])
def test_the_two_ends_may_differ_in_rate(ground_step, air_step):
    pair = shortened(load("stromlo"), 600)
    base, rover = pair.base.take(slice(None, None, ground_step)), pair.rover.take(slice(None, None, air_step))
    _, solutions, error_m = run(replace(pair, base=base, rover=rover, rover_ecef_m=pair.rover_ecef_m[::air_step]))
    assert_never_misleading(solutions, error_m)
    assert solutions.available[len(solutions) // 5 :].mean() > 0.95
    assert np.nanpercentile(np.abs(error_m[:, 2]), 95) < pair.truth["dgps_v95_m"]


def test_one_band_falls_back_on_sfcs_and_says_so():
    pair = shortened(load("stromlo"), 300)
    rover = replace(pair.rover, tracks={Band.L1: pair.rover.tracks[Band.L1]})
    _, solutions, error_m = run(replace(pair, rover=rover))
    assert_never_misleading(solutions, error_m)
    assert solutions.available[200:].all()
    assert (solutions.mode[solutions.available] == MODES.index(Mode.SFCS)).all()
    assert (solutions.cautions[solutions.available] & Caution.SINGLE_FREQUENCY).all()
    assert run(replace(pair, rover=rover), mode=Mode.DFREE)[1].reason[-1] == Reason.NO_SECOND_FREQUENCY


def test_the_velocity_follows_a_car():
    pair = load("fujisawa-drive")
    solutions = run_whole("fujisawa-drive")[0]
    true_m_s = np.linalg.norm(np.diff(pair.rover_ecef_m, axis=0), axis=1)
    assert np.nanmax(true_m_s) > 5
    assert np.nanpercentile(np.abs(np.linalg.norm(solutions.velocity_enu_m_s[1:], axis=1) - true_m_s), 95) < 0.1


@pytest.mark.parametrize("offset_enu_m", [(0, 0, 40), (20, 0, 0), (0, 200e3, 0)])
def test_a_wrong_reference_position_stops_the_service(offset_enu_m):
    pair = shortened(load("stromlo"), 300)
    truth = pair.truth | {"base_ecef_m": from_enu_m(offset_enu_m, pair.truth["base_ecef_m"])}
    result, solutions, _ = run(replace(pair, truth=truth))
    assert result.receiver_reason[-1, 0] == Reason.ANTENNA_MOVED
    assert result.own_fix_offset_m[-1, 0] == pytest.approx(np.linalg.norm(offset_enu_m), rel=0.15)
    assert not solutions.available.any()
    assert solutions.reason[-1] == Reason.NO_REFERENCE_RECEIVER


def test_the_aircraft_says_what_it_waits_for():
    pair = shortened(load("saitama"), 320)
    ground = ground_engine(pair.truth["base_ecef_m"], pair.ephemerides)
    broadcast = ground.process([pair.base.take(slice(100, 300))]).broadcast
    air = airborne_engine(ground, pair.ephemerides)
    air.receive(broadcast)
    solutions = air.process(pair.rover)
    age_s = solutions.time_s - broadcast.time_s[-1]
    assert (solutions.reason[solutions.time_s < broadcast.time_s[0] - 0.5] == Reason.NO_CORRECTIONS).all()
    assert (solutions.reason[age_s > 3.5] == Reason.STALE_CORRECTIONS).all()
    assert np.isnan(solutions.position_ecef_m[age_s > 3.5]).all()
    assert np.isfinite(solutions.vpl_m[(age_s > 0) & (age_s < 3.5)]).all()

    for settings, ephemerides, reason in [
        ({"smoothing_s": 30}, pair.ephemerides, Reason.OTHER_SMOOTHING),
        ({}, [], Reason.NO_EPHEMERIS),
    ]:
        air = airborne_engine(ground, ephemerides, **settings)
        air.receive(broadcast)
        assert air.process(pair.rover).reason[200] == reason


@pytest.mark.parametrize(
    ("observations", "navigation", "stormy"),
    [
        ("amc2-storm-day/amc23030.03o.gz", "amc2-storm-day/brdc3030.03n.gz", True),
        (
            "esbjerg-day/ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz",
            "esbjerg-day/ESBC00DNK_R_20201770000_01D_MN.rnx.gz",
            False,
        ),
    ],
)
def test_the_ionosphere_monitor_tells_a_storm_from_a_quiet_day(observations, navigation, stormy):
    facts = FileFacts()
    next(read_batches(data(observations), facts=facts))
    ground = ground_engine(facts.position_ecef_m, read_ephemerides([data(navigation)]))
    result = ground.process([read_all(data(observations)).observations])
    trips = [event for event in result.events if event.reason == Reason.IONO_RATE_GROUND]
    assert len(trips) > 10 if stormy else not trips
    assert (result.receiver_reason == Reason.OK).all()
    excluded = np.isin(result.broadcast.filters[Filter.DFREE].reason, MONITORS)[result.elevation_rad > np.radians(10)]
    assert stormy or excluded.mean() < 0.001


@pytest.mark.parametrize("name", ["stromlo", "saitama", "f9p-santo-domingo"])
def test_two_real_receivers_pass_each_others_checks(name):
    pair = load(name)
    positions = (tuple(pair.truth["base_ecef_m"]), tuple(pair.truth["rover_ecef_m"]))
    station = Station(reference_ecef_m=tuple(np.mean(positions, 0)))
    ground = GroundEngine(GroundSettings(station=station, antennas=tuple(map(Antenna, positions))))
    ground.add_ephemerides(pair.ephemerides)
    result = ground.process([pair.base, pair.rover])
    assert np.isin(result.receiver_reason, [Reason.OK, Reason.RECEIVER_SILENT]).all()
    corrections, high = result.broadcast.filters[Filter.DFREE], result.elevation_rad > np.radians(10)
    assert np.isin(corrections.reason[high], MONITORS).mean() < 0.001
    both = np.isfinite(corrections.b_m).all(-1)
    # With two receivers a B-value's sigma is the broadcast sigma.
    assert 0.1 < np.std(corrections.b_m[both][:, 0] / corrections.sigma_m[both]) < 1
