"""Faults that no single satellite's monitor sees, laid over real pairs and replayed with default settings."""

from dataclasses import replace
from math import erfc, exp, sqrt

import numpy as np
import pytest

from gbas_core.approach import Approach
from gbas_core.geodesy import from_enu_m
from gbas_core.gps_time import nominal_time_s
from gbas_core.observations import CarrierFlag
from gbas_core.reasons import Caution, Reason
from gbas_core.signals import MODES, SLOT_BY_NAME, Estimator, Mode
from tests.support import altered_pairs as altered
from tests.support import pairs
from tests.support.altered_pairs import elapsed_s, moved, replayed, shortened, standing_at
from tests.support.disturbed import with_added
from tests.support.replays import column, rows

JUMP_S = 60


def stromlo(seconds):
    return shortened(pairs.load("stromlo"), seconds)


def with_base_too_high(pair, height_m):
    return replace(pair, truth=pair.truth | {"base_ecef_m": from_enu_m((0, 0, height_m), pair.truth["base_ecef_m"])})


def test_the_surveys_bound_is_added_to_both_levels(tmp_path):
    pair = with_base_too_high(stromlo(200), 5.0)
    unstated, plain = replayed(pair, tmp_path / "plain")
    stated, widened = replayed(pair, tmp_path / "stated", "--ground-accuracy=5.2")
    assert unstated["misleading"] > 0 == stated["misleading"]
    assert widened.available.any() and (widened.survey_share_m == 5.2).all()
    same = (widened.mode == plain.mode) & np.isfinite(plain.vpl_m)
    assert same.sum() > 100
    np.testing.assert_allclose((widened.vpl_m - plain.vpl_m)[same], 5.2, atol=0.002)
    np.testing.assert_allclose((widened.lpl_m - plain.lpl_m)[same], 5.2, atol=0.002)
    assert not widened.available[widened.vpl_m > widened.val_m].any()


def test_a_marks_bound_takes_the_surveys_place_and_a_new_bound_restarts_nothing():
    pair = stromlo(200)
    ground = pairs.ground_engine(pair.truth["base_ecef_m"], pair.ephemerides)
    broadcast, station = ground.process([pair.base]).broadcast, ground.settings.station
    north_m = tuple(from_enu_m((0, 10, 0), pair.rover_ecef_m[0]))
    pad = Approach(
        name="pad", threshold_ecef_m=tuple(pair.rover_ecef_m[0]), alignment_ecef_m=north_m, glide_path_deg=90
    )

    def last_half(**changes):
        air = pairs.airborne_engine(ground, pair.ephemerides, mode=Mode.IFREE)
        air.receive(broadcast)
        air.process(pair.rover.take(slice(100)))
        air.set_station(replace(station, **changes))
        return air.process(pair.rover.take(slice(100, None)))

    plain = last_half()
    for mark_m, share_m in ((None, 3.0), (0.4, 0.4)):
        flown = last_half(survey_accuracy_m=3.0, approaches=(replace(pad, mark_accuracy_m=mark_m),))
        np.testing.assert_allclose(flown.vpl_m - plain.vpl_m, share_m)
        assert (flown.cautions & Caution.COARSE_SURVEY > 0).all() == (mark_m is not None)


@pytest.mark.parametrize(("distance_km", "mm_per_km"), [(10, 400), (13, 400), (3, 800), (10, 800)])
def test_auto_leaves_dfree_in_a_steady_gradient_on_every_satellite(tmp_path, distance_km, mm_per_km):
    pair = altered.with_gradient(moved(stromlo(300), standing_at(1000 * distance_km)), mm_per_km)
    result, epochs = replayed(pair, tmp_path)
    assert result["misleading"] == 0
    assert epochs.available[-100:].all() and (epochs.mode[-100:] == MODES.index(Mode.IFREE)).all()


def test_a_dfree_that_ifree_contradicts_is_left_though_no_monitor_sees_anything(tmp_path):
    pair = altered.with_gradient(moved(stromlo(300), standing_at(10_000)), 800)
    result, epochs = replayed(pair, tmp_path, "--policy=first-exclusion", "--val=50", "--lal=50")
    assert result["misleading"] == 0 and (epochs.mode[-200:] == MODES.index(Mode.IFREE)).all()


@pytest.mark.parametrize("distance_km", [4, 10])
def test_sfcs_in_auto_covers_a_gradient_on_every_satellite(tmp_path, distance_km):
    pair = altered.on_l1_alone(altered.with_gradient(moved(stromlo(200), standing_at(1000 * distance_km)), 400))
    auto, _ = replayed(pair, tmp_path / "auto", "--val=20")
    chosen, _ = replayed(pair, tmp_path / "sfcs", "--val=20", "--mode=sfcs")
    assert auto["availability"] > 0.8 and auto["misleading"] == 0
    assert chosen["misleading"] > 0 or distance_km == 4


def test_a_solution_is_dated_by_the_solved_clock(tmp_path):
    """The clock is 20 ms ahead and ticks on its own seconds, in which a vehicle at 200 m/s travels 4 m."""
    pair = moved(stromlo(120), lambda seconds: np.outer(seconds - 60, (200, 0, 0)))
    true_s = nominal_time_s(pair.rover.time_s)
    _, epochs = replayed(altered.with_rover_clock(pair, 0.02), tmp_path, true_time_s=true_s)
    solved = np.isfinite(epochs.vpl_m)
    assert solved.sum() > 100
    np.testing.assert_allclose(epochs.time_s[solved], true_s[solved], atol=1e-3, rtol=0)
    assert np.abs(epochs.error_enu_m[solved, 0]).max() < 2


@pytest.fixture(scope="module")
def with_doppler():
    """Stromlo's files have none, so it is taken from the carriers' central differences."""
    pair = stromlo(JUMP_S + 140)
    tracks = {
        band: replace(track, range_rate_m_s=np.gradient(track.carrier_m, pair.rover.time_s, axis=0))
        for band, track in pair.rover.tracks.items()
    }
    return replace(pair, rover=replace(pair.rover, tracks=tracks))


def spoofed(pair, path, kind):
    """The truth stays where it was."""
    rover = moved(pair, path, doppler=False).rover
    tracks = dict(rover.tracks)
    for band, track in tracks.items():
        if kind == "code alone":
            tracks[band] = replace(
                track, carrier_m=pair.rover.tracks[band].carrier_m, range_rate_m_s=np.nan * track.code_m
            )
        elif kind == "with a loss of lock":
            lost = (elapsed_s(pair) == JUMP_S)[:, None] * np.uint8(CarrierFlag.LOST_LOCK)
            tracks[band] = replace(track, flags=track.flags | lost)
    return replace(pair, rover=replace(rover, tracks=tracks))


@pytest.mark.parametrize("kind", ["code and carrier", "code alone", "with a loss of lock"])
@pytest.mark.parametrize("jump_m", [(30, -20, 20), (0, 0, -15), (4000, 0, 0)])
def test_a_jump_of_all_signals_ends_the_service_for_good(tmp_path, with_doppler, kind, jump_m):
    result, epochs = replayed(spoofed(with_doppler, standing_at(*jump_m, from_s=JUMP_S), kind), tmp_path)
    assert epochs.available[30:JUMP_S].all() and (epochs.reason[JUMP_S:] == Reason.SIGNALS_JUMPED).all()
    assert result["misleading"] == 0


def test_the_service_returns_a_smoothing_time_after_the_signals_jump_back(tmp_path, with_doppler):
    pair = spoofed(with_doppler, standing_at(30, -20, 20, from_s=JUMP_S, until_s=JUMP_S + 20), "code and carrier")
    result, epochs = replayed(pair, tmp_path)
    assert np.flatnonzero(epochs.reason == Reason.SIGNALS_JUMPED).tolist() == list(range(JUMP_S, JUMP_S + 120))
    assert epochs.available[-1] and result["misleading"] == 0


def test_a_violent_manoeuvre_is_no_jump(tmp_path, with_doppler):
    """It swings with 2 g, so fast that the Doppler's samples miss much of it."""
    pair = moved(with_doppler, lambda seconds: np.outer(np.sin(2.5 * seconds) * (seconds > 0), (3, 0, 1)))
    assert Reason.SIGNALS_JUMPED not in replayed(pair, tmp_path)[1].reason


def test_three_low_satellites_that_are_long_alike_raise_the_level(tmp_path):
    pair = shortened(pairs.load("f9p-santo-domingo"), 9000)
    long_m = 20.0 * np.isin(pair.rover.satellites, [SLOT_BY_NAME[name] for name in ("G03", "G04", "G27")])
    pair = replace(pair, rover=with_added(pair.rover, lambda _: long_m, lambda _: long_m))
    result, _ = replayed(pair, tmp_path, "--systems=gps", "--estimator=smoothed", "--details")
    assert result["misleading"] == 0
    assert "common_bias" in {row["vpl_bound"] for row in rows(tmp_path / "out" / "bounds.csv")}


def test_without_a_runway_the_fault_free_lpl_holds_its_risk_for_the_errors_length(tmp_path):
    replayed(stromlo(30), tmp_path, "--mode=dfree", "--details")
    last = rows(tmp_path / "out" / "bounds.csv")[-1:]
    k_vertical, k_lateral = (
        (column(last, f"{level}_h0_m") / column(last, f"sigma_{axis}_m"))[0]
        for level, axis in (("vpl", "vertical"), ("lpl", "lateral"))
    )
    assert exp(-(k_lateral**2) / 2) == pytest.approx(erfc(k_vertical / sqrt(2)), rel=0.15)


@pytest.mark.parametrize(("end", "seed"), [("rover", 2), ("rover", 4), ("base", 0), ("base", 3)])
def test_unflagged_slips_on_every_satellite_after_a_lost_epoch_end_the_arcs(tmp_path, end, seed):
    pair = shortened(pairs.load("f9p-santo-domingo"), 4800)
    if end == "rover":
        pair = altered.rover_epochs(pair, elapsed_s(pair) != 4485)
    else:
        pair = replace(pair, base=pair.base.take(elapsed_s(pair, pair.base) != 4485))
    result, epochs = replayed(altered.with_slips(pair, 4500, seed, end=end), tmp_path)
    assert result["misleading"] == 0 and epochs.available[-10:].all()


def test_a_station_that_sees_many_slips_over_a_long_step_ends_every_arc():
    pair = altered.stretch(pairs.load("f9p-santo-domingo"), 4200, 4600)
    pair = replace(pair, base=pair.base.take(elapsed_s(pair, pair.base) != 285))
    base, slipped = altered.with_slips(pair, 300, 3, end="base").base, elapsed_s(pair, pair.base) == 300
    for observations, ended in ((pair.base, False), (base, True)):
        bands = pairs.ground_engine(pair.truth["base_ecef_m"], pair.ephemerides).process([observations]).broadcast.bands
        assert (np.nanmax([one.arc_s[slipped] for one in bands.values()]) == 0) == ended


def test_large_slips_on_a_lone_band_restart_the_smoothing():
    pair = altered.on_l1_alone(shortened(pairs.load("f9p-santo-domingo"), 2000))
    _, _, clean_m = pairs.run(pair, estimator=Estimator.SMOOTHED)
    _, _, error_m = pairs.run(altered.with_slips(pair, 1800, 6, most_cycles=40), estimator=Estimator.SMOOTHED)
    assert np.abs(error_m - clean_m)[elapsed_s(pair) >= 1800].max() < 2


def test_over_a_long_step_satellites_on_one_band_do_not_vouch_for_a_move_that_slips_imitate():
    pair = altered.stretch(pairs.load("f9p-santo-domingo"), 3900, 4600)
    pair = altered.rover_epochs(pair, elapsed_s(pair) != 585)
    _, solutions, _ = pairs.run(altered.with_slips(pair, 600, 0), systems=pairs.GPS_AND_GALILEO)
    before_m, after_m = solutions.vpl_m[np.searchsorted(elapsed_s(pair), 599) + np.array([-1, 0])]
    assert after_m > 2 * before_m  # the ambiguities were given up
