"""A real drive through both services, with pymavlink's parser as the autopilot."""

import asyncio

import numpy as np
from pymavlink.dialects.v20 import common

from airborne_client.aircraft import load_aircraft
from airborne_client.service import AirService
from gbas_core.geodesy import to_geodetic
from gbas_core.gps_time import WEEK_S
from gbas_formats.tables.epochs_csv import read_epochs
from lgf_service.service import GroundService
from lgf_service.site import load_site
from tests.support.live import running, until


async def test_the_autopilot_gets_available_rows_of_epochs_csv_and_no_others(pair, broker, tmp_path):
    pair, parser, heard, connected = pair().cut(150), common.MAVLink(None), [], asyncio.Event()

    async def autopilot(reader, writer):
        connected.set()
        while data := await reader.read(9999):
            heard.extend(parser.parse_buffer(data) or ())
        writer.close()

    def texts():
        return [one.text for one in heard if one.get_type() == "STATUSTEXT"]

    async with await asyncio.start_server(autopilot, "127.0.0.1", 0) as server:
        address = f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}?geoid_m=39.5"
        air = AirService(load_aircraft(pair.aircraft(broker=broker.table, mavlink=address, val_m=10)), out=tmp_path)
        async with running(air) as (flight,):
            await connected.wait()
            await until(lambda: air.link.connected)
            async with running(GroundService(load_site(pair.site(broker=broker.table)))):
                await flight
        await until(lambda: "GBAS no fix: stopped" in texts())

    epochs = read_epochs(tmp_path / "epochs.csv")
    fixes = [one for one in heard if one.get_type() == "GPS_INPUT" and one.fix_type > 1]
    assert 0.2 < epochs.available.mean() < 1
    times_s = [one.time_week * WEEK_S + one.time_week_ms / 1000 for one in fixes]
    sent = np.abs(epochs.time_s[:, None] - times_s).min(1) < 0.001
    assert sent.sum() == len(fixes) and not (sent & ~epochs.available).any()
    assert sent.sum() > 0.5 * epochs.available.sum()  # the rest were held back after a loss
    latitude_rad, longitude_rad, height_m = to_geodetic(epochs.position_ecef_m[sent])
    expected = np.c_[1e7 * np.degrees(latitude_rad), 1e7 * np.degrees(longitude_rad), 100 * (height_m - 39.5)]
    np.testing.assert_allclose([(one.lat, one.lon, 100 * one.alt) for one in fixes], expected, rtol=0, atol=0.52)
