"""Late data, on a clock that the test moves."""

import asyncio
import itertools
import time
from contextlib import AsyncExitStack
from types import SimpleNamespace

import numpy as np
import pytest
from pynmeagps import NMEAReader

from airborne_client.aircraft import Aircraft, load_aircraft
from airborne_client.engine.airborne import AirborneEngine
from airborne_client.service import AirService
from gbas_core.reasons import Reason
from gbas_emulator.settings import write_settings
from gbas_formats.tables.epochs_csv import read_epochs
from gbas_runtime.recording import find_recordings
from gbas_runtime.recording.journal import EntryKind, read_journal
from hw.sources import ReceiverStatus
from hw.sources.timing import Lateness
from protocol.messages import CorrectionsMessage, SolutionMessage, StationMessage
from tests.support.devices import START_S, Rig, on_a_jumping_clock, rawx
from tests.support.emulations import emulate, measured
from tests.support.faults import ground_result

NOWHERE = "tcp://127.0.0.1:1"  # never opened


@pytest.mark.parametrize("clock_reset", [False, True])
@on_a_jumping_clock
async def test_a_link_that_turns_slow_stays_late_after_reconnecting_until_it_recovers(clock_reset):
    async with Rig(wiring="USB", bridged=True) as rig:
        await rig.settle()
        rig.epoch = lambda time_s: rawx(time_s, clock_reset=clock_reset)
        later = asyncio.get_running_loop().call_later
        rig.cable.to_computer = lambda data: later(8, lambda: rig.cable.link.arrivals.put_nowait(data)) and None
        await asyncio.sleep(60)
        assert rig.status.reconnects and rig.status.late_epochs > 50
        assert max(delay_s for _, delay_s in rig.current()) < 1
        rig.cable.to_computer = lambda data: data
        assert await rig.reach("running") < 15


def test_waiting_does_not_cure_a_delay_but_a_drifting_clock_is_followed():
    slow, drifting = Lateness(1.0), Lateness(1.0)
    for second in range(0, 86_400, 30):
        tags_s = np.array([START_S + second])
        slow_s, drifting_s = (
            slow.measure_s(tags_s, second + 8 * (second > 0)),
            drifting.measure_s(tags_s, second * 1.0002),
        )
    assert slow_s > 7.9 and drifting_s < 0.01


@pytest.mark.parametrize("stalls", ["waiting", "solving"])
@on_a_jumping_clock
async def test_a_solution_that_a_stall_made_old_leaves_as_late(stalls, tmp_path, monkeypatch):
    stalled_s, clock, process = [], time.monotonic, AirborneEngine.process

    def stall(where, after_s):
        if where == stalls and clock() > after_s and not stalled_s:
            stalled_s.append(10.0)

    async def wait_for_broadcast(due_s, news):
        stall("waiting", 10)

    def solve(engine, observations, withheld):
        stall("solving", 10)
        return process(engine, observations, withheld)

    rig, left = Rig(wiring="USB"), []
    monkeypatch.setattr("airborne_client.service.wait_until", wait_for_broadcast)
    monkeypatch.setattr("airborne_client.service.time", SimpleNamespace(monotonic=lambda: clock() + sum(stalled_s)))
    monkeypatch.setattr(AirborneEngine, "process", solve)
    aircraft = Aircraft(receiver={"source": "tcp://127.0.0.1:1"}, recording={"directory": str(tmp_path / "recorded")})
    service = AirService(aircraft, rig.source, out=tmp_path)
    service.listeners.append(lambda one: isinstance(one, SolutionMessage) and left.append((one.reason, any(stalled_s))))
    rig._read = service._work
    async with AsyncExitStack() as stack:
        await service._open(stack)
        async with rig:
            await asyncio.sleep(11)
    first = [stalled for _, stalled in left].index(True)
    assert (left[first - 1][0], left[first][0]) == ("no_station", "late_measurements")
    assert read_epochs(tmp_path / "epochs.csv").reason[first] == Reason.LATE_MEASUREMENTS
    (segment,) = find_recordings(tmp_path / "recorded")[0].segments
    entries = list(read_journal(segment.path / "journal.jsonl.gz", [EntryKind.MEASURED]))
    assert [entry.late for entry in entries[first - 1 : first + 1]] == [False, True]


async def test_a_solution_that_is_late_when_it_leaves_gives_no_nmea_fix(tmp_path, monkeypatch):
    emulation = emulate(duration_s=30, rate_hz=1, station={"receivers": 1})
    extra = {"nmea": "fixes.nmea", "val_m": 99, "lal_m": 99}  # available without minutes of smoothing
    _, (aircraft,) = write_settings(emulation, tmp_path, {"ground-1": NOWHERE, "air": NOWHERE}, {}, extra)
    service, result = AirService(load_aircraft(aircraft), paced=True), ground_result(emulation)
    navigator, now_s, process = service._navigator, [0.0], AirborneEngine.process
    navigator.add_ephemerides([item for batch in emulation.batches("air") for item in batch.ephemerides])
    navigator.receive(StationMessage.from_station(emulation.ground_settings().station, emulation.start_s))
    epochs = itertools.count()

    def solve(engine, observations, withheld):
        now_s[0] += 10 * (next(epochs) == 28)
        return process(engine, observations, withheld)

    async def at_once(*_):
        pass

    monkeypatch.setattr("airborne_client.outputs.live._HANDOVER_S", 60)
    monkeypatch.setattr("airborne_client.service.wait_until", at_once)
    monkeypatch.setattr("airborne_client.service.time", SimpleNamespace(monotonic=lambda: now_s[0]))
    monkeypatch.setattr(AirborneEngine, "process", solve)
    async with AsyncExitStack() as stack:
        await service._open(stack)
        for index, epoch in enumerate(measured(emulation).epochs()):
            navigator.receive(CorrectionsMessage.from_broadcast(result.broadcast, index))
            reading = SimpleNamespace(
                arrived_s=now_s[0], current_until_s=now_s[0] + 1, late=False, status=ReceiverStatus()
            )
            await service._solve_when_due(epoch, reading)
    sentences = [NMEAReader.parse(line) for line in (tmp_path / "fixes.nmea").read_bytes().splitlines(keepends=True)]
    before, late, after = [one for one in sentences if one.msgID == "GGA" and one.time != ""][27:30]
    assert (before.quality, late.quality, after.quality) == (2, 0, 2)
    assert late.lat == ""
