"""Real recordings through the commands."""

import json
import math
import signal

import numpy as np
import pytest

from airborne_client.aircraft import load_aircraft
from airborne_client.service import AirService
from gbas_core.errors import InputError
from gbas_core.geodesy import to_geodetic
from gbas_core.reasons import Reason
from gbas_formats.tables.epochs_csv import read_epochs
from lgf_service.service import GroundService
from lgf_service.site import load_site
from protocol import signing
from protocol.messages import AircraftStatus, GroundStatus
from tests.support import data, free_port, gbas
from tests.support.keys import OTHER_KEY
from tests.support.live import Mosquitto, running, service, until
from tests.support.replays import run


def assert_same_answers(live, replayed):
    for name in ("time_s", "mode", "reason", "satellites", "cautions"):
        np.testing.assert_array_equal(getattr(live, name), getattr(replayed, name), name)
    for name in ("position_ecef_m", "vpl_m", "lpl_m"):
        np.testing.assert_allclose(getattr(live, name), getattr(replayed, name), atol=0.0021, rtol=0, err_msg=name)


def test_a_real_pair_through_mosquitto_and_both_processes_gives_replays_positions(pair, broker, tmp_path):
    pair = pair()
    assert run("keygen", tmp_path / "station").code == 0
    aircraft = pair.aircraft(broker=broker.table, station_key="station.pub", nmea="fixes.nmea")
    with service("air", aircraft, "--out", tmp_path / "live", "--log", "json") as air:
        air.expect("Waiting for corrections from the station 'lgf'")
        with service("lgf", pair.site(broker=broker.table, signing_key="station.key")) as lgf:
            assert (lgf.wait(), air.wait()) == (0, 0), lgf.output() + air.output()
    at = ",".join(map(str, pair.base_ecef_m))
    files = ["--ground", pair.base, f"--ground-at={at}", "--air", pair.rover, "--nav", pair.nav]
    assert run("replay", *files, "--no-report", "--out", tmp_path / "replay").code == 0

    live = read_epochs(tmp_path / "live/epochs.csv")
    assert len(live) == 360 and live.available.sum() > 100
    assert_same_answers(live, read_epochs(tmp_path / "replay/epochs.csv"))
    assert (tmp_path / "fixes.nmea").read_text().count("GGA,") >= 360
    lines = [json.loads(line) for line in air.output().splitlines()]
    assert any(line.get("available") and line["vpl_m"] <= line["val_m"] for line in lines)
    assert "from 1 of 1 receivers" in lgf.output()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_services_find_each_other_on_the_embedded_broker_and_end_cleanly(pair, tmp_path, number):
    pair, broker = pair(), {"port": free_port()}
    with (
        service("air", pair.aircraft(broker=broker), "--out", tmp_path) as air,
        service("lgf", pair.site(broker=broker, speed=1)) as lgf,
    ):
        air.expect("| VPL")
        assert (air.stop(number), lgf.stop(number)) == (0, 0)
    assert "Traceback" not in air.output() + lgf.output() and "ERROR" not in air.output() + lgf.output()
    assert np.isfinite(read_epochs(tmp_path / "epochs.csv").vpl_m[-1])


def geodetic(pair):
    latitude_rad, longitude_rad, height_m = map(float, to_geodetic(pair.base_ecef_m))
    return math.degrees(latitude_rad), math.degrees(longitude_rad), height_m


def test_swapped_latitude_and_longitude_are_named_even_where_both_are_possible(pair, broker):
    pair = pair("f9p-santo-domingo")
    latitude_deg, longitude_deg, height_m = geodetic(pair)
    swapped = {"latitude_deg": longitude_deg, "longitude_deg": latitude_deg, "height_m": height_m}
    result = gbas("lgf", pair.site(broker=broker.table, receivers=[{"source": str(pair.base), **swapped}]))
    assert result.returncode == 2 and "Traceback" not in result.stderr
    assert "Latitude and longitude are swapped" in result.stderr and f"{latitude_deg:.3f}"[:-1] in result.stderr


async def test_a_position_far_from_the_receivers_own_fix_stops_the_station(pair, broker):
    pair = pair()
    far = {"source": str(pair.base), "ecef_m": np.add(pair.base_ecef_m, [0, 1000, 0]).tolist()}
    with pytest.raises(InputError, match=r"Receiver 1: its position is (99|100)\d m from its own fix.*gbas survey"):
        await GroundService(load_site(pair.site(broker=broker.table, receivers=[far]))).run()


def statuses(service):
    seen = []
    service.listeners.append(lambda one: seen.append(one) if isinstance(one, GroundStatus | AircraftStatus) else None)
    return seen


def alarm(seen, label):
    return next((one.text for status in seen for one in status.alarms if one.label == label), "")


async def test_one_wrong_position_of_three_is_an_alarm_and_the_station_goes_on(pair, broker, tmp_path):
    pair = pair()
    receivers = []
    for name, error_m in (("a", 0), ("b", 300), ("c", 0)):
        (tmp_path / name).write_bytes(pair.base.read_bytes())
        receivers.append({"source": name, "ecef_m": np.add(pair.base_ecef_m, error_m).tolist()})
    ground = GroundService(load_site(pair.site(broker=broker.table, receivers=receivers)))
    async with running(ground):
        await until(lambda: "own fix" in alarm([ground.status()], "position"))
        status = ground.status()
    assert "Receiver 2: its position is" in alarm([status], "position")
    assert [one.reason for one in status.receivers] == ["ok", "antenna_moved", "ok"] and status.waiting_for == ""


async def test_a_recording_without_ephemerides_says_so(pair, broker):
    pair = pair()
    receivers = [
        {"source": str(data("rinex-formats/ACOR00ESP_R_20213550000_01D_30S_MO.crx")), "ecef_m": pair.base_ecef_m}
    ]
    with pytest.raises(InputError, match=r"No ephemeris.*nav"):
        await GroundService(load_site(pair.site(broker=broker.table, nav=[], receivers=receivers))).run()


@pytest.mark.parametrize("other_day", ["stromlo", "rosalia"])  # one earlier, one later
async def test_recordings_with_no_time_in_common_say_so(pair, broker, other_day):
    ground = GroundService(load_site(pair(other_day).site(broker=broker.table, speed=5)))
    air = AirService(load_aircraft(pair().aircraft(broker=broker.table)))
    async with running(ground):
        with pytest.raises(InputError, match=r"The station is at 20.* and the recording at 2021-09-22.*time in common"):
            await air.run()


async def test_a_slow_recording_is_allowed_older_corrections(pair, broker):
    pair, solved = pair("f9p-santo-domingo"), []
    air = AirService(load_aircraft(pair.aircraft(broker=broker.table)), link_is_up=lambda time_s: time_s % 300 >= 30)
    air.on_solutions.append(solved.append)
    async with running(air):
        await air.link.wait_connected()
        async with running(GroundService(load_site(pair.site(broker=broker.table)))):
            await until(lambda: len(solved) > 45)
    stale = {one.correction_age_s[0]: one.reason[0] == Reason.STALE_CORRECTIONS for one in solved[5:]}
    assert stale == {0: False, 15: False, 30: True}


@pytest.mark.parametrize(
    ("changes", "label", "cause"),
    [
        ({"station_key": "other.pub"}, "messages", "not signed"),
        ({"smoothing_s": 30}, "station", "the same smoothing_s"),
        ({"approach": "09L"}, "station", "no approach '09L'"),
    ],
)
async def test_an_aircraft_says_how_it_differs_from_its_station(pair, broker, tmp_path, changes, label, cause):
    pair, solved = pair(), []
    (tmp_path / "other.pub").write_bytes(signing.to_pem(OTHER_KEY)[1])
    air = AirService(load_aircraft(pair.aircraft(broker=broker.table, **changes)))
    air.on_solutions.append(solved.append)
    async with running(air, GroundService(load_site(pair.site(broker=broker.table, speed=10)))):
        assert cause in await until(lambda: (solved or label == "messages") and alarm([air.status()], label))
    if "smoothing_s" in changes:
        assert solved[-1].reason[0] == Reason.OTHER_SMOOTHING


async def test_two_stations_of_one_name_raise_an_alarm(pair, broker):
    one, other = (GroundService(load_site(pair().site(broker=broker.table, speed=1))) for _ in range(2))
    seen = statuses(one)
    async with running(one, other):
        assert "Another service publishes" in await until(lambda: alarm(seen, "publishing"))


async def test_a_position_some_tens_of_metres_off_withholds_corrections_and_says_why(pair, broker):
    pair = pair()
    off = {"source": str(pair.base), "ecef_m": np.add(pair.base_ecef_m, [0, 0, 70]).tolist()}
    ground = GroundService(load_site(pair.site(broker=broker.table, receivers=[off])))
    async with running(ground):
        assert "gbas survey" in await until(lambda: alarm([ground.status()], "position"))
        assert ground.status().waiting_for.startswith("satellites: 0 have corrections")


async def test_a_station_whose_account_may_not_publish_does_not_claim_to_broadcast(pair, tmp_path, monkeypatch):
    monkeypatch.setattr("gbas_runtime.service.STATUS_INTERVAL_S", 0.02)
    (tmp_path / "acl").write_text("topic read gbas/#\n")
    with Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {tmp_path / 'acl'}") as broker:
        ground = GroundService(load_site(pair().site(broker=broker.table, speed=1)))
        async with running(ground):
            await until(lambda: "ACL" in (alarm([ground.status()], "publishing") or ""))
            assert ground.status().waiting_for.startswith("the broker")
