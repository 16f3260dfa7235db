"""Noise or other traffic on a radio is an alarm only while nothing else arrives."""

from types import SimpleNamespace

import pytest

from airborne_client.aircraft import load_aircraft
from airborne_client.service import AirService
from gbas_formats.measurements.framing import rtcm_frame
from tests.support import free_port
from tests.support.live import write_toml
from tests.support.radio import crowded, transmit


@pytest.mark.slow
async def test_a_sound_frame_ends_the_alarm_and_the_noise_stays_counted(tmp_path, monkeypatch):
    monkeypatch.setattr("airborne_client.service.time", SimpleNamespace(monotonic=lambda: 0.0))
    _, station, broadcast, *_ = crowded()
    frames, _ = transmit(station, broadcast.take(slice(40)), 0.5, key=None)
    receiver, radio = {"source": f"tcp://127.0.0.1:{free_port()}"}, f"udp://127.0.0.1:{free_port()}"
    settings = write_toml(tmp_path / "aircraft.toml", receiver=receiver, radio=radio)
    air = AirService(load_aircraft(settings))  # not run, so it opens neither

    def alarmed(data):
        air._on_radio(data)
        return "messages" in {alarm.label for alarm in air.status().alarms}

    rtk_base = rtcm_frame(bytes.fromhex("3ed0") + bytes(17))
    assert alarmed(rtk_base)
    air._on_radio(b"".join(frames[:-1]))
    assert alarmed(bytes(2000))
    assert not alarmed(frames[-1])
    assert not alarmed(rtk_base)
    assert air.status().dropped == {"damaged": 2, "foreign": 2}
