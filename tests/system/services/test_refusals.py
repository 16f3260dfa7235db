"""What the airborne service refuses though its levels are small: late epochs, another station, a spoofed receiver."""

import asyncio
import re
import socket
import time
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from pymavlink.dialects.v20 import common

from airborne_client.aircraft import load_aircraft
from airborne_client.service import AirService
from gbas_core.observations import Batch
from gbas_emulator.settings import write_settings
from hw.sources import Reading, Source, SourceOptions
from protocol.messages import CorrectionsMessage, SolutionMessage, StationMessage, VdbMessage
from protocol.outbox import Outbox
from protocol.radio.transmitter import RadioTransmitter
from protocol.vdb.transmitter import Transmitter
from tests.support import free_port
from tests.support.emulations import emulate, measured
from tests.support.faults import ground_result
from tests.support.replays import run

SECONDS = 45
PARKED = [{"trajectory": {"kind": "parked", "enu_m": [100, 50, 0]}}]
WIDE_LIMITS = {"val_m": 999, "lal_m": 999, "mode": "sfcs"}  # available without minutes of smoothing


@cache
def scene():
    emulation = emulate(duration_s=SECONDS, rate_hz=1, station={"receivers": 1}, aircraft=PARKED)
    ephemerides = [item for batch in emulation.batches("air") for item in batch.ephemerides]
    return emulation, ground_result(emulation).broadcast, measured(emulation), ephemerides


class Station:
    """One run of a station, whose stated position is `offset_m` from the true one."""

    def __init__(self, link, offset_m=0.0):
        emulation, self._broadcast, _, ephemerides = scene()
        station = replace(emulation.ground_settings().station, approaches=())
        self._station = replace(station, reference_ecef_m=tuple(np.add(station.reference_ecef_m, (0, 0, offset_m))))
        self._link, self._outbox = link, Outbox("emulated")
        self._radio = RadioTransmitter("emulated", self._station, 11_520, None)
        self._vdb = Transmitter("KMEM", self._station, 1, emulation.ground_settings().systems)
        self._vdb.add_ephemerides(ephemerides)

    def send(self, service, second):
        epoch = self._broadcast.take(slice(second, second + 1))
        time_s = float(epoch.time_s[0])
        if self._link == "radio":
            service._on_radio(b"".join(self._radio.frame(epoch, 1.0)))
        elif self._link == "vdb":
            service._route(*self._outbox.seal(VdbMessage.from_blocks(self._vdb.frame(epoch), time_s, 1.0, None)))
        else:
            service._route(*self._outbox.seal(StationMessage.from_station(self._station, time_s, 1.0)))
            service._route(*self._outbox.seal(CorrectionsMessage.from_broadcast(epoch)))


class Scripted(Source):
    async def readings(self):
        for reading in self.script():
            yield reading
            await asyncio.sleep(0)


def fly(folder, on_air, link="json", late_by=0, epochs=None, prepare=lambda service: None, **settings):
    """`on_air` gives the stations that send at each second. The aircraft's epochs come `late_by` seconds after them."""
    emulation, _, all_epochs, ephemerides = scene()
    settings |= {"radio": f"udp://127.0.0.1:{free_port()}"} if link == "radio" else {"link": link}
    settings |= WIDE_LIMITS | {"broker": {"port": free_port()}, "recording": {"directory": "recorded"}}
    _, (path,) = write_settings(emulation, folder, None, {}, settings | {"broadcast_wait_s": 0})
    epochs, flight = epochs or all_epochs, SimpleNamespace(solutions=[], alarms=[], waits=[])

    def script():
        for second in range(SECONDS):
            for station in on_air(second):
                station.send(service, second)
            if 0 <= (own := second - late_by) < SECONDS:
                batch, now_s = (
                    Batch(epochs.take(slice(own, own + 1)), [] if flight.alarms else ephemerides),
                    time.monotonic(),
                )
                yield Reading(batch=batch, raw=b"", arrived_s=now_s, late_s=0, late=False, status=source.status)
                flight.alarms.append(" ".join(alarm.text for alarm in service.status().alarms))
                flight.waits.append(service._why_uncorrected())

    source = Scripted("script", SourceOptions(late_after_s=1.0 if late_by > 0 else 600.0), "")
    source.script = script
    service = AirService(load_aircraft(path).model_copy(update={"approach": None}), source, out=folder)
    service.listeners.append(lambda one: isinstance(one, SolutionMessage) and flight.solutions.append(one))
    prepare(service)
    asyncio.run(service.run())
    flight.reasons = [one.reason for one in flight.solutions]
    return flight


def replays_alike(folder):
    assert run("replay", folder / "recorded", "--no-report", "--out", folder / "again").code == 0
    return (folder / "again/epochs.csv").read_text() == (folder / "epochs.csv").read_text()


@pytest.mark.parametrize("link", ["json", "radio", "vdb"])
def test_a_namesake_elsewhere_is_never_followed_and_a_restart_in_place_is(link, tmp_path):
    first, namesake, restarted = Station(link), Station(link, offset_m=4.0), Station(link)
    flight = fly(tmp_path, lambda second: [first if second < 15 else namesake if second < 35 else restarted], link)
    assert set(flight.reasons[12:15]) == set(flight.reasons[42:]) == {"ok"}
    assert set(flight.reasons[20:35]) == {"other_station"}
    assert "restart `gbas air`" in flight.alarms[30] and "restart" not in flight.alarms[-1]
    assert replays_alike(tmp_path)


@pytest.mark.parametrize("survivor", [0, 1])
def test_of_two_positions_that_were_both_there_at_the_start_neither_is_trusted(survivor, tmp_path):
    both = [Station("json"), Station("json", offset_m=4.0)]
    flight = fly(tmp_path, lambda second: both if second < 10 else [both[survivor]])
    assert "ok" not in flight.reasons and flight.reasons[-1] == "other_station"


@pytest.mark.parametrize("link", ["json", "radio", "vdb"])
@pytest.mark.parametrize("late_by", [2, 3])
def test_a_receiver_that_is_late_from_its_first_epoch_gives_no_fix(link, late_by, tmp_path):
    station = Station(link)
    flight = fly(tmp_path, lambda second: [station], link, late_by, nmea="fixes.nmea")
    assert "ok" not in flight.reasons and set(flight.reasons[5:]) == {"late_measurements"}
    assert "Connect the receiver directly" in flight.alarms[-1]
    assert set(re.findall(r"RMC,[^,]*,(.)", (tmp_path / "fixes.nmea").read_text())) == {"V"}


def test_a_station_that_is_late_from_its_first_epoch_is_dated_truly_and_named(tmp_path):
    station = Station("json")
    flight = fly(tmp_path, lambda second: [station], late_by=-3)
    assert {one.correction_age_s for one in flight.solutions[10:]} == {3.0}
    assert "the station's receivers" in flight.waits[-1]


def test_a_spoofing_flag_is_recorded_with_its_epochs(tmp_path):
    station, epochs = Station("json"), scene()[2]
    flight = fly(tmp_path, lambda second: [station], epochs=replace(epochs, spoofed=np.arange(len(epochs)) >= 20))
    assert flight.reasons[19] == "ok" and set(flight.reasons[20:]) == {"spoofing_flag"}
    assert replays_alike(tmp_path)


def test_no_fix_reaches_the_autopilot_while_the_service_hangs(tmp_path):
    station, parser, fix_types = Station("json"), common.MAVLink(None), []

    def hang_until_no_fix(solutions):
        """Blocks the event loop, as a plug-in or a disk would, at the first epoch that gives the autopilot a fix."""
        has_fix = solutions.available[-1] and np.isfinite(solutions.velocity_enu_m_s[-1]).all()
        while has_fix and fix_types[-2:] != [4, 1]:
            messages = parser.parse_buffer(autopilot.recv(9999)) or ()
            fix_types.extend(one.fix_type for one in messages if one.get_type() == "GPS_INPUT")

    with socket.socket(type=socket.SOCK_DGRAM) as autopilot:
        autopilot.bind(("127.0.0.1", 0))
        autopilot.settimeout(20)
        address = f"udp://127.0.0.1:{autopilot.getsockname()[1]}?geoid_m=0"
        prepare = lambda service: service.on_solutions.append(hang_until_no_fix)  # noqa: E731
        fly(tmp_path, lambda second: [station], prepare=prepare, mavlink=address)
    assert fix_types[-2:] == [4, 1]
