import math

import pytest

from airborne_client.station_clock import StationClock


def heard(time_s=100.0, clock_s=7.0, speed=1.0, playback_speed=None):
    clock = StationClock(wait_s=0.3, speed=speed)
    clock.interval_s, clock.playback_speed = 0.5, playback_speed
    clock.note_traffic()
    clock.note_broadcast(time_s, clock_s)
    return clock


def test_a_live_epoch_waits_only_for_a_broadcast_that_is_to_come():
    due_s = [heard().live_due_s(time_s, arrived_s=8.0) for time_s in (99.5, 100.0, 100.4, 100.5)]
    assert due_s == [-math.inf, -math.inf, -math.inf, 8.3]


def test_a_silent_station_is_waited_for_once():
    clock = heard()
    clock.note_solved(100.5)
    assert clock.live_due_s(101.0, 8.0) == -math.inf
    clock.note_traffic()
    assert clock.live_due_s(101.0, 8.0) == 8.3


def test_a_recording_starts_with_the_station_follows_it_and_plays_on_without_it():
    assert StationClock(0.3, 1.0).played_due_s(100.0) == math.inf
    assert [heard().played_due_s(time_s) for time_s in (90, 100, 100.2, 110)] == pytest.approx([-3, 7, 7.2, 17.3])
    assert heard(playback_speed=10).played_due_s(110) == pytest.approx(7 + 1 + 5)


def test_an_epoch_expires_by_the_quickest_recent_broadcast():
    clock = heard()
    clock.note_broadcast(100.5, 9.0)  # held up on its way, so it shows less than the one before
    assert clock.current_until_s(98.0, 1.0, clock_s=9.0) == 7.0 - 2.0 + 1.0
    assert clock.current_until_s(98.0, 1.0, clock_s=99.0) == math.inf
    assert heard(speed=10).current_until_s(96.0, 1.0, clock_s=7.0) > 7.0


def test_a_later_recording_waits_while_the_station_goes_on_but_not_for_another_day():
    due_s = [heard().start_due_s(100 + lead_s) for lead_s in (-9e6, 60, 3600, 9e6)]
    assert due_s == [-math.inf, -math.inf, pytest.approx(7 + 60 + 0.3), -math.inf]


def test_a_fast_aircraft_keeps_its_own_pace_though_a_broadcast_is_to_come():
    clock = heard()
    clock.own_interval_s = 0.2
    assert clock.live_due_s(100.6, arrived_s=8.0) == -math.inf
    assert clock.played_due_s(100.6) == pytest.approx(7.6)
    clock.interval_s = 0.2  # two files of one rate stay in step
    assert clock.played_due_s(100.2) == pytest.approx(7.5)
