"""The driver against the emulated device: from factory settings to measurements."""

import asyncio
import gzip
import re
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from pyubx2 import SET, UBXReader

from gbas_core.observations import concatenate
from gbas_core.signals import Band, System, systems_of
from gbas_emulator.device import MODELS, raw_output
from gbas_formats.measurements.framing import Framer
from gbas_formats.measurements.stream import StreamDecoder
from hw.sources import SourceOptions
from hw.ublox import messages
from tests.support import data
from tests.support.devices import ALL_SIGNALS, Rig, on_a_jumping_clock, rawx, until

SECOND_BANDS = tuple(
    f"SIGNAL_{key}" for key in ("GPS_L2", "GPS_L5", "GAL_E5", "BDS_B2", "BDS_B3", "BDS_B1C", "QZSS_L2", "QZSS_L5")
)


@on_a_jumping_clock
async def test_a_factory_fresh_f9p_gives_two_frequencies_at_2_hz_within_three_seconds():
    async with Rig() as rig:
        assert await rig.reach("running") < 3
        await asyncio.sleep(10)
    status = rig.status
    assert (status.model, status.firmware, status.unique_id) == ("ZED-F9P", "HPG 1.50", "e300000001")
    assert (status.baud, status.interval_s, status.lost_epochs, status.warnings) == (230_400, 0.5, 0, ())
    assert (status.antenna, status.jamming, status.spoofing) == ("ok", "ok", "ok")
    assert rig.bands() == {Band.L1, Band.L2}
    assert set(np.diff([tag_s for tag_s, _ in rig.current()])) == {0.5}


@on_a_jumping_clock
async def test_only_ram_is_written_and_qzss_stays_on_with_gps():
    async with Rig() as rig:
        await rig.settle()
        assert (rig.settings["SIGNAL_QZSS_ENA"], rig.settings["SIGNAL_GLO_ENA"]) == (1, 0)
        assert rig.settings["UART1OUTPROT_NMEA"] == rig.settings["UART1OUTPROT_RTCM3X"] == 0
    changes = [UBXReader.parse(f, msgmode=SET) for f in Framer().feed(rig.cable.written) if f[2:4] == b"\x06\x8a"]
    assert {(change.ram, change.bbr, change.flash) for change in changes} == {(1, 0, 0)}


@pytest.mark.parametrize(("airborne", "model"), [(False, 2), (True, 7)])
@on_a_jumping_clock
async def test_the_dynamic_model_suits_the_role_and_base_mode_is_left_alone(airborne, model):
    async with Rig(SourceOptions(airborne=airborne), saved={"TMODE_MODE": 2}) as rig:
        await rig.settle()
        assert (rig.settings["NAVSPG_DYNMODEL"], rig.settings["TMODE_MODE"]) == (model, 2)
    assert ["base mode" in text for text in rig.status.warnings] == [True] * airborne


@pytest.mark.parametrize("baud", [9600, 19_200, 57_600, 115_200, 460_800, 921_600])
@on_a_jumping_clock
async def test_the_baud_rate_is_found_and_never_lowered(baud):
    async with Rig(saved={"UART1_BAUDRATE": baud}) as rig:
        await rig.settle()
        assert rig.status.baud == rig.settings["UART1_BAUDRATE"] == max(baud, 230_400)


@on_a_jumping_clock
async def test_a_chosen_baud_rate_is_set():
    async with Rig(SourceOptions(baud=115_200)) as rig:
        await rig.settle()
        assert rig.settings["UART1_BAUDRATE"] == 115_200


@on_a_jumping_clock
async def test_a_baud_rate_that_the_receiver_lacks_is_named():
    async with Rig(SourceOptions(baud=100_000)) as rig:
        await rig.reach("failed")
        assert rig.status.detail == "the receiver refuses 100000 baud"


@pytest.mark.parametrize("airborne", [False, True])
@pytest.mark.parametrize("port", ["USB", "UART1", "UART2"])
@on_a_jumping_clock
async def test_no_setting_of_another_port_is_written(port, airborne):
    async with Rig(SourceOptions(airborne=airborne), wiring=port, saved={"UART2OUTPROT_UBX": 1}) as rig:
        await rig.settle()
    changes = [UBXReader.parse(f, msgmode=SET) for f in Framer().feed(rig.cable.written) if f[2:4] == b"\x06\x8a"]
    written = " ".join(name for change in changes for name in vars(change))
    assert set(re.findall("USB|UART1|UART2", written)) == {port} and "TMODE" not in written


@pytest.mark.parametrize("model", ["f9p", "f9p-old"])
@on_a_jumping_clock
async def test_the_spoofing_flag_marks_the_epochs_until_a_minute_after_it_falls(model):
    async with Rig(model=model) as rig:
        await rig.settle()
        rig.receiver.spoofing, raised_s = "indicated", time.monotonic()
        await asyncio.sleep(0.5)
        rig.receiver.spoofing = "ok"
        await asyncio.sleep(70)
    marked_s = [one.arrived_s - raised_s for one in rig.readings if one.batch.observations.spoofed.any()]
    assert marked_s[0] < 1.1 and 60 < marked_s[-1] < 62 and np.diff(marked_s).max() < 0.6


@pytest.mark.parametrize("bridged", [False, True])
@pytest.mark.parametrize(
    ("model", "port", "other"), [("x20p", "UART1", "UART2"), ("x20p", "UART2", "UART1"), ("f9p", "UART2", "UART1")]
)
@on_a_jumping_clock
async def test_the_port_that_we_are_wired_to_is_the_one_set_up(model, port, other, bridged):
    saved = {f"{port}_BAUDRATE": 115_200, f"{port}OUTPROT_NMEA": 1}
    async with Rig(model=model, wiring=port, bridged=bridged, saved=saved) as rig:
        await rig.settle()
        assert rig.status.baud == rig.settings[f"{port}_BAUDRATE"] == (115_200 if bridged else 230_400)
        assert (rig.settings[f"{other}_BAUDRATE"], rig.settings[f"MSGOUT_UBX_RXM_RAWX_{other}"]) == (38_400, 0)


@on_a_jumping_clock
async def test_a_port_that_cannot_be_told_is_not_blamed_on_the_wires():
    mute = replace(MODELS["x20p"], tells_output_port=False)
    async with Rig(model=mute, wiring="UART2", saved={"UART2OUTPROT_UBX": 1}) as rig:
        await rig.reach("failed")
    assert "which of its ports" in rig.status.detail and "wires" not in rig.status.remedy


def test_a_real_mon_comms_names_the_port_that_carried_the_recording():
    frames = Framer().feed(gzip.decompress(data("ubx/l1-coldstart.ubx.gz").read_bytes())[:300_000])
    assert {messages.read_port(frame) for frame in frames if messages.kind_of(frame) == messages.MON_COMMS} == {"USB"}


@pytest.mark.parametrize(
    ("model", "override", "bands", "warning"),
    [
        ("f9p-old", False, {Band.L1, Band.L2}, None),
        ("f9p-l5", False, {Band.L1, Band.L5}, "GPS has only one frequency"),
        ("f9p-l5", True, {Band.L1, Band.L5}, "flag it as unhealthy"),
        ("f9p", True, {Band.L1, Band.L2}, "refuses l5_health_override"),
        ("x20p", False, {Band.L1, Band.L2, Band.L5}, None),
    ],
)
@on_a_jumping_clock
async def test_each_variant_gets_its_own_bands(model, override, bands, warning):
    rig = Rig(SourceOptions(l5_health_override=override), model=model)
    rig.epoch = partial(rawx, signals=ALL_SIGNALS)
    async with rig:
        await rig.settle()
        assert rig.settings.get("SIGNAL_HEALTH_L5", override) == override
    assert rig.bands() == bands
    assert [warning in text for text in rig.status.warnings] == ([True] if warning else [])


@pytest.mark.parametrize("listen_only", [False, True])
@pytest.mark.parametrize("override", [False, True])
@on_a_jumping_clock
async def test_gps_l5_is_sent_regardless_and_used_only_with_the_override(override, listen_only):
    rig = Rig(SourceOptions(l5_health_override=override, listen_only=listen_only), model="x20p", saved=raw_output())
    rig.epoch = partial(rawx, signals=ALL_SIGNALS)
    async with rig:
        await rig.reach("running")
        await asyncio.sleep(5)
    sent = StreamDecoder().feed(b"".join(reading.raw for reading in rig.readings)).observations
    used = concatenate([reading.batch.observations for reading in rig.readings if len(reading.batch.observations)])
    assert systems_on_l5(sent) == {System.GPS, System.GALILEO}
    assert systems_on_l5(used) == ({System.GPS, System.GALILEO} if override else {System.GALILEO})


def systems_on_l5(observations):
    return set(systems_of(observations.satellites[np.isfinite(observations.tracks[Band.L5].code_m).any(0)]))


@on_a_jumping_clock
async def test_a_receiver_with_one_frequency_runs_with_a_warning():
    async with Rig(model=replace(MODELS["f9p-l5"], lacks=SECOND_BANDS)) as rig:
        await rig.settle()
    assert rig.bands() == {Band.L1}
    assert "only SFCS" in rig.status.warnings[0]


@on_a_jumping_clock
async def test_an_older_generation_is_told_to_listen_only():
    async with Rig(model=replace(MODELS["f9p"], module="NEO-M8T", protocol="22.00")) as rig:
        await rig.reach("failed")
    assert "NEO-M8T" in rig.status.detail
    assert "listen_only" in rig.status.remedy


@on_a_jumping_clock
async def test_listen_only_finds_the_rate_without_writing_a_byte():
    async with Rig(SourceOptions(listen_only=True), saved=raw_output(1.0)) as rig:
        await rig.reach("running")
        await asyncio.sleep(5)
    assert (rig.cable.written, rig.status.baud, rig.status.interval_s) == (b"", 460_800, 1.0)


@on_a_jumping_clock
async def test_a_receiver_with_ubx_output_off_is_made_to_answer():
    async with Rig(saved={"UART1OUTPROT_UBX": 0}, model="f9p-old") as rig:
        await rig.settle()


@on_a_jumping_clock
async def test_reconnecting_does_not_restart_the_tracking():
    async with Rig() as rig:
        await rig.settle()
        changes = rig.receiver.firmware.signal_changes
        rig.cable.link.arrivals.put_nowait(None)
        await rig.reach("failed")
        await rig.settle()
        assert rig.receiver.firmware.signal_changes == changes == 1


@pytest.mark.parametrize("lost", range(8))
@on_a_jumping_clock
async def test_any_one_lost_acknowledgement_is_made_up_for(lost):
    seen = []

    def lose_one(data):
        if b"\xb5\x62\x05" in data:
            seen.append(data)
        return b"" if b"\xb5\x62\x05" in data and len(seen) == lost + 1 else data

    rig = Rig()
    rig.cable.to_computer = lose_one
    async with rig:
        await rig.settle()
        await asyncio.sleep(10)
        assert (rig.status.state, rig.settings["RATE_MEAS"], rig.settings["UART1_BAUDRATE"]) == (
            "running",
            500,
            230_400,
        )
    assert len(seen) > lost


@on_a_jumping_clock
async def test_another_receiver_on_the_port_is_refused_and_its_data_withheld():
    async with Rig(SourceOptions(unique_id="E3:00:00:00:01"), number=2, saved=raw_output()) as rig:
        await rig.reach("failed")
        await asyncio.sleep(20)
    assert rig.status.detail == "this is receiver e300000002, not e300000001"
    assert not any(reading.raw for reading in rig.readings)


@on_a_jumping_clock
async def test_the_expected_receiver_is_taken():
    async with Rig(SourceOptions(unique_id="0xE300000002"), number=2) as rig:
        await rig.settle()


@pytest.mark.parametrize("model", ["f9p", "f9p-old"])
@on_a_jumping_clock
async def test_antenna_and_jamming_are_reported_until_they_clear(model):
    async with Rig(model=model) as rig:
        await rig.settle()
        rig.receiver.antenna, rig.receiver.jamming = "short", "critical"
        await asyncio.sleep(2)
        assert (rig.status.antenna, rig.status.jamming, len(rig.status.warnings)) == ("short", "critical", 2)
        rig.receiver.antenna = rig.receiver.jamming = "ok"
        await asyncio.sleep(2)
        assert (rig.status.antenna, rig.status.jamming, rig.status.warnings) == ("ok", "ok", ())


@on_a_jumping_clock
async def test_what_the_receiver_cannot_check_is_unknown_and_not_ok():
    blind = replace(MODELS["f9p"], lacks=(*MODELS["f9p"].lacks, "MSGOUT_UBX_SEC", "MSGOUT_UBX_NAV_STATUS"))
    async with Rig(model=blind, saved={"HW_ANT_CFG_OPENDET": 0}) as rig:
        await rig.settle()
        assert (rig.status.antenna, rig.status.jamming, rig.status.spoofing) == ("unknown",) * 3


@pytest.mark.parametrize("epoch", [lambda time_s: b"", partial(rawx, satellites=0)])
@on_a_jumping_clock
async def test_without_a_sky_it_says_so(epoch):
    rig = Rig()
    rig.epoch = epoch
    async with rig:
        await until(lambda: "antenna" in rig.status.remedy)
        await asyncio.sleep(60)
        assert rig.status.state == "waiting"
        rig.epoch = rawx
        assert await rig.reach("running") < 1


@pytest.mark.parametrize("speed", [0.1, 6, 100])
@on_a_jumping_clock
async def test_an_emulated_receiver_runs_cleanly_at_any_speed(speed):
    async with Rig(SourceOptions(speed=speed)) as rig:
        await rig.reach("running")
        await asyncio.sleep(max(5, 5 / speed))
    assert (rig.status.lost_epochs, rig.status.late_epochs, rig.status.reconnects, rig.status.warnings) == (0, 0, 0, ())
