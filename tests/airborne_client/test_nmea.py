import asyncio
import json
import math
import os
import select
import socket
import subprocess
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import NMEAReader

from airborne_client.outputs.live import LiveOutputs, TimedOutput
from airborne_client.outputs.nmea import NmeaOutput
from gbas_core import gps_time
from gbas_core.errors import InputError
from gbas_core.geodesy import direction_enu, to_ecef_m
from gbas_core.reasons import Reason
from gbas_core.signals import Estimator, Mode
from gbas_formats.fix import Fix, SatelliteInView
from gbas_formats.nmea import sentences
from hw.sources import ReceiverStatus
from tests.support import free_port, program
from tests.support.devices import on_a_jumping_clock, until

FIX = Fix(
    time_s=gps_time.from_calendar(datetime(2025, 6, 7, 0, 0, 17, 498_000)),
    available=True,
    position_ecef_m=to_ecef_m(math.radians(35.0424), math.radians(-89.9767), 273.25),
    velocity_enu_m_s=np.array([-42.0, 56.0, -3.7]),
    sigma_enu_m=np.array([0.31, 0.42, 0.93]),
    satellites=np.array([1, 4, 11, 20, 31, 32, 67]),
    azimuth_rad=np.radians([10.0, 80, 150, 220, 300, 40, 260]),
    elevation_rad=np.radians([80.0, 20, 35, 15, 40, 25, 55]),
    correction_age_s=0.5,
)
IN_VIEW = (
    *map(SatelliteInView, FIX.satellites.tolist(), FIX.elevation_rad, FIX.azimuth_rad, range(40, 47)),
    SatelliteInView(6, math.radians(3.2), math.radians(359.7), 28.4),
)


def parsed(data):
    return [NMEAReader.parse(line) for line in data.splitlines(keepends=True)]


def test_the_sentences_hold_the_solution_in_utc():
    rmc, gga, gps, galileo, gst, _ = parsed(sentences(FIX, geoid_m=-27.3))
    assert (str(rmc.date), str(rmc.time), rmc.status, rmc.posMode) == ("2025-06-06", "23:59:59.500000", "A", "D")
    assert (rmc.spd, rmc.cog) == (136.07, 323.1)
    assert (gga.lat, gga.lon, gga.alt, gga.sep) == pytest.approx((35.0424, -89.9767, 300.55, -27.3), abs=1e-8)
    assert (gga.quality, gga.numSV, gga.diffAge) == (2, 7, 0.5)
    assert (gps.svid_01, gps.svid_05, gps.svid_06, galileo.svid_01, galileo.svid_02) == (2, 32, "", 1, 36)
    assert (gst.stdLong, gst.stdLat, gst.stdAlt) == (0.31, 0.42, 0.93)
    geometry = np.hstack([direction_enu(FIX.azimuth_rad, FIX.elevation_rad), np.eye(2)[[0] * 5 + [1] * 2]])
    east, north, up = np.diag(np.linalg.inv(geometry.T @ geometry))[:3]
    assert (round(math.sqrt(east + north), 1), round(math.sqrt(up), 1)) == (gps.HDOP, gps.VDOP)


@pytest.mark.parametrize(
    "fix", [replace(FIX, available=False), replace(FIX, position_ecef_m=np.full(3, np.nan)), Fix(time_s=1e9), Fix()]
)
def test_what_is_not_available_has_no_position_and_says_so_in_every_sentence(fix):
    rmc, gga, gsa, gst, ours = parsed(sentences(fix))
    assert (rmc.status, rmc.posMode, gga.quality, gsa.navMode, ours.payload[1]) == ("V", "N", 0, 1, "V")
    assert rmc.lat == rmc.lon == gga.lat == gga.alt == gst.stdAlt == ""


def test_our_own_sentence_rounds_the_levels_up_and_always_fits():
    fix = replace(FIX, vpl_m=2.301, lpl_m=1.1, mode=Mode.IFREE, estimator=Estimator.CARRIER, reason=Reason.OK)
    assert parsed(sentences(fix))[-1].payload == ["235959.50", "A", "2.31", "1.10", "ifree", "carrier", "ok", "0"]
    for reason in Reason:
        longest = replace(fix, available=False, vpl_m=9999.0, lpl_m=9999.0, estimator=Estimator.SMOOTHED, reason=reason)
        line = sentences(longest).splitlines(keepends=True)[-1]
        assert len(line) <= 82 and NMEAReader.parse(line).payload[-2] == reason.label


@pytest.mark.parametrize(
    ("integers", "vpl_m", "lpl_m", "survey_share_m", "indicators"),
    [
        (27, 0.22, 0.15, 0.0, (4, "R")),
        (27, 0.62, 0.55, 0.4, (4, "R")),
        (0, 0.4, 0.3, 0.0, (5, "F")),
        (27, 0.3, 0.8, 0.0, (5, "F")),
        (3, 4.0, 2.0, 0.0, (2, "D")),
        (27, 7.2, 7.1, 7.0, (2, "D")),
    ],
)
def test_rtk_is_claimed_only_with_levels_to_match(integers, vpl_m, lpl_m, survey_share_m, indicators):
    levels = {"vpl_m": vpl_m, "lpl_m": lpl_m, "survey_share_m": survey_share_m}
    rmc, gga, *_, ours = parsed(sentences(replace(FIX, estimator=Estimator.CARRIER, integers=integers, **levels)))
    assert (gga.quality, rmc.posMode, int(ours.payload[-1])) == (*indicators, integers)


@pytest.mark.parametrize(("option", "told_m", "geoid_m"), [("", 47.5, 47.5), ("?geoid_m=0", 47.5, 0)])
async def test_udp_carries_an_epoch_in_a_datagram_with_the_receivers_geoid_or_the_users(option, told_m, geoid_m):
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        address = f"udp://127.0.0.1:{listener.getsockname()[1]}{option}"
        async with LiveOutputs([address], receiver=lambda: ReceiverStatus(geoid_m=told_m)) as outputs:
            await until(lambda: outputs.send(FIX) or select.select([listener], [], [], 0)[0])
        assert listener.recv(9999) == sentences(FIX, geoid_m)


def test_satellites_are_listed_without_a_position_and_without_their_orbits():
    unplaced = SatelliteInView(33, math.nan, math.nan, 31.0)
    sky = [row for row in parsed(sentences(Fix(in_view=(*IN_VIEW, unplaced)))) if row.msgID == "GSV"]
    assert [(row.talker, row.numMsg, row.msgNum, row.numSV) for row in sky] == [
        ("GP", 2, 1, 6), ("GP", 2, 2, 6), ("GA", 1, 1, 3),
    ]  # fmt: skip
    assert sky[1].payload[3:] == ["32", "40", "300", "44", "07", "03", "000", "28", "1"]
    assert sky[2].payload[-5:] == ["02", "", "", "31", "7"]


@given(st.floats(-89.9, 89.9) | st.just(35.9999999999), st.floats(-179.9, 179.9) | st.just(-0.9999999999))
def test_any_position_survives_to_two_millimetres(latitude_deg, longitude_deg):
    position_m = to_ecef_m(math.radians(latitude_deg), math.radians(longitude_deg), 99.0)
    data = sentences(Fix(time_s=1e9, available=True, position_ecef_m=position_m))
    gga = parsed(data)[1]
    assert (gga.lat, gga.lon) == pytest.approx((latitude_deg, longitude_deg), abs=1e-8)
    assert b"60.000000" not in data
    assert b"nan" not in data


async def test_gpsd_reports_the_position_and_the_satellites_and_then_its_loss():
    nmea_port, gpsd_port = free_port(), free_port()
    address = f"tcp://127.0.0.1:{nmea_port}"
    command = [program("gpsd"), "-N", "-n", "-b", "-S", str(gpsd_port), address]
    fix, reports = replace(FIX, in_view=IN_VIEW), []

    async def fly():
        for count in range(10**6):
            outputs.send(replace(fix, time_s=FIX.time_s + count / 2))
            await asyncio.sleep(0.05)

    async def watch():
        while True:
            try:
                reader, writer = await asyncio.open_connection("127.0.0.1", gpsd_port)
                break
            except OSError:
                await asyncio.sleep(0.05)
        writer.write(b'?WATCH={"enable":true,"json":true}\n')
        try:
            async for line in reader:
                reports.append(json.loads(line))
        finally:
            writer.close()

    def last(kind):
        return next((report for report in reversed(reports) if report["class"] == kind), {})

    def sky():
        listed = next((report["satellites"] for report in reversed(reports) if "satellites" in report), [])
        return {(one["gnssid"], one["svid"]): (one["el"], one["az"], one["ss"], one["used"]) for one in listed}

    async with LiveOutputs([f"{address}?geoid_m=-27.3"]) as outputs:
        private_memory = {"GPSD_SHM_KEY": hex(0x47000000 + gpsd_port)}
        with subprocess.Popen(command, stderr=subprocess.DEVNULL, env=os.environ | private_memory) as gpsd:
            tasks = [asyncio.create_task(fly()), asyncio.create_task(watch())]
            try:
                await until(lambda: {"altHAE", "speed"} <= last("TPV").keys() and last("GST"))
                await until(lambda: len(sky()) == len(IN_VIEW) and sum(used for *_, used in sky().values()) == 7)
                seen = sky()
                good, errors = last("TPV"), last("GST")
                for integers, status in ((0, 4), (27, 3)):  # gpsd's numbers for RTK float and RTK fixed
                    fix = replace(FIX, estimator=Estimator.CARRIER, integers=integers, vpl_m=0.3, lpl_m=0.2)
                    await until(lambda status=status: last("TPV").get("status") == status)
                fix = replace(FIX, available=False)
                await until(lambda: last("TPV")["mode"] == 1)
            finally:
                gpsd.terminate()
                for task in tasks:
                    task.cancel()
    assert (good["lat"], good["lon"], good["altHAE"]) == pytest.approx((35.0424, -89.9767, 273.25), abs=1e-7)
    assert (good["mode"], good["status"], round(good["speed"]), errors["alt"]) == (3, 2, 70, 0.93)
    assert (seen[0, 2], seen[0, 7], seen[2, 36]) == ((80, 10, 40, True), (3, 0, 28, False), (55, 260, 46, True))
    assert "lat" not in last("TPV")


@on_a_jumping_clock
async def test_silence_and_the_end_are_announced_and_a_file_is_appended_to(tmp_path):
    for _ in range(2):
        output = TimedOutput(NmeaOutput("flight.nmea", tmp_path), ReceiverStatus)
        await output.open()
        await output.send(FIX)
        await asyncio.sleep(4)
        await output.send(FIX)
        await output.send(FIX, is_late=lambda: True)
        await output.close()
    qualities = [gga.quality for gga in parsed((tmp_path / "flight.nmea").read_bytes()) if gga.msgID == "GGA"]
    assert qualities == [2, 0, 2, 0, 0] * 2


async def test_a_file_that_cannot_be_written_is_a_problem_until_it_can(tmp_path):
    folder = tmp_path / "card"
    folder.mkdir()
    async with LiveOutputs(["card/flight.nmea"], base=tmp_path) as outputs:
        folder.rename(tmp_path / "pulled")
        outputs.send(FIX)
        await until(lambda: "No such file" in "".join(outputs.problems))
        folder.mkdir()
        outputs.send(FIX)
        await until(lambda: not outputs.problems)


async def test_a_serial_port_is_waited_for_and_skips_what_it_cannot_carry(tmp_path):
    ours, theirs = os.openpty()
    async with LiveOutputs(["map?baud=9600&geoid_m=0"], base=tmp_path) as outputs:
        await until(lambda: outputs.problems)
        (tmp_path / "map").symlink_to(os.ttyname(theirs))
        await until(lambda: not outputs.problems)
        for _ in range(10):
            outputs.send(replace(FIX, in_view=IN_VIEW))
    heard = b""
    while not heard.endswith(sentences(Fix())):
        heard += os.read(ours, 10_000)
    os.close(ours)
    os.close(theirs)
    assert heard.startswith(sentences(FIX))  # no GSV at this rate
    assert heard.count(b"GGA") < 10


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("http://127.0.0.1:10110", "udp://HOST:PORT"),
        ("udp://127.0.0.1", "udp://HOST:PORT"),
        ("map?geoid_m=1&geoid_m=2", "two values"),
        ("tcp://127.0.0.1", "tcp://HOST:PORT"),
        ("tcp://127.0.0.1:10110?baud=9600", "no serial port"),
        ("map?baud=fast", "from 4800 to 921600"),
        ("map?speed=9600", "unknown option 'speed'"),
        ("127.0.0.1:10110", "tcp://HOST:PORT"),
        ("udp:127.0.0.1:10110", "udp://HOST:PORT"),
        ("COM3,57600", r"\?baud="),
        ("/dev/ttyABSENT:57600", r"\?baud="),
        ("", "not a usable address"),
        ("absent/flight.nmea", "Check its folder"),
        (".", "not a plain file"),
        ("site.toml", "something other than NMEA"),
    ],
)
async def test_a_bad_output_is_refused_with_its_cause(tmp_path, address, cause):
    (tmp_path / "site.toml").write_text("name = 'roof'")
    with pytest.raises(InputError, match=cause):
        async with LiveOutputs([address], base=tmp_path):
            pass
    assert (tmp_path / "site.toml").read_text() == "name = 'roof'"


async def test_a_port_in_use_is_refused():
    address = f"tcp://127.0.0.1:{free_port()}"
    with pytest.raises(InputError, match="Give a free port"):
        async with LiveOutputs([address, address]):
            pass


def test_the_model_stands_in_for_a_receiver_that_reports_no_geoid_or_zero(tmp_path):
    output = NmeaOutput("out.nmea", tmp_path)
    ggas = [parsed(output.encode(FIX, ReceiverStatus(geoid_m=told_m), 0.0))[1] for told_m in (None, 0.0, -0.1, 0.0)]
    assert [gga.sep for gga in ggas] == pytest.approx([-28.37, -28.37, -0.1, -0.1], abs=0.01)
    assert [gga.alt + gga.sep for gga in ggas] == pytest.approx([ggas[0].alt + ggas[0].sep] * 4, abs=0.002)
