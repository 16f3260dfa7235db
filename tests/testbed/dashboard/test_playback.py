import asyncio
from dataclasses import replace

import numpy as np
import pytest

from airborne_client.aircraft import Aircraft
from gbas_core.error_model import DEFAULT_ERROR_MODEL
from gbas_core.errors import InputError
from gbas_emulator.emulation import Emulation
from gbas_emulator.scenario import Scenario
from gbas_runtime.recording import Recorder
from protocol.messages import StatusAlarm
from protocol.outbox import Outbox
from testbed.dashboard import verdict
from testbed.dashboard.playback import Playback
from tests.support.live import running, until
from tests.support.reports import START_S, corrections, ground_status, solution, station

NIGHT_S = 40_000


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    """An aircraft's own recording of two flights, with a night between them."""
    ground, air = Outbox("roof"), Outbox("roof", "N1")

    def sent(second):
        time_s, mode = START_S + second, "dfree" if second < NIGHT_S else "ifree"
        return ground.seal(station(time_s)), ground.seal(corrections(time_s)), air.seal(solution(time_s, mode=mode))

    seconds = (*range(20), *range(NIGHT_S, NIGHT_S + 20))
    return recording(tmp_path_factory.mktemp("trial"), ((second, sent(second)) for second in seconds))


def test_either_of_two_stations_can_be_played(tmp_path):
    for name in ("hill", "roof"):
        settings = Aircraft(receiver={"source": "air.ubx"}, recording={"directory": str(tmp_path)})
        with Recorder(settings, "air", f"at-{name}", [DEFAULT_ERROR_MODEL]) as recorder:
            recorder.sent(*Outbox(name, f"at-{name}").seal(solution()))
    feed = Playback(tmp_path, station="roof")
    assert feed.board.name == "roof"
    feed.buttons()["station-1"].press()
    assert feed.board.name == "hill"
    with pytest.raises(InputError, match="It has 'hill', 'roof'"):
        Playback(tmp_path, station="mast")


def caption(feed):
    return feed.caption(feed.board)


def title(feed):
    return verdict.of_service(feed.board, feed.clock_s()).title


async def test_it_plays_to_the_end_skips_the_night_and_starts_over(trial):
    feed = Playback(trial, speed=200)
    async with running(feed):
        await until(lambda: caption(feed) == "Recording, ended")
        assert feed.board.aircraft["N1"].solution.time_s == START_S + NIGHT_S + 19
        assert feed.clock_s() == pytest.approx(86, abs=1)
        assert title(feed) == "Service available"
        assert feed.buttons()["pause"].label == "Play again"
        feed.buttons()["pause"].press()
        assert (caption(feed), feed.scrubber().position_s) == ("Recording, seeking", 0)
        feed.buttons()["pause"].press()
        feed.buttons()["slower"].press()
        for position_s, second in ((10.5, 10), (70.5, NIGHT_S + 3), (1e9, NIGHT_S + 19), (5.5, 5)):
            feed.seek(position_s)
            await until(lambda: "seeking" not in caption(feed))
            assert feed.board.aircraft["N1"].solution.time_s == START_S + second
        feed.buttons()["restart"].press()
        await until(lambda: "seeking" not in caption(feed) and feed.scrubber().measured)
        assert (caption(feed), feed.scrubber().position_s) == ("Recording at 64x, paused", 0)
        assert feed.scrubber().length_s == pytest.approx(86, abs=1)


async def test_a_pause_holds_the_clock_and_a_skip_moves_it(trial):
    feed = Playback(trial, speed=0.1)
    async with running(feed):
        await until(lambda: feed.board.aircraft)
        feed.buttons()["pause"].press()
        await asyncio.sleep(0.15)
        held_s = feed.clock_s()
        await asyncio.sleep(0.15)
        assert (feed.clock_s(), caption(feed)) == (held_s, "Recording at 0.1x, paused")
        feed.buttons()["skip"].press()
        await until(lambda: caption(feed) == "Recording, ended")


def test_the_speeds_pass_through_real_time(trial):
    feed, captions = Playback(trial, speed=10), []
    while (slower := feed.buttons()["slower"]).enabled:
        slower.press()
        captions.append(caption(feed).split()[-1])
    assert captions == ["8x", "4x", "2x", "1x", "0.5x", "0.25x"]


def recording(folder, messages):
    """An aircraft's, from each second and its sealed messages."""
    settings = Aircraft(receiver={"source": "air.ubx"}, recording={"directory": str(folder)})
    epoch = Emulation(Scenario()).receiver("air").measure(1)
    with Recorder(settings, "air", "N1", [DEFAULT_ERROR_MODEL]) as recorder:
        for second, sealed in messages:
            recorder.measured([replace(epoch, time_s=np.array([START_S + second]))])
            for topic, payload in sealed:
                (recorder.sent if "/aircraft/" in topic else recorder.received)(topic, payload)
    return folder


async def played_to(feed, *positions_s):
    feed.buttons()["pause"].press()
    async with running(feed):
        for position_s in positions_s:
            feed.seek(position_s)
            await until(lambda: "seeking" not in caption(feed))
    return feed.board.events.since(0)["rows"]


async def test_a_jump_gives_the_events_that_stepping_gives(tmp_path, monkeypatch):
    monkeypatch.setattr("testbed.dashboard.playback.SPAN_S", 20)
    before, after, air = Outbox("roof"), Outbox("roof"), Outbox("roof", "N1")

    def sent(second):
        time_s, ground = START_S + second, before if second < 10 else after
        alarms = [StatusAlarm(label="recording", text="the disk is full")] * (second > 25)
        messages = station(time_s), corrections(time_s), ground_status(time_s, alarms=alarms)
        return [*map(ground.seal, () if 10 <= second < 20 else messages), air.seal(solution(time_s))]

    recording(tmp_path, ((second, sent(second)) for second in range(70)))
    jumped, stepped = await played_to(Playback(tmp_path), 1e9), await played_to(Playback(tmp_path), *range(10, 80, 10))
    assert jumped == stepped
    assert [row["title"] for row in jumped] == [
        "The station fell silent",
        "The station started again",
        "Recording alarm",
    ]


async def test_a_flight_that_never_heard_its_station_is_waiting_for_it(tmp_path):
    lonely = Outbox("roof", "N1").seal(solution(available=False, reason="no_station", vpl_m=None))
    feed = Playback(recording(tmp_path, [(0, [lonely])]))
    await played_to(feed, 1e9)
    assert title(feed) == "Waiting for the station" and feed.board.aircraft
