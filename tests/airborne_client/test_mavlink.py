"""With pymavlink's own connections in the autopilot's place."""

import asyncio
import itertools
import math
import os
import time
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from pymavlink import mavutil
from pymavlink.dialects.v20 import common
from scipy.spatial.transform import Rotation

from airborne_client.aircraft import load_aircraft
from airborne_client.outputs.live import LiveOutputs, TimedOutput
from airborne_client.outputs.mavlink import MavlinkOutput
from airborne_client.outputs.nmea import NmeaOutput
from gbas_core.approach import Deviations
from gbas_core.checked_levels import CheckedLevels
from gbas_core.errors import InputError
from gbas_core.reasons import Caution, Reason
from hw.links.sinks import LinkSink
from hw.sources import ReceiverStatus
from tests.support import free_port
from tests.support.devices import on_a_jumping_clock, until
from tests.support.fixes import FIX, RECEIVER
from tests.support.live import write_toml


def decoded(data):
    return common.MAVLink(None).parse_buffer(data)


def sent(fixes, options="", receiver=RECEIVER):
    """The messages of each of these epochs, 0.2 s apart."""
    output = MavlinkOutput(f"udp://127.0.0.1:9{options}", Path())
    timed = (replace(fix, time_s=fix.time_s + 0.2 * count) for count, fix in enumerate(fixes))
    return [decoded(output.encode(fix, receiver, 0.2 * count)) for count, fix in enumerate(timed)]


def test_gps_input_holds_the_solution_in_ardupilots_units():
    (first, *_), (gps,) = sent([FIX, FIX])
    assert (gps.fix_type, gps.ignore_flags, gps.gps_id, gps.satellites_visible, gps.yaw) == (5, 0, 0, 7, 0)
    assert (gps.lat, gps.lon, gps.alt) == (350_424_000, -899_767_000, 300.5)
    assert (gps.time_week, gps.time_week_ms) == (2369, 518_417_598)
    assert datetime.fromtimestamp(gps.time_usec / 1e6, UTC) == datetime(2025, 6, 6, 23, 59, 59, 598_000, UTC)
    assert (gps.vn, gps.ve, gps.vd, gps.horiz_accuracy, gps.vert_accuracy) == pytest.approx((56, -42, 3.7, 0.5, 0.935))
    assert 0 < gps.speed_accuracy < 0.3 and 1 < gps.hdop < gps.vdop < 3
    assert (gps.get_srcSystem(), gps.get_srcComponent(), gps.get_msgbuf()[0]) == (1, 220, 0xFD)
    assert (first.fix_type, first.ignore_flags) == (5, 0)
    assert (first.vn, first.speed_accuracy) == pytest.approx((56, gps.speed_accuracy), rel=1e-3)


def test_no_velocity_is_left_standing():
    (_, *_), (gps, *_) = sent([FIX, replace(FIX, velocity_enu_m_s=np.full(3, np.nan))])
    assert (gps.fix_type, gps.ignore_flags & (8 | 16 | 32), gps.vn, gps.ve, gps.vd) == (1, 0, 0, 0, 0)
    assert gps.speed_accuracy > 100


def test_no_fix_is_held_after_a_loss_and_for_longer_after_a_relapse():
    def has_fix(*runs):
        fixes = [replace(FIX, available=index % 2 == 1) for index, count in enumerate(runs) for _ in range(count)]
        found = (gps.fix_type > 1 for gps, *_ in sent(fixes))
        return [len(list(run)) for _, run in itertools.groupby(found)]

    assert has_fix(3, 5, 1, 20) == [3, 5, 1 + 15, 5]
    assert has_fix(3, 5, 1, 20, 1, 60) == [3, 5, 1 + 15, 5, 1 + 50, 10]
    assert has_fix(3, 5, 1, 80, 1, 20) == [3, 5, 1 + 15, 65, 1 + 15, 5]


def test_the_quality_falls_at_once_and_rises_after_five_seconds_in_mavlink_and_nmea():
    levels_m = [0.49, 0.51, 0.49, 0.51, *[0.49] * 26, 3.1, 0.49]
    fixes = [replace(FIX, vpl_m=vpl_m, lpl_m=0.2, integers=20) for vpl_m in levels_m]
    assert [gps.fix_type for gps, *_ in sent(fixes)] == [6, *[5] * 27, 6, 6, 4, 4]
    nmea = NmeaOutput("udp://127.0.0.1:9", Path())
    epochs = (nmea.encode(replace(fix, time_s=fix.time_s + n / 5), RECEIVER, 0) for n, fix in enumerate(fixes))
    assert [int(epoch.splitlines()[1].split(b",")[6]) for epoch in epochs] == [4, *[5] * 27, 4, 4, 2, 2]


def test_the_fix_type_and_the_text_follow_the_fixed_integers():
    fixed = replace(FIX, vpl_m=0.214, lpl_m=0.15, integers=27)
    (gps, *_, integers, text), (coarse,) = sent([fixed, replace(fixed, vpl_m=4.0)])
    assert (gps.fix_type, coarse.fix_type, integers.value) == (6, 4, 27)
    assert text.text == "GBAS ifree 27 fixed VPL 0.22 LPL 0.15 m"


def test_the_speed_accuracy_covers_the_lag_in_a_turn():
    turned = replace(FIX, velocity_enu_m_s=FIX.velocity_enu_m_s + np.array([2.0, 0, 0]))
    assert sent([FIX, turned])[1][0].speed_accuracy == pytest.approx(1, abs=0.02)


def test_px4_gets_hil_gps_from_its_own_system():
    unknown = replace(FIX, velocity_enu_m_s=np.full(3, np.nan))
    (gps, *_), (blind,) = sent([FIX, unknown], "?px4=1&system_id=7&gps_id=1&geoid_m=3.25")
    assert (gps.get_type(), gps.get_srcSystem(), gps.id, gps.fix_type, blind.fix_type) == ("HIL_GPS", 7, 1, 5, 1)
    assert (gps.lat, gps.alt, gps.eph, gps.epv) == (350_424_000, 270_000, 50, 94)
    assert (gps.vn, gps.ve, gps.vd, gps.vel, gps.cog) == (5600, -4200, 370, 7000, 32_313)


@pytest.mark.parametrize("options", ["", "?px4=1"])
@pytest.mark.parametrize("reason", [None, *list(Reason)[1:]], ids=str)
def test_what_is_not_available_has_no_position_and_says_why(options, reason):
    ((gps, *_, mode, _, text),) = sent([replace(FIX, available=False, reason=reason)], options)
    assert (gps.fix_type, gps.lat, gps.lon, gps.alt, gps.satellites_visible, mode.value) == (1, 0, 0, 0, 0, 0)
    assert (text.severity, text.text) == (4, f"GBAS no fix: {reason.label if reason else 'stopped'}")


def test_the_ground_station_gets_values_as_they_change_and_a_text_at_each_change():
    over = replace(FIX, available=False, reason=Reason.VPL_OVER_LIMIT)
    messages = [message for epoch in sent([FIX] * 30 + [over] * 6 + [FIX] * 19) for message in epoch]
    assert [message.get_seq() for message in messages] == list(range(len(messages)))
    values = [(one.name, round(one.value, 2)) for one in messages if one.get_type() == "NAMED_VALUE_FLOAT"]
    levels = [("GBAS_VPL", 2.31), ("GBAS_LPL", 1.25), ("GBAS_VAL", 10), ("GBAS_LAL", 17)]
    assert values[:13] == [*levels, ("GBAS_MODE", 3), ("GBAS_INTS", 0)] * 2 + [("GBAS_MODE", 0)]
    good = "GBAS ifree carrier VPL 2.31 LPL 1.25 m"
    assert [one.text for one in messages if one.get_type() == "STATUSTEXT"] == [
        good,
        "GBAS no fix: vpl_over_limit",
        "GBAS no fix: recovering",
        good,
    ]
    assert sum(one.get_type() == "HEARTBEAT" for one in messages) == 11


def of_type(kind, epochs):
    return [one for epoch in epochs for one in epoch or () if one.get_type() == kind]


def named(epochs):
    return {one.name.removeprefix("GBAS_"): one.value for one in of_type("NAMED_VALUE_FLOAT", epochs)}


def checked(reason, apart_m=0.02, fixed=True):
    lengths = {"vpl_m": 0.2 + apart_m, "lpl_m": 0.2, "vertical_separation_m": apart_m, "lateral_separation_m": 0.0}
    rows = {name: np.array([value]) for name, value in (lengths | {"fixed": fixed, "reason": reason}).items()}
    return replace(FIX, check=CheckedLevels(**rows))


def test_each_caution_reaches_the_pilot_once():
    texts = of_type("STATUSTEXT", sent([replace(FIX, cautions=~Caution(0)), FIX] * 50))
    assert [one.text.startswith("GBAS caution: ") for one in texts] == [False] + [True] * len(Caution)
    assert len({one.text for one in texts}) == len(texts)


def test_a_monitor_feeds_no_gps_and_tells_the_pilot_of_a_wrong_fix_at_once():
    right, wrong = checked(Reason.OK), checked(Reason.WRONG_FIX, 2.0)
    epochs = sent([right, right, *[wrong] * 30, *[checked(Reason.VPL_OVER_LIMIT, 12, False)] * 6], "?gps=0")
    assert not of_type("GPS_INPUT", epochs) and of_type("HEARTBEAT", epochs[:1])
    assert [(one.severity, one.text) for one in of_type("STATUSTEXT", epochs)] == [
        (6, "GBAS GPS ok VPL 0.22 LPL 0.20 m"),
        *[(2, "GBAS WRONG RTK FIX: 2.0 m off")] * 2,
        (4, "GBAS GPS over limit, unfixed VPL 12.20 LPL 0.20 m"),
    ]
    assert of_type("STATUSTEXT", epochs[2:3])
    assert [named(epochs[:end])["CHK"] for end in (1, 6, 36)] == [1, -1, 0]


def test_a_monitor_without_service_says_so_and_one_fix_a_second_is_no_outage():
    between = checked(Reason.NO_OWN_FIX, math.nan)
    late = replace(checked(Reason.OK), available=False, reason=Reason.LATE_MEASUREMENTS)
    epochs = sent([checked(Reason.OK), *[between] * 4] * 3 + [between] * 5 + [late] * 6, "?gps=0")
    assert [one.text[5:] for one in of_type("STATUSTEXT", epochs)] == [
        "GPS ok VPL 0.22 LPL 0.20 m",
        "GPS unchecked: no_own_fix",
        "GPS unchecked: late_measurements",
    ]
    assert named(epochs)["CHK"] == 0 and math.isnan(named(epochs)["CVPL"])


OVER_PAD = replace(
    FIX, to_pad_enu_m=np.array([3.0, -4.0, -12.0]), deviations=Deviations(*np.c_[[0.5, -0.25, 0, 0, 5.0, 12.0]])
)


def test_the_pad_and_the_deviations_go_out_only_with_a_fix():
    lost = replace(OVER_PAD, available=False, reason=Reason.VPL_OVER_LIMIT)
    epochs = sent([OVER_PAD] * 5 + [lost] * 5 + [OVER_PAD] * 15)
    assert len(targets := of_type("LANDING_TARGET", epochs)) == 5
    assert (targets[0].frame, targets[0].x, targets[0].y, targets[0].z, targets[0].distance) == (7, -4, 3, 12, 13)
    assert [named(epochs[:5])[name] for name in ("LEFT", "HIGH", "DIST")] == [0.5, -0.25, 5]
    assert np.isnan([named(epochs)[name] for name in ("LEFT", "HIGH", "DIST")]).all()
    assert not of_type("LANDING_TARGET", sent([OVER_PAD], "?pad=0"))
    assert not of_type("LANDING_TARGET", sent([replace(OVER_PAD, to_pad_enu_m=np.array([300.0, 0, -50]))]))


@pytest.mark.parametrize("px4", [0, 1])
def test_an_autopilot_gets_the_pad_in_its_own_frame_while_its_state_is_fresh(px4):
    output, autopilot = MavlinkOutput(f"udp://127.0.0.1:9?px4={px4}", Path()), common.MAVLink(None, 1, 1)
    output.sink.on_bytes(autopilot.heartbeat_encode(2, 3, 0, 0, 4).pack(autopilot))
    first = [decoded(output.encode(OVER_PAD, RECEIVER, time.monotonic()))]
    state = autopilot.local_position_ned_encode if px4 else autopilot.attitude_encode
    message = state(0, 0.1, -0.2, 2.0, 0, 0, 0)
    assert not of_type("LANDING_TARGET", first) and of_type("COMMAND_LONG", first)[0].param1 == message.get_msgId()

    heard_s = time.monotonic()
    output.sink.on_bytes(b"noise" + message.pack(autopilot))
    fresh, stale = (decoded(output.encode(OVER_PAD, RECEIVER, now_s)) for now_s in (heard_s, time.monotonic() + 1))
    (target,) = of_type("LANDING_TARGET", [fresh, stale])
    in_body_m = Rotation.from_euler("ZYX", [2.0, -0.2, 0.1]).inv().apply([-4, 3, 12])
    assert (target.x, target.y, target.z) == pytest.approx((-3.9, 2.8, 14) if px4 else tuple(in_body_m), abs=1e-5)
    assert (target.frame, target.position_valid) == (1 if px4 else 12, 1)


def test_a_geoid_that_is_to_come_is_waited_for_and_the_model_stands_in_for_one_that_is_not(tmp_path):
    ((gps, *_, text),) = sent([FIX], receiver=replace(RECEIVER, geoid_m=None))
    assert (gps.fix_type, text.text) == (1, "GBAS no fix: no_geoid")
    ((gps, *_),) = sent([FIX], receiver=ReceiverStatus(interval_s=1.0, epochs=100))
    assert (gps.fix_type, gps.alt) == (5, pytest.approx(273.25 + 28.37, abs=0.01))
    output = MavlinkOutput("port?baud=57600", tmp_path)
    output.encode(FIX, ReceiverStatus(tells_geoid=True, interval_s=1.0, epochs=100), 0.0)
    assert "geoid's height" in output.problem and "below 5 Hz" in output.problem


@pytest.mark.parametrize("interval_s", [0.1, 0.2, 0.5])
@on_a_jumping_clock
async def test_silence_is_no_fix_within_a_second_and_stays_at_5_hz(monkeypatch, tmp_path, interval_s):
    heard = []
    monkeypatch.setattr(LinkSink, "_keep_open", lambda _: asyncio.sleep(99))
    monkeypatch.setattr(LinkSink, "_send", lambda _, data: heard.append((time.monotonic(), decoded(data)[0].fix_type)))
    receiver = replace(RECEIVER, interval_s=interval_s)
    output = TimedOutput(MavlinkOutput("port?baud=57600", tmp_path), lambda: receiver)
    await output.open()
    for _ in range(10):
        await output.send(FIX)
        await asyncio.sleep(interval_s)
    await asyncio.sleep(3)
    await output.close()
    times_s, fixes = np.transpose(heard)
    assert (fixes[:10] == 5).all() and (fixes[10:] == 1).all()
    assert times_s[10] - times_s[9] < 1
    assert np.diff(times_s[10:-1]) == pytest.approx(0.2, abs=0.001)


@pytest.mark.parametrize("kind", ["udp", "tcp", "serial"])
async def test_an_autopilot_that_starts_later_gets_the_fix_and_then_the_end(kind):
    port, (ours, theirs) = free_port(), os.openpty()
    address = os.ttyname(theirs) if kind == "serial" else f"{kind}://127.0.0.1:{port}"
    os.set_blocking(ours, False)
    parser, fixes = common.MAVLink(None), []

    def hear(fix_type):
        try:
            data = os.read(ours, 9999) if kind == "serial" else autopilot.recv(9999)
        except BlockingIOError:
            data = b""
        fixes.extend(one.fix_type for one in parser.parse_buffer(data or b"") or () if one.get_type() == "GPS_INPUT")
        return fix_type in fixes[-1:]

    async with LiveOutputs(mavlink=[address], receiver=lambda: RECEIVER) as outputs:
        await until(lambda: kind != "tcp" or "refused" in "".join(outputs.problems))
        autopilot = mavutil.mavlink_connection(f"{'tcp' if kind == 'tcp' else 'udp'}in:127.0.0.1:{port}")
        await until(lambda: outputs.send(FIX) or hear(5))
        assert outputs.problems == []
    with closing(autopilot):
        await until(lambda: hear(1))
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("udpout:127.0.0.1:14550", "udp://HOST:PORT"),
        ("127.0.0.1:14550", "udp://HOST:PORT"),
        ("udp://127.0.0.1", "udp://HOST:PORT"),
        ("flight.tlog", "serial port"),
        ("udp://127.0.0.1:14550?baud=57600", "no serial port"),
        ("udp://127.0.0.1:14550?gps_id=0.5", "whole number from 0 to 1"),
        ("udp://127.0.0.1:14550?geoid_m=nan", "from -120 to 120"),
        ("udp://127.0.0.1:14550?sysid=2", "system_id"),
    ],
)
def test_a_bad_address_is_refused_with_its_cause(tmp_path, address, cause):
    with pytest.raises(InputError, match=cause):
        LiveOutputs(mavlink=[address], base=tmp_path)


def test_an_autopilot_raises_the_receivers_rate_unless_one_is_given(tmp_path):
    def rate_hz(**settings):
        aircraft = load_aircraft(write_toml(tmp_path / "air.toml", receiver={"source": "COM3"}, **settings))
        return aircraft.make_source(aircraft.receiver, "").options.rate_hz

    assert [rate_hz(), rate_hz(mavlink="COM4"), rate_hz(mavlink="COM4", rate_hz=10)] == [2, 5, 10]
    for wrong in (0, 3, 20, math.nan):
        with pytest.raises(InputError, match="rate_hz"):
            rate_hz(rate_hz=wrong)
