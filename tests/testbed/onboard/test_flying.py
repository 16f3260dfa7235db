"""An aircraft with [base] on real recordings, by each way that RTCM 3 can reach it."""

import asyncio
import socket
import subprocess
from contextlib import closing

import numpy as np
import pytest
from pynmeagps import NMEAReader

from gbas_core.geodesy import from_enu_m, to_enu_m, to_geodetic
from gbas_formats.tables.epochs_csv import read_epochs
from protocol.messages import SolutionMessage, StationMessage
from tests.support import bases, data, free_port, program
from tests.support.live import running, until
from tests.support.relay import GroundStation
from tests.support.replays import refusal, run, summary, xyz

pytestmark = pytest.mark.slow
COUNT = 45


def nav(name):
    return str(data(f"{name}/nav.rnx.gz"))


def replayed(folder, name, *options):
    base = bases.written(folder / "whole.rtcm3", bases.epochs(name, "base")[:COUNT])
    at = xyz(bases.truth(name)["base_ecef_m"])
    files = "--ground", base, f"--ground-at={at}", "--air", folder / "rover.rtcm3", "--systems=gps,galileo"
    found = summary("replay", *files, *options, "--no-report", "--out", folder / "replay")
    return read_epochs(folder / "replay/epochs.csv"), found


def flown(folder):
    return read_epochs(folder / "live/epochs.csv")


def apart_m(one, other):
    return np.linalg.norm(one.position_ecef_m - other.position_ecef_m, axis=1)


def assert_bounded(live, true_ecef_m):
    error_m, ok = to_enu_m(live.position_ecef_m, np.array(true_ecef_m)), live.reason == 0
    assert (np.abs(error_m[ok, 2]) < live.vpl_m[ok]).all()
    assert (np.hypot(*error_m[ok, :2].T) < live.lpl_m[ok]).all()


async def test_through_rtklibs_caster_it_gives_replays_positions_and_so_does_its_recording(tmp_path, monkeypatch):
    monkeypatch.setattr("hw.sources.ntrip._RETRY_S", 0.1)
    port, feeders = free_port(), []
    base = {"source": f"ntrip://127.0.0.1:{port}/STR1", "survey_accuracy_m": 0}
    path = bases.aircraft_file(tmp_path, "stromlo", COUNT, base, nav=nav("stromlo"), recording={"directory": "kept"})
    air = bases.service(path)
    server = await asyncio.start_server(lambda _, writer: feeders.append(writer), "127.0.0.1", 0)
    feed = f"tcpcli://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    command = [program("str2str"), "-in", feed, "-out", f"ntripc://:{port}/STR1"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as str2str, closing(server):
        try:
            async with running(air) as (flying,):
                await until(lambda: feeders)
                while not air.station.source.status.skipped_bytes:  # the caster drops what comes before its client
                    feeders[0].write(bytes(100))
                    await asyncio.sleep(0.02)
                for epoch in bases.epochs("stromlo", "base")[:COUNT]:
                    feeders[0].write(b"".join(epoch))
                    await asyncio.sleep(0.02)
                await flying
        finally:
            str2str.kill()
    live, (replay, _) = flown(tmp_path), replayed(tmp_path, "stromlo", "--nav", nav("stromlo"))
    assert np.array_equal(live.reason == 0, replay.reason == 0) and live.integers[-1] > 0
    assert np.nanmax(apart_m(live, replay)) < 0.05
    assert air.link.connections == air.station.link.connections == 0 and not air.link.failing
    assert "defines the frame" in air.status().frame

    summary("replay", tmp_path / "kept", "--no-report", "--out", tmp_path / "again")
    assert (tmp_path / "again/epochs.csv").read_text() == (tmp_path / "live/epochs.csv").read_text()
    summary("replay", tmp_path / "kept", "--ground-accuracy=1", "--no-report", "--out", tmp_path / "whole")
    assert read_epochs(tmp_path / "whole/epochs.csv").vpl_m[-1] == pytest.approx(live.vpl_m[-1] + 1, abs=0.02)


async def test_through_the_autopilot_with_a_tenth_of_the_fragments_lost_it_keeps_its_fix(tmp_path):
    with closing(socket.socket(type=socket.SOCK_DGRAM)) as autopilot:
        autopilot.bind(("127.0.0.1", 0))
        autopilot.setblocking(False)
        base, link = {"source": "mavlink", "survey_accuracy_m": 0}, f"udp://127.0.0.1:{autopilot.getsockname()[1]}"
        air = bases.service(bases.aircraft_file(tmp_path, "stromlo", COUNT, base, nav=nav("stromlo"), mavlink=link))
        async with running(air) as (flying,):
            _, peer = await asyncio.get_running_loop().sock_recvfrom(autopilot, 1000)
            station, rng = GroundStation(), np.random.default_rng(0)
            for epoch in bases.epochs("stromlo", "base")[:COUNT]:
                for packet in (packet for frame in epoch for packet in station.packets(frame)):
                    if rng.random() >= 0.1:
                        autopilot.sendto(packet, peer)
                await asyncio.sleep(0.02)
            await flying
    live, (replay, _) = flown(tmp_path), replayed(tmp_path, "stromlo", "--nav", nav("stromlo"))
    assert (live.correction_age_s > 0).sum() > 8
    assert (live.integers[-15:] > 0).all() and apart_m(live, replay)[-15:].max() < 0.05
    assert_bounded(live, bases.truth("stromlo")["rover_ecef_m"])


async def test_a_virtual_base_gets_the_aircrafts_own_fix_and_its_distance_enters_the_levels(tmp_path):
    """There is no navigation file, and the base sends no ephemerides: its week and its orbits are the aircraft's."""
    sentences = []

    async def serve(reader, writer):
        if (await reader.readuntil(b"\r\n\r\n")).startswith(b"GET / "):
            writer.write(b"SOURCETABLE 200 OK\r\n\r\nSTR;VRS;;RTCM 3.2;;2;GPS;;CHN;0;0;1;1;;none;N;N;0;\r\n")
        else:
            writer.write(b"ICY 200 OK\r\n")
            sentences.append(await reader.readline())
            writer.write(bases.stream(bases.epochs("shanghai-a", "base")[:COUNT]))
        await reader.read()

    with closing(await asyncio.start_server(serve, "127.0.0.1", 0)) as server:
        base = {"source": f"ntrip://127.0.0.1:{server.sockets[0].getsockname()[1]}/VRS", "survey_accuracy_m": 0}
        air = bases.service(bases.aircraft_file(tmp_path, "shanghai-a", COUNT, base))
        await air.run()
    gga, true_rad = NMEAReader.parse(sentences[0]), to_geodetic(bases.truth("shanghai-a")["rover_ecef_m"])
    assert [gga.lat, gga.lon] == pytest.approx(np.degrees(true_rad[:2]), abs=2e-4)
    live, (replay, found) = flown(tmp_path), replayed(tmp_path, "shanghai-a")
    assert apart_m(live, replay)[10:].max() < 0.05
    assert live.vpl_m[10:] == pytest.approx(replay.vpl_m[10:], rel=0.02)
    assert "40 km" in air.status().frame and "40 km" in " ".join(found["warnings"])
    physical, _ = replayed(tmp_path, "shanghai-a", "--virtual-distance=0")
    assert (live.vpl_m > 1.2 * physical.vpl_m)[10:].all()


async def test_a_base_that_states_a_wrong_running_fix_gives_no_service_until_its_position_is_given(tmp_path):
    base = {"source": bases.written(tmp_path / "base.rtcm3", bases.epochs("laos", "base")[:70])}
    air = bases.service(bases.aircraft_file(tmp_path, "laos", 35, base | {"survey_accuracy_m": 0}, nav=nav("laos")))
    await air.run()
    status = air.status()
    assert not (flown(tmp_path).reason == 0).any()
    assert "running fixes" in status.frame and "from the base's own fixes" in status.alarms[0].text
    report = await asyncio.to_thread(run, "doctor", tmp_path / "aircraft.toml")
    assert report.code == 1 and "PROBLEM   base        Its position is 3" in report.out

    (tmp_path / "live/epochs.csv").unlink()
    base["ecef_m"] = bases.truth("laos")["base_ecef_m"]
    air = bases.service(bases.aircraft_file(tmp_path, "laos", 35, base, nav=nav("laos"), val_m=100, lal_m=100))
    await air.run()
    assert flown(tmp_path).reason[-1] == 0 and "shifts other RTK fixes" in air.status().frame
    assert_bounded(flown(tmp_path), bases.truth("laos")["rover_ecef_m"])


async def test_it_starts_afresh_when_the_base_is_another_and_a_pad_can_be_marked(tmp_path):
    """The caster goes on with the other antenna, 70 m away, under a new number."""
    truth = bases.truth("stromlo")
    first = bases.stating(bases.epochs("stromlo", "rover")[:15], lambda index: truth["rover_ecef_m"], station=1)
    second = bases.stating(bases.epochs("stromlo", "base")[6:50], lambda index: truth["base_ecef_m"], station=2)
    base = {"source": bases.written(tmp_path / "base.rtcm3", first + second)}
    settings = {"nav": nav("stromlo"), "recording": {"directory": "kept"}}
    air, stations = bases.service(path := bases.aircraft_file(tmp_path, "stromlo", 55, base, **settings)), []
    air.station.listeners.append(lambda one: isinstance(one, StationMessage) and stations.append(one.reference_ecef_m))
    await air.run()
    live = flown(tmp_path)
    assert list(map(list, dict.fromkeys(stations))) == [truth["rover_ecef_m"], truth["base_ecef_m"]]
    assert live.integers[-1] > 0 and live.distance_m[-1] == pytest.approx(70.3, abs=0.1)
    assert live.survey_share_m[-1] > 2, "nothing vouches for the stated position"
    assert_bounded(live, truth["rover_ecef_m"])
    summary("replay", tmp_path / "kept", "--no-report", "--out", tmp_path / "again")
    assert (tmp_path / "again/epochs.csv").read_text() == (tmp_path / "live/epochs.csv").read_text()

    mark = summary("mark", "pad", path, tmp_path / "kept", "--seconds=4")
    assert np.linalg.norm(np.subtract(mark["ecef_m"], truth["rover_ecef_m"])) < mark["mark_accuracy_m"] < 0.5


async def test_a_pad_added_to_the_file_is_flown_with_the_same_integers_and_a_broken_edit_is_not(tmp_path, caplog):
    source = bases.written(tmp_path / "base.rtcm3", bases.epochs("stromlo", "base")[:COUNT])
    base = {"source": source, "ecef_m": bases.truth("stromlo")["base_ecef_m"], "survey_accuracy_m": 0}
    path = bases.aircraft_file(tmp_path, "stromlo", COUNT, base, nav=nav("stromlo"), recording={"directory": "kept"})
    pad = f'[[approaches]]\nname = "a"\nval_m = 1\npad.ecef_m = [{xyz(bases.truth("stromlo")["rover_ecef_m"])}]\n'
    air, edits, solved = bases.service(path), {COUNT - 12: pad, COUNT - 6: "[[approaches]]\n"}, []

    def edit(message):
        if isinstance(message, SolutionMessage):
            solved.append(message)
            if len(solved) in edits:
                path.write_text(path.read_text() + edits[len(solved)])

    air.listeners.append(edit)
    await air.run()
    live = flown(tmp_path)
    assert (live.val_m[-13], set(live.val_m[-8:])) == (10, {1}) and live.integers[-13:].all()
    assert live.available[-13:].all() and "The approaches stay as they were" in caplog.text
    await asyncio.to_thread(summary, "replay", tmp_path / "kept", "--no-report", "--out", tmp_path / "again")
    assert (tmp_path / "again/epochs.csv").read_text() == (tmp_path / "live/epochs.csv").read_text()


@pytest.mark.parametrize(
    ("kept", "cause"), [(slice(None, 20), "states no position"), (slice(None, 0), "no measurements")]
)
def test_a_base_file_that_cannot_serve_is_named(tmp_path, kept, cause):
    measurements = [list(filter(bases.is_msm, epoch)) for epoch in bases.epochs("stromlo", "base")[kept]]
    source = bases.written(tmp_path / "base.rtcm3", measurements or [[bases.position_message((6.4e6, 0, 0))]])
    result = run("air", bases.aircraft_file(tmp_path, "stromlo", 20, {"source": source}, nav=nav("stromlo")))
    assert result.code == 2 and "base.rtcm3" in result.err and cause in result.err


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"radio": "udp://127.0.0.1:9"}, "takes the station's place"),
        ({"base": {"source": "mavlink"}}, "the file names none"),
        ({"base": {"source": "tcp://127.0.0.1:9", "latitude_deg": 1}}, "give either ecef_m"),
        ({"approaches": [{"name": "pad"}]}, "threshold is missing"),
    ],
)
def test_settings_that_cannot_work_are_refused(tmp_path, settings, cause):
    settings = {"base": {"source": "tcp://127.0.0.1:9"}} | settings
    assert cause in refusal("air", bases.aircraft_file(tmp_path, "stromlo", 1, **settings))


async def test_the_ephemerides_and_the_week_may_be_the_bases_alone(tmp_path):
    """The pair's ends are swapped, since only its rover's stream begins with ephemerides."""
    truth = bases.truth("shanghai-a")
    source = bases.written(tmp_path / "base.rtcm3", bases.epochs("shanghai-a", "rover")[:15])
    path = bases.aircraft_file(tmp_path, "shanghai-a", 0, {"source": source, "ecef_m": truth["rover_ecef_m"]})
    bases.written(tmp_path / "rover.rtcm3", bases.epochs("shanghai-a", "base")[:12])
    await bases.service(path).run()
    assert np.linalg.norm(flown(tmp_path).position_ecef_m[-1] - truth["base_ecef_m"]) < 5


async def test_no_coordinates_are_offered_from_a_position_that_is_far_off(tmp_path):
    source = bases.written(tmp_path / "base.rtcm3", bases.epochs("stromlo", "base")[:3])
    base = {"source": source, "ecef_m": from_enu_m((1e5, 0, 0), bases.truth("stromlo")["base_ecef_m"]).tolist()}
    air = bases.service(bases.aircraft_file(tmp_path, "stromlo", 12, base, nav=nav("stromlo")))
    await air.run()
    (text,) = (alarm.text for alarm in air.status().alarms if alarm.label == "position")
    assert "over 10 km" in text and "ecef_m" not in text
